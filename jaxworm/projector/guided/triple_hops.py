"""What the three-body terms add to the hops on a chain.

Each particle keeps one word of ``TripleTable``: the sum over all triples that it is part of.
"""

import itertools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxworm.projector.guided.tables import TripleTable
from jaxworm.projector.guided.walk import take
from jaxworm.sampling.programs import once


def _origin(size: np.ndarray, codes: Array) -> Array:
    """Plus 2 size × a second code and a third, this is the index of their triple."""
    down = (codes >= size).astype(jnp.int32)
    return down * (2 * size) ** 2 + (size // 2 - codes + down * size) * (2 * size + 1)


def _others(codes: Array) -> list[Array]:
    """The particles in each of their other cyclic orders."""
    twice = once(jnp.tile(codes, (2, 1)))
    return [twice[ahead : ahead + len(codes)] for ahead in range(1, len(codes))]


def _sum(table: TripleTable, size: np.ndarray, codes: Array, others: Sequence[Array]) -> Array:
    origin = once(_origin(size, codes))
    indices = (origin + 2 * size * j + k for j, k in itertools.combinations(others, 2))
    return once(jnp.asarray(sum(take(table.words, index) for index in indices)))


def words(table: TripleTable, size: np.ndarray, codes: Array) -> Array:
    """[particle, walker]. ``size`` is that of the grid."""
    return _sum(table, size, codes, _others(codes))


def slopes(table: TripleTable, words: Array) -> Array:
    """[particle, direction, walker], in units."""
    up = words << 16 >> 16
    return jnp.stack([up, (words - up) >> 16], axis=1) * table.scale


def after_hop(
    table: TripleTable, size: np.ndarray, words: Array, codes: Array, mover: Array, step: Array
) -> Array:
    """``codes`` are those after the hop, and its ``step`` is 1, −1, or 0 if there was none."""
    particles = jnp.arange(len(codes), dtype=jnp.int32)[:, None]
    rest = once(jnp.where(particles[:-1] < mover, codes[:-1], codes[1:]))
    target = once(take(codes.ravel(), mover * len(mover) + jnp.arange(len(mover), dtype=jnp.int32)))
    origin = once(_origin(size, rest) + 2 * size * (target - (step > 0)))
    change = once(step * sum(take(table.differences, origin + third) for third in _others(rest)))
    before, behind = (jnp.pad(change, [edges, (0, 0)]) for edges in ((0, 1), (1, 0)))
    kept = words + jnp.where(particles < mover, before, behind)
    return jnp.where(particles == mover, _sum(table, size, target, list(rest)), kept)
