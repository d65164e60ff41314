"""Files of every format open and resume in every release."""

import json
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import jaxworm as jw
from jaxworm.base.warnings import WarningKind
from jaxworm.exact import solve
from jaxworm.results import files
from tests.runs import numbers, simulations, thermal

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize(
    ("number", "kind"),
    [(1, kind) for kind in ("continuous", "discrete", "ladder", "ratio")]
    + [(2, kind) for kind in ("tempered", "discrete", "ladder")],
)
def test_a_stored_file_opens_and_resumes_to_the_exact_energy(tmp_path, number, kind):
    path = shutil.copy(DATA / f"format{number}_{kind}.h5", tmp_path)
    saved, before = jw.load(path), simulations(path)
    name = saved.job.headline
    with h5py.File(path) as file:
        assert file.attrs["format"] == number
        assert saved.observables[name] == jw.Estimate(*file["observables"][name][()])

    resumed = jw.resume(path, steps=6_000_000, progress=False)
    job = saved.job
    keys = {"beta": job.beta, "mu": job.mu, "epsilon": job.epsilon} if job.task == "run" else {}
    exact = jw.solve(job.model, particles=job.particles, **keys).observables[name].mean
    energy = resumed.observables[name]
    assert abs(energy.mean - exact) < 4 * energy.error < 0.06
    assert resumed.trusted
    # The old samples are still there: the run has gone on, not begun again.
    for label, old in before.items():
        new = simulations(path)[label]["bins"]
        first = old["bins"]["sums"]["closures"][:, : new["length"] // old["bins"]["length"]]
        assert new["sums"]["closures"][:, 0].tolist() == first.sum(axis=1).tolist()


def test_a_file_of_format_1_resumes_from_the_middle_of_its_warm_up(tmp_path):
    path = shutil.copy(DATA / "format1_warming.h5", tmp_path)
    assert simulations(path)["continuous"]["warmup"]["rounds"]
    resumed = jw.resume(path, steps=2_000_000, progress=False)
    exact = jw.solve(resumed.job.model, beta=2, particles=(2, 1)).energy.mean
    assert resumed.trusted
    assert abs(resumed.energy.mean - exact) < 4 * resumed.energy.error < 0.06


@pytest.mark.parametrize(
    ("kind", "steps", "bound"),
    [
        ("warming", 2e6, 0.015),
        ("tempered_warming", 3e6, 0.015),
        ("specific_heat", 2e6, 0.015),
        ("guided_warming", 1e7, 0.002),
        ("paired_warming", 3e5, 0.01),
    ],
)
def test_a_file_of_format_2_resumes_to_all_exact_values(tmp_path, kind, steps, bound):
    path = shutil.copy(DATA / f"format2_{kind}.h5", tmp_path)
    assert (jw.load(path).steps == 0) == kind.endswith("warming")
    resumed = jw.resume(path, steps=steps, progress=False)
    exact = solve(resumed.job).observables
    assert resumed.trusted
    assert resumed.observables[resumed.job.headline].error < bound
    for name in exact.keys() & resumed.observables.keys():
        found = resumed.observables[name]
        assert np.all(np.abs(found.mean - exact[name].mean) <= 4 * found.error + 1e-9), name


@pytest.mark.parametrize("number", [3, 4, 5])
@pytest.mark.parametrize(("kind", "steps"), [("guided", 2e6), ("paired", 3e5)])
def test_a_projectors_file_resumes_to_the_exact_energy(tmp_path, number, kind, steps):
    path = shutil.copy(DATA / f"format{number}_{kind}.h5", tmp_path)
    resumed = jw.resume(path, steps=steps, progress=False)
    found, exact = resumed.ground_energy, solve(resumed.job).ground_energy.mean
    assert abs(found.mean - exact) < 4 * found.error < 0.03


def keys_of(tree, prefix=""):
    """Without the numbers of chains and projection times, of which a longer run has more."""
    for key, value in tree.items():
        yield (path := f"{prefix}/{'N' if key.isdigit() else key}")
        yield from keys_of(value, path) if isinstance(value, dict) else ()


@pytest.mark.parametrize("kind", ["tempered", "discrete", "guided", "paired"])
def test_the_keys_of_a_checkpoint_are_those_of_its_format(tmp_path, kind):
    stored = max(DATA.glob(f"format?_{kind}.h5"))  # of the last format that changed this kind
    path, steps = shutil.copy(stored, tmp_path), jw.load(stored).steps
    assert jw.resume(path, steps=steps + 1, progress=False).steps > steps
    assert set(keys_of(files.read(path)[1])) == set(keys_of(files.read(stored)[1]))


def test_a_result_pickled_by_the_second_release_loads():
    result = pickle.loads((DATA / "result.pickle").read_bytes())
    assert result.warnings[0].kind is WarningKind.TOO_SHORT
    found, exact = result.ground_energy, solve(result.job).ground_energy
    assert abs(found.mean - exact.mean) < found.error


def test_frozen_chains_of_format_1_lose_their_trust_when_resumed(tmp_path):
    path = shutil.copy(DATA / "format1_frozen.h5", tmp_path)
    assert jw.load(path).trusted
    assert "may be stuck" in " ".join(jw.resume(path, steps=3_000_000, progress=False).warnings)


def test_the_bins_give_the_energy_as_the_manual_says(tmp_path):
    result = thermal(output=tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        bins = file["state/points/0/simulations/continuous/bins"]
        energy = bins["sums/boson_energy"][()].sum() / bins["sums/boson_weight"][()].sum()
        assert 2 * json.loads(bins["steps"][()]) == result.steps
    assert abs(energy - result.energy.mean) < 3 * result.energy.error < 0.3


def test_format_1_has_its_systematic_error_among_the_arrays():
    with h5py.File(DATA / "format1_ladder.h5") as file:
        stored = file["arrays/systematic_error"][()]
    assert jw.load(DATA / "format1_ladder.h5").systematic == {"ground_energy": stored}


def test_warnings_of_format_1_get_their_kind_from_their_words():
    result = jw.load(DATA / "format1_doubted.h5")
    assert [warning.kind for warning in result.warnings] == [
        WarningKind.TOO_SHORT,
        WarningKind.SIGN,
        WarningKind.UNSETTLED,
        WarningKind.UNSETTLED,
        WarningKind.STUCK,
        WarningKind.OTHER,
    ]


@pytest.mark.parametrize("kind", ["format 1", "continuous", "tempered", "discrete"])
def test_a_file_resumes_alike_after_the_rules_for_its_grid_have_changed(
    tmp_path, monkeypatch, kind
):
    path = tmp_path / "run.h5"
    if kind == "format 1":
        shutil.copy(DATA / "format1_continuous.h5", path)
    else:
        keys = {"tempered": {"tempering": "on"}, "discrete": {"epsilon": 0.1}}.get(kind, {})
        thermal(output=path, **keys)
    options = {"steps": jw.load(path).steps + 50_000, "progress": False}
    expected = jw.resume(shutil.copy(path, tmp_path / "copy.h5"), **options)
    monkeypatch.setattr("jaxworm.worm.kernels.continuous_tables.HOPS_PER_SLAB", 0.5)
    for module in ("studies.study", "driver.paths"):
        monkeypatch.setattr(f"jaxworm.worm.{module}.choose_cutoff", lambda *_: (0.3, 0.3))
    assert numbers(jw.resume(path, **options)) == numbers(expected)
