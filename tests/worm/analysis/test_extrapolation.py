import numpy as np
import pytest

from jaxworm.stats.series import Series
from jaxworm.worm.analysis.extrapolation import extrapolate

EPSILONS = np.array([0.025, 0.05, 0.1])


def extrapolated(rng, curve, error, rate=10, epsilons=EPSILONS):
    bins = rng.normal(curve(epsilons), error * np.sqrt(200), (1, 200, len(epsilons)))
    found = [
        {"energy": Series.mean(bins[..., index], index), "n_total": Series(3)}
        for index in range(len(epsilons))
    ]
    return extrapolate(epsilons, found, rate)


def test_short_steps_cost_no_more_than_the_error_of_the_line():
    rng = np.random.default_rng(1)
    runs = [extrapolated(rng, lambda x: x, 1e-3, epsilons=EPSILONS / 100) for _ in range(150)]
    z = np.array([run.estimates["energy"].mean / run.estimates["energy"].error for run in runs])
    assert z.std() == pytest.approx(1, abs=0.2)
    assert sum(bool(run.warnings) for run in runs) <= 2
    assert (runs[0].estimates["n_total"].mean, runs[0].estimates["n_total"].error) == (3, 0)


@pytest.mark.parametrize("epsilons", [EPSILONS, EPSILONS[1:]])
def test_a_curvature_that_chi_squared_misses_is_within_the_error(epsilons):
    """It moves the intercept by more than four of the line's own errors."""
    rng = np.random.default_rng(2)
    runs = [extrapolated(rng, lambda x: x - 2 * x**2, 1e-3, epsilons=epsilons) for _ in range(100)]
    trusted = [run.estimates["energy"] for run in runs if not run.warnings]
    assert len(trusted) > 70
    assert np.sqrt(np.mean([(x.mean / x.error) ** 2 for x in trusted])) < 1.6
    assert max(x.error for x in trusted) < 0.05


def test_a_plain_curvature_is_warned_of():
    run = extrapolated(np.random.default_rng(3), lambda x: x**2, 1e-5)
    assert "does not fit energy" in run.warnings[0]
    assert abs(run.estimates["energy"].mean) < 2 * run.estimates["energy"].error
