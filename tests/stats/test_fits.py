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


SPACINGS = 1 / np.arange(4.0, 10)


@pytest.mark.parametrize("noise", [1e-6, 1e-4, 3e-3])
def test_the_error_of_an_extrapolation_holds_the_terms_that_it_cannot_fix(noise):
    random, scores, errors = np.random.default_rng(2), [], []
    for _ in range(40):
        # Its series converges only just, and has all powers.
        size, pole, bend = random.normal(0, 0.05), random.uniform(0.2, 0.8), random.normal(0, 0.5)
        x = SPACINGS / SPACINGS[0]
        y = 1 + size * x**2 * (1 + bend * x) / (1 + pole * x) + noise * random.normal(size=6)
        fit = fits.extrapolate(SPACINGS, y, np.full(6, noise), range(2, 13), 1.0)
        scores.append((fit.limit - 1) / fit.error)
        errors.append(fit.error)
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.3
    assert np.abs(scores).max() < 3.5
    assert np.median(errors) < 1e-4 + 8 * noise


def test_a_lattice_that_is_out_of_line_makes_a_poor_fit():
    x = 1 / np.arange(4.0, 14)
    y = 1 - x**2 + 2e-3 * (np.arange(10) == 7)
    fit = fits.extrapolate(x, y, np.full(10, 1e-4), range(2, 13), 1.0)
    assert fits.p_value(fit.chi_squared, fit.freedom) < 1e-6
