"""Small operations, written so that XLA makes tight scalar code of them."""

from typing import Literal, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike, DTypeLike

Nested = TypeVar("Nested")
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


def if_active(active: Active, new: Nested, old: Nested) -> Nested:
    """Choose between two small trees. One chain alone is always active, and pays nothing."""
    return new if active is True else jax.tree.map(lambda a, b: jnp.where(active, a, b), new, old)
