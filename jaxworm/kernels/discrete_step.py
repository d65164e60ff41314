"""One step of the paper's discrete-time worm (arXiv:1812.05080, section IV).

``jaxworm_reference.discrete_worm`` explains the moves, under the same names. Here they are free
of branches: a step works out every move and selects one.

A cell, one site in one time slice, is a uint16 with one byte per species: entry << 3 | exit.
Each is a spatial direction, UP or EMPTY.

**Loops.** Hops that close into a loop within a slice are no worldline, so the totals leave them
out. Only `reconnect` makes or breaks a loop, and the loop then passes through that site. So the
head first surveys the path that leaves the site, one hop per step. If the path comes back, a
second lap takes its hops out of the totals, or puts them in.

**Sign.** Join the head to the tail, and the occupied sites form cycles. The fermion sign is
(−1)^(particles + cycles − loops). A new tail adds a cycle, an erased one removes it, and to
reconnect two real links joins two cycles or splits one.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxworm.kernels.interface import if_active

UP, EMPTY = 6, 7  # after the directions of up to three axes
BACKWARD = 8  # the arrival of a head that erases
UNSURVEYED, SEARCHING, MAKING_LOOP, BREAKING_LOOP, SURVEYED = range(5)
CHANCE_BITS = 31  # one less than a word, so that certainty can be written down
DIGIT_BITS = 30  # of the running total of the potential


class Tables(NamedTuple):
    # int32 [site × 8]. For each direction, neighbour << 1 | whether the link wraps round the
    # lattice. At UP, site << 1. At EMPTY, the site's kind << 6 | a bit for each link that exists.
    links: Any
    # uint32 [kind × species × other is UP × entry is a hop × old exit (hop, UP, EMPTY, unused)
    # × 2]: a chance below the first picks EMPTY, else one below the second UP, else a hop.
    thresholds: Any
    nth_bit: Any  # int32 [64 × 8]: the place of a mask's nth set bit
    potential: Any  # int32 [kind × species × 2]: the low and the high digit of V
    fewest: Any  # int32 [species]: the walls on the number of occupied time links
    most: Any
    slices: Any
    sites: Any
    species: Any


class State(NamedTuple):
    grid: Any  # uint16 [site × slice]
    cell: Any  # the head's cell of the grid
    # The head.
    species: Any
    site: Any
    time: Any
    arrival: Any  # the way that it travels, EMPTY at a worm's start, or BACKWARD
    survey: Any
    origin: Any  # the site where the survey began
    closed: Any
    # Running totals.
    links: Any  # [species]: occupied time links; particles × slices when closed
    winding: Any  # [axis × species]
    hops: Any
    pairs: Any  # time links that both species occupy
    flips: Any  # cycles − loops, modulo 2
    potential: Any  # V summed over occupied time links, as three digits from the lowest

    @property
    def full(self) -> Any:
        """Every configuration fits the grid."""
        return self.closed & False


class Tallies(NamedTuple):
    sums: Any  # float32 [2 × species]: steps; occupied time links less the middle of the walls


def _at(table: Array, index: Array) -> Array:
    # An unsigned index spares the test for a negative one.
    return lax.dynamic_index_in_dim(table, jnp.uint32(index), 0, keepdims=False)


def _add_at(vector: Array, index: Array, value: Array) -> Array:
    return vector + jnp.where(jnp.arange(len(vector), dtype=jnp.int32) == index, value, 0)


def _add_digits(total: Array, low: Array, high: Array) -> Array:
    low = total[0] + low
    high = total[1] + high + (low >> DIGIT_BITS)
    mask = (1 << DIGIT_BITS) - 1
    return jnp.stack([low & mask, high & mask, total[2] + (high >> DIGIT_BITS)])


def _pick_hop(tables: Tables, exists: Array, entry: Array, old: Array, word: Array) -> Array:
    """Any link but the one just come by; and not the old exit, unless there is no other."""
    allowed = exists & ~(1 << (entry ^ 1))
    others = allowed & ~(1 << old)
    allowed = jnp.where(others == 0, allowed, others)
    nth = (word >> 3) * jnp.uint32(lax.population_count(allowed)) >> 29
    return _at(tables.nth_bit, 8 * allowed + jnp.int32(nth))


@dataclass(frozen=True)
class DiscreteWorm:
    potential: bool = False  # whether there is a site potential to keep a total of

    def draw(self, first: Array, second: Array) -> tuple[Array, Array]:
        return first, second

    def record(self, state: State) -> Array:
        scalars = jnp.stack([state.hops, state.pairs, state.flips])
        return jnp.concatenate([state.links, state.winding, scalars, state.potential])

    def step(
        self, tables: Tables, state: State, tallies: Tallies, draws: Any, active: Any
    ) -> tuple[State, Tallies]:
        s, (first, second) = state, draws
        shift = 8 * s.species
        old, old_entry = s.cell >> shift & 7, s.cell >> shift + 3 & 7
        other = jnp.int32(s.cell >> 8 - shift & 7 == UP)
        forward = s.arrival != BACKWARD
        entry = jnp.where(forward, s.arrival, old_entry)

        blocked = ~s.closed & forward & (old != EMPTY)
        choosing = ~s.closed & ~blocked
        reconnecting = blocked & ((s.survey == SURVEYED) | (s.survey == UNSURVEYED) & (old == UP))
        surveying = blocked & ~reconnecting

        # Choose an exit. Beyond a wall the weight is zero, and the head bounces.
        site_word = _at(tables.links, 8 * s.site + EMPTY)
        kind = 2 * (site_word >> 6) + s.species
        group = 2 * (2 * kind + other) + (entry < UP)
        row = 2 * (4 * group + jnp.maximum(old - (UP - 1), 0))
        chance = first >> 32 - CHANCE_BITS
        hop = _pick_hop(tables, site_word & 63, entry, old, second)
        way = jnp.where(chance < _at(tables.thresholds, row + 1), UP, hop)
        way = jnp.where(chance < _at(tables.thresholds, row), EMPTY, way)
        links = _at(s.links, s.species)
        fewest, most = _at(tables.fewest, s.species), _at(tables.most, s.species)
        walled = jnp.where(old == UP, links <= fewest, (way == UP) & (links >= most))
        way = jnp.where(choosing & ~walled, way, old)
        grown = jnp.int32(way == UP) - jnp.int32(old == UP)

        new_entry = jnp.where(way == EMPTY, EMPTY, entry)
        new_entry = jnp.where(choosing | reconnecting, new_entry, old_entry)
        cell = s.cell ^ ((old ^ way) | (old_entry ^ new_entry) << 3) << shift

        # Leave by the exit, or go back along an entry. At the tail there is none.
        retreating = reconnecting | choosing & (way == EMPTY)
        along = jnp.where(retreating, jnp.where(reconnecting, old_entry, entry), way)
        sense = 1 - 2 * jnp.int32(retreating)
        direction = jnp.where(along < UP, along ^ retreating, UP)
        link = _at(tables.links, 8 * s.site + direction)
        time = s.time + jnp.where((along == UP) & ~surveying, sense, 0)
        time = jnp.where(time < 0, tables.slices - 1, jnp.where(time == tables.slices, 0, time))

        # A survey ends where its path leaves the slice, or after the second lap of a loop.
        origin = jnp.where(s.survey == UNSURVEYED, s.site, s.origin)
        second_lap = s.survey > SEARCHING
        loop = jnp.where(old == s.arrival, MAKING_LOOP, BREAKING_LOOP)
        home = link >> 1 == origin
        survey = jnp.where(
            second_lap, jnp.where(home, SURVEYED, s.survey), jnp.where(home, loop, SEARCHING)
        )
        survey = jnp.where(surveying, jnp.where(old == UP, SURVEYED, survey), UNSURVEYED)
        site = jnp.where(surveying & (old == UP), origin, link >> 1)

        lap_gain = jnp.where(second_lap, jnp.where(s.survey == MAKING_LOOP, -1, 1), 0)
        gain = jnp.where(surveying, lap_gain, sense) * ((along < UP) & ~s.closed)
        flip = (
            choosing & (entry == EMPTY) & ((old == EMPTY) != (way == EMPTY))
            | reconnecting & (entry != EMPTY) & (old_entry != EMPTY)
            | surveying & second_lap & home
        )
        potential = s.potential
        if self.potential:
            low, high = _at(tables.potential, 2 * kind), _at(tables.potential, 2 * kind + 1)
            potential = _add_digits(potential, grown * low, grown * high)

        # Or place a new worm. Any fixed choice of the tail keeps the balance.
        spot = jnp.int32(lax.rem(first, jnp.uint32(tables.species * tables.sites)))
        start_time = jnp.int32(lax.rem(second, jnp.uint32(tables.slices)))
        arrival = jnp.where(surveying, s.arrival, jnp.where(retreating, BACKWARD, way))

        winds = gain * (link & 1) * (1 - 2 * (along & 1))
        new = State(
            grid=None,
            cell=None,
            species=jnp.where(s.closed, spot & tables.species - 1, s.species),
            site=jnp.where(s.closed, spot >> tables.species - 1, site),
            time=jnp.where(s.closed, start_time, time),
            arrival=jnp.where(s.closed, EMPTY, arrival),
            survey=jnp.int32(survey),
            origin=origin,
            closed=retreating & (along == EMPTY),
            links=_add_at(s.links, s.species, grown),
            winding=_add_at(s.winding, along & 6 | s.species, winds),
            hops=s.hops + gain,
            pairs=s.pairs + other * grown,
            flips=s.flips ^ flip,
            potential=potential,
        )
        moved = jnp.float32(~s.closed)
        sums = _add_at(tallies.sums, s.species, moved)
        sums = _add_at(sums, 2 + s.species, moved * jnp.float32(2 * links - fewest - most) / 2)
        before = (s._replace(grid=None, cell=None), s.cell, tallies)
        new, cell, tallies = if_active(active, (new, cell, Tallies(sums)), before)

        here = jnp.uint32(s.site * tables.slices + s.time)
        grid = lax.dynamic_update_index_in_dim(s.grid, jnp.uint16(cell), here, 0)
        cell = jnp.int32(_at(grid, new.site * tables.slices + new.time))
        return new._replace(grid=grid, cell=cell), tallies
