"""One step of the paper's discrete-time worm (arXiv:1812.05080, section IV).

``jaxworm_reference.discrete_worm`` explains the moves. A single chain branches to the one that it
needs; under ``vmap`` a step works out all of them and selects one.

A cell, one site in one time slice, is a uint16 with one byte per species: entry << 3 | exit.
Each is a spatial direction, UP or EMPTY.

**Loops.** Hops that close into a loop within a slice are no worldline, so the totals leave them
out. Only reconnecting makes or breaks a loop, and the loop then passes through that site. So the
head first traces the path that leaves the site, one hop per step. If the path comes back, a
second lap takes its hops out of the totals, or puts them in.

**Sign.** Join the head to the tail, and the occupied sites form cycles. The fermion sign is
(−1)^(particles + cycles − loops). A new tail adds a cycle, an erased one removes it, and to
reconnect two real links joins two cycles or splits one.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxworm.worm.kernels.primitives import NO_GRID, Active, add_at, at, if_active

UP, EMPTY = 6, 7  # after the directions of up to three axes
BACKWARD = 8  # the arrival of a head that erases
UNTRACED, SEARCHING, MAKING_LOOP, BREAKING_LOOP, TRACED = range(5)
CHANCE_BITS = 31  # one less than a word, so that certainty can be written down
HOPS, FLIPS = 6, 7  # places in the topology, after the windings
DIGIT_BITS = 30  # of the running total of the potential
Draws = tuple[Array, Array]  # two random words


class Tables(NamedTuple):
    # int32 [site × 8]. For each direction, neighbour << 1 | whether the link wraps round the
    # lattice. At UP, site << 1. At EMPTY, the site's kind << 6 | a bit for each link that exists.
    links: Array
    # uint32 [kind × species × other is UP × entry is a hop × old exit (hop, UP, EMPTY, unused)
    # × 2]: a chance below the first picks EMPTY, else one below the second UP, else a hop.
    thresholds: Array
    nth_bit: Array  # int32 [64 × 8]: the place of a mask's nth set bit
    potential: Array  # int32 [kind × species × 2]: the low and the high digit of V
    fewest: Array  # int32 [species]: the bounds on the number of occupied time links
    most: Array
    slices: Array
    sites: Array
    species: Array


class State(NamedTuple):
    grid: Array  # uint16 [site × slice]
    cell: Array  # the head's cell of the grid
    # The head.
    species: Array
    site: Array
    time: Array
    arrival: Array  # its direction of travel, EMPTY at a worm's start, or BACKWARD
    tracing: Array
    origin: Array  # the site where the tracing began
    closed: Array
    # Running totals.
    links: Array  # [species]: occupied time links; particles × slices when closed
    pairs: Array  # time links that both species occupy
    topology: Array  # the windings [axis × species], the hops, and a count of the sign's flips
    potential: Array  # V summed over occupied time links, as three digits from the lowest

    @property
    def full(self) -> Array:
        """Every configuration fits the grid."""
        return self.closed & False


class Tallies(NamedTuple):
    steps: Array  # float32 [species]
    excess: Array  # float32 [species]: twice the occupied time links, less both bounds


def _add_lane(vector: Array, index: Array | int, value: Array) -> Array:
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
    return at(tables.nth_bit, 8 * allowed + jnp.int32(nth))


def _own_directions(s: State) -> tuple[Array, Array]:
    """The exit and the entry of the head's species in its cell."""
    byte = s.cell >> 8 * s.species
    return byte & 7, byte >> 3 & 7


def _with_directions(s: State, exit: Array, entry: Array) -> State:
    shift = 8 * s.species
    return s._replace(cell=s.cell & ~(63 << shift) | (entry << 3 | exit) << shift)


def _later(tables: Tables, time: Array, slices: Array) -> Array:
    time += slices
    return jnp.where(time < 0, tables.slices - 1, jnp.where(time == tables.slices, 0, time))


def _count(s: State, direction: Array, link: Array, gain: Array, flip: Array) -> State:
    """Add ``gain`` hops in this direction, if it is one, and a flip of the sign."""
    gain = jnp.where(direction < UP, gain, 0)
    winds = gain * (link & 1) * (1 - 2 * (direction & 1))
    topology = _add_lane(_add_lane(s.topology, direction & 6 | s.species, winds), HOPS, gain)
    return s._replace(topology=_add_lane(topology, FLIPS, jnp.int32(flip)))


def _trace(tables: Tables, s: State) -> State:
    """It ends where the path leaves the slice, or after the second lap of a loop."""
    direction, _ = _own_directions(s)
    link = at(tables.links, 8 * s.site + direction)
    origin = jnp.where(s.tracing == UNTRACED, s.site, s.origin)
    home, second_lap = link >> 1 == origin, s.tracing > SEARCHING
    loop = jnp.where(direction == s.arrival, MAKING_LOOP, BREAKING_LOOP)
    first_lap = jnp.where(home, loop, SEARCHING)
    tracing = jnp.where(second_lap, jnp.where(home, TRACED, s.tracing), first_lap)
    gain = jnp.int32(s.tracing == BREAKING_LOOP) - jnp.int32(s.tracing == MAKING_LOOP)
    return _count(s, direction, link, gain, flip=second_lap & home)._replace(
        site=jnp.where(direction == UP, origin, link >> 1),
        tracing=jnp.where(direction == UP, TRACED, tracing),
        origin=origin,
    )


