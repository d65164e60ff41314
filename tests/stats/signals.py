"""Synthetic bins whose statistics are known."""

import numpy as np
from scipy.signal import lfilter


def autoregressive(rng, tau, chains, bins, *shape):
    """Stationary AR(1) series of mean 0 and variance 1, with this integrated τ."""
    memory = (2 * tau - 1) / (2 * tau + 1)
    noise = rng.normal(size=(chains, bins, *shape))
    noise[:, 1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], noise, axis=1)
