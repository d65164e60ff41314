"""The reference's tempering: its balance by formula, its averages by diagonalization."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxworm_reference.continuous_worm import ContinuousWorm
from jaxworm_reference.system import System
from jaxworm_reference.tempered_worm import Heat, TemperedWorm
from tests.reference.test_continuous_worm import z_scores

WELLS = System([3], [0.6, 0.3], -1.5, open_axes=[0], potential=[[0, 2, -0.4], [0.3, 1, 0]])
FIXED, LOOSE = [(1, 1), (1, 2)], [(0, 2), (0, 3)]
HEATS = [
    Heat(1.5, [0.5, 0.2], FIXED, [2, 1], worm_mu=[0.5, 1.0]),
    Heat(0.6, [0.0, -0.4], LOOSE, [3, 3], log_weight=-1),
    Heat(1.0, [0.2, 0.1], FIXED, [2, 1], log_weight=-1, scale=0.4, worm_mu=[0.2, -0.5]),
]


def density(lines, heat):
    """The weight of worldlines whose times are parts of β, from their stretches one by one."""
    system, log = lines.system, heat.log_weight
    for site, events in enumerate(lines.events):
        log += sum(math.log(heat.beta * system.hopping[event.species]) / 2 for event in events)
        for begin, end in pairwise([0, *(event.time for event in events), lines.beta]):
            present = [s for s in (0, 1) if lines.occupied(s, site, (begin + end) / 2)]
            energy = sum(system.site_energy(s, site) for s in present)
            energy += system.U * (len(present) == 2)
            cost = heat.scale * energy - sum(heat.mu[s] for s in present)
            log -= cost * heat.beta * (end - begin) / lines.beta
    return math.exp(log)


@settings(max_examples=40)
@given(st.integers(0, 1000), st.booleans(), st.sampled_from([1, -1]))
def test_each_change_of_heat_balances_its_reverse(seed, ring, way):
    worm = TemperedWorm(WELLS, HEATS, ring=ring)
    for count, _ in enumerate(worm.closures(10**4, np.random.default_rng(seed))):
        if count > 20:
            break
    here, there = worm.heat, worm.neighbour(way)
    if there is None:
        assert not ring
        assert here + way in (-1, len(HEATS))
        return
    numbers, flow = [sum(row) for row in worm.lines.at_zero], worm.acceptance(there)
    flow *= density(worm.lines, HEATS[here])
    assert (flow > 0) == (numbers[0] == 1 and numbers[1] in (1, 2))
    worm.change_heat(there)
    assert worm.neighbour(-way) == here
    assert worm.acceptance(here) * density(worm.lines, HEATS[there]) == pytest.approx(flow)


class Measured(TemperedWorm):
    """As ``z_scores`` wants it: only the closures of heat 0 count."""

    def closures(self, steps, rng):
        return (lines for lines in super().closures(steps, rng) if self.heat == 0)


def test_averages_are_those_of_diagonalization_within_four_sigma():
    scores = z_scores(Measured(WELLS, HEATS, ring=True), 300_000)
    assert max(scores.values()) < 4, scores


class AlwaysAccepts(Measured):
    def log_weight(self, heat):
        return 0.0


class PassesFreely(Measured):
    passing_chance = ContinuousWorm.passing_chance


@pytest.mark.parametrize("wrong", [AlwaysAccepts, PassesFreely])
def test_a_wrong_rule_is_caught(wrong):
    assert max(z_scores(wrong(WELLS, HEATS, ring=True), 300_000).values()) > 6
