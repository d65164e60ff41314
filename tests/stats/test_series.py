import numpy as np
import pytest

from jaxworm.result import Estimate
from jaxworm.stats.series import Series
from tests.stats.signals import autoregressive


def test_the_error_of_a_correlated_ratio_matches_its_scatter():
    rng = np.random.default_rng(1)
    common, own = (autoregressive(rng, tau, 2, 256, 1000) for tau in (2, 1))
    below = 4 + common
    ratio = (Series.mean(3 * below + 0.2 * own, "a") / Series.mean(below, "a")).estimate()
    z = (ratio.mean - 3) / ratio.error
    assert z.std() == pytest.approx(1, abs=0.1)
    assert abs(z.mean()) < 4 / np.sqrt(1000)
    assert ratio.tau.mean() == pytest.approx(1, rel=0.1)


def test_algebra_agrees_with_the_jackknife():
    def formula(a, b, log):
        return log(a * a + 1) / b - (2 - b) * np.array([1.0, 3.0])

    a, b = np.random.default_rng(2).normal(3, 1, (2, 5000))
    found = formula(Series.mean(a[None], "s"), Series.mean(b[None], "s"), Series.log)
    left_out = formula(*((x.sum() - x[:, None]) / 4999 for x in (a, b)), np.log)
    np.testing.assert_allclose(found.value, formula(a.mean(), b.mean(), np.log))
    jackknife = (left_out.mean(axis=0) - left_out) * 4999
    np.testing.assert_allclose(found.deviations["s"][0], jackknife, atol=1e-3)


def test_sources_add_in_quadrature_and_one_source_linearly():
    bins = np.random.default_rng(3).normal(size=(2, 100))
    one, other = Series.mean(bins, "one"), Series.mean(bins, "other")
    error = one.estimate().error
    assert (one + one).estimate().error == pytest.approx(2 * error)
    assert (one - other).estimate().error == pytest.approx(np.sqrt(2) * error)
    assert (one - one).estimate() == Estimate(0, 0, 0)


def test_a_sum_rule_has_no_error():
    bins = np.random.default_rng(4).dirichlet(np.ones(7), (2, 100))
    parts = Series.mean(bins, "s")
    assert parts[2].estimate().error > 0
    assert parts.linear(lambda x: x.sum(axis=-1)).estimate().error == 0


def test_the_rounding_in_long_sums_of_a_constant_is_no_error():
    counts = np.random.default_rng(5).integers(99_990, 100_010, (2, 64))
    sums = np.cumsum(np.full(counts.max(), 1 / 3))[counts - 1]
    ratio = Series.mean(sums, "s") / Series.mean(counts.astype(float), "s")
    assert ratio.value == pytest.approx(1 / 3)
    assert ratio.estimate().error == 0
