"""Checkpoints, budgets, scans and progress."""

import csv
import errno
import io
import os
import pty
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import jaxworm as jw
from jaxworm.base.warnings import RunWarning, WarningKind
from jaxworm.job import Job
from jaxworm.results import files
from jaxworm.runtime import budget, pacing, progress, runner
from tests.runs import assert_same_files, ground_state, numbers, simulations, thermal


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def stop_after(patch, slices, steps):
    """Send Ctrl-C during every n-th slice, and make the slices so many steps long."""
    count = iter(range(1, 10**6))

    def slice_steps(pacer, warm, own=pacing.Pacer._slice_steps):
        if next(count) % slices == 0:
            os.kill(os.getpid(), signal.SIGINT)
        pacer.pace = steps / pacing.SLICE_SECONDS
        return own(pacer, warm)

    patch.setattr(pacing.Pacer, "_slice_steps", slice_steps)


def warm(path):
    return [saved["warmup"]["done"] for saved in simulations(path).values()]


def stages_of_a_thermal_run(path):
    return all(warm(path)), jw.load(path).steps > 0


def stages_of_several_simulations(path):
    return len(warm(path)), sum(warm(path))


def stages_of_a_scan(path):
    return sum(not point.interrupted for point in jw.load(path).points)


# The job, the slices between stops, and what tells the phases apart that the stops must meet.
PHASES = {
    "profiles": (
        thermal,
        {"observables": ("density", "correlations", "winding"), "steps": 200_000},
        (1, 30_000),
        stages_of_a_thermal_run,
    ),
    "extrapolation": (
        thermal,
        {"epsilon": (0.2, 0.1), "steps": 1_500_000},
        (2, 200_000),
        stages_of_several_simulations,
    ),
    "tempered": (
        thermal,
        {"particles": ((1, 2), (1, 1)), "mu": (-3, 0), "U": -9, "steps": 400_000},
        (1, 90_000),
        stages_of_a_thermal_run,
    ),
    "tempered late": (
        thermal,
        {"particles": None, "mu": (0.6, 1.2), "beta": 40, "U": 0, "steps": 400_000},
        (1, 400_000),
        lambda path: "path" in simulations(path)["continuous"]["warmup"],
    ),
    "scan": (thermal, {"scan": {"U": (-1, 0, 1)}}, (2, 100_000), stages_of_a_scan),
    "ratio": (
        ground_state,
        {"method": "ratio", "particles": (1, 0), "beta": 4, "steps": 3_500_000},
        (3, 500_000),
        stages_of_several_simulations,
    ),
    "fit": (
        ground_state,
        {"method": "fit", "betas": (1, 2, 3, 4), "steps": 2_500_000},
        (3, 500_000),
        stages_of_several_simulations,
    ),
}


def in_pieces(start, keys, path):
    """Yield after each stop."""
    for life in range(200):
        try:
            jw.resume(path, progress=False) if life else start(output=path, **keys)
        except jw.Interrupted:
            yield
        else:
            return
    pytest.fail("the run makes no headway")


@pytest.mark.parametrize("name", PHASES)
def test_stops_in_every_phase_change_no_number(path, tmp_path, monkeypatch, name):
    start, keys, stops, stage = PHASES[name]
    start(output=tmp_path / "unbroken.h5", **keys)
    stop_after(monkeypatch, *stops)
    assert len({stage(path) for _ in in_pieces(start, keys, path)}) > 1
    assert not jw.load(path).interrupted
    assert_same_files(path, tmp_path / "unbroken.h5")


