"""The hops of any species on any lattice or graph, under any interaction between pairs.

A hop takes each other particle's share of ln ψ away from its old site and adds it at the new one.
That needs about three times the lookups of a hop in a box.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxworm.projector.guided.tables import UNIT, GraphTables
from jaxworm.projector.guided.walk import Walk, running_rates, take, total
from jaxworm.sampling.programs import once

# A larger rate could overflow. A state that has one weighs nothing beside its neighbour.
STEEPEST = round(60 / UNIT)


class State(NamedTuple):
    codes: Array  # int32 [particle, walker]
    around: Array  # int32 [particle, direction, walker]: the code that each hop leads to
    slopes: Array  # int32, likewise: ln of the hop's rate over t, in units
    potentials: Array  # [particle, walker], or [0, walker] without a potential
    meetings: Array  # int32 [pair of species, walker]: those on one site
    closeness: Array  # [walker]: the interaction between sites, over its strength


def pair_energy(tables: GraphTables, meetings: Array, closeness: Array) -> tuple[Array, Array]:
    """The double occupancy, and the energy of all pairs."""
    counts = meetings.astype(jnp.float32)
    doubles, energy = (total(x[:, None] * counts) for x in (tables.is_double, tables.on_site))
    return doubles, energy + tables.between_sites * closeness


@dataclass(frozen=True)
class GraphHops(Walk):
    directions: int
    has_potential: bool
    meet: bool  # whether two particles can share a site
    reach: bool  # whether they interact between sites
    measurements = 3

    def _by_direction(self, table: ArrayLike, codes: Array) -> Array:
        """With the directions before the walkers."""
        every = jnp.arange(self.directions, dtype=jnp.int32)[:, None]
        return take(table, codes[..., None, :] * self.directions + every)

    def _pairs(self, tables: GraphTables, index: Array, counted: Array) -> tuple[Array, Array]:
        """The meetings and the closeness, summed over the pairs [pair, walker] that count."""
        kinds = 1 + jnp.arange(len(tables.on_site), dtype=jnp.int32)[:, None]
        meetings = jnp.zeros((len(kinds), index.shape[1]), jnp.int32)
        closeness = jnp.zeros(index.shape[1], jnp.float32)
        if self.meet:
            kind = once(jnp.where(counted, take(tables.meeting, index), 0))
            meetings = total((kind[:, None] == kinds).astype(jnp.int32))
        if self.reach:
            closeness = total(jnp.where(counted, take(tables.closeness, index), 0))
        return meetings, closeness

    def unpack(self, tables: GraphTables, codes: Array) -> State:
        particles = jnp.arange(len(codes), dtype=jnp.int32)[:, None]

        def add(state: State, other: Array) -> tuple[State, None]:
            origin = take(tables.origin, codes[other])
            change = (
                take(tables.pair, state.around + origin)
                - take(tables.pair, codes + origin)[:, None]
            )
            meetings, closeness = self._pairs(tables, codes + origin, particles > other)
            return state._replace(
                slopes=state.slopes + jnp.where((particles == other)[:, None], 0, change),
                meetings=state.meetings + meetings,
                closeness=state.closeness + closeness,
            ), None

        state = State(
            codes,
            self._by_direction(tables.neighbour, codes),
            self._by_direction(tables.gradient, codes),
            take(tables.potential, codes if self.has_potential else codes[:0]),
            jnp.zeros((len(tables.on_site), codes.shape[1]), jnp.int32),
            jnp.zeros(codes.shape[1], jnp.float32),
        )
        return lax.scan(add, state, particles[:, 0])[0] if len(codes) > 1 else state

    def rates(self, tables: GraphTables, state: State) -> tuple[Array, Array]:
        return running_rates(tables.hopping, jnp.minimum(state.slopes, STEEPEST))

    def interaction(self, tables: GraphTables, state: State) -> tuple[Array, Array]:
        return pair_energy(tables, state.meetings, state.closeness)

    def hop(self, tables: GraphTables, state: State, choice: Array, hops: Array) -> State:
        count, directions, lanes = state.slopes.shape
        lane = jnp.arange(lanes, dtype=jnp.int32)
        choice = jnp.where(hops, choice, 0)
        mover = lax.div(choice, jnp.int32(directions))
        source = once(take(state.codes.ravel(), mover * lanes + lane))
        target = once(jnp.where(hops, take(state.around.ravel(), choice * lanes + lane), source))
        moved = jnp.arange(count, dtype=jnp.int32)[:, None] == once(mover)
        beyond = once(self._by_direction(tables.neighbour, target))
        own = self._by_direction(tables.gradient, target)
        potentials = state.potentials
        if self.has_potential:
            potentials = jnp.where(moved, once(take(tables.potential, target)), potentials)
        if count > 1:
            state, own = self._with_others(tables, state, moved, (source, target, beyond), own)
        return state._replace(
            codes=jnp.where(moved, target, state.codes),
            around=jnp.where(moved[:, None], beyond, state.around),
            slopes=jnp.where(moved[:, None], once(own), state.slopes),
            potentials=potentials,
        )

    def _with_others(
        self, tables: GraphTables, state: State, moved: Array, way: tuple[Array, ...], own: Array
    ) -> tuple[State, Array]:
        """What the hop does to the others, and they to the slopes of the mover."""
        old, new, next_to = (once(take(tables.origin, codes)) for codes in way)
        left, reached = (once(take(tables.pair, state.codes + origin)) for origin in (old, new))
        change = take(tables.pair, state.around + new) - take(tables.pair, state.around + old)
        felt = take(tables.pair, state.codes[:, None] + next_to) - reached[:, None]
        before, after = (self._pairs(tables, state.codes + origin, ~moved) for origin in (old, new))
        return state._replace(
            slopes=state.slopes + change - (reached - left)[:, None],
            meetings=state.meetings + (after[0] - before[0]),
            closeness=state.closeness + (after[1] - before[1]),
        ), own + total(jnp.where(moved[:, None], 0, felt))
