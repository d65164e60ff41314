"""Determinants, inverses and Cholesky factors of small matrices, on any device.

On a CPU, jaxlib hands a batch of matrices to XLA's pool of threads, and waits for it within that
same pool. Two such calls at once can wait for each other for ever. So there each matrix is taken
by itself, which LAPACK does in the calling thread. A TPU has no LU in 64 bits, and uses QR.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax, tree, vmap
from jax.custom_batching import custom_vmap
from jax.scipy.linalg import solve_triangular

from jaxworm.base.arrays import Pytree
from jaxworm.sampling.precise import log

Factorization = Callable[[Array], Pytree]


def _each(matrices: Array, usual: Factorization, on_tpu: Factorization | None = None) -> Pytree:
    """Apply a function of one matrix to the last two axes, also under ``vmap``."""

    @custom_vmap
    def of_stack(stack: Array) -> Pytree:
        if (platform := jax.default_backend()) == "cpu":
            return lax.map(usual, stack)
        return vmap(on_tpu if on_tpu and platform == "tpu" else usual)(stack)

    @of_stack.def_vmap
    def _(size: int, batched: object, stacks: Array) -> tuple[Pytree, Pytree]:
        found = _each(stacks, usual, on_tpu)
        return found, tree.map(lambda _: True, found)

    found = of_stack(matrices.reshape(-1, *matrices.shape[-2:]))
    return tree.map(lambda x: x.reshape((*matrices.shape[:-2], *x.shape[1:])), found)


def _log_diagonal(matrix: Array) -> tuple[Array, Array]:
    diagonal = jnp.diagonal(matrix)
    return jnp.sign(diagonal).prod(), log(abs(diagonal)).sum()


def determinant_by_qr(matrix: Array) -> tuple[Array, Array]:
    # Each reflection that is no identity turns the sign.
    reflected, scales = jnp.linalg.qr(matrix, mode="raw")
    sign, size = _log_diagonal(reflected)
    return sign * jnp.where(scales == 0, 1, -1).prod().astype(sign.dtype), size


def inverse_by_qr(matrix: Array) -> Array:
    orthogonal, upper = jnp.linalg.qr(matrix)
    return solve_triangular(upper, orthogonal.T)


def _lower(gram: Array) -> Array:
    return lax.linalg.cholesky(gram, symmetrize_input=False)


def _inverse_of_lower(gram: Array) -> Array:
    return solve_triangular(_lower(gram), jnp.eye(len(gram), dtype=gram.dtype), lower=True)


def log_determinant(matrix: Array, positive: bool) -> tuple[Array, Array]:
    """The sign, and the log of the size."""
    if matrix.shape[-1] == 2:
        value = matrix[..., 0, 0] * matrix[..., 1, 1] - matrix[..., 0, 1] * matrix[..., 1, 0]
        return jnp.sign(value), log(abs(value))
    if not positive:
        return _each(matrix, lambda one: tuple(jnp.linalg.slogdet(one)), determinant_by_qr)
    size = _each(matrix, lambda gram: 2 * _log_diagonal(_lower(gram))[1])
    return jnp.ones_like(size), size


def inverse(matrix: Array) -> Array:
    if len(matrix) != 2:
        return _each(matrix, jnp.linalg.inv, inverse_by_qr)
    (a, b), (c, d) = matrix
    return jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)


def whitening(gram: Array) -> Array:
    """The lower triangular T with T gram Tᵀ = 1."""
    if len(gram) != 2:
        return _each(gram, _inverse_of_lower)
    slope = gram[1, 0] / gram[0, 0]
    first, second = lax.rsqrt(gram[0, 0]), lax.rsqrt(gram[1, 1] - slope * gram[1, 0])
    return jnp.array([[first, 0], [-slope * second, second]], gram.dtype)
