"""One step of the continuous-time worm.

``jaxworm_reference.continuous_worm`` explains the moves, under the same names. Here there are no
branches: a step works out every move, and selects the one that happens. It may write only the row
that the head is in, so the far end of a hop is added or removed when the next step arrives there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.numpy import float32, int32, uint32, where

from jaxworm.sampling import precise
from jaxworm.sampling.programs import once
from jaxworm.worm.kernels import continuous_rows as rows
from jaxworm.worm.kernels import continuous_state as layout
from jaxworm.worm.kernels.continuous_rows import EDGE, NEXT_KEY, QUANTA, TAIL, TIME_BITS, TIME_SHIFT
from jaxworm.worm.kernels.continuous_state import ADDING, REMOVING, UNIFORM, State, Tables, Tallies
from jaxworm.worm.kernels.continuous_tempering import change_temperature, turns_softly
from jaxworm.worm.kernels.primitives import NO_GRID, Active, add_at, at, if_active

Keep = Callable[[Array], Array]  # marks a value that is to be computed only once


class Draws(NamedTuple):
    exponential: Array
    uniform: Array  # a whole number below UNIFORM
    first: Array
    second: Array


class View(NamedTuple):
    """What the head finds where it has arrived."""

    below: Array  # the entry of its row that is just before it in time
    stop: Array  # the next entry on its way: an event, or the edge of its bin
    vacancies: Array  # a bit for each free slot of the row
    forward: Array  # 0 or 1
    other: Array  # 1 if the other species is here
    rates: Array  # where its row of the table of rates begins


class Move(NamedTuple):
    """How a flight ends."""

    rings: Array  # whether the head's random clock rang before the stop, for a hop or a turn
    flown: Array  # quanta, negative if backward
    link: Array  # the link that it takes; its mark is EDGE if none, and TAIL to close
    crosses: Array  # whether it goes on into the next bin
    key: Array  # of the place that it has reached
    clock_noise: Array  # 1 if the clock rang, less the rate × the time flown; its mean is 0


def _mark(key: Array) -> Array:
    return key >> rows.MARK_SHIFT & 15


def _at_slab(key: Array) -> Array:
    return key >> TIME_SHIFT & QUANTA - 1 == 0


def _row(tables: Tables, s: State, stride: int, index: Array) -> Array:
    """An index into a table that has so many entries for each temperature."""
    return index if tables.tempering is None else s.temperature * stride + index


def _arrive(tables: Tables, s: State, row: Array, keep: Keep) -> View:
    """A head that has laid a hop goes forward if the site is empty. One that removed it tosses."""
    floor = s.key + NEXT_KEY * uint32(s.arrival == REMOVING)
    below, above, vacancies = rows.search(row, s.key, floor)
    other = below >> 1 - s.species & 1
    rates = (s.site * tables.rate_stride + 4 * s.species + 2 * other) * layout.RATE_LANES
    if tables.tempering is not None:
        rates += s.temperature * tables.tempering.rate_stride
    empty = ~below >> s.species & 1
    tossed = uint32(float32(int32(s.spare)) >= at(tables.rates, rates + layout.BACKWARD_CHANCE))
    unless_adding = where(s.arrival == REMOVING, tossed, s.arrival)
    forward = keep(where(s.arrival == ADDING, empty, unless_adding))
    stop = keep(where(forward == 1, above, below))
    return View(below, stop, vacancies, forward, other, rates + forward * layout.RATE_LANES)


def _hop(tables: Tables, s: State, view: View, uniform: Array) -> Array:
    """The link to take if the clock rings. For a turn it leads to the head's own site."""
    # The uniform number's whole part picks a link, and its fraction decides to hop or to turn.
    links = s.site * layout.LINK_LANES
    spread = uniform * at(tables.links, links + layout.COUNT)
    chosen = at(tables.links, links + layout.CHOICES + (spread >> layout.UNIFORM_BITS))
    hops = float32(int32(spread & UNIFORM - 1)) < at(tables.rates, view.rates + layout.HOP_CHANCE)
    return where(hops, chosen, s.site << layout.NEIGHBOUR_SHIFT)


