"""Several processes that run one job together, joined by ``jax.distributed``.

Each runs its own chains, and all keep the same bins. The leader alone writes files and prints.
"""

import contextlib
import io
import os
from collections.abc import Iterator, Mapping
from typing import TypeVar

import jax
import numpy as np

from jaxworm.base.tree import Tree
from jaxworm.errors import InputError

Scalar = TypeVar("Scalar", bound=float | str)

# A launcher's variables for the number of processes and for this one's rank, and the name under
# which JAX finds the coordinator by itself.
_LAUNCHERS = (
    ("JAX_NUM_PROCESSES", "JAX_PROCESS_ID", None),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "ompi"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "slurm"),
    ("PMI_SIZE", "PMI_RANK", None),
)


def launch_options(environment: Mapping[str, str]) -> Tree | None:
    """The arguments of ``jax.distributed.initialize``, or None for a process that is alone."""
    for size_name, rank_name, detector in _LAUNCHERS:
        if size_name not in environment:
            continue
        size, rank = environment[size_name], environment.get(rank_name, "")
        if not (size.isdecimal() and rank.isdecimal() and int(rank) < int(size)):
            raise InputError(
                f"{size_name} = {size!r} and {rank_name} = {rank!r} name no process. "
                "Give the number of processes, and a rank below it."
            )
        if int(size) == 1:
            return None
        address = environment.get("JAX_COORDINATOR_ADDRESS")
        if not (address or detector):
            raise InputError(
                f"{size_name} = {size}, but JAX_COORDINATOR_ADDRESS is missing. "
                "Set it to host:port, with the host of rank 0 and a free port."
            )
        return {
            "coordinator_address": address,
            "num_processes": int(size),
            "process_id": int(rank),
            "cluster_detection_method": detector or "deactivate",
        }
    return None


def join() -> None:
    """Join the other processes, if a launcher started several."""
    if not jax.distributed.is_initialized() and (options := launch_options(os.environ)):
        jax.distributed.initialize(**options, heartbeat_timeout_seconds=30)


def is_leader() -> bool:
    """Whether this process is the one that writes files and prints."""
    return not jax.distributed.is_initialized() or jax.process_index() == 0


def size() -> int:
    """The number of processes."""
    return jax.process_count()


def own_chains(chains: int) -> range:
    """Rounded up, so that the leader has the first."""
    rank = jax.process_index()
    return range(-(-chains * rank // size()), -(-chains * (rank + 1) // size()))


def gather(arrays: Tree) -> list[Tree]:
    """Every process's named arrays, in the order of rank. Names and shapes may differ."""
    if jax.process_count() == 1:
        return [dict(arrays)]
    from jax.experimental.multihost_utils import process_allgather

    # As bytes, because JAX would round a float64 to 32 bits.
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    mine = np.frombuffer(stream.getbuffer(), dtype=np.uint8)
    sizes = process_allgather(np.uint32(len(mine)))
    # Powers of two keep the number of compilations small.
    room = 1 << int(sizes.max()).bit_length()
    messages = process_allgather(np.pad(mine, (0, room - len(mine))))
    return [
        dict(np.load(io.BytesIO(message[:size].tobytes())))
        for message, size in zip(messages, sizes, strict=True)
    ]


def gather_one(value: Scalar) -> list[Scalar]:
    """Every process's number or text, in the order of rank."""
    return [np.asarray(part["value"]).item() for part in gather({"value": value})]


@contextlib.contextmanager
def refusing_together() -> Iterator[None]:
    """If one process refuses the job in this block, all do."""
    problem = ""
    try:
        yield
    except InputError as error:
        problem = str(error)
    if problem := next(filter(None, gather_one(problem)), ""):
        raise InputError(problem)
