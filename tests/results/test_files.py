import errno
import fcntl
import io
import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as st_numpy

from jaxworm.errors import InputError, SaveError
from jaxworm.job import Job
from jaxworm.result import Estimate, Result
from jaxworm.results import files
from jaxworm.results.export import to_dict

JOB = Job.from_dict(
    {"shape": 2, "mass": 1, "beta": 1, "mu": 0, "potential": [0.1, 1 / 3], "seed": 2**63 - 1}
)
RESULT = Result(
    JOB,
    {"n_up": Estimate(0.1, np.nan), "energy": Estimate(1 / 3, 0.01, 2.5)}
    | {"density_up": Estimate([0.2, 0.3], [0.01, 0.02])},
    steps=2**62,
    warnings=("β is small",),
    notes=("a note",),
    timing={"sampling_seconds": 1.5},
    tables={"E/N": [{"rung": "1+1", "count": 2, "step": 0.5, "value": Estimate(1, 2, 3)}]},
    arrays={"bins": np.arange(4.0)},
    interrupted=True,
)
STATE = {"phase": "warm-up", "chains": {"grid": np.arange(8192, dtype=np.int32) // 500}}


def fingerprint(value):
    """Equal only for equal types, order and bits."""
    if isinstance(value, dict):
        return [(name, fingerprint(entry)) for name, entry in value.items()]
    if isinstance(value, np.ndarray):
        return (value.dtype, value.shape, value.tobytes())
    return repr(value)


def contents(result, state):
    return fingerprint({"result": to_dict(result), "arrays": result.arrays, "state": state})


@pytest.fixture
def path(tmp_path):
    files.write(tmp_path / "run.h5", RESULT, STATE)
    return tmp_path / "run.h5"


def test_a_result_comes_back_whole(path):
    result, state = files.read(path)
    assert contents(result, state) == contents(RESULT, STATE)
    assert (result.job, result.observables) == (JOB, RESULT.observables)
    assert result.tables == files.read_result(path).tables == RESULT.tables
    assert os.listdir(path.parent) == ["run.h5"]


def test_scan_points_keep_their_order_and_their_own_jobs(path):
    job = JOB.replace(scan="mbar=0:0.5:12", mu=[0, 0], output="scan.h5")
    points = [replace(RESULT, job=p.replace(seed=i)) for i, (_, p) in enumerate(job.points())]
    points[3] = Result(points[3].job, {}, warnings=("not run",))
    scan = Result(job, {}, points=points)
    files.write(path, scan, {})
    assert contents(*files.read(path)) == contents(scan, {})


NAMES = st.sampled_from(["", ".", "..", "%", "%2E", "a/b", "\0"]) | st.text(max_size=3)
JSON = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
ARRAYS = st_numpy.arrays(
    st.sampled_from(["?", "i1", "u4", ">i4", "i8", "f4", "f8"]),
    st_numpy.array_shapes(min_dims=0, min_side=0, max_side=3),
)
LEAVES = JSON | st.lists(JSON, max_size=3) | ARRAYS | ARRAYS.map(np.transpose)
TREES = st.recursive(LEAVES, lambda x: st.dictionaries(NAMES, x, max_size=3), max_leaves=8)


@settings(max_examples=60)
@given(st.dictionaries(NAMES, TREES, max_size=4))
def test_any_state_comes_back_bit_for_bit(path, state):
    files.write(path, RESULT, state)
    assert fingerprint(files.read(path)[1]) == fingerprint(state)


def test_a_grid_of_several_chunks_is_compressed_without_loss(path):
    grid = np.zeros((3, 20_001, 16), np.int32)
    grid[..., 0] = np.random.default_rng(1).integers(2**31, size=grid.shape[:2])
    files.write(path, RESULT, {"grid": grid[::-1]})
    assert np.array_equal(files.read(path)[1]["grid"], grid[::-1])
    assert path.stat().st_size < grid.nbytes / 4


def test_the_manuals_example_reads_a_file_with_h5py_alone(path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/files.md").read_text(encoding="utf-8")
    monkeypatch.chdir(path.parent)
    exec(re.search(r"```python\n(import json.*?)```", page, re.DOTALL)[1], {})
    assert capsys.readouterr().out == f"[2] {1 / 3} 0.01\nFalse ['β is small']\n"
    with h5py.File(path) as file:
        assert (file.attrs["format"], file.attrs["seed"]) == (5, JOB.seed)
        assert json.loads(file.attrs["versions"])["numpy"] == np.__version__


def test_a_full_disk_leaves_the_last_good_file(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    later = replace(RESULT, steps=1)
    with pytest.raises(SaveError, match=r"No space left.*last checkpoint") as caught:
        files.write(path, later, {})
    assert caught.value.result is later
    assert contents(*files.read(path)) == contents(RESULT, STATE)
    assert os.listdir(path.parent) == ["run.h5"]


def test_a_link_stays_a_link_and_permissions_are_kept(path):
    link = path.with_name("link.h5")
    link.symlink_to(path)
    path.chmod(0o640)
    files.write(link, RESULT, {"new": 1})
    assert link.is_symlink()
    assert (files.read(path)[1], path.stat().st_mode & 0o777) == ({"new": 1}, 0o640)


def test_missing_foreign_newer_and_edited_files_are_refused(path):
    other = path.with_name("other.h5")

    def refused(file, message):
        with pytest.raises(InputError, match=f"{re.escape(file.name)}: .*{message}"):
            files.read_result(file)

    refused(other, "No such file")
    refused(path.parent, "not a regular file")
    other.write_text("shape = 4")
    refused(other, "jaxworm did not write it")
    h5py.File(other, "w").close()
    refused(other, "jaxworm did not write it")
    with h5py.File(path, "r+") as file:
        file["observables/energy"][()] = np.zeros((), file["observables/energy"].dtype)
    refused(path, "checksum of /observables")
    with h5py.File(path, "r+") as file:
        file.attrs["format"] = 6
    refused(path, "format 6, from a newer jaxworm")


def test_a_truncated_file_is_refused(path):
    data = path.read_bytes()
    for length in (0, 4, *range(8, len(data), 500), len(data) - 1):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match="truncated"):
            files.read_result(path)


@settings(max_examples=300)
@given(st.randoms(use_true_random=True), st.integers(1, 40))
def test_a_damaged_file_is_refused_or_reads_as_it_was(path, random, length):
    data = bytearray(path.read_bytes())
    start = random.randrange(len(data))
    data[start : start + length] = random.randbytes(length)
    damaged = path.with_name("damaged.h5")
    damaged.write_bytes(data)
    try:
        found = files.read(damaged)
    except InputError:
        return
    assert contents(*found) == contents(RESULT, STATE)


def test_a_claim_refuses_what_cannot_or_must_not_be_written(path):
    os.mkfifo(path.with_name("pipe"))
    for target, overwrite, message in [
        (path, False, "exists.*resume"),
        (path.parent, True, "is a directory"),
        (path.with_name("pipe"), True, "not a regular file"),
        (path.parent / "absent/run.h5", True, "cannot be written"),
        (path / "run.h5", True, "cannot be written"),
        (path.with_name("x" * 254), True, "cannot be written"),
    ]:
        with pytest.raises(InputError, match=message), files.claim(target, overwrite):
            pass
    assert sorted(os.listdir(path.parent)) == ["pipe", "run.h5"]
    assert contents(*files.read(path)) == contents(RESULT, STATE)


def test_a_claim_lets_the_runs_own_errors_through(path):
    with pytest.raises(SaveError), files.claim(path, overwrite=True):
        raise SaveError("full")
    assert os.listdir(path.parent) == ["run.h5"]


@pytest.mark.filterwarnings("ignore:flock")
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_a_claim_works_on_a_file_system_without_flock(path, monkeypatch, number):
    monkeypatch.setattr("fcntl.flock", failing(number))
    with (
        files.claim(path, overwrite=True),
        pytest.raises(InputError, match="another run"),
        files.claim(path, overwrite=True),
    ):
        pass
    assert os.listdir(path.parent) == ["run.h5"]


def failing(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("first_has_flock", [True, False])
def test_hosts_with_and_without_flock_respect_each_others_lock(path, monkeypatch, first_has_flock):
    flocks = [fcntl.flock, failing(errno.ENOLCK)][:: 1 if first_has_flock else -1]
    monkeypatch.setattr("fcntl.flock", flocks[0])
    with files.claim(path, overwrite=True):
        locks = os.listdir(path.parent)
        monkeypatch.setattr("fcntl.flock", flocks[1])
        with pytest.raises(InputError, match="another run"), files.claim(path, overwrite=True):
            pass
        monkeypatch.undo()
        assert os.listdir(path.parent) == locks


@pytest.mark.parametrize(
    ("number", "times"), [(errno.ESTALE, 2), (errno.ESTALE, 99), (errno.EIO, 1)]
)
def test_an_error_of_the_disk_is_no_damage_and_a_stale_file_is_read_again(
    path, monkeypatch, number, times
):
    failures = iter(range(times))

    class Unreliable(io.FileIO):
        def readinto(self, buffer):
            if self.tell() > 2000 and next(failures, None) is not None:
                failing(number)()
            return super().readinto(buffer)

    monkeypatch.setattr(files, "_Stream", type("Stream", (files._Stream, Unreliable), {}))
    if times == 2:
        assert files.read_result(path).observables == RESULT.observables
    else:
        with pytest.raises(InputError, match=f"could not be read .{os.strerror(number)}"):
            files.read(path)


STALLED_WRITER = """
import os, sys
from jaxworm.results import files
os.fsync = lambda descriptor: (print("writing", flush=True), sys.stdin.read())
with files.claim(sys.argv[1], overwrite=True):
    files.write(sys.argv[1], files.read_result(sys.argv[1]), {})
"""


def test_a_run_killed_while_writing_leaves_a_good_file_and_no_lock(path):
    command = [sys.executable, "-c", STALLED_WRITER, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline() == b"writing\n"
        with pytest.raises(InputError, match="another run"), files.claim(path, overwrite=True):
            pass
        writer.kill()
    assert len(os.listdir(path.parent)) == 3
    with files.claim(path, overwrite=True):
        assert contents(*files.read(path)) == contents(RESULT, STATE)
    assert os.listdir(path.parent) == ["run.h5"]


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_in_h5py_loads(path, mode):
    with h5py.File(path, mode):
        assert contents(*files.read(path)) == contents(RESULT, STATE)