def test_a_ladder_resumes_after_beta_has_doubled(path, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxworm.worm.studies.ladder.cold_beta", lambda *_: 1.0)
    keys = {"particles": (1, 0), "steps": 3_000_000}
    ground_state(output=tmp_path / "unbroken.h5", **keys)
    stop_after(monkeypatch, 2, 400_000)
    ladders = [
        len(files.read(path)[1]["points"]["0"]["plan"]["betas"])
        for _ in in_pieces(ground_state, keys, path)
    ]
    assert ladders[0] == 2 < ladders[-2]
    assert_same_files(path, tmp_path / "unbroken.h5")


def test_the_file_exists_before_anything_is_compiled(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(pacing.Pacer, "compile", lambda _: os.link(path, path.with_name("early.h5")))
        thermal(seed=None, output=path)
    early = jw.load(path.with_name("early.h5"))
    assert (early.interrupted, early.trusted, early.steps) == (True, False, 0)
    resumed = jw.resume(path.with_name("early.h5"), progress=False)
    assert numbers(resumed) == numbers(thermal(seed=early.job.seed))


def test_a_failed_save_keeps_the_last_file_and_the_estimate(path, monkeypatch):
    first, replace, calls = thermal(output=path), os.replace, iter(range(9))

    def disk_fills(*names):
        if next(calls):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(*names)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", disk_fills)
        with pytest.raises(jw.SaveError, match="still holds the last checkpoint") as failure:
            jw.resume(path, steps=100_000, progress=False)
    assert numbers(jw.load(path)) == numbers(first)
    assert numbers(jw.resume(path, progress=False)) == numbers(failure.value.result)


def test_the_file_does_not_grow_with_the_run(path):
    # At these lengths all bins are in use.
    thermal(steps=2**21, output=path)
    size = path.stat().st_size
    jw.resume(path, steps=2**23, progress=False)
    assert path.stat().st_size < 1.05 * size


def test_sampling_stops_at_the_target_error_or_says_that_it_did_not(path, monkeypatch):
    monkeypatch.setattr(pacing, "REVIEW_SECONDS", 0)
    monkeypatch.setattr(pacing, "REVIEW_SHARE", 1)
    monkeypatch.setattr(pacing.Pacer, "_slice_steps", lambda *_: 200_000)
    result = thermal(steps=None, target_error=0.008, output=path)
    assert 0.006 < result.energy.error <= 0.008
    assert result.trusted
    assert not result.interrupted
    with pytest.raises(jw.InputError, match="already reached"):
        jw.resume(path, target_error=0.01)
    # A loose target is not met by an error that cannot yet be believed.
    assert thermal(steps=None, target_error=10).trusted
    assert "The error is above target_error = 1e-06." in thermal(target_error=1e-6).notes


@pytest.mark.parametrize("kind", [WarningKind.TOO_SHORT, WarningKind.UNSETTLED, WarningKind.STUCK])
def test_a_target_is_not_met_by_an_error_that_is_in_warning(kind):
    job = Job.from_dict({"shape": 4, "mass": 1, "beta": 1, "mu": 0, "target_error": 1})
    met = jw.Result(job, {"energy": jw.Estimate(0, 1e-6)}, steps=10**12)
    assert budget.is_spent(job, met)
    assert not budget.is_spent(job, replace(met, warnings=(RunWarning("", kind),)))


def test_a_run_without_headway_ends_untrusted_and_can_be_resumed(path, monkeypatch):
    monkeypatch.setattr(budget, "PATIENCE_SECONDS", 0.3)
    monkeypatch.setattr(budget, "PATIENCE_WARMUPS", 0)
    wells = jw.Model(4, mass=1, boundary="open", potential=[-3, 6, 6, -3.2])
    keys = {"beta": 30, "particles": 1, "tempering": "off", "chains": 4}
    result = thermal(wells, steps=None, target_error=1, output=path, **keys)
    assert result.warnings[-1] == budget.NO_HEADWAY
    assert not result.interrupted
    assert jw.resume(path, progress=False).to_dict() == result.to_dict()
    longer = jw.resume(path, steps=result.steps + 1, target_error=1, progress=False)
    assert longer.steps > result.steps
    assert budget.NO_HEADWAY not in longer.warnings


def test_a_scan_over_mbar_and_gamma_gives_a_table_of_its_points(tmp_path):
    keys = {"particles": (1, 1), "scan": {"mbar": (0, 0.5), "gamma": (-2, 4)}}
    result = thermal(steps=1_200_000, **keys)
    exact = jw.solve(jw.Model(shape=4, mass=(1, 1)), beta=2, **keys)
    for point, truth in zip(result.points, exact.points, strict=True):
        assert abs(point.energy.mean - truth.energy.mean) < 4 * point.energy.error < 0.1
    assert (result.points[3].job.model.mass, result.points[3].job.model.U) == ((1.5, 0.5), 2)
    result.to_csv(tmp_path / "scan.csv")
    rows = csv.DictReader((tmp_path / "scan.csv").read_text(encoding="utf-8-sig").splitlines())
    table = [[float(row[name]) for name in ("mbar", "gamma", "energy")] for row in rows]
    assert table == result.to_pandas()[["mbar", "gamma", "energy"]].to_numpy().tolist()
    assert table[1] == [0, 4, result.points[1].energy.mean]


def test_a_scan_survives_a_failing_point_and_then_runs_only_that(path, monkeypatch):
    started, new_study = [], runner.new_study

    def failing_once(job, index):
        started.append(index)
        if started == [0, 1]:
            raise MemoryError("no room")
        return new_study(job, index)

    monkeypatch.setattr(runner, "new_study", failing_once)
    scan = {"U": (-1, 0, 1)}
    result = thermal(scan=scan, output=path)
    assert [bool(point.observables) for point in result.points] == [True, False, True]
    assert "failed (MemoryError: no room)" in result.points[1].warnings[0]
    assert not result.trusted
    resumed = jw.resume(path, progress=False)
    assert started == [0, 1, 2, 1]
    assert numbers(resumed) == numbers(thermal(scan=scan)) == numbers(jw.repeat(path))


def test_a_terminal_shows_a_bar_with_the_running_estimate(monkeypatch):
    def read_all(descriptor):
        shown = b""
        while not shown.endswith(b"done"):
            shown += os.read(descriptor, 4096)
        return shown.decode()

    screen, terminal = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with open(terminal, "w", encoding="utf-8") as stderr, ThreadPoolExecutor(1) as pool:
        shown = pool.submit(read_all, screen)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stderr)
            try:
                thermal(progress=True)
            finally:
                print("done", end="", file=stderr, flush=True)
        assert all(part in shown.result() for part in ("compiling", "energy ", "━", "\r"))
    os.close(screen)


def test_a_log_gets_plain_and_ever_rarer_lines(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    thermal(progress=False)
    assert not log.getvalue()
    thermal(progress=True)
    assert "%  energy " in log.getvalue()

    seconds = iter(range(3601))
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": seconds.__next__}))
    with progress.Display(True) as display:
        for second in range(3600):
            display.show("energy 1.0(1)", second / 3600, True)
    assert 10 < log.getvalue().count("\n") < 25
    assert not {"\r", "\x1b"} & set(log.getvalue())


@pytest.mark.parametrize(("keys", "said"), [({}, True), ({"epsilon": 0.1}, False)])
def test_the_ladder_names_the_projector_before_it_samples(monkeypatch, capsys, keys, said):
    monkeypatch.setattr(runner, "new_study", None)
    model = jw.Model(4, mass=(1, 1), U=1, statistics="fermion")
    with pytest.raises(TypeError, match="not callable"):
        jw.ground_state(model, particles=(2, 1), **keys)
    assert ("projector also applies" in capsys.readouterr().err) == said
