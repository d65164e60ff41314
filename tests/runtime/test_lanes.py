"""A scan's points run side by side, and checkpoints go on around a reader."""

import os
import shlex
import signal
import threading

import pytest

import jaxworm as jw
from jaxworm.job import Job
from jaxworm.results import files
from jaxworm.runtime import choice, pacing
from tests.runs import assert_same_files, numbers, thermal

SCAN = {"scan": {"U": [-1, 0, 1, 2, 3]}, "steps": 100_000}
JOB = Job.from_dict({"shape": 4, "mass": (1, 1), "beta": 1, "mu": (0, 0), "seed": 1} | SCAN)


def test_points_side_by_side_give_the_numbers_of_points_in_turn(tmp_path, monkeypatch):
    thermal(output=tmp_path / "in turn.h5", **SCAN)
    meeting, compile = threading.Barrier(2), pacing.Pacer.compile

    def compile_in_company(pacer):
        if pacer.job.model.U < 1:
            meeting.wait(60)
        return compile(pacer)

    monkeypatch.setattr(pacing.Pacer, "compile", compile_in_company)
    monkeypatch.setattr(pacing.Pacer, "_slice_steps", lambda *_: 1)
    thermal(output=tmp_path / "spread.h5", cores=4, checkpoint_seconds=0.2, **SCAN)
    assert_same_files(tmp_path / "in turn.h5", tmp_path / "spread.h5")


@pytest.mark.parametrize("name", ["a b.h5", "$HOME's.h5", "-run.h5"])
def test_a_spread_scan_stops_and_continues_as_advised(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    advance = pacing.Pacer.advance

    def interrupted(pacer, save_at):
        if pacer.job.model.U == 1:
            os.kill(os.getpid(), signal.SIGTERM)
        advance(pacer, save_at)

    with monkeypatch.context() as patch, pytest.raises(jw.Interrupted) as stop:  # noqa: PT012
        patch.setattr(pacing.Pacer, "advance", interrupted)
        thermal(output=name, cores=4, **SCAN)
    assert stop.value.result.interrupted
    advice = str(stop.value).split("Continue with: ")[1]
    _, _, typed = shlex.split(advice)
    assert not typed.startswith("-")
    assert numbers(jw.resume(typed, progress=False)) == numbers(thermal(**SCAN))


def test_the_cores_go_to_points_rather_than_to_more_chains_that_must_warm_up(monkeypatch):
    def plan(**changes):
        job = JOB.replace(cores=20, **changes)
        points = [point for _, point in job.points()]
        job = job.replace(chains=job.chains or choice.default_chains(points, job.cores))
        return job.chains, choice.lanes_of(job, len(points))

    monkeypatch.setattr(choice, "available_bytes", lambda: 2**40)
    assert plan() == (4, 5)
    assert plan(seconds=1) == (20, 1)
    assert plan(seconds=1, chains=8) == (8, 2)
    monkeypatch.setattr(choice, "available_bytes", lambda: 2**20)
    assert plan() == (4, 1)


def test_a_reader_on_windows_delays_a_checkpoint_and_only_the_last_is_an_error(
    tmp_path, monkeypatch
):
    calls, replace, blocked = [], os.replace, range(2, 7)

    def as_on_windows(*names):
        calls.append(names)
        if len(calls) in blocked:
            error = PermissionError(13, "Access is denied")
            error.winerror = 5
            raise error
        replace(*names)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(files, "READER_PAUSES", (0,))
    monkeypatch.setattr(pacing.Pacer, "_slice_steps", lambda *_: 1)
    result = thermal(output=tmp_path / "run.h5", checkpoint_seconds=1e-9)
    assert len(calls) > blocked.stop
    assert numbers(jw.load(tmp_path / "run.h5")) == numbers(result)

    blocked = range(len(calls) + 2, 10**9)
    with pytest.raises(jw.SaveError, match="Close it in other programs") as failure:
        thermal(output=tmp_path / "other.h5")
    assert numbers(failure.value.result) == numbers(result)
