"""The choice of the lowest level, on made-up sums with a known spectrum."""

from types import SimpleNamespace

import numpy as np
import pytest

from jaxworm.projector import ancestry, spectrum
from jaxworm.projector.population import Propagation
from jaxworm.projector.projection import Projection
from tests.projector.test_verdict import FORM

BASIS = SimpleNamespace(symmetrized=lambda matrix: matrix, omissions=lambda energy: ())
TURN = np.array([[0.8, 0.6], [-0.6, 0.8]])  # from the levels to the trial states


def judged(first, second, noise, seed=0, apart=False):
    """Each level is a list of its parts: weight, energy and occupation.

    If ``apart``, the second population is held in the second level.
    """
    random, projections = np.random.default_rng(seed), []
    for depth in range(4):
        segment = 2.0**depth

        def matrix(time, power=0):
            levels = [np.array(level).T for level in (first, second)]
            sums = [w * np.exp(-energy * time) @ n**power for w, energy, n in levels]
            return TURN @ np.diag(sums) @ TURN.T

        before, after, whole = (matrix(n * segment) for n in (2, 3, 5))
        mean = [before, after, np.eye(2), 0 * whole, whole, matrix(5 * segment, 1) * segment]
        if apart:
            held = np.array([np.eye(2), np.outer(TURN[:, 1], TURN[:, 1])])[:, None, None]
            mean = held @ np.array(mean) @ held
        matrices = mean + noise * random.normal(size=(2, 64, 6, 2, 2))
        totals = np.zeros((2, 64, ancestry.SUMS + 1))
        totals[..., [ancestry.UNSIGNED, ancestry.HISTORIES, ancestry.LINES]] = 1
        totals[..., ancestry.BEFORE], totals[..., ancestry.AFTER] = 1, np.exp(segment)
        memory = {"together": np.ones((2, 1, 1)), "across": np.ones((2, 1, 1))}
        sums = {"totals": totals, "matrices": matrices} | memory
        form = FORM._replace(basis=BASIS)
        projections.append(Projection(form, Propagation(1, 1.0, 0.0), depth, sums, 100))
    found, vectors = spectrum.Spectrum(projections, BASIS, None).verdict()
    return *found.estimates.values(), vectors[:, 0], " ".join(found.warnings)


def test_the_lower_level_wins_though_it_weighs_less():
    energy, occupation, vector, warnings = judged([(0.2, 0.01, 1)], [(0.9, 0.05, 3)], 1e-3)
    assert abs(energy.mean - 0.01) < 4 * energy.error < 2e-3
    assert abs(occupation.mean - 1) < 4 * occupation.error < 0.01
    assert abs(vector @ TURN[:, 0]) == pytest.approx(np.linalg.norm(vector), rel=1e-3)
    assert not warnings


@pytest.mark.parametrize("seed", range(8))
def test_a_rival_that_is_not_told_apart_goes_into_every_error(seed):
    energy, occupation, _, _ = judged([(0.9, 0.02, 1)], [(0.9, 0.0201, 3)], 1e-2, seed)
    assert abs(energy.mean - 0.02) < 4 * energy.error < 0.01
    assert abs(occupation.mean - 1) < 4 * occupation.error < 4


def test_a_rival_that_hides_a_lower_state_is_flagged():
    energy, _, _, warnings = judged([(0.9, 0.02, 1)], [(0.1, 0.0, 3), (0.8, 0.1, 3)], 1e-4)
    assert energy.mean == pytest.approx(0.02, abs=1e-3)
    assert "another level is still falling" in warnings


def test_a_level_that_only_one_population_sees_is_not_overlooked():
    levels = [(0.9, 0.01, 1)], [(0.9, 0.05, 3)]
    energy, *_ = judged(*levels, 1e-3, apart=True)
    assert abs(energy.mean - 0.01) < 4 * energy.error < 0.06


def test_a_winner_above_the_mean_of_all_trial_states_is_flagged(monkeypatch):
    levels = spectrum._levels
    monkeypatch.setattr(spectrum, "_levels", lambda *arguments: levels(*arguments)[1:])
    energy, _, _, warnings = judged([(0.9, 0.01, 1)], [(0.9, 0.05, 3)], 1e-3)
    assert energy.mean == pytest.approx(0.05, abs=2e-3)
    assert "to single out a lower level" in warnings
