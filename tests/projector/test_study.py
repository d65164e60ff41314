"""The projector has all that a run has."""

import shutil
import signal
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxworm as jw
from jaxworm.base.warnings import WarningKind
from jaxworm.inputs import from_keywords
from jaxworm.job import Job
from jaxworm.projector import block
from jaxworm.results import files
from jaxworm.runtime import choice, launch, pacing
from jaxworm.sampling import devices
from tests.projector.runs import TRAPPED, project
from tests.runs import assert_same_files, ground_state, numbers
from tests.sampling.test_cluster import pair  # noqa: F401
from tests.worm.studies.sampling import assert_close, assert_exact

ASKED = {"observables": ("density",), "chains": 3}
LINE = (
    "ground-state --method projector --shape 6 --mass 1.5,0.5 -U -1.5 --trap 0.4 --boundary open "
    "--particles 2,2 --walkers 64 --observables density --seed 1 --chains 3 --cores 1 --steps 3e6"
)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken") / "run.h5"
    project(output=path, **ASKED)
    return path


def test_two_cores_and_single_blocks_change_no_number(unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(pacing.Pacer, "_slice_steps", lambda *_: 1)
    project(output=tmp_path / "run.h5", cores=2, **ASKED)
    assert_same_files(tmp_path / "run.h5", unbroken)


def test_an_extended_run_is_the_longer_run_and_can_be_repeated(unbroken, tmp_path):
    path = tmp_path / "run.h5"
    assert not project(steps=1, output=path, **ASKED).trusted
    jw.resume(path, steps=3_000_000, progress=False)
    assert_same_files(path, unbroken)
    assert numbers(jw.repeat(path, progress=False)) == numbers(jw.load(unbroken))


def test_kills_in_warm_up_and_after_it_change_no_number(command, unbroken, tmp_path):
    path, turns = tmp_path / "run.h5", []
    for life, saves in enumerate((8, 30, 30)):
        start = "resume run.h5" if life else f"{LINE} --output run.h5 --checkpoint-seconds 0.001"
        running = command(f"{start} --quiet", slice_steps=1)
        running.wait_for_saves(path, saves)
        assert running.stop(signal.SIGKILL) == -signal.SIGKILL
        turns.append(files.read(path)[1]["points"]["0"]["warmup"]["turn"])
    assert turns[0] < turns[-1]
    assert jw.load(path).steps
    jw.resume(path, checkpoint_seconds=60, progress=False)
    assert_same_files(path, unbroken)


@pytest.mark.slow
def test_two_processes_agree_with_one(pair, unbroken, tmp_path):  # noqa: F811
    leader, other = pair(f"{LINE} --output run.h5 --json")
    assert numbers(leader.json()) == numbers(jw.load(unbroken))
    assert other.status() == 0
    assert_same_files(tmp_path / "run.h5", unbroken)


def test_the_program_for_accelerators_gives_the_ground_state(monkeypatch):
    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    result = project(steps=5e6, chains=None)
    assert result.job.chains == 2
    assert_exact(result, jw.solve(TRAPPED, particles=(2, 2)), 5e-3, ground_energy=3e-4)


def test_merging_keeps_all_observables(unbroken, tmp_path):
    first, second = jw.load(unbroken), project(output=tmp_path / "run.h5", seed=2, **ASKED)
    merged = jw.merge([unbroken, tmp_path / "run.h5"])
    assert set(merged.observables) == set(first.observables) > {"density_up", "kinetic_energy"}
    for name, estimate in merged.observables.items():
        one, other = first.observables[name], second.observables[name]
        assert np.all(np.abs(estimate.mean - (one.mean + other.mean) / 2) < 0.1 * estimate.error)
        assert np.all(estimate.error < np.maximum(one.error, other.error))


def test_a_scan_stops_each_point_at_a_trusted_target():
    result = project(steps=1e9, target_error=1e-3, scan={"U": [-1, 1]})
    assert result.trusted
    assert all(x.ground_energy.error <= 1e-3 and x.steps < 1e9 for x in result.points)
    assert result.points[0].ground_energy.mean < result.points[1].ground_energy.mean


def test_the_plot_shows_the_energy_at_each_projection_time(unbroken):
    result = jw.load(unbroken)
    axes = next(x for x in result.plot().axes if "ground energy" in x.get_ylabel())
    rows = [(row["time"], row["ground_energy"].mean) for row in result.tables["projection"]]
    assert len(rows) > 1
    np.testing.assert_allclose(axes.containers[0].lines[0].get_xydata(), rows)


@pytest.mark.parametrize(("budget", "error"), [({"seconds": 1e-6}, 2), ({"steps": 1}, 0.03)])
def test_a_run_too_short_for_a_projection_gives_a_rough_energy(budget, error):
    result = project(**{"steps": 1e9} | budget)
    assert_close(
        result.ground_energy, jw.solve(TRAPPED, particles=(2, 2)).ground_energy.mean, error
    )
    assert [warning.kind for warning in result.warnings] == [WarningKind.TOO_SHORT]
    assert "times as long" in result.warnings[0]


def test_a_warm_up_fits_itself_to_the_seconds_and_can_be_repeated(tmp_path, monkeypatch):
    def charge(pacer, phase):  # a clock by which each round takes a second
        pacer.timing = pacer.timing._replace(warmup_seconds=len(pacer.study.warmup.turns))

    with monkeypatch.context() as patch:
        patch.setattr(pacing.Pacer, "_charge", charge)
        result = project(steps=6e6, seconds=60, output=tmp_path / "run.h5")
    assert 28 <= result.timing["warmup_seconds"] <= 31
    assert "To fit seconds, warm-up ran" in " ".join(result.notes)
    assert_exact(result, jw.solve(TRAPPED, particles=(2, 2)), 5e-3, ground_energy=5e-4)
    assert numbers(jw.repeat(tmp_path / "run.h5", progress=False)) == numbers(result)


def test_two_guides_are_tuned_apart_on_more_walkers_than_the_job_has():
    job = from_keywords("ground-state", TRAPPED, {"method": "projector", "particles": (2, 2)})
    study = choice.new_study(job.replace(walkers=64, seed=1, chains=2))
    while not study.warm:
        tuning = study.warmup.tuning
        study.advance(1)
        assert {each.count for each in study.populations.values()} == {256 if tuning else 64}
    one, other = (guide["weights"] for guide in study.warmup.trials)
    assert 0 < np.abs(one - other).max() < 0.5


@pytest.mark.parametrize(
    ("keys", "walkers"),
    [
        ({"shape": (12,) * 3, "particles": (7, 7), "statistics": "fermion"}, 2048),
        ({"shape": 40, "particles": (4, 4)}, 2**14),
        ({"shape": 40, "particles": (3, 3)}, 2**12),
    ],
    ids=["paired", "guided", "three-body terms"],
)
def test_an_accelerator_gets_many_walkers_and_an_estimate_near_xlas(monkeypatch, keys, walkers):
    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    monkeypatch.setattr(devices, "device_bytes", lambda: 8 * 2**30)
    monkeypatch.setattr("jaxworm.sampling.devices.available_bytes", lambda: 8 * 2**30)
    keys = keys | {"mass": (1, 1), "U": -3.957, "method": "projector", "seed": 1, "chains": 2}
    study = choice.new_study(Job.from_dict(keys, "ground-state"))
    study.check_size()
    kind, trial = study.form[:2]
    one = kind.start(np.random.default_rng(0), 1)
    assert study.walkers == walkers
    shape = np.array(one.shape)
    shape[kind.axis] = walkers
    arguments = trial.tables(trial.first_parameters()), jax.ShapeDtypeStruct(shape, one.dtype)
    lowered = block.on_accelerator.lower(kind.motion, walkers, *arguments, block.STANDING)
    used = lowered.compile().memory_analysis()
    needed = used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes
    assert 0.5 < kind.bytes_needed(walkers).device / needed < 3


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (TRAPPED, {"beta": 10}, "needs a ground state, without beta"),
        (TRAPPED, {"epsilon": 0.1}, "without epsilon"),
        (TRAPPED, {"degeneracy": 2}, "degeneracy = 2: does not apply to the method projector"),
        (TRAPPED, {"observables": "momentum"}, "momentum is offered only as a thermal average"),
        (TRAPPED, {"method": "ladder"}, "walkers = 64: does not apply to the method ladder"),
        (TRAPPED, {"walkers": 2}, "walkers = 2"),
        (jw.Model((64,) * 3, mass=1), {"particles": (10**5,)}, r"walkers = 64 .* of memory"),
    ],
)
def test_refusals_come_before_any_work(model, keys, message, monkeypatch):
    monkeypatch.setattr(launch, "Runner", None)
    with pytest.raises(jw.InputError, match=message):
        project(model, **keys)


def test_the_ladder_points_to_the_projector_only_where_that_applies():
    def points(model, particles, **keys):
        notes = ground_state(model, particles=particles, beta=2, steps=1, **keys).notes
        return any("projector" in note for note in notes)

    assert points(jw.Model((4,), mass=(1, 1), U=1), (2, 1))
    assert points(jw.Model((4,), mass=(1, 1), U=-1, statistics="fermion"), (2, 2))
    assert not points(jw.Model((4,), mass=(1, 1), U=1), (2, 1), epsilon=0.1)


def test_a_file_of_format_2_opens_and_resumes_to_the_exact_values(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data/format2_guided.h5", tmp_path)
    saved, before = jw.load(path), files.read(path)[1]["points"]["0"]
    resumed = jw.resume(path, steps=3_000_000, progress=False)
    exact = jw.solve(saved.job.model, particles=(2, 2), observables="density")
    assert_exact(resumed, exact, 0.03, ground_energy=5e-4)
    after = files.read(path)[1]["points"]["0"]
    np.testing.assert_equal(
        {name: after["warmup"][name] for name in before["warmup"]}, before["warmup"]
    )
    assert after["stages"] > before["stages"] > 0
