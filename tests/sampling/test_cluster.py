"""Real processes on the loopback interface give the numbers of one, or stop together."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
import tracemalloc
from functools import partial

import jax
import numpy as np
import pytest

import jaxworm as jw
from jaxworm.results import files
from jaxworm.sampling import cluster
from tests.runs import FLAGS, assert_same_files, ground_state, numbers, thermal

# Five chains divide evenly over neither two processes nor four devices.
FIVE = f"run {FLAGS} --beta 2 --particles 2,1 --observables density --chains 5 --steps 2e5"
FIVE = FIVE.replace("--chains 2 ", "")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    path = tmp_path_factory.mktemp("alone") / "run.h5"
    thermal(observables="density", chains=5, steps=200_000, output=path)
    return path


def rank_of_two():
    """The variables of each of two processes."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    shared = {"JAX_COORDINATOR_ADDRESS": address, "JAX_NUM_PROCESSES": "2", "no_proxy": "127.0.0.1"}
    return [shared | {"JAX_PROCESS_ID": rank} for rank in "01"]


@pytest.fixture
def pair(command):
    def start(line, other_line=None, devices=(1, 1), **options):
        each = zip((line, other_line or line), rank_of_two(), devices, strict=True)
        return [command(text, environment=own, devices=n, **options) for text, own, n in each]

    return start


@pytest.mark.parametrize("batch", [False, True], ids=["threads", "sharded"])
def test_four_devices_agree_with_one(command, tmp_path, alone, batch):
    command(f"{FIVE} --output run.h5 --json", devices=4, batch=batch).json()
    assert_same_files(tmp_path / "run.h5", alone)


def test_two_processes_agree_with_one_and_the_leader_alone_prints(pair, tmp_path, alone):
    leader, other = pair(f"{FIVE} --output run.h5 --json", devices=(1, 3))
    assert numbers(leader.json()) == numbers(jw.load(alone))
    assert (other.status(), other.out.read_text()) == (0, "")
    assert_same_files(tmp_path / "run.h5", alone)


def test_a_run_outlives_the_death_of_one_of_two_processes(pair, tmp_path):
    path = tmp_path / "run.h5"
    # Neither the seed nor the chains are given, so the two must agree on them.
    job = "--shape 4 --mass 1.5,0.5 -U -1 --particles 1,1 --cores 1 --seconds 1e6"
    line = f"ground-state {job} --output run.h5 --checkpoint-seconds 0.001"
    leader, other = pair(line, slice_steps=200_000)
    leader.wait_for_saves(path, 4)
    other.stop(signal.SIGKILL)
    assert leader.status() == 1
    assert "another process of the cluster is lost" in leader.err.read_text()

    leader, other = pair("resume run.h5 --json", slice_steps=200_000)
    leader.wait_for_saves(path, 4)
    assert other.stop(signal.SIGTERM) == 143  # a signal to either stops both
    assert leader.json(status=143)["steps"] == jw.load(path).steps > 0

    steps = jw.load(path).steps + 1_000_000
    resumed = jw.resume(path, steps=steps, checkpoint_seconds=60, progress=False)
    assert resumed.job.chains == 2
    assert numbers(resumed) == numbers(ground_state(seed=resumed.job.seed, steps=steps))


def test_both_processes_refuse_what_only_the_leader_can_see(pair):
    for process in pair(f"{FIVE} --output missing/run.h5"):
        assert process.status() == 2
        assert "cannot be written" in process.err.read_text()


@pytest.mark.parametrize(
    ("other_line", "message"),
    [
        (FIVE.replace("-U -1", "-U -2"), "U = -1.0 in process 0, but -2.0 in process 1"),
        (FIVE.replace("--seed 1", ""), "seed = 1 in process 0, but none in process 1"),
        ("repeat {alone}", "the command = 'run' in process 0, but 'repeat' in process 1"),
    ],
    ids=["U", "seed", "command"],
)
def test_processes_with_different_jobs_refuse(pair, alone, other_line, message):
    for process in pair(FIVE, other_line.format(alone=alone)):
        assert process.status() == 2
        assert message in process.err.read_text()


def terminate_once_joined():
    from jaxworm.runtime import launch

    def start(*arguments, original=launch.start):
        if not cluster.is_leader():
            os.kill(os.getpid(), signal.SIGTERM)
        return original(*arguments)

    launch.start = start


def test_sigterm_just_after_joining_stops_all(pair):
    leader, other = pair(f"{FIVE} --json".replace("2e5", "1e15"), prepare=terminate_once_joined)
    assert other.status() == 143
    # A launcher kills the rest as soon as one has left, so the result must be out by then.
    assert json.loads(leader.out.read_text())["steps"] == 0
    assert leader.status() == 143


def be_impatient():
    from jaxworm.runtime import joining

    joining.QUIET_SECONDS, joining.GRACE_SECONDS = 0, 0
    joining.JOIN_SECONDS = int(os.environ.get("PATIENCE", joining.JOIN_SECONDS))


@pytest.mark.parametrize("rank", [0, 1])
def test_a_process_that_waits_for_others_says_so_and_hears_ctrl_c(command, rank):
    lonely = command(FIVE, environment=rank_of_two()[rank], prepare=be_impatient)
    lonely.wait_until(lambda: lonely.err.exists() and "waits for" in lonely.err.read_text())
    assert "JAX_NUM_PROCESSES=1" in lonely.err.read_text()
    assert lonely.stop(signal.SIGINT) == 130


