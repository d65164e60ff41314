"""States between which the walkers do not tunnel."""

import numpy as np
import pytest

import jaxworm as jw
from jaxworm.base import thresholds
from jaxworm.projector import metastable
from tests.projector.runs import project

# The up boson is on the site (1, 0) or, 0.002 higher in energy, on (1, 1).
CLUSTER = jw.Model(
    (3, 2),
    boundary=("open", "periodic"),
    mass=(1.48, 1.7, 1.48),
    statistics=("boson", "soft-boson", "soft-boson"),
    U=[[0, -3.25, -8.21], [-3.25, 31.8, 15.8], [-8.21, 15.8, -21.1]],
    neighbour_U=-7.13,
    falloff=6,
    potential=[[-0.62, 0.68], [0.83, 0.68], [0.38, -0.91]],
)


def test_a_rare_state_is_copied_until_it_holds_a_quarter_of_the_walkers():
    random, state = np.random.default_rng(0), 1.0 * (np.arange(256) == 7)
    for _ in range(12):
        state = state[metastable.rebalanced(random, 10 * state[None])]
    assert 0.24 < state.mean() < 0.36


def test_gaussian_modes_are_hardly_widened():
    random = np.random.default_rng(0)
    modes = random.normal(size=(10, 20_000))
    assert 1 < modes[:, metastable.rebalanced(random, modes)].var() < 1.25


def lose_a_state(random, walkers, gap):
    """Of two states that never mix, under noisy weights: whether it is flagged, and wrong.

    The run is long. In a shorter one the check of the walkers' memory would see both states.
    """
    survivors, sampled, left = 0, 0, []
    for _ in range(2):
        own, lower = metastable.Survivors(), np.arange(walkers) < walkers / 4
        while 0 < lower.sum() < walkers:
            own.see(modes := np.array([np.ones(walkers), 2.3 * lower]))
            sampled += modes @ modes.T
            weights = np.exp(gap * lower) * random.exponential(size=walkers)
            own.resampled(weights.var() / weights.mean() ** 2, walkers)
            edges = weights.cumsum() * walkers / weights.sum()
            lower = lower[np.searchsorted(edges, np.arange(walkers) + random.random())]
        own.see(modes := np.array([np.ones(walkers), 2.3 * lower]))
        sampled += 10_000 * modes @ modes.T
        survivors, left = survivors + own.together, [*left, lower.any()]
    return metastable.shrinkage(survivors, sampled) > thresholds.MAX_SHRINKAGE, not any(left)


def test_a_state_that_chance_removes_is_flagged_and_more_walkers_cure_that():
    random = np.random.default_rng(0)
    flagged, wrong = np.transpose([lose_a_state(random, 16, 0.02) for _ in range(60)])
    assert wrong.sum() >= 10
    assert flagged[wrong].mean() > 0.85
    assert not np.any([lose_a_state(random, 4096, 0.02) for _ in range(5)])


@pytest.mark.slow
def test_a_cluster_in_the_higher_of_two_places_is_not_trusted():
    keys = {"particles": (1, 4, 2), "observables": "density"}
    exact = jw.solve(CLUSTER, method="diagonalization", **keys).density_up.mean[1, 0]
    assert exact == pytest.approx(0.996, abs=1e-3)
    results = [project(CLUSTER, 5e5, walkers=16, seed=seed, **keys) for seed in range(30)]
    assert not any(x.trusted and x.density_up.mean[1, 0] < 0.9 for x in results)
    assert any("died out" in text for x in results for text in x.warnings)
