"""Control variates: take out of the bins what sums of known mean zero can predict."""

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats


class Regression:
    """Least squares on the controls [chain, bin, control] that are well sampled."""

    def __init__(self, controls: Floats) -> None:
        count = controls.shape[0] * controls.shape[1]
        columns = controls.reshape(count, controls.shape[2])
        centred = columns - columns.mean(axis=0)
        variance = np.mean(centred**2, axis=0)
        # A clock that has rarely rung has a sample mean far from its true mean of zero.
        plausible = count * columns.mean(axis=0) ** 2 < thresholds.MAX_CONTROL_ERRORS**2 * variance
        fourth = np.mean(centred**4, axis=0)
        usable = plausible & (fourth < thresholds.MAX_CONTROL_KURTOSIS * variance**2)
        usable &= count >= thresholds.MIN_BINS_PER_CONTROL * usable.sum()
        scale = np.sqrt(variance[usable])
        self.columns, centred = columns[:, usable] / scale, centred[:, usable] / scale
        self.solver = np.linalg.pinv(centred) if usable.any() else np.zeros((0, count))
        # Residuals are smaller than the true noise, and the slopes have errors of their own.
        leverage = count * np.sum((self.columns.mean(axis=0) @ self.solver) ** 2)
        self.inflation = float(np.sqrt((1 + leverage) / (1 - usable.sum() / max(count - 1, 1))))

    def residual(self, bins: Floats) -> Floats:
        flat = bins.reshape(len(self.columns), -1)
        return bins - (self.columns @ (self.solver @ (flat - flat[0]))).reshape(bins.shape)
