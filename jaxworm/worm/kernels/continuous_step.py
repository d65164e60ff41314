"""One step of the continuous-time worm.

``jaxworm_reference.continuous_worm`` explains the moves, under the same names. Here they are
free of branches. A step reads the head's row, settles how the head arrived, flies, makes one
move, and writes the row. What the move does to another row is left to the next step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.numpy import float32, int32, uint32, where

from jaxworm.worm.kernels import continuous_state as layout
from jaxworm.worm.kernels.continuous_rows import (
    EDGE,
    GATE_END,
    LANES,
    MARK_SHIFT,
    NEXT_KEY,
    NO_KEY,
    SPECIES_SHIFT,
    TAIL,
    TICK_BITS,
    TICK_SHIFT,
    TICKS,
    VACANT,
    edit,
    look,
)
from jaxworm.worm.kernels.continuous_state import (
    ADDING,
    REMOVING,
    UNIFORM,
    UNIFORM_BITS,
    State,
    Tables,
    Tallies,
)
from jaxworm.worm.kernels.continuous_tempering import change_heat, turns_at_toll
from jaxworm.worm.kernels.primitives import add_at, at, if_active, once

Keep = Callable[[Array], Array]


class Draws(NamedTuple):
    exponential: Array
    uniform: Array  # a whole number below UNIFORM
    first: Array
    second: Array


class View(NamedTuple):
    """What the head finds where it has arrived."""

    below: Array  # the entry just below it
    stop: Array  # the next entry on its way
    vacancies: Array
    forward: Array  # 0 or 1
    other: Array  # 1 if the other species is here
    rates: Array  # where its row of the table of rates begins


class Move(NamedTuple):
    rings: Array  # whether its clock rang before the stop: a hop or a turn
    flown: Array  # ticks, negative if backward
    link: Array  # the link that it takes; its mark is EDGE if none, and TAIL to close
    crosses: Array  # whether it goes on into the next bin
    key: Array  # of the place that it has reached


def _mark(key: Array) -> Array:
    return key >> MARK_SHIFT & 15


def _at_gate(key: Array) -> Array:
    return key >> TICK_SHIFT & TICKS - 1 == 0


def _of_heat(tables: Tables, s: State, stride: int, index: Array) -> Array:
    """An index into a table that has so many entries for each heat."""
    return index if tables.tempering is None else s.heat * stride + index


def _arrive(tables: Tables, s: State, row: Array, keep: Keep) -> View:
    below, above, vacancies = look(row, s.key, s.key + NEXT_KEY * uint32(s.arrival == REMOVING))
    other = below >> 1 - s.species & 1
    rates = (s.site * tables.rate_stride + 4 * s.species + 2 * other) * layout.RATE_LANES
    if tables.tempering is not None:
        rates += s.heat * tables.tempering.rate_stride
    empty = ~below >> s.species & 1
    tossed = uint32(float32(int32(s.coin)) >= at(tables.rates, rates + layout.BACKWARD_CHANCE))
    forward = keep(
        where(s.arrival == ADDING, empty, where(s.arrival == REMOVING, tossed, s.arrival))
    )
    stop = keep(where(forward == 1, above, below))
    return View(below, stop, vacancies, forward, other, rates + forward * layout.RATE_LANES)


def _fly(tables: Tables, s: State, view: View, draws: Draws, keep: Keep) -> tuple[Move, Array]:
    """The move, and whether the clock rang less the chance that it would."""
    way, tick = 2 * view.forward - 1, s.key >> TICK_SHIFT
    gap = ((view.stop >> TICK_SHIFT) - tick) * way
    rate = at(tables.rates, view.rates + layout.PER_TICK)
    wait = int32(draws.exponential * at(tables.rates, view.rates + layout.MEAN_WAIT))  # saturates
    # A hop or turn falls strictly between the head and the stop, so that keys stay unique.
    flight = keep(jnp.minimum(uint32(wait) + 1, gap))
    rings, flown = flight < gap, flight * way
    surprise = where(rings, 1 - draws.exponential, rate * float32(1 - int32(gap)))

    # The uniform number's whole part picks a link, and its fraction decides to hop or to turn.
    links = s.site * layout.LINK_LANES
    spread = draws.uniform * at(tables.links, links + layout.COUNT)
    chosen = at(tables.links, links + layout.CHOICES + (spread >> UNIFORM_BITS))
    hops = float32(int32(spread & UNIFORM - 1)) < at(tables.rates, view.rates + layout.HOP_CHANCE)
    met = _mark(view.stop) * (~(view.stop >> SPECIES_SHIFT ^ s.species) & 1)
    stay = s.site << layout.NEIGHBOUR_SHIFT
    link = keep(where(rings, where(hops, chosen, stay), at(tables.links, links + met)))

    crosses = ~rings & (_mark(view.stop) == EDGE)
    if tables.walls is not None:
        edges = uint32(at(s.counters, layout.EDGES + s.species))
        wall = _of_heat(tables, s, 4, 2 * s.species + view.forward)
        at_wall = edges == at(tables.walls, wall)
        if tables.tempering is not None:
            at_wall |= turns_at_toll(tables, s, wall, draws.uniform)
        crosses = keep(crosses & ~(at_wall & _at_gate(view.stop)))
    new_key = (tick + flown) << TICK_SHIFT | s.species << SPECIES_SHIFT | (link & 15) << MARK_SHIFT
    key = keep(where(rings, new_key, view.stop & ~uint32(3)))
    return Move(rings, flown, link, crosses, key), surprise


def _rewrite(s: State, row: Array, view: View, move: Move) -> Array:
    """The row after the head's arrival and its move."""
    own, other = 1 << s.species, view.other << 1 - s.species
    adding, removing = s.arrival == ADDING, s.arrival == REMOVING
    slot = view.vacancies & -view.vacancies
    old = where(adding, NO_KEY, where(removing, s.key, view.below))
    new = where(removing, VACANT, where(adding, s.key | other, view.below) | own)
    row = edit(row, old, slot * adding, new)

    linked = move.link & 15 != EDGE
    passes = move.crosses | ~move.rings & (_mark(view.stop) != EDGE)
    rest = view.vacancies ^ slot
    new = where(linked, where(move.rings, move.key | other, VACANT), view.stop & ~own)
    old = where(passes, view.stop, NO_KEY)
    return edit(row, old, (rest & -rest) * (move.rings & linked), new)


