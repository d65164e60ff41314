"""What the sums of all populations say at one projection time."""

from functools import cached_property

import numpy as np
import scipy.linalg

from jaxworm.base import thresholds
from jaxworm.projector import lineage
from jaxworm.projector.interface import Arrays, Kind, Means, Measured
from jaxworm.projector.population import Pace
from jaxworm.stats.autocorrelation import Floats
from jaxworm.stats.estimate import Estimate
from jaxworm.stats.series import Series


class Projection:
    """``sums`` are those of ``Level.sums``, joined over the populations."""

    def __init__(self, kind: Kind, pace: Pace, depth: int, sums: Arrays, walkers: int) -> None:
        self.kind, self.pace, self.depth, self.sums, self.walkers = kind, pace, depth, sums, walkers
        self.stretch = pace.time * 2**depth
        self.time = lineage.REACH * self.stretch

    @cached_property
    def windows(self) -> int:
        """Over all populations."""
        return int(self.sums["totals"][..., lineage.WINDOWS].sum()) if "totals" in self.sums else 0

    @cached_property
    def scatter(self) -> float:
        """The variance of the logarithm of a window's weight. Beyond 1, few windows count."""
        totals = self.sums["totals"].sum(axis=(0, 1)) / self.windows
        mean = totals[lineage.LOG]
        return totals[lineage.LOG_SQUARED] - mean**2 if abs(mean) < lineage.MAX_LOG / 2 else np.inf

    @cached_property
    def memory_time(self) -> float:
        """The decay time of the probes' slowest combination, or 0 if a stretch forgets them all."""
        together, across = (self.sums[name].sum(axis=0) for name in ("together", "across"))
        if len(together) == 1:
            return 0.0
        together, across = together / together[0, 0], (across + across.T) / (2 * together[0, 0])
        apart = np.outer(together[0], together[0])
        variance = (together - apart)[1:, 1:] + thresholds.FADED * np.eye(len(apart) - 1)
        kept = scipy.linalg.eigvalsh((across - apart)[1:, 1:], variance)[-1]
        # The largest eigenvalue of pure noise, which fades as the correlation nears 1.
        kept -= 2 * np.sqrt(len(variance) / self.sums["lines"].sum()) * (1 - kept)
        return (
            -self.stretch / np.log(min(kept, 0.999)) if kept > thresholds.FAINTEST_MEMORY else 0.0
        )

    def _total(self, column: int | slice) -> Series:
        return Series.mean(self.sums["totals"][..., column], "totals")

    @cached_property
    def sign(self) -> Estimate:
        return (self._total(lineage.BEFORE) / self._total(lineage.UNSIGNED)).estimate()

    @cached_property
    def sign_is_resolved(self) -> bool:
        """Over a whole window, which is the longest that anything remembers it."""
        if not self.sign.error:
            return True
        bins = self.sums["totals"][..., lineage.WEIGHT]
        weight = Series.mean(bins / np.abs(bins).max(initial=1e-300), "totals").estimate()
        return bool(
            weight.mean > thresholds.MIN_SIGN_ERRORS * weight.error
            and self._total(lineage.AFTER).value > 0
        )

    @cached_property
    def energy(self) -> Series:
        """From the growth of the weight, unless signs make the local energies more precise.

        Those are seen only at the ends of stages, and so miss the short visits that growth sees.
        """
        before = self._total(lineage.BEFORE)
        growth = self.pace.shift - (self._total(lineage.AFTER) / before).log() / self.stretch
        if not self.sign.error:
            return growth + self.kind.zero
        mixed = self._total(lineage.MIXED) / before
        # The margin keeps chance from choosing between two that are as good.
        better = mixed.estimate().error < 0.8 * growth.estimate().error
        return (mixed if better else growth) + self.kind.zero

    @cached_property
    def observables(self) -> dict[str, Measured]:
        rates = self._total(slice(lineage.SUMS, None)) / self._total(lineage.WEIGHT) / self.stretch
        profiles = {
            name.removeprefix("profile "): Series.mean(bins, "profiles")
            for name, bins in self.sums.items()
            if name.startswith("profile ")
        }
        if profiles:
            weight = profiles.pop("weight")
            profiles = {name: total / weight for name, total in profiles.items()}
        samples = self.walkers * self.windows * 2**self.depth
        lines = float(self.sums["totals"][..., lineage.LINES].sum())
        means = Means(self.energy, rates, profiles, samples, self.pace.time, lines, self.stretch)
        return self.kind.observables(means)

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        return {name: _estimate(measured) for name, measured in self.observables.items()}


def rare_event_size(series: Series) -> Floats:
    """For each entry, what one event adds to it if a few events make up its variance, or else 0."""
    size = np.zeros_like(series.value)
    for deviations in series.deviations.values():
        count = deviations.shape[0] * deviations.shape[1]
        largest = np.abs(deviations).max(axis=(0, 1))
        scaled = deviations / np.where(largest > 0, largest, 1)
        second, third, fourth = ((scaled**power).sum(axis=(0, 1)) for power in (2, 3, 4))
        rare = (
            second**2
            < max(
                thresholds.RARE_SHARE * count,
                min(thresholds.MIN_EVENTS, count / thresholds.MIN_EVENTS),
            )
            * fourth
        )
        size = size + np.where(rare, np.abs(third) / np.maximum(second, 1) * largest / count, 0)
    return size


def _estimate(measured: Measured) -> Estimate:
    """A count of rare events that fell short has too small a variance as well.

    So the error is that of a count which is 4 errors larger: σ² = variance + 4 σ × one event.
    """
    plain, event = measured.series.estimate(), rare_event_size(measured.series)
    error = 2 * event + np.hypot(2 * event, plain.error)
    # An error from few bins is itself uncertain, which the many entries of an array would show.
    bins = min((x.shape[0] * x.shape[1] for x in measured.series.deviations.values()), default=1)
    tails = thresholds.STUDENT_ARRAY if np.ndim(error) else thresholds.STUDENT
    error = error * (1 + tails * plain.tau / bins)
    return Estimate(plain.mean, np.hypot(error, measured.floor), plain.tau)
