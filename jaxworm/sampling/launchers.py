"""Which process of how many this is, and where they meet, from a launcher's variables."""

import os
import re
import zlib
from collections.abc import Mapping
from typing import NamedTuple, TypedDict

from jaxworm.errors import InputError

Environment = Mapping[str, str]
SET_ADDRESS = "Set JAX_COORDINATOR_ADDRESS to host:port, with the host of rank 0 and a free port."


class Launcher(NamedTuple):
    """The names of its variables."""

    size: str
    rank: str
    rank_on_host: str = ""


OPEN_MPI = Launcher("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_LOCAL_RANK")
MPICH = Launcher("PMI_SIZE", "PMI_RANK", "MPI_LOCALRANKID")
SLURM = Launcher("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "SLURM_LOCALID")
# Slurm comes last: an MPI starts its daemons by srun, and its processes inherit their variables.
_LAUNCHERS = (Launcher("JAX_NUM_PROCESSES", "JAX_PROCESS_ID"), OPEN_MPI, MPICH, SLURM)


class Options(TypedDict):
    """Arguments of ``jax.distributed.initialize``."""

    coordinator_address: str | None  # None where JAX's detection finds it
    num_processes: int
    process_id: int
    local_device_ids: list[int] | None
    cluster_detection_method: str


def launch_options(environment: Environment) -> Options | None:
    """None for a process that is alone."""
    launcher = next((each for each in _LAUNCHERS if each.size in environment), None)
    if launcher is None:
        return None
    size, rank = environment[launcher.size], environment.get(launcher.rank, "")
    if not (size.isdecimal() and rank.isdecimal() and int(rank) < int(size)):
        raise InputError(
            f"{launcher.size} = {size!r} and {launcher.rank} = {rank!r} name no process. "
            "Give the number of processes, and a rank below it."
        )
    # With --mpi=pmi2, srun sets MPICH's variables beside its own.
    if launcher == MPICH and environment.get(SLURM.size) == size:
        launcher = MPICH if MPICH.rank_on_host in environment else SLURM
    if int(size) == 1 or (launcher == SLURM and _typed_into_a_shell(environment)):
        return None
    address, detector = environment.get("JAX_COORDINATOR_ADDRESS"), "deactivate"
    if address and not re.fullmatch(r"\S+:\d{1,5}", address):
        raise InputError(f"JAX_COORDINATOR_ADDRESS = {address!r} is not host:port. {SET_ADDRESS}")
    if not address:
        address, detector = _meeting(launcher, environment)
    return {
        "coordinator_address": address,
        "num_processes": int(size),
        "process_id": int(rank),
        "local_device_ids": _own_gpu(launcher, environment),
        "cluster_detection_method": detector,
    }


def _typed_into_a_shell(environment: Environment) -> bool:
    """Under ``srun --pty bash`` the task is a shell, and no other task runs its commands.

    An interactive shell, unlike a script, gives each command a process group of its own.
    """
    try:
        apart = os.getpgid(int(environment["SLURM_TASK_PID"])) != os.getpgrp()
    except (KeyError, ValueError, OSError):
        return False
    return apart and "SLURM_PTY_PORT" in environment and os.isatty(0)


def _meeting(launcher: Launcher, environment: Environment) -> tuple[str | None, str]:
    """The coordinator's address, or else the name under which JAX finds it."""
    if launcher == SLURM:
        return _slurm_address(environment), "deactivate"
    if launcher == OPEN_MPI and "OMPI_MCA_orte_hnp_uri" in environment:  # up to version 4
        return None, "ompi"
    # Open MPI 5 names a job after the host and the process of its mpirun.
    job = re.fullmatch(r"prterun-(.+)-\d+@\d+", environment.get("PMIX_NAMESPACE", ""))
    if launcher == OPEN_MPI and job:
        port = _port(environment, zlib.crc32(job[0].encode()))
        if environment.get("OMPI_COMM_WORLD_LOCAL_SIZE") == environment[launcher.size]:
            return f"127.0.0.1:{port}", "deactivate"
        here = environment.get("PMIX_HOSTNAME", job[1])
        if int(environment[launcher.rank]) or here.split(".")[0] == job[1].split(".")[0]:
            return f"{job[1]}:{port}", "deactivate"
    found = f"{launcher.size} = {environment[launcher.size]}"
    raise InputError(f"{found}, but JAX_COORDINATOR_ADDRESS is missing. {SET_ADDRESS}")


def _port(environment: Environment, number: int) -> str:
    """Above those that Linux hands out by itself."""
    return environment.get("JAX_COORDINATOR_PORT") or str(61440 + number % 4096)


def _slurm_address(environment: Environment) -> str:
    """The first host of the step. JAX would give all steps of a job one port."""
    hosts = environment.get("SLURM_STEP_NODELIST", "")
    job, step = (environment.get(f"SLURM_{name}_ID", "") for name in ("JOB", "STEP"))
    if not (hosts and job.isdecimal() and step.isdecimal()):
        raise InputError(f"Slurm does not name the hosts, the job and the step. {SET_ADDRESS}")
    first = re.sub(r"\[(\d+)[^]]*]", r"\1", hosts).split(",")[0]  # as in node[07-09,12],gpu3
    # The odd factor keeps apart the steps of a job, and those of the jobs next to it.
    return f"{first}:{_port(environment, int(job) + 1571 * int(step))}"


def _own_gpu(launcher: Launcher, environment: Environment) -> list[int] | None:
    """One for each process of a host. Under --gpus-per-task each sees only its own, as number 0."""
    rank = environment.get(launcher.rank_on_host, "")
    if not rank.isdecimal() or "JAX_LOCAL_DEVICE_IDS" in environment:
        return None
    visible = environment.get("CUDA_VISIBLE_DEVICES") or environment.get("ROCR_VISIBLE_DEVICES")
    return [int(rank) % len(visible.split(",")) if visible else int(rank)]