def _add_ticks(ticks: Array, gates: Array, more: Array) -> tuple[Array, Array]:
    return (ticks + more) & TICKS - 1, gates + ((ticks + more) >> TICK_BITS)


def _potential_integral(potential: Array, tick: Array) -> tuple[Array, Array]:
    """V × tick as (ticks, gates). Differences of one function leave no rounding behind."""
    product = jnp.floor(potential * float32(int32(tick)))
    gates = jnp.floor(product / TICKS)
    return int32(product - gates * TICKS), int32(gates)


@dataclass(frozen=True)
class ContinuousWorm:
    fermions: bool  # whether to follow the sign
    tempered: bool = False

    def draw(self, first: Array, second: Array) -> Draws:
        # Above zero and finite, so that a clock of rate zero never rings.
        exponential = 1e-10 - jnp.log((float32(first) + 0.5) * 2.0**-32)
        return Draws(exponential, second >> 32 - UNIFORM_BITS, first, second)

    def record(self, state: State) -> Array:
        scalars = state[State._fields.index("hops") :]
        if self.tempered:
            scalars += (int32(state.heat), int32(state.journey))
        return jnp.concatenate([state.counters[layout.WINDING :], jnp.stack(scalars)])

    def begin(self, tables: Tables, state: State, draws: Draws, active: Any) -> State:
        species = draws.first & tables.last_species
        spot = lax.rem(draws.first >> 1, tables.sites * tables.gates)
        site, tick = lax.rem(spot, tables.sites), draws.second >> 32 - TICK_BITS
        time_bin = lax.div(spot, tables.sites) << state.level | tick >> TICK_BITS - state.level
        cell = time_bin * tables.sites + site
        key = tick << TICK_SHIFT | species << SPECIES_SHIFT | TAIL << MARK_SHIFT
        new = {"species": species, "site": site, "cell": cell, "key": key}
        new |= {"tail_site": site, "tail_cell": cell, "tail_tick": tick}
        new |= {"arrival": uint32(ADDING), "closed": jnp.bool_(False)}
        if tables.tempering is not None:
            new["heat"], new["journey"] = change_heat(tables.tempering, state)
        old = {name: getattr(state, name) for name in new}
        return state._replace(**if_active(active, new, old))

    def step(
        self, tables: Tables, state: State, tallies: Tallies, draws: Draws, active: Any
    ) -> tuple[State, Tallies]:
        keep = once if active is True else jnp.asarray
        s = state._replace(species=state.species & 1)  # which spares a range check at each shift
        corner = (s.cell, uint32(0))
        row = lax.dynamic_slice(s.grid, corner, (1, LANES))
        view = _arrive(tables, s, row[0], keep)
        move, surprise = _fly(tables, s, view, draws, keep)
        row = if_active(active, _rewrite(s, row, view, move), row)
        grid = lax.dynamic_update_slice(s.grid, row, corner)

        way = 2 * view.forward - 1
        jumps, closes = move.link & 15 > TAIL, move.link & 15 == TAIL
        turns = move.rings | (~move.crosses & (_mark(view.stop) == EDGE))
        forward = view.forward ^ uint32(turns)
        through_gate = move.crosses & _at_gate(move.key)
        site, cells = move.link >> layout.NEIGHBOUR_SHIFT, tables.sites * tables.gates << s.level
        cell = s.cell + site - s.site + uint32(move.crosses) * way * tables.sites
        round_time = cell >= cells
        # The head sits just above an entry that it passed going forward, and never on an edge.
        lift = (forward | uint32(move.rings)) & uint32(~jumps)
        key = (move.key ^ GATE_END * through_gate) + NEXT_KEY * lift

        crossing = move.link >> layout.CROSSING_SHIFT & 7
        counter = where(through_gate, layout.EDGES, crossing + 1 & 14) | s.species
        change = int32(where(through_gate, way, 2 * (crossing & 1) - 1))
        overlap = _add_ticks(s.overlap, s.overlap_gates, int32(view.other * move.flown))
        new = s._replace(
            grid=None,
            closed=closes,
            # Two events may have joined this row, and two more may when the head is back.
            full=lax.population_count(view.vacancies) < 4,
            site=site,
            cell=cell - uint32(round_time) * way * cells,
            key=key,
            arrival=where(jumps, REMOVING - uint32(move.rings), forward),
            coin=draws.uniform,
            counters=add_at(s.counters, counter, change),
            hops=s.hops + int32(jumps) * (2 * int32(move.rings) - 1),
            overlap=overlap[0],
            overlap_gates=overlap[1],
        )
        sign = s.sign
        if self.fermions:
            # A worm begun on an empty site, or a hop onto an occupied one; then the move's own.
            landed = (s.arrival == ADDING) & ((view.forward == 1) == (_mark(s.key) == TAIL))
            sign = where(landed, -sign, sign)
            flips = where(view.forward == 1, jumps & ~move.rings, closes) | round_time
            new = new._replace(sign=where(flips, -sign, sign))
        if tables.potential is not None:
            new = _follow_potential(tables, s, new, move)
        tallies = _tally(tables, s, tallies, view, move, surprise, sign, active)
        return if_active(
            active, new._replace(species=state.species), state._replace(grid=None)
        )._replace(grid=grid), tallies