def _remove_hop_or_close(tables: Tables, s: State, view: View) -> Array:
    """The link to take at the stop. An event of the other species is passed like an edge."""
    met = _mark(view.stop) * (~(view.stop >> rows.SPECIES_SHIFT ^ s.species) & 1)
    return at(tables.links, s.site * layout.LINK_LANES + met)


def _cross(tables: Tables, bounds: Array, s: State, view: View, uniform: Array) -> Array:
    """Whether the head may pass the edge of its bin. A bound may turn it at a slab's."""
    bound = _row(tables, s, 4, 2 * s.species + view.forward)
    turns = uint32(at(s.counters, layout.EDGES + s.species)) == at(bounds, bound)
    if tables.tempering is not None:
        turns |= turns_softly(tables.tempering, tables.slabs, s, bound, uniform)
    return ~(turns & _at_slab(view.stop))


def _fly(tables: Tables, s: State, view: View, draws: Draws, keep: Keep) -> Move:
    """Go on until the clock rings or the stop is reached."""
    sense, time = 2 * view.forward - 1, s.key >> TIME_SHIFT
    gap = ((view.stop >> TIME_SHIFT) - time) * sense
    rate = at(tables.rates, view.rates + layout.PER_QUANTUM)
    # A wait too long for an int32 becomes the largest one.
    wait = int32(draws.exponential * at(tables.rates, view.rates + layout.MEAN_WAIT))
    # A hop or turn falls strictly between the head and the stop, so that keys stay unique.
    flight = keep(jnp.minimum(uint32(wait) + 1, gap))
    rings, flown = flight < gap, flight * sense
    noise = where(rings, 1 - draws.exponential, rate * float32(1 - int32(gap)))
    hop = _hop(tables, s, view, draws.uniform)
    link = keep(where(rings, hop, _remove_hop_or_close(tables, s, view)))
    crosses = ~rings & (_mark(view.stop) == EDGE)
    if tables.bounds is not None:
        crosses = keep(crosses & _cross(tables, tables.bounds, s, view, draws.uniform))
    new_key = (time + flown) << TIME_SHIFT | s.species << rows.SPECIES_SHIFT
    new_key |= (link & 15) << rows.MARK_SHIFT
    key = keep(where(rings, new_key, view.stop & ~uint32(3)))
    return Move(rings, flown, link, crosses, key, noise)


def _rewrite(s: State, row: Array, view: View, move: Move) -> Array:
    """The row after two edits: what the last move left to do here, and then this move's own."""
    own, other = 1 << s.species, view.other << 1 - s.species
    adding, removing = s.arrival == ADDING, s.arrival == REMOVING
    slot = view.vacancies & -view.vacancies  # the lowest bit
    old = where(adding, rows.NO_KEY, where(removing, s.key, view.below))
    new = where(removing, rows.VACANT, where(adding, s.key | other, view.below) | own)
    row = rows.edit(row, old, slot * adding, new)

    linked = move.link & 15 != EDGE
    passes = move.crosses | ~move.rings & (_mark(view.stop) != EDGE)
    rest = view.vacancies ^ slot
    new = where(linked, where(move.rings, move.key | other, rows.VACANT), view.stop & ~own)
    old = where(passes, view.stop, rows.NO_KEY)
    return rows.edit(row, old, (rest & -rest) * (move.rings & linked), new)


def _add_quanta(quanta: Array, slabs: Array, more: Array) -> tuple[Array, Array]:
    return (quanta + more) & QUANTA - 1, slabs + ((quanta + more) >> TIME_BITS)


def _potential_integral(potential: Array, time: Array) -> tuple[Array, Array]:
    """V × quantum as (quanta, slabs). It depends on the quantum alone, so erasing undoes laying."""
    product = jnp.floor(potential * float32(int32(time)))
    slabs = jnp.floor(product / QUANTA)
    return int32(product - slabs * QUANTA), int32(slabs)


