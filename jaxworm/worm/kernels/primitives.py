"""Small operations, written so that XLA makes tight scalar code of them."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

Tree = TypeVar("Tree")


def at(table: Array, index: Any) -> Array:
    # An unsigned index spares the test for a negative one.
    return lax.dynamic_index_in_dim(table, jnp.uint32(index), 0, keepdims=False)


def add_at(table: Array, index: Any, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(table, at(table, index) + value, jnp.uint32(index), 0)


def if_active(active: Any, new: Tree, old: Tree) -> Tree:
    """Choose between two small trees. One chain alone is always active, and pays nothing."""
    return new if active is True else jax.tree.map(lambda a, b: jnp.where(active, a, b), new, old)


def once(value: Array) -> Array:
    """The same value, computed a single time.

    XLA repeats a cheap expression in each result that uses it, which multiplies the work of a
    step several times. It cannot look through a call that it may not inline.
    """
    return set_xla_metadata(jax.jit(lambda same: same)(value), inlineable="false")
