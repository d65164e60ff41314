import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxworm.result import Estimate
from jaxworm.worm.analysis import cooling

EXCITATIONS = st.lists(st.floats(0, 30), max_size=12)  # times β


def log_partition(levels, beta=1.0):
    return np.log(np.exp(-beta * np.array(levels)).sum())


def entropy(levels, beta=1.0):
    return 2 * log_partition(levels, beta / 2) - log_partition(levels, beta)


@settings(max_examples=300)
@given(st.integers(1, 5), EXCITATIONS)
def test_the_remainder_covers_any_spectrum(degeneracy, excited):
    levels = [0] * degeneracy + excited
    shift, error, _ = cooling.remainder(Estimate(entropy(levels), 0), degeneracy)
    assert abs(log_partition(levels) - shift) <= error + 1e-6


@given(st.integers(1, 5), st.floats(0.1, 20))
def test_one_excited_level_reaches_the_bound(degeneracy, gap):
    levels = [0] * degeneracy + [gap]
    rest = log_partition(levels) - np.log(degeneracy)
    assert cooling.largest_rest(entropy(levels), degeneracy) == pytest.approx(rest, rel=1e-5)


@pytest.mark.parametrize("error", [0.03, 0.1, 0.2])
def test_two_ground_states_stay_covered_when_their_entropy_comes_out_low(error):
    shift, width, _ = cooling.remainder(Estimate(np.log(2) - 2.9 * error, error), 1)
    assert np.log(2) - shift < 3 * width


def plateau(levels, error):
    return cooling.plateau(*(Estimate(entropy(levels, beta), error) for beta in (1, 0.5)))


@pytest.mark.parametrize("degeneracy", [2, 3, 4])
def test_a_degenerate_ground_state_is_a_plateau(degeneracy):
    found = plateau([0] * degeneracy + [20], 0.002)
    assert found.degeneracy == degeneracy
    assert found.shift == pytest.approx(np.log(degeneracy), abs=1e-3)
    assert found.error < 0.1


def test_an_entropy_that_only_passes_ln_2_or_is_noisy_is_no_plateau():
    oscillator = 2.2 * np.arange(50)
    assert entropy(oscillator) == pytest.approx(np.log(2), abs=0.01)
    assert plateau(oscillator, 0.01) is None
    assert plateau([0, 0], 0.2) is None
    assert plateau([0, 30], 0.01) is None


def test_no_spectrum_fakes_a_plateau_by_more_than_three_errors():
    rng, z = np.random.default_rng(1), []
    for _ in range(5000):
        levels = [0, *rng.exponential(rng.choice([0.3, 2, 8]), rng.integers(1, 5))]
        if found := plateau(levels, rng.choice([1e-4, 0.005, 0.03])):
            z.append(abs(found.shift - log_partition(levels)) / found.error)
    assert len(z) > 1000
    assert max(z) < 3
