"""exp and log to the last bits. A TPU's default ones are far coarser, and would bias a weight."""

from collections.abc import Callable
from functools import partial

import jax
from jax import Array, lax


def _precise(function: Callable[..., Array], x: Array) -> Array:
    # Not lax.platform_dependent, which computes every branch within a vmapped loop.
    on_tpu = jax.default_backend() == "tpu"
    return function(x, accuracy=lax.AccuracyMode.HIGHEST if on_tpu else None)


exp, log = partial(_precise, lax.exp), partial(_precise, lax.log)
