"""The hops of one or two species with a hard core in a box.

A translation takes any link to any other along its axis. So a hop changes the rates of the other
particles by second differences of u, which are looked up.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxworm.projector.guided import triple_hops
from jaxworm.projector.guided.tables import Tables
from jaxworm.projector.guided.walk import Walk, running_rates, take, total
from jaxworm.sampling.programs import once


class State(NamedTuple):
    codes: Array  # int32 [particle, walker]
    slopes: Array  # int32 [particle, direction, walker]: ln ψ(after that hop) − ln ψ, in units
    potentials: Array  # [particle, walker], or [0, walker] without a potential
    doubles: Array  # int32 [walker]
    triples: Array | None  # int32 [particle, walker]: the words of ``triple_hops``


def _partner(tables: Tables, codes: Array) -> Array:
    """The other species on the same site."""
    return jnp.where(codes >= tables.size, codes - tables.size, codes + tables.size)


def _origin(tables: Tables, codes: Array) -> Array:
    """Plus another code and the grid's centre, this is the index of their pair."""
    return jnp.where(codes >= tables.size, 2 * tables.size, 0) - codes


@dataclass(frozen=True)
class Hops(Walk):
    uniform: bool  # no wall and no potential
    has_potential: bool

    def unpack(self, tables: Tables, codes: Array) -> State:
        directions = jnp.arange(len(tables.strides), dtype=jnp.int32)[:, None]
        particles = jnp.arange(len(codes), dtype=jnp.int32)

        def add(sums: tuple[Array, Array], other: Array) -> tuple[tuple[Array, Array], None]:
            code = codes[other]
            index = (codes + _origin(tables, code) + tables.size // 2)[:, None]
            change = take(tables.pair, index + tables.strides[:, None]) - take(tables.pair, index)
            slopes = sums[0] + jnp.where((particles == other)[:, None, None], 0, change)
            return (slopes, sums[1] + (codes == code + tables.size)), None

        gradients = take(tables.gradient, codes[:, None] * len(directions) + directions)
        slopes, doubles = gradients, jnp.zeros_like(codes)
        # jaxlib 0.10 aborts if it finds out by itself that a fused function ignores an argument.
        if len(codes) > 1:
            (slopes, doubles), _ = lax.scan(add, (slopes, doubles), particles)
        potentials = take(tables.potential, codes if self.has_potential else codes[:0])
        triples = tables.triple and triple_hops.words(tables.triple, tables.size, codes)
        return State(codes, slopes, potentials, total(doubles), triples)

    def rates(self, tables: Tables, state: State) -> tuple[Array, Array]:
        slopes = state.slopes
        if tables.triple and state.triples is not None:
            slopes += triple_hops.slopes(tables.triple, state.triples)
        return running_rates(tables.hopping, slopes)

    def interaction(self, tables: Tables, state: State) -> tuple[Array, Array]:
        doubles = state.doubles.astype(jnp.float32)
        return doubles, tables.U * doubles

    def hop(self, tables: Tables, state: State, choice: Array, hops: Array) -> State:
        count, directions, lanes = state.slopes.shape
        every = jnp.arange(directions, dtype=jnp.int32)[:, None]
        mover = lax.div(choice, jnp.int32(directions))
        direction = choice - mover * directions
        place = mover * lanes + jnp.arange(lanes, dtype=jnp.int32)
        source = once(take(state.codes.ravel(), place))
        target = take(tables.neighbour, source * directions + direction)
        target = once(jnp.where(hops, target, source))
        moved = jnp.arange(count, dtype=jnp.int32)[:, None] == once(mover)

        # The hop changes each other particle's slopes by a second difference of u.
        offsets = take(tables.hessian_offset, every * directions + direction)
        offsets = once(offsets + _origin(tables, source))
        signs = once(jnp.where(hops, 2 * ((every ^ direction) & 1) - 1, 0))
        hessians = take(tables.hessian, state.codes[:, None] + offsets)
        hessians = once(jnp.where(moved[:, None], 0, signs * hessians))
        # As u is even, the mover's own change is the sum of theirs in the opposite direction.
        own = total(hessians).reshape(-1, 2, lanes)[:, ::-1].reshape(directions, lanes)
        if not self.uniform:
            own += take(tables.gradient, target * directions + every)
            own -= take(tables.gradient, source * directions + every)
        met = (state.codes == once(_partner(tables, target))).astype(jnp.int32)
        met -= (state.codes == once(_partner(tables, source))).astype(jnp.int32)
        potentials = state.potentials
        if self.has_potential:
            potentials = jnp.where(moved, once(take(tables.potential, target)), potentials)
        slopes = state.slopes + jnp.where(moved[:, None], once(own), hessians)
        doubles = state.doubles + total(met)
        codes, triples = jnp.where(moved, target, state.codes), state.triples
        if tables.triple and triples is not None:
            codes, step = once(codes), once(jnp.where(hops, 1 - 2 * direction, 0))
            triples = triple_hops.after_hop(tables.triple, tables.size, triples, codes, mover, step)
        return State(codes, slopes, potentials, doubles, triples)
