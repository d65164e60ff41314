import numpy as np
import pytest

from jaxworm.stats import fits

BETAS = np.array([2, 3, 4, 5.5, 7.5, 10])


def test_the_line_is_numpys():
    x, y, errors = np.random.default_rng(1).uniform(0.1, 1, (3, 6))
    (slope, intercept), (chi_squared,), *_ = np.polyfit(x, y, 1, w=1 / errors, full=True)
    line = fits.fit_line(x, y, errors)
    assert (*line.solver @ y, line.chi_squared) == pytest.approx((intercept, slope, chi_squared))


def test_p_values():
    assert fits.p_value(3.841, 1) == pytest.approx(0.05, rel=1e-3)
    assert fits.p_value(0, 0) == 1


def test_the_limit_of_a_decay_scatters_as_its_error_says():
    rng, errors = np.random.default_rng(2), np.full(6, 0.01)
    curve = 1 + 2 * np.exp(-0.6 * BETAS)
    decays = [fits.fit_decay(BETAS, rng.normal(curve, errors), errors) for _ in range(100)]
    z = np.array([(decay.limit - 1) / decay.error for decay in decays])
    assert z.std() == pytest.approx(1, abs=0.25)
    assert abs(z.mean()) < 0.4
    assert all(decay.bounded for decay in decays)
    assert np.mean([(d.amplitude, d.rate) for d in decays], axis=0) == pytest.approx((2, 0.6), 0.05)


def test_a_straight_fall_has_no_limit():
    assert not fits.fit_decay(BETAS, -0.1 * BETAS, np.full(6, 0.01)).bounded


def test_a_constant_is_its_own_limit():
    assert fits.fit_decay(BETAS, np.full(6, 0.7), np.zeros(6))[:2] == (0.7, 0)