@dataclass(frozen=True)
class ContinuousWorm:
    """The compiled half of the kernel; ``interface.Worm`` describes its methods."""

    fermions: bool  # whether to follow the sign of the permutation
    tempered: bool = False
    twists: int = 0  # a bit for each crossing that turns the sign

    def draw(self, first: Array, second: Array) -> Draws:
        # Above zero and finite, so that a clock of rate zero never rings.
        exponential = 1e-10 - precise.log((float32(first) + 0.5) * 2.0**-32)
        return Draws(exponential, second >> 32 - layout.UNIFORM_BITS, first, second)

    def record(self, state: State) -> Array:
        scalars = state[State._fields.index("hops") :]
        if self.tempered:
            scalars += (int32(state.temperature), int32(state.leg))
        return jnp.concatenate([state.counters[layout.WINDING :], jnp.stack(scalars)])

    def begin(self, tables: Tables, state: State, draws: Draws, active: Active) -> State:
        species = draws.first & tables.last_species
        for each in (0, 1):
            is_away = state.counters[layout.EDGES + each] == tables.away[each]
            species = where(is_away, uint32(each), species)
        spot = lax.rem(draws.first >> 1, tables.sites * tables.slabs)
        site, time = lax.rem(spot, tables.sites), draws.second >> 32 - TIME_BITS
        time_bin = lax.div(spot, tables.sites) << state.depth | time >> TIME_BITS - state.depth
        cell = time_bin * tables.sites + site
        key = time << TIME_SHIFT | species << rows.SPECIES_SHIFT | TAIL << rows.MARK_SHIFT
        new = {"species": species, "site": site, "cell": cell, "key": key}
        new |= {"tail_site": site, "tail_cell": cell, "tail_time": time}
        new |= {"arrival": uint32(ADDING), "closed": jnp.bool_(False)}
        if tables.tempering is not None:
            new["temperature"], new["leg"] = change_temperature(tables.tempering, state)
        old = {name: getattr(state, name) for name in new}
        return state._replace(**if_active(active, new, old))

    def step(
        self, tables: Tables, state: State, tallies: Tallies, draws: Draws, active: Active
    ) -> tuple[State, Tallies]:
        keep: Keep = once if active is True else jnp.asarray
        # The mask tells the compiler that the species is 0 or 1, so it checks no shift's range.
        s = state._replace(species=state.species & 1, grid=NO_GRID)
        corner = (s.cell, uint32(0))
        row = lax.dynamic_slice(state.grid, corner, (1, rows.LANES))
        view = _arrive(tables, s, row[0], keep)
        move = _fly(tables, s, view, draws, keep)
        row = if_active(active, _rewrite(s, row, view, move), row)
        grid = lax.dynamic_update_slice(state.grid, row, corner)

        sign, new = _follow_head(tables, s, view, move)
        new = new._replace(spare=draws.uniform, species=state.species)
        if not self.fermions:  # XLA then drops the work on the sign
            sign, new = s.sign, new._replace(sign=s.sign)
        if self.twists:
            turns = uint32(self.twists) >> (move.link >> layout.CROSSING_SHIFT & 7) & 1
            new = new._replace(sign=where(turns == 1, -new.sign, new.sign))
        if tables.potential is not None:
            new = _follow_potential(at(tables.potential, 2 * s.site + s.species), s, new, move)
        tallies = _tally(tables, s, tallies, view, move, sign, active)
        return if_active(active, new, state._replace(grid=NO_GRID))._replace(grid=grid), tallies


