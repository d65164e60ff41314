"""The hops of one species that fills much of any lattice or graph.

Within a block a walker is the number of particles on each site, and the field Σ u that they make
there. A hop's rate is a difference of that field. So a hop needs two lookups for each site, where
a list of particles needs a dozen or more for each particle.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxworm.projector.guided.graph_hops import STEEPEST, pair_energy
from jaxworm.projector.guided.tables import UNIT, GraphTables, SiteTables
from jaxworm.projector.guided.walk import Walk, take, total
from jaxworm.sampling import precise
from jaxworm.sampling.programs import once


class State(NamedTuple):
    occupations: Array  # int32 [site, walker]
    fields: Array  # int32 [site, walker]: u summed over all particles, in units
    potentials: Array  # [1, walker]
    meetings: Array  # int32 [1, walker]: the pairs on one site
    closeness: Array  # [walker]: the interaction between sites, over its strength


def _sites(tables: GraphTables) -> SiteTables:
    assert tables.sites is not None
    return tables.sites


def _with_each_site(tables: GraphTables, codes: Array) -> Array:
    """[site, walker]: the index of its pair with a particle of this code."""
    return _sites(tables).codes[:, None] + once(take(tables.origin, codes))


@dataclass(frozen=True)
class SiteHops(Walk):
    reach: bool  # whether particles interact between sites
    lanes: int = 0
    measurements, trips = 3, 2

    def _closeness(self, tables: GraphTables, occupations: Array, *pairs: Array) -> Array:
        """Of these particles to one more at the first place, less that at any second one."""
        if not self.reach:
            return jnp.zeros(occupations.shape[1], jnp.float32)
        first, *second = (take(tables.closeness, index) for index in pairs)
        return total(occupations * (first - sum(second)))

    def unpack(self, tables: GraphTables, codes: Array) -> State:
        every = _sites(tables).codes[:, None]

        def add(state: State, code: Array) -> tuple[State, None]:
            pairs = _with_each_site(tables, code)
            return State(
                state.occupations + (every == code),
                state.fields + take(tables.pair, pairs),
                state.potentials + take(tables.potential, code),
                state.meetings,
                state.closeness + self._closeness(tables, state.occupations, pairs),
            ), None

        empty = jnp.zeros((len(every), codes.shape[1]), jnp.int32)
        zeros = jnp.zeros(codes.shape[1], jnp.float32)
        state = lax.scan(add, State(empty, empty, zeros[None], empty[:1], zeros), codes)[0]
        meetings = total(state.occupations * (state.occupations - 1)) >> 1
        return state._replace(meetings=meetings[None])

    def codes(self, tables: GraphTables, state: State) -> Array:
        particles = jnp.arange(len(tables.hopping), dtype=jnp.int32)[:, None]

        def add(so_far: tuple[Array, Array], here: Array) -> tuple[tuple[Array, Array], None]:
            count = so_far[0] + here
            return (count, so_far[1] + (count <= particles)), None

        none = 0 * state.meetings[0]
        sites = lax.scan(add, (none, 0 * particles + none), state.occupations)[0][1]
        return take(_sites(tables).codes, sites)

    def rates(self, tables: GraphTables, state: State) -> tuple[Array, Array]:
        own, lanes = _sites(tables), state.fields.shape[1]

        def add(so_far: Array, link: tuple[Array, ...]) -> tuple[Array, Array]:
            source, target, bare = link
            here, there, particles = (
                lax.dynamic_index_in_dim(x, site.astype(jnp.uint32), keepdims=False)
                for x, site in (
                    (state.fields, source),
                    (state.fields, target),
                    (state.occupations, source),
                )
            )
            slope = jnp.minimum(bare + there - here, STEEPEST).astype(jnp.float32)
            so_far = so_far + tables.hopping[0] * particles * precise.exp(slope * UNIT)
            return so_far, so_far

        links = tuple(map(jnp.asarray, (own.sources, own.targets, own.bare_slopes)))
        running = lax.scan(add, jnp.zeros(lanes, jnp.float32), links)[1]
        return running[-1], running

    def interaction(self, tables: GraphTables, state: State) -> tuple[Array, Array]:
        return pair_energy(tables, state.meetings, state.closeness)

    def hop(self, tables: GraphTables, state: State, choice: Array, hops: Array) -> State:
        own, (sites, lanes) = _sites(tables), state.occupations.shape
        choice = jnp.where(hops, choice, 0)
        source = once(take(own.sources, choice))
        target = once(jnp.where(hops, take(own.targets, choice), source))
        lane, every = (jnp.arange(count, dtype=jnp.int32) for count in (lanes, sites))
        left, met = (take(state.occupations.ravel(), x * lanes + lane) for x in (source, target))
        meetings = once(state.meetings + jnp.where(hops, met - (left - 1), 0))
        old, new = (once(take(own.codes, site)) for site in (source, target))
        before, after = (_with_each_site(tables, code) for code in (old, new))
        others = state.occupations - (every[:, None] == source)
        return State(
            others + (every[:, None] == target),
            state.fields + take(tables.pair, after) - take(tables.pair, before),
            state.potentials + (take(tables.potential, new) - take(tables.potential, old)),
            meetings,
            state.closeness + self._closeness(tables, others, after, before),
        )
