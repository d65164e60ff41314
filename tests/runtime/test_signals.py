import ctypes
import os
import random
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import jaxworm as jw
from jaxworm.runtime import watchdog
from jaxworm.worm.driver.simulation import Simulation
from tests.runs import FLAGS, assert_same_files, numbers, simulations, thermal

ENDLESS = "--steps 1e15 --output run.h5 --checkpoint-seconds 0.001"
THERMAL = f"run {FLAGS} --beta 2 --particles 2,1"


@pytest.mark.parametrize(
    ("line", "largest_slice"),
    [
        (f"{THERMAL} --observables density --tempering on", 400_000),
        pytest.param(f"{THERMAL} --epsilon 0.1", 100_000, marks=pytest.mark.slow),
        pytest.param(f"ground-state {FLAGS} --particles 1,1", 1_000_000, marks=pytest.mark.slow),
    ],
    ids=["tempered", "discrete", "ladder"],
)
def test_twenty_kills_change_no_number(command, tmp_path, line, largest_slice):
    path, dice, phases = tmp_path / "run.h5", random.Random(0), set()
    for life in range(20):
        start = "resume run.h5" if life else f"{line} {ENDLESS}"
        running = command(f"{start} --quiet", slice_steps=1 + largest_slice * life**2 // 400)
        # The first save comes before compilation. After it, much of the time goes into saving.
        running.wait_for_saves(path, dice.choice([1, 2, 2, 3]))
        time.sleep(dice.uniform(0, 0.05))
        assert running.stop(signal.SIGKILL) == -signal.SIGKILL
        phases |= {saved["warmup"]["done"] for saved in simulations(path).values()}
    assert phases == {False, True}
    jw.resume(path, steps=jw.load(path).steps + 100_000, checkpoint_seconds=60, progress=False)
    assert numbers(jw.load(path)) == numbers(jw.repeat(path, progress=False))
    assert not list(tmp_path.glob(".run.h5*"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_prints_the_estimate_so_far(command, tmp_path, number):
    running = command(f"{THERMAL} --steps 1e15 --output run.h5 --json")
    running.wait_until(lambda: running.err.exists() and "energy" in running.err.read_text())
    with pytest.raises(jw.InputError, match="another run is writing"):
        jw.resume(tmp_path / "run.h5")
    with pytest.raises(jw.InputError, match="another run is writing"):
        thermal(output=tmp_path / "run.h5", overwrite=True)
    running.stop(number)
    printed = running.json(status=128 + number)
    assert printed["interrupted"]
    assert printed == jw.load(tmp_path / "run.h5").to_dict()
    assert numbers(printed) == numbers(thermal(steps=printed["steps"]))
    assert "jaxworm resume run.h5" in running.err.read_text()


def test_a_signal_does_not_wait_for_compilation(tmp_path, monkeypatch):
    released, ended = threading.Event(), threading.Event()

    def compile(_):
        os.kill(os.getpid(), signal.SIGTERM)
        released.wait(60)
        ended.set()

    path, handler = tmp_path / "run.h5", signal.getsignal(signal.SIGTERM)
    with monkeypatch.context() as patch:
        patch.setattr(Simulation, "compile", compile)
        with pytest.raises(jw.Interrupted, match="SIGTERM") as stop:
            thermal(output=path)
    assert not ended.is_set()
    released.set()
    assert signal.getsignal(signal.SIGTERM) == handler
    assert stop.value.result.interrupted
    assert not stop.value.result.trusted
    with pytest.raises(jw.InputError, match="no samples yet"):
        jw.repeat(path)
    jw.resume(path, progress=False)
    thermal(output=tmp_path / "unbroken.h5")
    assert_same_files(path, tmp_path / "unbroken.h5")


def test_a_run_works_outside_the_main_thread():
    with ThreadPoolExecutor(1) as pool:
        assert numbers(pool.submit(thermal).result()) == numbers(thermal())


def stall():
    """In place of sampling: a call that lets no handler run, as a deadlock in XLA does."""

    def advance(*_):
        mutex, library = ctypes.create_string_buffer(128), ctypes.CDLL(None)
        library.pthread_mutex_lock(mutex)
        Path("stalled").touch()
        library.pthread_mutex_lock(mutex)

    Simulation.advance = advance
    watchdog.GRACE_SECONDS = 0.5


@pytest.mark.parametrize("numbers", [[signal.SIGINT] * 2, [signal.SIGTERM]], ids=["twice", "term"])
def test_signals_end_a_process_that_is_stuck_in_compiled_code(command, tmp_path, numbers):
    thermal(output=tmp_path / "run.h5")
    before = jw.load(tmp_path / "run.h5")
    running = command("resume run.h5 --steps 1e15", prepare=stall)
    running.wait_until((tmp_path / "stalled").exists)
    for number in numbers:
        time.sleep(5 * watchdog.ECHO_SECONDS)
        assert running.process.is_alive()
        os.kill(running.process.pid, number)
    assert running.status() == 128 + numbers[0]
    assert "keeps its last checkpoint" in running.err.read_text()
    assert jw.load(tmp_path / "run.h5").energy == before.energy


def test_a_second_ctrl_c_in_a_notebook_raises_and_keeps_the_process(monkeypatch):
    def advance(*_):
        for _ in range(2):
            signal.raise_signal(signal.SIGINT)
            time.sleep(2 * watchdog.ECHO_SECONDS)
        raise AssertionError("the run went on")

    monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    monkeypatch.setattr(Simulation, "advance", advance)
    with pytest.raises(KeyboardInterrupt):
        thermal()
