"""Find what warm-up left over: early bins that the rest of a long run shows to be off."""

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats
from jaxworm.stats.autocorrelation import variance_of_mean

PARTS = (2, 4, 8, 16, 32)  # the parts tested end at 1/part of the run


def unsettled_share(sums: Floats, weights: Floats) -> float:
    """The share of the bins [chain, bin] to leave out, at most a half.

    The second half alone sets the noise, since a transient would pass for a long τ. Twice the
    part that is off goes, because a decay lasts beyond where it shows.
    """
    bins = sums.shape[1]
    late = slice(bins // 2, None)
    if bins < 2 * thresholds.MIN_BINS or not weights[:, late].any():
        return 0.0
    deviations = sums - weights * (sums[:, late].sum() / weights[:, late].sum())
    variance = variance_of_mean(deviations[:, late])[0] + (1e-10 * np.abs(sums).mean()) ** 2
    for part in PARTS:
        early = deviations[:, 0 if part == PARTS[-1] else bins // (2 * part) : bins // part]
        noise = variance * (1 + deviations[:, late].size / early.size)
        if early.mean() ** 2 > thresholds.MAX_TRANSIENT**2 * noise:
            return min(2 / part, 0.5)
    return 0.0


def without_start(bins: dict[str, Floats], share: float) -> dict[str, Floats]:
    return {name: array[:, int(share * array.shape[1]) :] for name, array in bins.items()}
