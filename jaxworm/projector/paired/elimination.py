"""Gaussian elimination without pivoting, for definite matrices and saddle points.

LAPACK takes one matrix at a time. For small ones a loop that takes all lanes at once is faster.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxworm.projector.paired import factorizations
from jaxworm.sampling import precise

SMALL = 12


def _eliminated(rows: Array) -> Array:
    """Clear the first columns below the diagonal."""
    size = rows.shape[-2]

    def clear(index: Array, rows: Array) -> Array:
        pivot_row = lax.dynamic_index_in_dim(rows, index, -2)
        column = lax.dynamic_index_in_dim(rows, index, -1)
        below = (jnp.arange(size) > index)[:, None]
        pivot = lax.dynamic_index_in_dim(pivot_row, index, -1)
        return rows - jnp.where(below, column / pivot, 0) * pivot_row

    return lax.fori_loop(0, size - 1, clear, rows)


def log_size(matrices: Array, positive: bool = False) -> Array:
    """log |det|."""
    if matrices.shape[-1] > SMALL:
        return factorizations.log_determinant(matrices, positive)[1]
    return precise.log(abs(jnp.diagonal(_eliminated(matrices), 0, -2, -1))).sum(-1)


def whitening(gram: Array) -> Array:
    """The lower triangular T with T gram Tᵀ = 1."""
    if len(gram) == 2 or len(gram) > SMALL:
        return factorizations.whitening(gram)
    rows = _eliminated(jnp.concatenate([gram, jnp.eye(len(gram), dtype=gram.dtype)], axis=1))
    return rows[:, len(gram) :] * lax.rsqrt(jnp.diagonal(rows))[:, None]
