"""What the sums of all populations say at one projection time."""

from functools import cached_property

import numpy as np
import scipy.linalg

from jaxworm.base import thresholds
from jaxworm.base.arrays import Arrays, Floats
from jaxworm.projector import ancestry, metastable, replicas
from jaxworm.projector.interface import Means, Representation
from jaxworm.projector.population import Propagation
from jaxworm.sampling.observables import Measured
from jaxworm.stats import Estimate, Series, trust


class Projection:
    """``sums`` are those of ``ProjectionSums.sums``, joined over the populations."""

    def __init__(
        self, form: Representation, propagation: Propagation, depth: int, sums: Arrays, walkers: int
    ) -> None:
        # Of the forms that replicas were summed with. Several trial states need a level for it.
        self.mixing: Floats | None = None if form.basis else np.ones(1)
        self.form, self.propagation, self.depth = form, propagation, depth
        self.sums, self.walkers = sums, walkers
        self.segment = propagation.time * 2**depth
        self.time = ancestry.LAG * self.segment

    def along(self, vectors: Floats, mixing: Floats | None = None) -> "Projection":
        """Of several trial states, for the combinations [state, vector] of one level."""
        if not self.histories:
            return self
        matrices, totals = self.sums["matrices"], self.sums["totals"].copy()
        numbers = matrices.reshape(*matrices.shape[:3], -1) @ (vectors @ vectors.T).ravel()
        # Each population's trial states have a norm of their own. That of this level would not do,
        # since a population that is held in another well hardly sees it.
        norms = np.einsum("pbss->p", matrices[:, :, ancestry.UNSIGNED])
        numbers *= (totals[..., ancestry.UNSIGNED].sum(axis=1) / norms)[:, None, None]
        totals[..., : ancestry.SIGNED] = numbers[..., : ancestry.SIGNED]
        totals[..., ancestry.SUMS :] = numbers[..., ancestry.SIGNED :]
        sums = self.sums | {"totals": totals}
        found = Projection(self.form, self.propagation, self.depth, sums, self.walkers)
        found.mixing = mixing
        return found

    @cached_property
    def histories(self) -> int:
        """Over all populations."""
        totals = self.sums.get("totals")
        return 0 if totals is None else int(totals[..., ancestry.HISTORIES].sum())

    @cached_property
    def scatter(self) -> float:
        """The variance of the logarithm of a history's weight. Beyond 1, few histories count."""
        totals = self.sums["totals"].sum(axis=(0, 1)) / self.histories
        mean, square = totals[ancestry.LOG], totals[ancestry.LOG_SQUARED]
        return square - mean**2 if abs(mean) < ancestry.MAX_LOG / 2 else np.inf

    @cached_property
    def memory_time(self) -> float:
        """The autocorrelation time of the slowest mode, or 0 if a segment forgets them all."""
        together, across = (self.sums[name].sum(axis=0) for name in ("together", "across"))
        if len(together) == 1:
            return 0.0
        means, across = together[0] / together[0, 0], (across + across.T) / (2 * together[0, 0])
        variance = metastable.floored_covariance(together)
        kept = scipy.linalg.eigvalsh((across - np.outer(means, means))[1:, 1:], variance)[-1]
        # The largest eigenvalue of pure noise, which fades as the correlation nears 1.
        kept -= 2 * np.sqrt(len(variance) / self.sums["lines"].sum()) * (1 - kept)
        remembered = kept > thresholds.FAINTEST_MEMORY
        return -self.segment / np.log(min(kept, 0.999)) if remembered else 0.0

    @property
    def has_lost_a_state(self) -> bool:
        """One that the walkers held for so long that chance may have removed it."""
        if "survivors" not in self.sums:
            return False
        sums = (self.sums[name].sum(axis=0) for name in ("survivors", "together"))
        return metastable.shrinkage(*sums) > thresholds.MAX_SHRINKAGE

    def _total(self, column: int | slice) -> Series:
        return Series.mean(self.sums["totals"][..., column], "totals")

    @cached_property
    def sign(self) -> Estimate:
        return (self._total(ancestry.BEFORE) / self._total(ancestry.UNSIGNED)).estimate()

    @cached_property
    def sign_is_resolved(self) -> bool:
        """Over a whole history, which is the longest that anything remembers it."""
        if not self.sign.error:
            return True
        bins = self.sums["totals"][..., ancestry.WEIGHT]
        weight = Series.mean(bins / np.abs(bins).max(initial=1e-300), "totals").estimate()
        positive = all(self._total(n).value > 0 for n in (ancestry.BEFORE, ancestry.AFTER))
        return trust.is_resolved(weight) and positive

    @cached_property
    def growth(self) -> Series:
        """Of the signed weight, over a segment."""
        return self._total(ancestry.AFTER) / self._total(ancestry.BEFORE)

    @cached_property
    def has_energy(self) -> bool:
        """That needs the sign only for half of a history."""
        if self.histories < thresholds.FEWEST_HISTORIES or self.scatter > thresholds.MAX_SCATTER:
            return False
        after = self._total(ancestry.AFTER) / self._total(ancestry.UNSIGNED)
        return trust.is_resolved(self.sign) and trust.is_resolved(after.estimate())

    @cached_property
    def energy(self) -> Series:
        """From the growth of the weight, less the share of the control that lowers its variance.

        None of it gives the growth estimator, and all of it the mixed one.
        """
        growth, control = self.growth, self._total(ancestry.CONTROL) / self._total(ancestry.BEFORE)
        noise, known = (x.deviations["totals"].ravel() for x in (growth, control))
        if known.any():
            growth = growth - control * np.clip(noise @ known / (known @ known), 0, 1)
        return self.propagation.shift + self.form.walkers.zero - growth.log() / self.segment

    @cached_property
    def matrix_elements(self) -> replicas.Mixed | None:
        """If there are enough of them to give profiles."""
        count = self.sums.get(replicas.PREFIX + "count", np.zeros(1)).sum()
        if self.mixing is None or count < thresholds.FEWEST_HISTORIES:
            return None
        found = replicas.mixed(self.sums, self.mixing)
        return found if found.pairs > thresholds.MIN_SIGN_ERRORS**2 else None

    @cached_property
    def observables(self) -> dict[str, Measured]:
        sums = self._total(slice(ancestry.SUMS, None)) / self._total(ancestry.WEIGHT)
        arrays = {n.split()[1]: x for n, x in self.sums.items() if n.startswith("profile ")}
        rare, inflation = 0.0, 1.0
        if mixed := self.matrix_elements:
            arrays, inflation = mixed.bins, mixed.inflation
            rare = thresholds.RARE_PAIRS * mixed.localization / mixed.pairs**0.5
        profiles = {name: Series.mean(bins, "profiles", inflation) for name, bins in arrays.items()}
        if profiles:
            weight = profiles.pop("weight")
            profiles = {name: total / weight for name, total in profiles.items()}
        samples = self.walkers * self.histories * 2**self.depth
        lines = float(self.sums["totals"][..., ancestry.LINES].sum())
        rates, time = sums / self.segment, self.propagation.time
        means = Means(self.energy, rates, profiles, samples, time, lines, self.segment, rare)
        return self.form.estimators.observables(means)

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
        fewest = min(thresholds.MIN_EVENTS, count / thresholds.MIN_EVENTS)
        rare = second**2 < max(thresholds.RARE_SHARE * count, fewest) * fourth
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
