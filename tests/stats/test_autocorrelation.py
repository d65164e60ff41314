import numpy as np
import pytest

from jaxworm.stats.autocorrelation import SLOW_MODE, variance_of_mean
from tests.stats.signals import autoregressive


def analysed(bins):
    return variance_of_mean(bins - bins.mean(axis=(0, 1)))


@pytest.mark.parametrize(("tau", "chains"), [(0.5, 1), (1, 2), (3, 2), (8, 16)])
def test_known_tau_and_an_error_that_matches_the_scatter(tau, chains):
    bins = autoregressive(np.random.default_rng(1), tau, chains, 256, 1000)
    variance, measured = analysed(bins)
    assert measured.mean() == pytest.approx(tau, rel=0.1)
    assert np.std(bins.mean(axis=(0, 1)) / np.sqrt(variance)) == pytest.approx(1, abs=0.1)


def test_a_weak_slow_mode_is_not_missed():
    rng = np.random.default_rng(2)
    fast, slow = (autoregressive(rng, tau, 4, 2000, 40) for tau in (0.5, 10))
    variance, _ = analysed(fast + 0.5 * slow)
    assert np.sqrt(variance.mean()) == pytest.approx(np.sqrt((1 + 0.25 * 20) / 8000), rel=0.1)


@pytest.mark.parametrize(("tau", "chains"), [(1, 1), (4, 1), (4, 3)])
def test_agrees_with_pyerrors(tau, chains):
    pyerrors = pytest.importorskip("pyerrors")
    bins = autoregressive(np.random.default_rng(3), tau, chains, 4000)
    peer = pyerrors.Obs(list(bins), [f"run|r{chain}" for chain in range(chains)])
    peer.gamma_method(S=SLOW_MODE)
    variance, measured = analysed(bins)
    # pyerrors centres each chain on its own mean.
    tolerance = 1e-3 if chains == 1 else 0.03
    assert np.sqrt(variance) == pytest.approx(peer.dvalue, rel=tolerance)
    assert measured == pytest.approx(peer.e_tauint["run"], rel=2 * tolerance)


@pytest.mark.parametrize("bins", [1, 2, 3, 100])
def test_a_constant_has_no_error_and_no_tau(bins):
    assert analysed(np.ones((2, bins))) == (0, 0)
