"""Small operations, written so that XLA makes tight scalar code of them."""

from typing import Literal, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from numpy.typing import ArrayLike, DTypeLike

Tree = TypeVar("Tree")
Active = Array | Literal[True]  # whether a chain of a batch takes this step; a lone one always does
NO_GRID = cast(Array, None)  # stands in for the grid where XLA would copy it


def buffer(values: ArrayLike, dtype: DTypeLike) -> Array:
    """A NumPy array for compiled code, which takes it wherever it takes an array of JAX's."""
    return cast(Array, np.asarray(values, dtype))


def at(table: Array, index: Array | int) -> Array:
    # An unsigned index spares the test for a negative one.
    return lax.dynamic_index_in_dim(table, jnp.uint32(index), 0, keepdims=False)


def add_at(table: Array, index: Array | int, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(table, at(table, index) + value, jnp.uint32(index), 0)


def if_active(active: Active, new: Tree, old: Tree) -> Tree:
    """Choose between two small trees. One chain alone is always active, and pays nothing."""
    return new if active is True else jax.tree.map(lambda a, b: jnp.where(active, a, b), new, old)


def once(value: Array) -> Array:
    """The same value, computed a single time.

    XLA repeats a cheap expression in each result that uses it, which multiplies the work of a
    step several times. It cannot look through a call that it may not inline.
    """
    return set_xla_metadata(jax.jit(lambda same: same)(value), inlineable="false")