def _leave(tables: Tables, s: State, direction: Array) -> State:
    """Reconnect, or take the exit that was chosen. At the tail there is no entry to go back by."""
    old, old_entry = _own_directions(s)
    entry = jnp.where(s.arrival == BACKWARD, old_entry, s.arrival)
    reconnects = (s.arrival != BACKWARD) & (old != EMPTY)
    retreats = reconnects | (direction == EMPTY)
    along = jnp.where(reconnects, old_entry, jnp.where(retreats, entry, direction))
    sense = 1 - 2 * jnp.int32(retreats)
    link = at(tables.links, 8 * s.site + jnp.where(along < UP, along ^ retreats, UP))
    joins = (entry != EMPTY) & (old_entry != EMPTY)
    tail_changes = (entry == EMPTY) & ((old == EMPTY) != (direction == EMPTY))
    s = _with_directions(s, direction, jnp.where(direction == EMPTY, EMPTY, entry))
    return _count(s, along, link, sense, flip=jnp.where(reconnects, joins, tail_changes))._replace(
        site=link >> 1,
        time=_later(tables, s.time, jnp.where(along == UP, sense, 0)),
        arrival=jnp.where(retreats, BACKWARD, direction),
        tracing=jnp.int32(UNTRACED),
        closed=along == EMPTY,
    )


def _glide(tables: Tables, s: State, direction: Array) -> State:
    """`_leave` for a head that lays or erases straight worldline, as nearly all do at small ε."""
    time = _later(tables, s.time, 2 * (EMPTY - direction) - 1)
    return _with_directions(s, direction, direction)._replace(time=time)


@dataclass(frozen=True)
class DiscreteWorm:
    potential: bool = False  # whether there is a site potential to keep a total of

    def draw(self, first: Array, second: Array) -> Draws:
        return first, second

    def record(self, state: State) -> Array:
        totals = [state.topology, state.links, state.pairs[None]]
        return jnp.concatenate(totals + [state.potential] * self.potential)

    def begin(self, tables: Tables, state: State, draws: Draws, active: Active) -> State:
        """Any fixed choice of the tail keeps the balance."""
        first, second = draws
        spot = jnp.int32(lax.rem(first, jnp.uint32(tables.species * tables.sites)))
        site = spot >> tables.species - 1
        time = jnp.int32(lax.rem(second, jnp.uint32(tables.slices)))
        old = state._replace(grid=NO_GRID)
        new = old._replace(
            cell=jnp.int32(at(state.grid, site * tables.slices + time)),
            species=spot & tables.species - 1,
            site=site,
            time=time,
            arrival=jnp.int32(EMPTY),
            closed=jnp.bool_(False),
        )
        return if_active(active, new, old)._replace(grid=state.grid)

    def step(
        self, tables: Tables, state: State, tallies: Tallies, draws: Draws, active: Active
    ) -> tuple[State, Tallies]:
        s, (first, second) = state._replace(grid=NO_GRID), draws
        old, old_entry = _own_directions(s)
        other = jnp.int32(s.cell >> 8 - 8 * s.species & 7 == UP)
        entry = jnp.where(s.arrival == BACKWARD, old_entry, s.arrival)
        blocked = (s.arrival != BACKWARD) & (old != EMPTY)

        # Choose an exit. Beyond a bound the weight is zero, and the head bounces.
        site_word = at(tables.links, 8 * s.site + EMPTY)
        kind = 2 * (site_word >> 6) + s.species
        group = 2 * (2 * kind + other) + (entry < UP)
        row = 2 * (4 * group + jnp.maximum(old - (UP - 1), 0))
        chance = first >> 32 - CHANCE_BITS
        hop = _pick_hop(tables, site_word & 63, entry, old, second)
        direction = jnp.where(chance < at(tables.thresholds, row + 1), UP, hop)
        direction = jnp.where(chance < at(tables.thresholds, row), EMPTY, direction)
        links = at(s.links, s.species)
        fewest, most = at(tables.fewest, s.species), at(tables.most, s.species)
        bounded = jnp.where(old == UP, links <= fewest, (direction == UP) & (links >= most))
        direction = jnp.where(blocked | bounded, old, direction)

        grown = jnp.int32(direction == UP) - jnp.int32(old == UP)
        glides = (entry == UP) & (direction + old == UP + EMPTY)
        traces = blocked & jnp.where(s.tracing == UNTRACED, old != UP, s.tracing != TRACED)
        glide, leave = partial(_glide, tables, s, direction), partial(_leave, tables, s, direction)
        new = lax.cond(glides, glide, lambda: lax.cond(traces, partial(_trace, tables, s), leave))
        pairs = s.pairs + other * grown
        new = new._replace(links=_add_lane(s.links, s.species, grown), pairs=pairs)
        if self.potential:
            low, high = at(tables.potential, 2 * kind), at(tables.potential, 2 * kind + 1)
            new = new._replace(potential=_add_digits(s.potential, grown * low, grown * high))

        excess = add_at(tallies.excess, s.species, jnp.float32(2 * links - fewest - most))
        steps = add_at(tallies.steps, s.species, jnp.float32(1))
        new, tallies = if_active(active, (new, Tallies(steps, excess)), (s, tallies))

        here = jnp.uint32(s.site * tables.slices + s.time)
        grid = lax.dynamic_update_index_in_dim(state.grid, jnp.uint16(new.cell), here, 0)
        cell = jnp.int32(at(grid, new.site * tables.slices + new.time))
        return new._replace(grid=grid, cell=cell), tallies
