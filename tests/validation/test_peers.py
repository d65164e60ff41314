import numpy as np
import pytest

from tests.stats.signals import autoregressive
from validation import peers


def test_a_peers_error_allows_for_correlated_bins():
    """Like those of ALPS's worm. Taken as independent, they give a third of the variance."""
    tau, bins = 1.6, 100
    runs = autoregressive(np.random.default_rng(0), tau, 400, bins)
    variances = [peers.estimate(run).error ** 2 for run in runs]
    assert np.mean(variances) == pytest.approx(2 * tau / bins, rel=0.1)
