"""Reasons to doubt an error bar. Each comes with its remedy.

The thresholds let about one sound run in a thousand be doubted.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from jaxworm.analysis.autocorrelation import Floats, variance_of_mean
from jaxworm.analysis.observables import SPINS, Averages
from jaxworm.analysis.series import Series
from jaxworm.ensemble import Ensemble

MIN_CLOSURES, MIN_BINS = 1000, 32
MIN_TAUS, MIN_TAUS_PER_CHAIN = 80, 16
MAX_Z, MIN_P_VALUE = 4.5, 2e-5
MIN_EFFECTIVE_BINS = 6
TOO_SHORT = "The run is too short"


def series_doubts(name: str, series: Series) -> Iterator[str]:
    """For a scalar: too few autocorrelation times, rare events, a drift, chains that disagree."""
    for deviations in series.deviations.values():
        if not deviations.any():
            continue
        chains, bins = deviations.shape
        variance, tau = variance_of_mean(deviations)
        needed = max(MIN_TAUS * tau / (chains * bins), MIN_TAUS_PER_CHAIN * tau / bins)
        if needed > 1:
            yield (
                f"{TOO_SHORT} for the autocorrelation of {name}: each chain lasts only "
                f"{bins / tau:.0f} τ. Run at least {np.ceil(2 * needed):.0f} times as long."
            )
        elif np.sum(deviations**2) ** 2 < MIN_EFFECTIVE_BINS * np.sum(deviations**4):
            yield f"{TOO_SHORT}: a few rare events decide {name}. Run ten times as long."
        elif (drift := _drift(deviations, variance)) > MAX_Z:
            yield (
                f"{name} drifts: the first quarter of the run differs from the rest by "
                f"{drift:.1f}σ. Run ten times as long, so that the start no longer matters."
            )
        if chains > 1 and (p := _agreement(deviations)) < MIN_P_VALUE:
            yield (
                f"The chains disagree on {name} (p = {p:.0e}): they are stuck in different "
                "states. Run much longer, or lower beta."
            )


def _drift(deviations: Floats, variance: Floats) -> float:
    early = max(deviations.shape[1] // 4, 1)
    share = early / deviations.shape[1]
    return float(abs(deviations[:, :early].mean()) / np.sqrt(variance * (1 / share - 1)))


def _agreement(deviations: Floats) -> float:
    """The chance of such a spread between the chains, given the noise within each."""
    means = deviations.mean(axis=1)
    variance, tau = variance_of_mean(deviations - means[:, None])
    if not variance:
        return 0.0
    # The noise is itself known only to this relative accuracy.
    doubt = 1 + 4 * np.sqrt(8 * tau / deviations.size)
    return float(chdtrc(len(means) - 1, np.mean(means**2) / (variance * doubt)))


def frozen_numbers(ensemble: Ensemble, number: Series) -> Iterator[str]:
    """A number that stays at an end of its window has nowhere else to be."""
    for species, window in enumerate(ensemble.windows):
        value = round(float(number.value[species]))
        if value not in window and not number[species].estimate().error:
            yield (
                f"n_{SPINS[species]} is frozen at {value}, although it is free to change. "
                "Run longer or lower beta; if it lies in a gap, fix it with particles."
            )


def winding_doubts(ensemble: Ensemble, mean: Averages) -> Iterator[str]:
    model = ensemble.model
    squared, winding = mean["boson_winding_squared"], mean["boson_winding"]
    for species, number in enumerate(mean["boson_number"].value):
        for axis, length in enumerate(model.shape):
            name = f"the winding of the {SPINS[species]} species on axis {axis}"
            estimate = winding[species][axis].estimate()
            if squared.value[species, axis] > 0.05 and estimate.error:
                yield from series_doubts(name, winding[species][axis])
                continue
            # What a free fluid would have, slowed down as a bound pair or an exchange is.
            hopping = model.hopping[species] / max(1, abs(model.U) / (2 * min(model.hopping)))
            expected = 2 * hopping * ensemble.beta * number * (1 - number / model.sites) / length**2
            should_move = expected > 2 and not model.has_potential and axis not in model.open_axes
            if not estimate.error and (estimate.mean or should_move):
                yield (
                    f"{name.capitalize()} is frozen at {estimate.mean:.0f}. Run longer or lower "
                    "beta. Only in an insulator is a winding of 0 right."
                )


def doubts(ensemble: Ensemble, mean: Averages) -> list[str]:
    """About the chains themselves, so without the sign."""
    closures, bins = mean.bins["closures"].sum(), mean.bins["closures"].shape[1]
    if closures < MIN_CLOSURES or bins < MIN_BINS:
        factor = np.ceil(2 * max(MIN_CLOSURES / max(closures, 1), MIN_BINS / bins))
        return [
            f"{TOO_SHORT} for an error analysis: {closures:.0f} worms have closed, in {bins} bins. "
            f"Run at least {factor:.0f} times as long."
        ]
    number = mean["boson_number"]
    watched = {"the energy": mean["boson_energy"]}
    watched |= {f"n_{spin}": number[s] for s, spin in enumerate(SPINS[: len(number.value)])}
    found = [doubt for name, series in watched.items() for doubt in series_doubts(name, series)]
    return [*found, *frozen_numbers(ensemble, number), *winding_doubts(ensemble, mean)]


def condensed(warnings: list[str], most: int = 5) -> tuple[str, ...]:
    """A study of many simulations may doubt them all for one reason."""
    distinct = list(dict.fromkeys(warnings))
    rest = len(distinct) - most
    return tuple(distinct if rest < 2 else [*distinct[:most], f"And {rest} more such warnings."])
