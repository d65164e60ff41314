import numpy as np
import pytest

from jaxworm.stats.transient import unsettled_share, without_start


def noisy_bins(seed, excess=0.0):
    rng = np.random.default_rng(seed)
    weights = rng.poisson(100, (2, 200)).astype(float)
    return weights * (3 + excess) + 10 * rng.normal(size=weights.shape), weights


def test_a_settled_run_keeps_all_its_bins():
    assert sum(unsettled_share(*noisy_bins(seed)) > 0 for seed in range(500)) <= 1


def test_a_constant_keeps_all_its_bins():
    _, weights = noisy_bins(0)
    assert unsettled_share(0.1 * weights, weights) == 0


@pytest.mark.parametrize("decay", [2, 5, 12])
def test_a_transient_no_longer_biases_the_mean(decay):
    sums, weights = noisy_bins(1, excess=3 * np.exp(-np.arange(200) / decay))
    kept = without_start({"sums": sums, "weights": weights}, unsettled_share(sums, weights))
    error = 0.1 / np.sqrt(kept["sums"].size)
    assert sums.sum() / weights.sum() - 3 > 4 * error
    assert abs(kept["sums"].sum() / kept["weights"].sum() - 3) < 4 * error
