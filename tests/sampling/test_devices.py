"""Seed, steps and chains fix the numbers, whatever runs the chains."""

import signal
import socket
from types import SimpleNamespace

import jax
import pytest

import jaxworm as jw
from jaxworm.job import Job
from jaxworm.runtime import choice
from jaxworm.sampling import cluster, devices
from jaxworm.worm.driver import chains
from jaxworm.worm.driver.simulation import chain_bytes
from tests.runs import FLAGS, assert_same_files, ground_state, numbers, thermal

# Five chains divide evenly over neither two processes nor four devices.
FIVE = f"run {FLAGS} --beta 2 --particles 2,1 --observables density --chains 5 --steps 2e5"
FIVE = FIVE.replace("--chains 2 ", "")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    path = tmp_path_factory.mktemp("alone") / "run.h5"
    thermal(observables="density", chains=5, steps=200_000, output=path)
    return path


@pytest.fixture
def pair(command):
    """Start two processes that join on the loopback interface."""

    def start(line, **options):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        shared = {"JAX_COORDINATOR_ADDRESS": address, "JAX_COORDINATOR_BIND_ADDRESS": address}
        shared |= {"JAX_NUM_PROCESSES": "2", "no_proxy": "127.0.0.1"}
        return [command(line, environment=shared | {"JAX_PROCESS_ID": n}, **options) for n in "01"]

    return start


@pytest.mark.parametrize("keys", [{}, {"epsilon": 0.1}], ids=["continuous", "discrete"])
def test_one_core_two_cores_and_the_vmapped_batch_agree(tmp_path, monkeypatch, keys):
    thermal(output=tmp_path / "one.h5", **keys)
    thermal(output=tmp_path / "two.h5", cores=2, **keys)
    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    monkeypatch.setattr(chains, "Threads", None)
    thermal(output=tmp_path / "batch.h5", **keys)
    assert_same_files(tmp_path / "one.h5", tmp_path / "two.h5")
    assert_same_files(tmp_path / "one.h5", tmp_path / "batch.h5")


@pytest.mark.parametrize("batch", [False, True], ids=["threads", "sharded"])
def test_four_devices_agree_with_one(command, tmp_path, alone, batch):
    command(f"{FIVE} --output run.h5 --json", devices=4, batch=batch).json()
    assert_same_files(tmp_path / "run.h5", alone)


def test_two_processes_agree_with_one_and_the_leader_alone_prints(pair, tmp_path, alone):
    leader, other = pair(f"{FIVE} --output run.h5 --json")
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
    assert leader.status() not in (0, None)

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
    ("size", "rank", "address", "detection"),
    [
        ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", None, "slurm"),
        ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", None, "ompi"),
        ("PMI_SIZE", "PMI_RANK", "127.0.0.1:1", "deactivate"),
        ("JAX_NUM_PROCESSES", "JAX_PROCESS_ID", "127.0.0.1:1", "deactivate"),
    ],
)
def test_launchers_are_told_by_their_variables(size, rank, address, detection):
    environment = {size: "4", rank: "3"}
    if address:
        with pytest.raises(jw.InputError, match="JAX_COORDINATOR_ADDRESS is missing"):
            cluster.launch_options(environment)
        environment["JAX_COORDINATOR_ADDRESS"] = address
    assert cluster.launch_options(environment) == {
        "coordinator_address": address,
        "num_processes": 4,
        "process_id": 3,
        "cluster_detection_method": detection,
    }
    assert cluster.launch_options({size: "1", rank: "0"}) is None
    for wrong in ("4", "-1", "first", ""):
        with pytest.raises(jw.InputError, match=f"{rank} = '{wrong}'"):
            cluster.launch_options(environment | {rank: wrong})


def test_a_batch_script_without_srun_is_alone():
    assert cluster.launch_options({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}) is None


def test_default_chains_follow_the_cores_or_the_memory_of_the_devices(monkeypatch):
    job = Job.from_dict({"shape": (16, 16, 16), "mass": 1, "beta": 50, "mu": 1})
    assert [choice.default_chains([job], cores) for cores in (1, 2, 7)] == [2, 2, 7]

    (ensemble, _), *_ = choice.new_study(job.replace(seed=0, chains=1)).ensembles().values()
    stats = {}
    monkeypatch.setattr(devices, "on_accelerator", lambda: True)
    monkeypatch.setattr(
        jax, "local_devices", lambda: [SimpleNamespace(memory_stats=stats.copy)] * 2
    )
    monkeypatch.setattr(jax, "local_device_count", lambda: 2)
    for room, each in ((4, 1), (40, 8), (70, 16), (10**6, devices.MAX_BATCH)):
        stats["bytes_limit"] = room * chain_bytes(ensemble)
        assert choice.default_chains([job], None) == 2 * each
