"""Tell a forked process in which JAX cannot work: its threads have stayed with the parent."""

import os
import sys

from jaxworm.errors import InputError

_inherited_jax = False


def _after_fork() -> None:
    global _inherited_jax
    bridge = sys.modules.get("jax._src.xla_bridge")
    # Its public twin would take a lock, which a thread of the parent may hold.
    _inherited_jax = bool(getattr(bridge, "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def check_not_forked() -> None:
    """Refuse to sample where that would wait for ever."""
    if _inherited_jax:
        raise InputError(
            "This process was forked after JAX had started, and would hang. Start it by spawn, as "
            'in multiprocessing.get_context("spawn").Pool(), or give scan, which uses all cores.'
        )
