"""The choice of the projection time, on made-up walkers with two states and a known spectrum."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg

from jaxworm.base.warnings import WarningKind
from jaxworm.projector import verdict
from jaxworm.projector.ancestry import Ancestry, Segment
from jaxworm.projector.interface import Representation
from jaxworm.projector.population import Propagation
from jaxworm.projector.projection import Projection, rare_event_size
from jaxworm.sampling.observables import Measured
from jaxworm.stats.series import Series


def observables(means):
    return {"ground_energy": Measured(means.energy), "occupation": Measured(means.rates[0])}


FORM = Representation(
    SimpleNamespace(zero=0.0, h=SimpleNamespace(improved=False)),
    None,
    SimpleNamespace(observables=observables),
)


class TwoStates:
    """H = [[0, −t], [−t, Δ]] without a guide, in blocks of the time 1. Signs flip at a rate."""

    def __init__(self, hopping, detuning, flips=0.0):
        self.hamiltonian = np.array([[0, -hopping], [-hopping, detuning]])
        projections, states = np.linalg.eigh(self.hamiltonian)
        self.gap, self.occupation = projections[1] - projections[0], states[1, 0] ** 2
        self.shift, self.flips = projections[0], flips
        self.energy = projections[0] - np.log(1 - 2 * flips)

    def ancestry(self, random, blocks, walkers):
        step = scipy.linalg.expm(self.shift * np.eye(2) - self.hamiltonian)
        weights = step.sum(axis=1)
        state, found, ones = random.integers(2, size=walkers), Ancestry(None), np.ones(walkers)
        for _ in range(blocks):
            edges = np.cumsum(weights[state])
            points = (np.arange(walkers) + random.random()) * edges[-1] / walkers
            parents = np.searchsorted(edges, points)
            old = state[parents]
            state = 1 * (random.random(walkers) < step[old, 1] / weights[old])
            signs = np.where(random.random(walkers) < self.flips, -1.0, 1.0)
            slow_modes = (np.array([ones, 2.0 * x - 1]) for x in (old, state))
            growth, none = np.log(edges[-1] / walkers), np.empty((1, 0, walkers))
            moved = growth, parents, signs, state[None], 0 * ones
            found.add(Segment(*moved, *slow_modes, none, none[0], none[0]))
        return found

    def projections(self, blocks, walkers=100, seed=0):
        random = np.random.default_rng(seed)
        ancestries, found = [self.ancestry(random, blocks, walkers) for _ in range(2)], []
        for depth in range(len(ancestries[0].projections)):
            one, other = (each.projections[depth].sums(False) for each in ancestries)
            sums = {name: np.concatenate([one[name], other[name]]) for name in one}
            found.append(Projection(FORM, Propagation(1, 1.0, self.shift), depth, sums, walkers))
        return found


def assert_close(estimate, exact, error):
    assert abs(estimate.mean - exact) < 4 * estimate.error < 4 * error


def test_the_memory_is_the_inverse_gap():
    system = TwoStates(0.05, 0.02)
    assert system.projections(2000)[3].memory_time == pytest.approx(1 / system.gap, rel=0.25)


def test_the_chosen_time_outlasts_the_gap_and_removes_the_bias_of_the_shortest():
    system = TwoStates(0.05, 0.1)
    found = verdict.judge(projections := system.projections(3000))
    assert not found.warnings
    assert 2 < found.chosen.time * system.gap < 12
    assert_close(found.estimates["ground_energy"], system.energy, 1e-3)
    assert_close(found.estimates["occupation"], system.occupation, 0.01)
    biased = projections[0].estimates["occupation"]
    assert biased.mean - system.occupation > 10 * biased.error


def test_a_run_too_short_for_the_gap_is_told_a_factor_that_suffices():
    system = TwoStates(0.02, 0.02)
    (warning,) = verdict.judge(system.projections(300)).warnings[:1]
    assert warning.kind is WarningKind.TOO_SHORT
    factor = int(warning.split("Run about ")[1].split()[0])
    assert factor <= 64
    assert not verdict.judge(system.projections(2 * factor * 300)).warnings


def test_a_time_that_barely_outlasts_the_memory_counts_and_its_errors_cover_the_bias():
    system = TwoStates(0.02, 0.04)
    verdicts = [verdict.judge(system.projections(600, 200, seed)) for seed in range(10)]
    brief = [x for x in verdicts if not x.warnings and x.chosen.time * system.gap < 2]
    assert len(brief) > 5
    for found in brief:
        assert_close(found.estimates["ground_energy"], system.energy, 1e-3)
        assert_close(found.estimates["occupation"], system.occupation, 0.1)
    means = np.mean([x.estimates["occupation"].mean for x in brief])
    assert means - system.occupation < np.mean([x.systematic["occupation"] for x in brief])


def test_a_projection_that_only_looks_flat_is_not_trusted():
    found = verdict.judge(TwoStates(1e-5, 1e-5).projections(600))
    assert "the walkers keep their state" in found.warnings[0]


def test_a_sign_that_decays_raises_the_energy_by_its_rate():
    system = TwoStates(0.5, 0.3, flips=0.03)
    found = verdict.judge(system.projections(1000))
    assert not found.warnings
    assert_close(found.chosen.sign, 0.94**found.chosen.time, 0.01)
    assert_close(found.estimates["ground_energy"], system.energy, 3e-3)


def test_a_sign_that_is_lost_before_the_gap_is_outlasted_says_so():
    found = verdict.judge(TwoStates(0.02, 0.02, flips=0.1).projections(1500))
    assert found.warnings[0].kind is WarningKind.SIGN


def test_a_sign_that_is_lost_at_once_gives_no_verdict():
    assert verdict.judge(TwoStates(0.5, 0.3, flips=0.49).projections(100)) is None


def test_the_error_covers_a_rare_state_that_came_up_too_seldom():
    system = TwoStates(0.01, 2.0)
    found = [system.projections(300, seed=seed)[1].estimates["occupation"] for seed in range(20)]
    seen = [each for each in found if each.mean]
    assert len(seen) > 5
    for each in seen:
        assert_close(each, system.occupation, 2e-4)


def test_only_rare_events_have_a_size():
    random = np.random.default_rng(0)
    bins = np.stack([random.normal(size=256), 3.0 * (np.arange(256) % 100 == 0)], axis=1)
    size = rare_event_size(Series.mean(bins.reshape(2, 128, 2), "source"))
    assert size == pytest.approx([0, 3 / 256], rel=0.05)


@pytest.mark.parametrize(("variance", "lost"), [(1, False), (20, True)])
def test_a_slow_mode_that_has_shrunk_since_warm_up_is_flagged(variance, lost):
    projections = TwoStates(0.5, 0.3).projections(400)
    projections[0].sums["survivors"] = np.diag([1.0, variance])[None]
    assert ["died out" in text for text in verdict.judge(projections).warnings] == [True] * lost
