"""The cores and accelerators of this process."""

import contextlib
import functools
import os
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import jax

from jaxworm.base import cgroups
from jaxworm.base.memory import available_bytes, size_text
from jaxworm.errors import InputError
from jaxworm.sampling.programs import executor

MAX_BATCH = 1024  # chains per accelerator; each must warm up by itself


def on_accelerator() -> bool:
    """Whether JAX computes on a GPU or a TPU."""
    return jax.default_backend() != "cpu"


def device_bytes() -> int | None:
    """The memory of this process's accelerators, if they tell."""
    limits = [(device.memory_stats() or {}).get("bytes_limit") for device in jax.local_devices()]
    return sum(limit for limit in limits if limit) or None


def default_chains(chain_bytes: int, cores: int) -> int:
    """For this process: one per core, or as many as fill a quarter of the accelerators."""
    if not on_accelerator():
        return cores
    devices = jax.local_device_count()
    fitting = (device_bytes() or devices * 2**32) // (4 * devices * chain_bytes)
    return devices * min(MAX_BATCH, 1 << max(fitting.bit_length() - 1, 0))


def usable_cores() -> int:
    """How many cores this process may run on, and has the quota to keep busy."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min([len(affinity(0)) if affinity else os.cpu_count() or 1, *cgroups.core_quotas()])


@functools.cache
def thread_pool(threads: int) -> ThreadPoolExecutor:
    """Shared by all chains of the process."""
    # Threads that pass Python's lock to and fro look like one task, and Linux may leave them on
    # one core. If all cores are ours to use, each gets its own.
    pinned = hasattr(os, "sched_setaffinity") and threads == len(os.sched_getaffinity(0))
    free = sorted(os.sched_getaffinity(0)) if pinned else []

    def settle() -> None:
        with contextlib.suppress(IndexError, OSError):
            os.sched_setaffinity(0, {free.pop()})

    return executor(threads, "jaxworm", settle)


@functools.cache
def inline_device() -> jax.Device:
    """A CPU device that computes in the thread that calls it.

    JAX's own hands calls to a queue, where threads wait for each other. The switch for that is
    global, and is read before JAX's first use; a client of our own needs neither.
    """
    try:
        make_client = import_module("jaxlib.xla_client").make_cpu_client
        return make_client(asynchronous=False, num_devices=1).local_devices()[0]
    except (ImportError, AttributeError, TypeError):  # it is private, and any release may change it
        return jax.local_devices(backend="cpu")[0]


def check_memory(host: int, device: int, subject: str, fix: str) -> None:
    """Raise InputError unless so many bytes are free: on the host, and on any accelerator."""
    limits = [("memory", host, available_bytes())]
    if on_accelerator() and (limit := device_bytes()):
        limits.append(("device memory", device, limit))
    for name, needed, free in limits:
        if needed > free:
            sizes = f"{size_text(needed)} of {name}, and {size_text(free)} is free"
            raise InputError(f"{subject} needs about {sizes}. {fix}")
