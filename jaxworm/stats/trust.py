"""Reasons in the bins themselves to distrust an error bar. Each comes with its remedy.

A Gaussian series of 400 τ or more is flagged less than once in a thousand times. A shorter one
is flagged more often: 64 independent bins, one time in twelve.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats
from jaxworm.base.warnings import RunWarning, WarningKind, kind_of, too_short
from jaxworm.stats.autocorrelation import variance_of_mean
from jaxworm.stats.estimate import Estimate
from jaxworm.stats.series import Series


def series_warnings(
    name: str,
    series: Series,
    allowance: float | None = None,
    reported: bool = True,
    taus: tuple[int, int] = (thresholds.MIN_TAUS, thresholds.MIN_TAUS_PER_CHAIN),
) -> Iterator[RunWarning]:
    """Too few autocorrelation times, rare events, a drift, chains that disagree.

    An array is judged by its entry with the largest error, with allowance for that choice.
    ``allowance`` is a further error, known otherwise, that covers events too rare to show here.
    A series that is not ``reported`` only has to show that it moves. ``taus`` is how many
    autocorrelation times it needs, in all and in each chain.
    """
    slack = allowance or 0.0
    for every in series.deviations.values():
        if not every.any():
            continue
        chains, bins, entries = *every.shape[:2], series.value.size
        variances, times = (x.ravel() for x in variance_of_mean(every))
        worst = variances.argmax()
        deviations, variance = every.reshape(chains, bins, -1)[:, :, worst], variances[worst]
        tau = times[worst]
        needed = max(taus[0] / chains, taus[1]) * tau / bins
        most_drift = np.sqrt(thresholds.MAX_DRIFT**2 + 2 * np.log(entries))
        if needed > 1 and variance > slack**2 / 4:
            length = f"each chain lasts only {bins / tau:.0f} τ"
            yield too_short(f" for the autocorrelation of {name}: {length}.", 2 * needed)
        elif allowance is None and has_rare_events(deviations, tau if reported else 0):
            yield too_short(f": a few rare events decide {name}.", 10)
        elif (drift := _drift(deviations, variance, slack)) > most_drift:
            yield RunWarning(
                f"The run drifts in {name}: its first quarter differs from the rest by "
                f"{drift:.1f}σ. Run ten times as long, so that the start no longer matters.",
                WarningKind.UNSETTLED,
            )
        if chains > 1 and (p := _agreement(deviations, slack)) < thresholds.MIN_AGREEMENT / entries:
            yield RunWarning(
                f"The chains disagree on {name} (p = {p:.0e}): they are stuck in different "
                "states. Run ten times as long.",
                WarningKind.UNSETTLED,
            )


def for_bins(filled: int | np.integer) -> float:
    """How many times as long a run must be that has filled so many bins, with a margin."""
    return 2 * thresholds.MIN_BINS / max(int(filled), 1)


def has_rare_events(deviations: Floats, tau: float | None = None) -> bool:
    """Whether a handful of events in the bins [chain, bin] make up the variance, or none does.

    The error of such a mean is small when the mean is too low. An event lasts 2τ bins, or one.
    """
    if not deviations.any():
        return True
    duration = max(2 * float(variance_of_mean(deviations)[1] if tau is None else tau), 1)
    needed = min(thresholds.MIN_EVENTS * duration, deviations.size / thresholds.MIN_EVENTS)
    return _events(deviations) < needed


def _events(deviations: Floats) -> float:
    """How many bins make up the variance: a third of all, if they are Gaussian."""
    squares = (deviations / np.abs(deviations).max()) ** 2
    return float(squares.sum() ** 2 / np.sum(squares**2))


def _drift(deviations: Floats, variance: float, allowance: float) -> float:
    """Against the noise of the later part, since a drift inflates that of the whole."""
    early = max(deviations.shape[1] // 4, 1)
    first, rest = deviations[:, :early], deviations[:, early:]
    later, tau = variance_of_mean(rest - rest.mean())
    noise = (later * _allowance(tau, rest.size) + allowance**2) * deviations.size / first.size
    return float(abs(first.mean() - rest.mean()) / np.sqrt(noise or variance))


def _allowance(tau: Floats, bins: int) -> float:
    """A variance is itself known only roughly, and may be this many times its estimate."""
    return float(1 + thresholds.VARIANCE_ERRORS * np.sqrt(8 * tau / bins))


def _agreement(deviations: Floats, allowance: float) -> float:
    """The chance of such a spread between the chains, given the noise within each."""
    means = deviations.mean(axis=1)
    variance, tau = variance_of_mean(deviations - means[:, None])
    if not (noise := variance * _allowance(tau, deviations.size) + allowance**2):
        return 0.0
    return float(scipy.special.chdtrc(len(means) - 1, np.mean(means**2) / noise))


def condensed(warnings: Sequence[str], most: int = 5) -> tuple[str, ...]:
    """A study of many simulations may warn of them all for one reason."""
    # Running longer is the commonest advice, and must not crowd out the rarer kinds.
    distinct = sorted(dict.fromkeys(warnings), key=lambda x: kind_of(x) is WarningKind.TOO_SHORT)
    rest = len(distinct) - most
    if rest < 2:
        return tuple(distinct)
    return (*distinct[:most], RunWarning(f"And {rest} more such warnings.", kind_of(distinct[-1])))


def is_resolved(sign: Estimate) -> bool:
    return bool(sign.mean > thresholds.MIN_SIGN_ERRORS * sign.error)


def lost_sign(sign: Estimate, steps: int, seconds: float) -> RunWarning:
    """With the time to measure the sign to 10%, were it as large as the data allow."""
    largest = max(sign.mean, 0) + 2 * sign.error
    factor = max(2, math.ceil((10 * sign.error / largest) ** 2)) if largest else 100
    return RunWarning(
        f"The average sign, {sign}, cannot be told from zero, so no fermion value is given. "
        f"To know it to 10% would take at least {factor} times this run ({factor * steps:.0e} "
        f"steps, {factor * seconds:.0f} s), and far more if it is much smaller than its error. "
        "It falls exponentially with beta: lower beta or the number of particles.",
        WarningKind.SIGN,
    )
