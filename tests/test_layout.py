"""What the layers of import-linter cannot see, and the names of the first release."""

import pickle
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import grimp
import pytest

import jaxworm as jw
from jaxworm.job import Job

RELEASED = {
    "api": "run ground_state solve load resume repeat merge execute",
    "model": "Model",
    "job": "Job at_point",
    "result": "FORMAT Estimate Result systematic_name",
    "errors": "InputError Interrupted SaveError",
    "units": "mbar masses gamma coupling fermi_energy free_gas_energy",
    "cli": "main",
}


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("jaxworm", cache_dir=None)
    graph.remove_import(importer="jaxworm.errors", imported="jaxworm.result")
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_stay_where_they_were(module):
    assert set(RELEASED[module].split()) <= set(vars(import_module(f"jaxworm.{module}")))


def files_with(pattern, folders=("",)):
    root = Path(jw.__file__).parent
    files = (path for folder in folders for path in (root / folder).rglob("*.py"))
    return [path.name for path in files if re.search(pattern, path.read_text("utf-8"))]


def test_the_methods_read_the_hamiltonian_and_know_nothing_of_its_edges():
    assert not files_with(r"\.model\b", ("worm", "projector", "exact", "sampling", "results/plots"))
    box = r"2 \* [\w.]*dimension|open_axes|boundary|periodic"
    assert files_with(box, ("physics",))
    assert not files_with(box, ("worm", "projector", "sampling", "results", "extrapolation"))


def test_a_pickled_model_holds_its_keys_and_no_hamiltonian():
    model = jw.Model(4, mass=1)
    assert model.hamiltonian.sites == 4
    assert b"physics" not in pickle.dumps(model)


def test_a_model_pickled_by_the_first_release_loads_and_solves():
    old = pickle.loads((Path(__file__).parent / "data/model.pickle").read_bytes())
    new = jw.Model((4, 2), mbar=0.5, U=-1, boundary="open", trap=0.5, statistics="fermion")
    assert (old, old.to_dict()) == (new, new.to_dict())
    energies = [jw.solve(model, particles=(1, 1)).ground_energy for model in (old, new)]
    assert energies[0].mean == pytest.approx(energies[1].mean, abs=1e-10)


@pytest.mark.parametrize(
    ("line", "absent"),
    [
        ("run --help", "jaxworm.model"),
        ("exact --shape 4 --mass 1 --particles 1 --method bethe", "numpy"),
    ],
)
def test_help_and_refusals_load_nothing_slow(line, absent):
    command = [sys.executable, "-X", "importtime", "-m", "jaxworm", *line.split()]
    loaded = subprocess.run(command, capture_output=True, text=True).stderr
    assert "jaxworm.keys.table" in loaded
    assert absent not in loaded


def test_a_change_to_a_job_reads_only_what_changed(monkeypatch):
    keys = {"shape": 4, "mass": 1, "beta": 1, "mu": 0, "scan": {"trap": [1, 2]}}
    job, read = Job.from_dict(keys), []
    monkeypatch.setattr("jaxworm.keys.fields.validate", lambda name, x: read.append(name) or x)
    assert [point.seed for _, point in job.replace(seed=3).points()] == [3, 3]
    assert read == ["seed"]
