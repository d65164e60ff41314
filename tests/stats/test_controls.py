import numpy as np
import pytest

from jaxworm.stats.controls import Regression
from jaxworm.stats.series import Series


@pytest.mark.parametrize(("bins", "events"), [(48, 30), (200, 30), (200, 3)])
def test_unbiased_and_the_error_matches_the_scatter(bins, events):
    rng, found = np.random.default_rng(1), []
    for _ in range(600):
        controls = rng.poisson(events, (2, bins, 6)) - float(events)
        values = 5 + controls.sum(axis=2) / np.sqrt(events) + rng.normal(size=(2, bins))
        regression = Regression(controls)
        estimate = Series.mean(regression.residual(values), "s", regression.inflation).estimate()
        found.append((estimate.mean - 5, estimate.error))
    miss, error = np.array(found).T
    assert abs(miss.mean()) < 4 * miss.std() / np.sqrt(600)
    assert np.std(miss / error) == pytest.approx(1, abs=0.12)
    assert error.mean() < 0.5 * np.sqrt(7 / (2 * bins))  # half of the plain error


def test_a_clock_that_has_rarely_rung_is_left_out():
    rng = np.random.default_rng(2)
    controls = -1e-3 * rng.uniform(1, 2, (2, 100, 2))
    controls[0, 7, 1] += 1
    values = rng.normal(size=(2, 100))
    np.testing.assert_array_equal(Regression(controls).residual(values), values)


@pytest.mark.parametrize("shape", [(2, 100, 0), (1, 1, 3), (2, 5, 3)])
def test_without_controls_or_enough_bins_nothing_changes(shape):
    rng = np.random.default_rng(3)
    regression, values = Regression(rng.normal(size=shape)), rng.normal(size=shape[:2])
    np.testing.assert_array_equal(regression.residual(values), values)
    assert regression.inflation == 1
