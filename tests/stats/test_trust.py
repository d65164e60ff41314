import numpy as np
import pytest

from jaxworm.stats.series import Series
from jaxworm.stats.trust import condensed, series_warnings
from tests.stats.signals import autoregressive


def warnings(bins):
    return " ".join(series_warnings("x", Series.mean(bins, "s")))


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize(
    ("tau", "shape", "trials"),
    [(0.5, (2, 128), 1500), (1.25, (2, 256), 1500), (2, (16, 256), 500), (0.5, (2, 128, 40), 300)],
)
def test_sound_series_are_rarely_flagged(rng, tau, shape, trials):
    alarms = sum(bool(warnings(autoregressive(rng, tau, *shape))) for _ in range(trials))
    assert alarms <= 2 + trials / 1000


def test_too_few_autocorrelation_times(rng):
    found = [warnings(autoregressive(rng, 30, 2, 256)) for _ in range(50)]
    assert all("too short for the autocorrelation of x" in text for text in found)


def test_rare_events(rng):
    bins = np.zeros((2, 256))
    bins.flat[rng.choice(512, 8, replace=False)] = 1e-200
    assert "rare events" in warnings(1e100 * bins)


def test_a_rare_event_counts_once_however_many_bins_it_lasts(rng):
    bins = np.zeros((2, 64, 4))
    bins.reshape(128, 4)[rng.choice(128, 5, replace=False)] = 1
    assert "rare events" in warnings(bins.reshape(2, 256))
    assert "rare events" not in warnings(rng.permutation(bins.ravel()).reshape(2, 256))


def test_a_drift(rng):
    start = 3 * np.exp(-np.arange(256) / 25)
    assert all(warnings(autoregressive(rng, 0.5, 2, 256) + start) for _ in range(50))
    assert "drifts" in warnings(autoregressive(rng, 0.5, 16, 256) + start / 4)


def test_chains_that_disagree(rng):
    assert "chains disagree" in warnings(autoregressive(rng, 0.5, 2, 256) + np.array([[0], [0.8]]))
    assert "chains disagree" in warnings(np.zeros((2, 256)) + np.array([[0], [1]]))


def test_one_slow_entry_of_an_array(rng):
    bins = autoregressive(rng, 0.5, 2, 128, 5, 8)
    assert not warnings(bins)
    bins[:, :, 3, 2] = autoregressive(rng, 30, 2, 128)
    assert "too short" in warnings(bins)


def test_many_warnings_are_counted_and_repeats_dropped():
    assert condensed(list("abab")) == ("a", "b")
    assert condensed(list("abcdefgh")) == (*"abcde", "And 3 more such warnings.")
