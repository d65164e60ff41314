"""The reference's continuous-time worm: its balance by formula, its averages by diagonalization."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxworm_reference import diagonalization
from jaxworm_reference.continuous_worm import (
    BACKWARD,
    FORWARD,
    ContinuousWorm,
    Event,
    Head,
    Worldlines,
)
from jaxworm_reference.system import System


@given(t=st.floats(1e-2, 10), energy=st.floats(-100, 100), site=st.integers(0, 17))
def test_every_move_balances_its_reverse_with_the_fewest_turns(t, energy, site):
    worm = ContinuousWorm(System([3, 2, 3], [t], open_axes=[0, 1, 2]), 1.0, [(0, 18)])
    forward, backward = (Head(0, site, 0.5, 2, way) for way in (FORWARD, BACKWARD))
    (hop_on, turn_on), (hop_back, turn_back) = (worm.rates(h, energy) for h in (forward, backward))
    links, chance = len(worm.links[site]), worm.backward_chance(forward, energy)
    assert hop_on + turn_on - hop_back - turn_back == pytest.approx(energy, abs=1e-12)
    assert hop_on / links == pytest.approx(t * chance, abs=1e-12)
    assert hop_back / links == pytest.approx(t * (1 - chance), abs=1e-12)
    assert min(hop_on, hop_back, turn_on, turn_back) == 0
    assert turn_on + turn_back == pytest.approx(max(abs(energy) - t * links, 0), abs=1e-12)


def test_the_recount_of_two_particles_that_swap_round_a_ring():
    system = System([3], [1.0, 0.5], U=3, potential=[[0, 0, 8], [1, 0, 0]], fermions=True)
    events = [[], [], []]
    for time, site in [(0.5, 1), (1.0, 0), (1.5, 2)]:
        events[site].append(Event(time, 0, 0))
        events[(site + 1) % 3].append(Event(time, 0, 1))
    lines = Worldlines(system, 2.0, [[True, True, False], [True, False, False]], events)
    assert (lines.sign(), lines.winding(0), lines.winding(1)) == (-1, [1], [0])
    assert lines.measure() == {
        "n_up": 2,
        "n_down": 1,
        "hops": 3,
        "kinetic_energy": 5 - 3 / 2,
        "potential_energy": 8 / 2 + 1,
        "double_occupancy": 3 / 4,
        "energy": 3.5 + 5 + 3 * 3 / 4,
    }


def z_scores(worm, steps=200_000):
    """Of each observable against diagonalization, by jackknife over 32 bins."""
    windows = [(low, low) for low, _ in worm.windows] if worm.expanded else worm.windows
    exact = diagonalization.thermal(worm.system, worm.beta, windows, worm.mu)
    rows = []
    for lines in worm.closures(steps, np.random.default_rng(0)):
        assert worm.sign == lines.sign()
        if away := worm.away():
            assert len(away) == 1
            continue
        rows.append(lines.measure() | {"sign": worm.sign if worm.system.fermions else 1})
    columns = {name: np.array([row[name] for row in rows[100:]]) for name in rows[0]}
    sign, scores = columns["sign"], {}
    for name in columns.keys() & exact.keys():
        pair = (sign, sign**2) if name == "sign" else (columns[name] * sign, sign)
        top, bottom = (np.array([b.sum() for b in np.array_split(x, 32)]) for x in pair)
        error = np.sqrt(31) * ((top.sum() - top) / (bottom.sum() - bottom)).std()
        assert error < 0.08, name
        scores[name] = abs(top.sum() / bottom.sum() - exact[name]) / (error + 1e-9)
    return scores


TRAP = System([4], [0.4, 1], -1, open_axes=[0], potential=[[1, 0, 0, 1], [2, 0, 0.5, 2]])
PAIR = (System([2], [0.3, 0.6], U=2), 1.5, [(0, 2), (0, 2)], [1, 2])


@pytest.mark.parametrize(
    "job",
    [
        PAIR,
        (TRAP, 1.5, [(2, 2), (1, 2)], [0.5, 1.5]),
        (System([3], [0.8, 0.4], U=-1, fermions=True), 1.0, [(2, 2), (0, 3)], [1, 0]),
        (System([2, 3], [0.5], open_axes=[0], fermions=True), 1.2, [(0, 6)], [1.5]),
        pytest.param((TRAP, 1.5, [(2, 3), (1, 2)], [1, 1], 4, None, True), marks=pytest.mark.slow),
        (System([2, 2, 2], [0.3, 0.2], U=4), 1.5, [(1, 1), (1, 2)], [0.5, 0.5]),
    ],
)
def test_averages_are_those_of_diagonalization_within_four_sigma(job):
    scores = z_scores(ContinuousWorm(*job))
    assert max(scores.values()) < 4, scores


class FairCoin(ContinuousWorm):
    def backward_chance(self, head, energy):
        return 0.5


class NeverTurns(ContinuousWorm):
    def rates(self, head, energy):
        return super().rates(head, energy)[0], 0.0


@pytest.mark.parametrize("wrong", [FairCoin, NeverTurns])
def test_a_wrong_rule_is_caught(wrong):
    assert max(z_scores(wrong(*PAIR), 60_000).values()) > 6


def test_a_reach_that_could_leave_the_window_is_refused():
    with pytest.raises(ValueError, match="reach < gates"):
        ContinuousWorm(System([3], [1.0]), 1.0, [(1, 1)], gates=4, reach=[4])
