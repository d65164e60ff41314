"""Starting, resuming and repeating a run."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import jaxworm as jw
from jaxworm.job import Job
from jaxworm.results import files
from jaxworm.runtime import choice, launch, pacing
from jaxworm.sampling import devices
from jaxworm.worm.driver import simulation
from tests.runs import MODEL, assert_same_files, ground_state, numbers, thermal


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr(launch, "Runner", None)


def test_an_extended_run_is_the_longer_run(path, tmp_path):
    thermal(output=path)
    assert jw.resume(path, steps=200_000, progress=False).steps in range(200_000, 210_000)
    thermal(steps=200_000, output=tmp_path / "unbroken.h5")
    assert_same_files(path, tmp_path / "unbroken.h5")


def test_a_budget_that_is_already_reached_is_refused(path):
    first = thermal(steps=600_000, output=path)
    before = path.read_bytes()
    for reached in ({"steps": 1000}, {"seconds": 1e-6}, {"target_error": 10, "steps": 1000}):
        with pytest.raises(jw.InputError, match=f"already reached that, with {first.steps} steps"):
            jw.resume(path, **reached)
    with pytest.raises(jw.InputError, match="resume needs a budget"):
        jw.resume(path, steps=None)
    assert path.read_bytes() == before
    # A requeued batch job gives the same command again.
    for same in ({}, {"steps": 600_000}):
        assert jw.resume(path, **same).to_dict() == first.to_dict()


def test_options_changed_on_resume_act_or_are_refused(path, monkeypatch):
    first = thermal(output=path)
    for name, value in (("beta", 3), ("U", 0), ("seed", 2), ("chains", 4), ("output", "b.h5")):
        with pytest.raises(jw.InputError, match=f"{name} = .*cannot change on resume"):
            jw.resume(path, **{name: value})
    with pytest.raises(jw.InputError, match="cores = 0"):
        jw.resume(path, cores=0)

    threads, saves, pool, write = set(), [], devices.thread_pool, files.write
    monkeypatch.setattr(devices, "thread_pool", lambda n: threads.add(n) or pool(n))
    monkeypatch.setattr(files, "write", lambda *all: saves.append(all[1].steps) or write(*all))
    monkeypatch.setattr(pacing.Pacer, "_slice_steps", lambda *_: 1)
    longer = jw.resume(path, steps=80_000, cores=2, checkpoint_seconds=1e-9, progress=False)
    assert threads == {2}
    assert saves == list(range(first.steps, longer.steps + 1, 2 * simulation.FIRST_BIN))

    seconds = longer.timing["sampling_seconds"] + 0.05
    timed = jw.resume(path, seconds=seconds, progress=False)
    assert (timed.job.steps, timed.job.cores) == (None, 2)
    assert timed.timing["sampling_seconds"] >= seconds


def test_a_result_is_repeated_from_its_file_alone(path, tmp_path):
    np.save(tmp_path / "potential.npy", [0.0, 1.0, 0.5, 0.0])
    model = jw.Model(shape=(4,), mass=(1, 1), potential=tmp_path / "potential.npy")
    first = thermal(model, seed=None, chains=None, steps=None, seconds=0.05, output=path)
    (tmp_path / "potential.npy").unlink()
    moved = shutil.move(path, tmp_path / "moved.h5")
    assert numbers(jw.repeat(moved, progress=False)) == numbers(first)
    jw.resume(moved, steps=first.steps + 1, progress=False)
    assert [file.name for file in tmp_path.iterdir()] == ["moved.h5"]


def test_no_two_chains_of_neighbouring_seeds_points_or_rungs_share_a_stream():
    job = Job.from_dict(MODEL.to_dict() | {"particles": (1, 1), "chains": 4}, "ground-state")
    keys = []
    for seed in (0, 1, 2, 2**32, 2**32 + 1):
        for point in range(3):
            study = choice.new_study(job.replace(seed=seed), point)
            study.current()
            keys += [tuple(k) for each in study.simulations.values() for k in each.chains.keys]
    assert len(set(keys)) == len(keys) == 5 * 3 * 4 * 4
    assert thermal(seed=1).energy.mean != thermal(seed=2).energy.mean


def test_a_file_is_replaced_only_when_asked(path):
    path.write_text("notes")
    with pytest.raises(jw.InputError, match="the file exists"):
        thermal(output=path)
    assert path.read_text() == "notes"
    assert thermal(output=path, overwrite=True).energy == jw.load(path).energy


def test_an_unwritable_output_is_found_before_sampling(tmp_path, no_sampling):
    with pytest.raises(jw.InputError, match="cannot be written"):
        thermal(output=tmp_path / "missing" / "run.h5")
    with pytest.raises(jw.InputError, match="it is a directory"):
        thermal(output=tmp_path, overwrite=True)


@pytest.mark.parametrize(
    ("shape", "keys", "message"),
    [
        ((64, 64, 64), {"beta": 1e4}, r"needs about [\d.e+]+ cells .* integers hold"),
        ((64, 64), {"beta": 1e4, "epsilon": 0.001}, "40,960,000,000 space-time sites"),
        ((32, 32, 32), {"beta": 50, "chains": 2**20}, r"needs about [\d.]+ TiB of memory"),
        ((64, 64, 64), {"scan": {"beta": [1, 1e4]}, "beta": None}, "scan point beta = 10000"),
    ],
)
def test_a_job_that_is_too_large_is_refused_with_its_size(path, no_sampling, shape, keys, message):
    with pytest.raises(jw.InputError, match=message):
        thermal(jw.Model(shape=shape, mass=(1, 1)), output=path, **keys)
    assert not list(path.parent.iterdir())


def test_a_ladder_or_a_scan_that_is_too_large_is_refused(path, no_sampling, monkeypatch):
    with pytest.raises(jw.InputError, match="2,000,000 rungs needs about"):
        ground_state(jw.Model(shape=(128,) * 3, mass=(1, 1)), particles=(10**6,) * 2, beta=1)
    monkeypatch.setattr(devices, "available_bytes", lambda: 10**5)
    monkeypatch.setattr("jaxworm.worm.studies.study.WormStudy.check_size", lambda _: None)
    with pytest.raises(jw.InputError, match="checkpoint of its 50 points needs about"):
        thermal(scan={"U": list(range(50))}, output=path)


def test_without_a_budget_or_a_seed_the_defaults_are_recorded(monkeypatch):
    monkeypatch.setattr(launch.Runner, "run", lambda runner: runner.job)
    jobs = thermal(steps=None, seed=None), ground_state(seed=None)
    assert [job.seconds for job in jobs] == [10, 60]
    assert jobs[0].seed != jobs[1].seed
    assert thermal(steps=None, target_error=0.1).seconds is None


def test_numpy_scalars_and_arrays_are_taken(path):
    model = jw.Model(shape=np.array([4]), mass=np.array([1.5, 0.5]), U=np.float32(-1))
    keys = {"beta": np.int8(2), "particles": np.array([2, 1]), "seed": np.uint64(1)}
    thermal(model, steps=np.float64(3e4), chains=np.int32(2), output=path, **keys)
    result = jw.resume(path, steps=np.int64(50_000), cores=np.int16(1), progress=False)
    assert numbers(result) == numbers(thermal())


def test_importing_and_running_change_no_global_setting(tmp_path):
    script = """
import json, os, sys
import jaxworm as jw
assert "jax" not in sys.modules
import jax
jax.numpy.zeros(1)
before = dict(jax.config.values), dict(os.environ)
jw.run(jw.Model(shape=4, mass=1), beta=1, mu=1, epsilon=0.5, steps=1, cores=1)
print(json.dumps(before == (dict(jax.config.values), dict(os.environ))))
"""
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert json.loads(process.stdout) is True