def test_a_process_that_meets_no_others_names_the_setting(command):
    lonely = command(FIVE, environment=rank_of_two()[0] | {"PATIENCE": "2"}, prepare=be_impatient)
    assert lonely.status() == 1
    assert "has not met the others" in lonely.err.read_text()
    assert "Set JAX_COORDINATOR_ADDRESS" in lonely.err.read_text()


def tree_of(rank):
    """Larger than a frame, as is its description, and unlike the other process's."""
    dice = np.random.default_rng(rank)
    many = {f"name {i}": dice.random(i % 3) for i in range(400 * rank)}
    grid = dice.integers(2**62, size=(7001 + 9000 * rank, 3))[::-1]
    return many | {"grid": grid, "inner": {"flag": np.array(True), "text": "β", "big": 2**70}}


def exchange_trees():
    from jaxworm.runtime import joining
    from jaxworm.sampling import exchange

    exchange.ALL_FRAMES = 2**16
    with joining.joined():
        rank, both = jax.process_index(), [tree_of(0), tree_of(1)]
        np.testing.assert_equal(cluster.gather(both[rank]), both)
        chains = cluster.collect([tree_of(rank)] * (1 + rank))
        np.testing.assert_equal(chains, [] if rank else [*both, both[1]])
        if chains:
            grids = np.concatenate([chain["grid"] for chain in chains])
            np.testing.assert_equal(cluster.end_to_end(chains, "grid"), grids)
    sys.exit(7)


def test_trees_cross_in_frames_and_a_checkpoint_reaches_only_the_leader(pair):
    for process in pair("", prepare=exchange_trees):
        assert process.status() == 7, process.err.read_text()


def wait_in_an_exchange(patience):
    from jaxworm.runtime import joining

    initialize = jax.distributed.initialize
    jax.distributed.initialize = lambda **x: initialize(**x | {"heartbeat_timeout_seconds": 100})
    joining.PATIENCE_SECONDS = patience or joining.PATIENCE_SECONDS
    with jw.join_cluster() as rank:
        cluster.gather_one(0)
        time.sleep(3 * rank)
        cluster.gather_one(0)
    sys.exit(7)


@pytest.mark.parametrize(("patience", "status"), [(None, 7), (1, 1)])
def test_our_patience_and_not_xlas_limits_the_wait_in_an_exchange(pair, patience, status):
    leader, _ = pair("", prepare=partial(wait_in_an_exchange, patience))
    assert leader.status() == status, leader.err.read_text()


def save_large_chains():
    from jaxworm.job import Job
    from jaxworm.runtime import choice, joining

    keys = {"shape": (32, 32), "mass": 1, "particles": 1, "beta": 50, "epsilon": 0.01}
    with joining.joined():
        study = choice.new_study(Job.from_dict(keys | {"seed": 1, "chains": 4, "cores": 1}))
        study.compile()
        study.save()
        tracemalloc.start()
        study.save()
        sys.stderr.write(f"peak {tracemalloc.get_traced_memory()[1] / sum(study.chain_bytes())}\n")
    sys.exit(0)


def test_a_checkpoint_copies_no_chain_to_a_process_that_does_not_write_it(pair):
    processes = pair("", prepare=save_large_chains)
    assert [process.status() for process in processes] == [0, 0]
    leader, other = (float(re.findall(r"peak (.*)", p.err.read_text())[0]) for p in processes)
    # In chains: the four of the checkpoint, and two as they arrive; elsewhere only the frames.
    assert 4 < leader < 6.5
    assert other < 1


def test_only_the_first_host_of_a_tpu_pod_leads(monkeypatch):
    monkeypatch.setattr(jax, "process_index", lambda: 1)
    assert not jax.distributed.is_initialized()
    assert not cluster.is_leader()


@pytest.mark.skipif(not shutil.which("ompi_info"), reason="needs Open MPI")
def test_the_manuals_line_under_a_real_open_mpi(tmp_path, alone):
    line = f"mpirun -n 2 --map-by node --bind-to none {sys.executable} -m jaxworm {FIVE} --json"
    allowed = dict.fromkeys(("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"), "1")
    options = {"cwd": tmp_path, "env": os.environ | allowed, "timeout": 300}
    done = subprocess.run(line.split(), stdout=subprocess.PIPE, check=True, **options)
    assert numbers(json.loads(done.stdout)) == numbers(jw.load(alone))


def test_the_projectors_checkpoint_is_the_same_from_two_processes_as_from_one(pair, tmp_path):
    job = f"ground-state {FLAGS} --particles 2,1 --method projector --walkers 32 --steps 2e4"
    processes = pair(f"{job} --output two.h5")
    ground_state(
        particles=(2, 1), method="projector", walkers=32, steps=2e4, output=tmp_path / "one.h5"
    )
    assert [process.status() for process in processes] == [0, 0]
    one, two = (files.read(tmp_path / name)[1] for name in ("one.h5", "two.h5"))
    assert list(two["points"]["0"]["populations"]) == ["0", "1"]
    np.testing.assert_equal(one, two)