def _follow_potential(tables: Tables, s: State, new: State, move: Move) -> State:
    potential = at(tables.potential, 2 * s.site + s.species)
    begin = _potential_integral(potential, s.key >> TICK_SHIFT)
    end = _potential_integral(potential, move.key >> TICK_SHIFT)
    ticks, gates = _add_ticks(s.potential, s.potential_gates + end[1] - begin[1], end[0] - begin[0])
    return new._replace(potential=ticks, potential_gates=gates)


def _tally(
    tables: Tables,
    s: State,
    tallies: Tallies,
    view: View,
    move: Move,
    surprise: Array,
    sign: Array,
    active: Any,
) -> Tallies:
    sums, passages = tallies
    kind = 2 * s.species + view.other
    coin = (
        float32(int32(view.forward) - 1)
        + at(tables.rates, view.rates + layout.BACKWARD_CHANCE) / UNIFORM
    )
    terms = [
        (layout.FLIGHTS + 2 * kind + view.forward, surprise),
        (layout.COINS + kind, where(s.arrival == REMOVING, coin, 0)),
    ]
    if tables.walls is not None:
        stray = float32(at(s.counters, layout.EDGES + s.species)) - at(tables.centre, s.species)
        if tables.tempering is not None:  # its reach may be a single gate, so parts of one matter
            stray += float32(int32((s.key >> TICK_SHIFT) - s.tail_tick)) / TICKS
        terms += [(layout.STRAY + s.species, stray), (layout.STEPS + s.species, float32(1))]
    for index, value in terms:
        sums = add_at(sums, _of_heat(tables, s, layout.SUMS, index), where(active, value, 0))
    if passages is not None:
        same_bin = s.cell - s.site == s.tail_cell - s.tail_site
        before = [key >> TICK_SHIFT <= s.tail_tick for key in (s.key, move.key)]
        tail = at(tables.tail_index, 2 * s.tail_site + s.species)
        passed = same_bin & (before[0] != before[1]) & active & (s.heat == 0)
        passages = add_at(passages, at(tables.head_index, s.site) + tail, where(passed, sign, 0))
    return Tallies(sums, passages)