def _follow_head(tables: Tables, s: State, view: View, move: Move) -> tuple[Array, State]:
    """The sign during the flight; and the head and the running totals after the move."""
    sense = 2 * view.forward - 1
    jumps, closes = move.link & 15 > TAIL, move.link & 15 == TAIL
    turns = move.rings | (~move.crosses & (_mark(view.stop) == EDGE))
    forward = view.forward ^ uint32(turns)
    through_slab = move.crosses & _at_slab(move.key)
    site, cells = move.link >> layout.NEIGHBOUR_SHIFT, tables.sites * tables.slabs << s.depth
    cell = s.cell + site - s.site + uint32(move.crosses) * sense * tables.sites
    round_time = cell >= cells  # past β; or below 0, since the cell is unsigned
    # The head sits just above an entry that it passed going forward, and never on an edge.
    lift = (forward | uint32(move.rings)) & uint32(~jumps)
    # A step changes one counter at most: the slab edges, or the winding along its link's axis.
    crossing = move.link >> layout.CROSSING_SHIFT & 7
    counter = where(through_slab, layout.EDGES, crossing + 1 & 14) | s.species
    change = int32(where(through_slab, sense, 2 * (crossing & 1) - 1))
    overlap, slabs = _add_quanta(s.overlap, s.overlap_slabs, int32(view.other * move.flown))
    # The sign flips on arrival if a worm began on an empty site or hopped onto an occupied one.
    landed = (s.arrival == ADDING) & ((view.forward == 1) == (_mark(s.key) == TAIL))
    sign = where(landed, -s.sign, s.sign)
    flips = where(view.forward == 1, jumps & ~move.rings, closes) | round_time
    return sign, s._replace(
        closed=closes,
        # Two events may have joined this row, and two more may when the head is back.
        full=lax.population_count(view.vacancies) < 4,
        site=site,
        cell=cell - uint32(round_time) * sense * cells,
        key=(move.key ^ rows.SLAB_END * through_slab) + NEXT_KEY * lift,
        arrival=where(jumps, REMOVING - uint32(move.rings), forward),
        counters=add_at(s.counters, counter, change),
        hops=s.hops + int32(jumps) * (2 * int32(move.rings) - 1),
        sign=where(flips, -sign, sign),
        overlap=overlap,
        overlap_slabs=slabs,
    )


def _follow_potential(potential: Array, s: State, new: State, move: Move) -> State:
    begin = _potential_integral(potential, s.key >> TIME_SHIFT)
    end = _potential_integral(potential, move.key >> TIME_SHIFT)
    whole = s.potential_slabs + end[1] - begin[1]
    quanta, slabs = _add_quanta(s.potential, whole, end[0] - begin[0])
    return new._replace(potential=quanta, potential_slabs=slabs)


def _tally(
    tables: Tables, s: State, tallies: Tallies, view: View, move: Move, sign: Array, active: Active
) -> Tallies:
    """Add this step to the control variates, to the worms' excess length and to the passages."""
    sums, passages = tallies
    kind = 2 * s.species + view.other
    backward_chance = at(tables.rates, view.rates + layout.BACKWARD_CHANCE) / UNIFORM
    toss_noise = float32(int32(view.forward) - 1) + backward_chance
    terms = [
        (layout.FLIGHTS + 2 * kind + view.forward, move.clock_noise),
        (layout.TOSSES + kind, where(s.arrival == REMOVING, toss_noise, 0)),
    ]
    if tables.bounds is not None:
        excess = float32(at(s.counters, layout.EDGES + s.species)) - at(tables.centre, s.species)
        if tables.tempering is not None:  # its cutoff may be a single slab, so parts of one matter
            excess += float32(int32((s.key >> TIME_SHIFT) - s.tail_time)) / QUANTA
        terms += [(layout.EXCESS + s.species, excess), (layout.STEPS + s.species, float32(1))]
    for index, value in terms:
        sums = add_at(sums, _row(tables, s, layout.SUMS, index), where(active, value, 0))
    if passages is not None and tables.passages is not None:
        heads, tails = tables.passages
        same_bin = s.cell - s.site == s.tail_cell - s.tail_site
        before = [key >> TIME_SHIFT <= s.tail_time for key in (s.key, move.key)]
        tail = at(tails, 2 * s.tail_site + s.species)
        passed = same_bin & (before[0] != before[1]) & active & (s.temperature == 0)
        passages = add_at(passages, at(heads, s.site) + tail, where(passed, sign, 0))
    return Tallies(sums, passages)
