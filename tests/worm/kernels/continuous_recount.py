"""Read the continuous-time kernel's rows one entry at a time, check them, and count afresh."""

from itertools import pairwise

import numpy as np
import pytest

from jaxworm.exact import system_of
from jaxworm.physics import geometry
from jaxworm.worm.kernels.continuous_rows import (
    EDGE,
    HOP,
    MARK_SHIFT,
    QUANTA,
    SPECIES_SHIFT,
    TAIL,
    TIME_SHIFT,
    VACANT,
)
from jaxworm.worm.kernels.continuous_state import ADDING, REMOVING
from jaxworm_reference.continuous_worm import Event, Worldlines

SLAB = QUANTA << TIME_SHIFT  # a `place` is a key without its occupancy, plus SLAB for each slab


def mark(place):
    return place >> MARK_SHIFT & 15


def species_of(place):
    return place >> SPECIES_SHIFT & 1


def time(kernel):
    return kernel.ensemble.beta / (kernel.slabs * QUANTA)


def time_of(kernel, place):
    """Events of one quantum keep their order, within a hundredth of a quantum."""
    quanta, rest = divmod(place, 1 << TIME_SHIFT)
    return (quanta + rest / (100 << TIME_SHIFT)) * time(kernel)


def head_place(kernel, state):
    time_bin = int(state.cell) // kernel.ensemble.h.sites
    return (time_bin >> int(state.depth)) * SLAB + int(state.key)


def entries(kernel, state, site):
    """(place, occupancy just above) in order of time: each bin's lower edge, then its events."""
    depth, grid = int(state.depth), state.grid[: kernel.rows(state)]
    found = []
    for time_bin, row in enumerate(grid[site :: kernel.ensemble.h.sites].tolist()):
        keys = [(time_bin >> depth) * SLAB + key for key in sorted(row) if key != VACANT]
        edges = [(time_bin + end) * SLAB >> depth for end in (0, 1)]
        assert [keys[0] & ~3, keys[-1] & ~3] == edges, "a row must lie between its edges"
        assert EDGE not in map(mark, keys[1:-1]), "an edge within a row"
        found += [(key & ~3, key & 3) for key in keys[:-1]]
    assert len(dict(found)) == len(found), "two events share a key"
    return found


def changes(kernel, state):
    """{(site, place): +1 if a particle comes, or −1}, and the occupancy bits [site] at τ = 0.

    Each event changes its species' occupancy, and so does the head. Nothing else does.
    """
    head, own = head_place(kernel, state), 1 << int(state.species)
    flying = not state.closed and state.arrival < ADDING
    found, at_zero = {}, []
    for site in range(kernel.ensemble.h.sites):
        line = entries(kernel, state, site)
        if flying and site == state.site:
            # The entry below the head is brought up to date when the head's next step begins.
            n = sum(place < head for place, _ in line)
            place, bits = line[n - 1]
            line[n - 1 : n] = [(place, bits | own), (None, bits & ~own)]
        at_zero.append(line[0][1])
        for (_, before), (place, after) in pairwise(line + line[:1]):
            if place is not None:
                expected = 0 if mark(place) == EDGE else 1 << species_of(place)
                assert before ^ after == expected, "a worldline is broken"
                if expected:
                    found[site, place] = 1 if after > before else -1
    return found, at_zero


def valid_worldlines(kernel, state):
    """The state as the reference holds it, after a check that all its worldlines are whole."""
    h = kernel.ensemble.h
    system, links = system_of(h), geometry.links(h.lattice)
    found, at_zero = changes(kernel, state)
    assert not state.grid[kernel.rows(state) :].any(), "a spare row was visited"
    assert state.cell % h.sites == state.site
    if not state.closed and state.arrival >= ADDING:  # the last move is only half written
        pending = int(state.site), head_place(kernel, state)
        assert (pending in found) == (state.arrival == REMOVING)
        if found.pop(pending, None) is None:
            found[pending] = 0

    events, tails = [[] for _ in range(h.sites)], []
    for (site, place), change in sorted(found.items()):
        link = None
        if mark(place) == TAIL:
            assert change >= 0
            tails.append((site, place >> TIME_SHIFT & QUANTA - 1))
        else:
            ways = [way for way in system.directions if system.link(site, way)]
            link = ways[links.colour[site, links.exists[site]].tolist().index(mark(place) - HOP)]
            other_end = found.get((system.neighbour(site, link), place))
            assert other_end is not None, "a hop has one end"
            assert change * other_end <= 0, "a hop must leave one site and reach the other"
        events[site].append(Event(time_of(kernel, place), species_of(place), link))
    assert tails == ([] if state.closed else [(state.tail_site, state.tail_time)])
    occupied = [[bool(bits >> s & 1) for bits in at_zero] for s in range(len(h.species))]
    assert max(at_zero) < 1 << len(h.species)
    return Worldlines(system, kernel.ensemble.beta, occupied, events)


def assert_totals_are_a_recount(kernel, record, lines, quanta=0.01):
    """Each event's time in `lines` may be off by so many quanta."""
    ensemble, h = kernel.ensemble, kernel.ensemble.h
    totals, values = kernel.measure(record[None]), lines.measure()
    numbers = [sum(row) for row in lines.at_zero]
    assert totals.number[0].tolist() == numbers, "numbers"
    for n, (low, high) in zip(numbers, ensemble.windows, strict=True):
        assert low <= n <= high, "window"
    assert totals.hops == values["hops"], "hops"
    assert totals.sign == lines.sign() * lines.boundary_sign(), "sign"
    windings = [lines.winding(species) for species in range(len(h.species))]
    assert np.array_equal(totals.winding[0], windings), "winding"
    assert totals.kinetic_energy == pytest.approx(values["kinetic_energy"])
    slack = 1e-12 + quanta * values["hops"] * time(kernel) / ensemble.beta
    assert totals.double_occupancy == pytest.approx(values["double_occupancy"], abs=slack)
    # The potential is a float32, and so is its product with each event's quantum.
    steepest = np.abs(h.site_potential()).max()
    slack = steepest * (2 * slack + 2**-23 * (sum(numbers) + values["hops"] / kernel.slabs))
    assert totals.potential_energy == pytest.approx(values["potential_energy"], abs=slack)
