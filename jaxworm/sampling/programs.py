"""Compiled programs: how many are kept, and the settings of JAX that they run under."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

# Each takes several MB and hundreds of memory mappings, of which Linux allows a process 65,530.
MAX_COMPILATIONS = 32

_programs: list[Any] = []
_compilations: list[str] = []  # since the programs were last freed
_thread = threading.local()


def program(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``jax.jit`` with these options, for a function whose compilations ``free_programs`` frees."""

    def decorate(function: Callable[..., Any]) -> Any:
        @functools.wraps(function)
        def traced(*arguments: Any) -> Any:
            _compilations.append(function.__name__)
            return function(*arguments)

        _programs.append(jax.jit(traced, **options))
        return _programs[-1]

    return decorate


def free_programs() -> None:
    """Once there are many. JAX would keep those of every size, until the process crashed."""
    if len(_compilations) > MAX_COMPILATIONS:
        _compilations.clear()
        for each in _programs:
            each.clear_cache()


@contextlib.contextmanager
def default_settings() -> Iterator[None]:
    """In this thread, set aside what users turn on to debug their own JAX code."""
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        jax.disable_jit(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def executor(
    threads: int, name: str, prepare: Callable[[], None] = lambda: None
) -> ThreadPoolExecutor:
    """A pool whose threads keep the default settings, and each call ``prepare`` first."""

    def begin() -> None:
        _thread.settings = default_settings()  # kept, since it would end with its last reference
        _thread.settings.__enter__()
        prepare()

    return ThreadPoolExecutor(threads, name, begin)


def once(value: jax.Array) -> jax.Array:
    """The same value, computed a single time.

    XLA repeats a cheap expression in each result that uses it, which multiplies the work of a
    step several times. It cannot look through a call that it may not inline.
    """
    return set_xla_metadata(jax.jit(lambda same: same)(value), inlineable="false")


def as_one_function(result: jax.Array) -> jax.Array:
    """Tag one result of a call, so that XLA compiles it as one function that dispatches nothing."""
    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
