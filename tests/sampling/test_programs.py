"""The compiled programs live in whatever process, and under whatever settings, users bring."""

import gc
import multiprocessing
import os
import sys

import jax
import pytest

import jaxworm as jw
from jaxworm.sampling import devices, programs
from tests.runs import FLAGS, numbers, thermal

STRICT = {
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
    "jax_transfer_guard": "disallow",
    "jax_disable_jit": True,
    "jax_debug_nans": True,
    "jax_debug_infs": True,
}
PROJECTOR = f"ground-state {FLAGS} --method projector --particles 2,2 --steps 2e5"


def be_strict():
    for name, value in STRICT.items():
        jax.config.update(name, value)


@pytest.mark.parametrize(
    "line",
    [
        f"run {FLAGS} --beta 2 --particles 2,1 --steps 5e4 --scan mu=[[0,0],[1,1]] --tempering on",
        f"{PROJECTOR} --scan statistics=boson,fermion --walkers 16",
    ],
    ids=["worm", "walkers"],
)
def test_settings_for_debugging_change_no_number(command, line):
    line = f"{line.replace('--cores 1', '--cores 4')} --json"
    assert numbers(command(line, prepare=be_strict).json()) == numbers(command(line).json())


def run_then_fork():
    thermal()
    pool = multiprocessing.get_context("fork").Pool(1)
    with pool, pytest.raises(jw.InputError, match="spawn"):
        pool.apply_async(thermal).get(60)
    sys.exit(7)


def fork_then_run():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(thermal).get(120).observables
    sys.exit(7)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("prepare", [run_then_fork, fork_then_run])
def test_a_forked_process_runs_or_refuses_at_once(command, prepare):
    running = command("", prepare=prepare)
    assert running.status() == 7, running.err.read_text()


def scan_over_sizes():
    programs.MAX_COMPILATIONS = 1
    model, keys = jw.Model(8, mass=1), {"method": "projector", "steps": 1, "progress": False}
    jw.ground_state(model, scan={"particles": [1, 2, 3]}, walkers=16, **keys)
    gc.collect()
    sys.exit(len(devices.inline_device().client.live_executables()))


@pytest.mark.slow
def test_a_scan_over_sizes_frees_its_programs(command):
    running = command("", prepare=scan_over_sizes)
    assert running.status() in (1, 2), running.err.read_text()
    assert not running.err.read_text()
