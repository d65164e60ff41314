"""The Γ method: U. Wolff, Comput. Phys. Commun. 156, 143 (2004), whose equations are cited.

τ is the integrated autocorrelation time in bins, ½ for independent ones.
"""

import numpy as np

from jaxworm.base.arrays import Floats

# How many times τ the slowest mode is taken to last, when the window is chosen.
SLOW_MODE = 2.0


def variance_of_mean(deviations: Floats) -> tuple[Floats, Floats]:
    """The variance of the mean and τ, from deviations [chain, bin, …] about the common mean."""
    chains, bins, *shape = deviations.shape
    count, columns = chains * bins, deviations.reshape(chains, bins, -1)
    lags = np.arange(max(bins // 2, 1))
    spectrum = np.abs(np.fft.rfft(columns, 2 * bins, axis=1)) ** 2
    products = np.fft.irfft(spectrum.sum(axis=0), 2 * bins, axis=0)[: len(lags)]
    gamma = products / (chains * (bins - lags))[:, None]  # (31)
    variance = np.maximum(gamma[0], 0)
    rho = gamma / np.where(variance > 0, variance, 1)
    tau = np.maximum(np.cumsum(rho, axis=0) - 0.5, 0.5 + 1e-12)

    # The first window where the noise that it lets in outweighs the tail that it leaves out.
    decay = SLOW_MODE / np.log((2 * tau + 1) / (2 * tau - 1))  # (51)
    noise = decay / np.sqrt(np.maximum(lags, 1) * count)[:, None]
    stops = np.exp(-lags[:, None] / decay) < noise  # (52)
    stops[0], stops[-1] = False, True
    window = stops.argmax(axis=0)
    tau = np.take_along_axis(tau, window[None], axis=0)[0]
    tau = tau * (1 + (2 * window + 1) / count) / (1 + 1 / count)  # (49)
    variance = 2 * tau * variance * (1 + 1 / count) / count
    return variance.reshape(shape), np.where(variance > 0, tau, 0).reshape(shape)
