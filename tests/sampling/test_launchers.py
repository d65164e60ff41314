"""On mocked variables: nothing here opens a connection."""

import os
from types import SimpleNamespace

import pytest

import jaxworm
from jaxworm import InputError
from jaxworm.runtime import joining
from jaxworm.sampling import addresses
from jaxworm.sampling.launchers import launch_options

ADDRESS = {"JAX_COORDINATOR_ADDRESS": "127.0.0.1:1"}
SLURM = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3", "SLURM_LOCALID": "1"}
SLURM |= {"SLURM_JOB_ID": "5", "SLURM_STEP_ID": "0", "SLURM_STEP_NODELIST": "node1"}
MPICH = {"PMI_SIZE": "8", "PMI_RANK": "5", "MPI_LOCALRANKID": "2"}
OPEN_MPI = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3"}
OPEN_MPI_5 = OPEN_MPI | {"PMIX_NAMESPACE": "prterun-node-01-7347@1", "PMIX_HOSTNAME": "node-02"}


def found(environment, *names):
    options = launch_options(environment)
    return tuple(options[name] for name in names)


@pytest.mark.parametrize(
    ("size", "rank"),
    [
        ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
        ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
        ("PMI_SIZE", "PMI_RANK"),
        ("JAX_NUM_PROCESSES", "JAX_PROCESS_ID"),
    ],
)
def test_launchers_are_told_by_their_variables(size, rank):
    assert launch_options({size: "4", rank: "3"} | ADDRESS) == {
        "coordinator_address": "127.0.0.1:1",
        "num_processes": 4,
        "process_id": 3,
        "local_device_ids": None,
        "cluster_detection_method": "deactivate",
    }
    assert launch_options({size: "1", rank: "0"}) is None
    for wrong in ("4", "-1", "first", ""):
        with pytest.raises(InputError, match=f"{rank} = '{wrong}'"):
            launch_options({size: "4", rank: wrong})


def test_jax_finds_the_address_under_open_mpi_4():
    names = "coordinator_address", "cluster_detection_method"
    assert found(OPEN_MPI | {"OMPI_MCA_orte_hnp_uri": ""}, *names) == (None, "ompi")


@pytest.mark.parametrize(
    ("hosts", "first"), [("a,b", "a"), ("n[07-09,12],gpu3", "n07"), ("r[1-2]n[3,5]-ib", "r1n3-ib")]
)
@pytest.mark.parametrize("pmi", [{}, {"PMI_SIZE": "4", "PMI_RANK": "3"}])
def test_slurm_meets_on_the_first_host_of_the_step(hosts, first, pmi):
    environment = SLURM | pmi | {"SLURM_STEP_NODELIST": hosts}
    assert found(environment, "coordinator_address") == (f"{first}:61445",)


def test_each_step_of_neighbouring_jobs_has_its_own_port():
    numbers = [(str(job), str(step)) for job in range(1000, 1030) for step in range(30)]
    steps = [SLURM | {"SLURM_JOB_ID": job, "SLURM_STEP_ID": step} for job, step in numbers]
    assert len({found(step, "coordinator_address") for step in steps}) == len(steps)


@pytest.mark.parametrize(
    ("rank", "own", "announced"),
    [(0, "127.0.1.1", "192.0.2.1"), (1, "127.0.1.1", "192.0.2.1"), (1, "192.0.2.2", None)],
)
def test_a_host_that_resolves_to_loopback_announces_its_real_address(
    monkeypatch, rank, own, announced
):
    names, asked = {"own": own, "node1": "192.0.2.1" if rank else own}, {}
    client = SimpleNamespace(
        key_value_set=lambda *_: None, blocking_key_value_get=lambda *_: "192.0.2.1"
    )
    state = {"coordinator_address": "node1:1", "process_id": rank, "num_processes": 2}
    monkeypatch.setattr(
        "jax._src.distributed.global_state", SimpleNamespace(client=client, **state)
    )
    monkeypatch.setattr("socket.gethostname", lambda: "own")
    monkeypatch.setattr("jaxlib._jax.make_gloo_tcp_collectives", lambda _, **x: asked.update(x))
    monkeypatch.setattr(addresses, "_resolved", names.get)
    monkeypatch.setattr(addresses, "source_address", lambda toward: f"toward {toward}")
    monkeypatch.setattr(addresses, "register_backend_factory", lambda *_, **__: None)
    addresses.announce_address(1)
    assert asked.get("hostname") == (announced and f"toward {announced}")


def test_open_mpi_5_meets_on_the_host_of_mpirun():
    (address,) = found(OPEN_MPI_5, "coordinator_address")
    host, port = address.split(":")
    assert host == "node-01"
    leader = OPEN_MPI_5 | {"OMPI_COMM_WORLD_RANK": "0", "PMIX_HOSTNAME": "node-01.cluster"}
    assert found(leader, "coordinator_address") == (address,)
    one_host = OPEN_MPI_5 | {"OMPI_COMM_WORLD_LOCAL_SIZE": "4"}
    assert found(one_host, "coordinator_address") == (f"127.0.0.1:{port}",)


@pytest.mark.parametrize(
    "environment",
    [
        MPICH,
        MPICH | SLURM,
        OPEN_MPI,
        OPEN_MPI_5 | {"OMPI_COMM_WORLD_RANK": "0"},  # mpirun is on another host
        MPICH | {"JAX_COORDINATOR_ADDRESS": "node"},
    ],
)
def test_where_the_address_is_unknown_the_one_setting_is_named(environment):
    with pytest.raises(InputError, match="Set JAX_COORDINATOR_ADDRESS to host:port"):
        launch_options(environment)


def test_an_mpi_inside_slurm_has_its_own_ranks():
    assert found(SLURM | MPICH | ADDRESS, "num_processes", "process_id") == (8, 5)
    assert found(SLURM | OPEN_MPI_5 | {"OMPI_COMM_WORLD_RANK": "2"}, "process_id") == (2,)


@pytest.mark.parametrize(
    ("environment", "gpus"),
    [
        (SLURM | {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}, [1]),
        (SLURM | {"CUDA_VISIBLE_DEVICES": "3"}, [0]),  # --gpus-per-task=1
        (SLURM | {"ROCR_VISIBLE_DEVICES": "3"}, [0]),
        (SLURM | MPICH | ADDRESS, [2]),
        (SLURM | {"JAX_LOCAL_DEVICE_IDS": "0,1"}, None),
    ],
)
def test_each_process_gets_one_gpu_that_it_can_see(environment, gpus):
    assert found(environment, "local_device_ids") == (gpus,)


def test_a_batch_script_without_srun_is_alone():
    assert launch_options({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}) is None


def test_a_command_typed_into_sruns_shell_is_alone_but_a_task_is_not(monkeypatch):
    shell = SLURM | {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "1", "SLURM_TASK_PID": str(os.getpid())}
    monkeypatch.setattr(os, "isatty", lambda _: True)
    assert launch_options(shell) is not None  # srun --pty jaxworm
    monkeypatch.setattr(os, "getpgid", lambda _: os.getpgrp() + 1)
    assert launch_options(shell) is None
    monkeypatch.setattr(os, "isatty", lambda _: False)
    assert launch_options(shell) is not None  # started by a further srun in that shell


def test_a_suspended_job_is_not_taken_for_dead(monkeypatch):
    asked = {}
    for name, value in (SLURM | ADDRESS | {"XLA_FLAGS": ""}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("jax.config.update", lambda *_: None)
    monkeypatch.setattr("jax.distributed.initialize", lambda **options: asked.update(options))
    monkeypatch.setattr("jax.distributed.shutdown", lambda: None)
    monkeypatch.setattr(joining, "announce_address", lambda _: None)
    with jaxworm.join_cluster():
        assert asked["heartbeat_timeout_seconds"] > 7 * 24 * 3600
