"""Whether the chains went everywhere that they should have.

Bins that never change have no error, so only the physics can tell a constant from a stuck chain.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.warnings import RunWarning, WarningKind, too_short
from jaxworm.stats.trust import series_warnings
from jaxworm.worm import freezing
from jaxworm.worm.analysis.observables import Averages
from jaxworm.worm.driver.measurements import RETURNS
from jaxworm.worm.ensemble import Ensemble


def warnings(
    ensemble: Ensemble, mean: Averages, allowance: Mapping[str, float] | None
) -> list[RunWarning]:
    """About the chains themselves, so without the sign. Only tempered ones have ``allowance``."""
    closures, bins = mean.bins["closures"].sum(), mean.bins["closures"].shape[1]
    if closures < thresholds.MIN_CLOSURES or bins < thresholds.MIN_BINS:
        factor = 2 * max(thresholds.MIN_CLOSURES / max(closures, 1), thresholds.MIN_BINS / bins)
        counts = f"{closures:.0f} worms have closed, in {bins} bins"
        return [too_short(f" for an error analysis: {counts}.", factor)]
    number, covered = mean["boson_number"], allowance or {}
    found = list(series_warnings("the energy", mean["boson_energy"], covered.get("energy")))
    for species, spin in enumerate(ensemble.h.names):
        found += series_warnings(f"n_{spin}", number[species], covered.get(f"n_{spin}"))
    checks = (frozen_numbers, frozen_windings)
    for check in checks if allowance is None else (few_round_trips,):
        found += check(ensemble, mean)
    return found


def stuck(ensemble: Ensemble, what: str, advice: str = "Run longer, or lower beta.") -> RunWarning:
    """Of untempered chains, with the advice that fits the job."""
    cure = "Leave out epsilon, so that the chains can be tempered."
    if not ensemble.epsilon:
        cure = "Set tempering to on."
    return RunWarning(f"{what} {cure} Or else: {advice}", WarningKind.STUCK)


def few_round_trips(_: Ensemble, mean: Averages) -> Iterator[RunWarning]:
    """Only a trip to the hottest temperature and back is sure to give a fresh state."""
    if (trips := mean.bins["round_trips"].sum()) < thresholds.MIN_ROUND_TRIPS:
        yield too_short(
            f" for tempering: the chains have been hot and cold again only {trips:.0f} times, so "
            "they may be stuck in one state.",
            2 * thresholds.MIN_ROUND_TRIPS / max(trips, 1),
            "set tempering to off: that run warns if its particles do not move",
        )


def few_returns(ensemble: Ensemble, mean: Averages) -> Iterator[RunWarning]:
    """In an expanded ensemble, each return to the job's number may have moved one particle."""
    returns = mean.bins[RETURNS].sum(axis=1)  # [group of chains, species]
    for species in np.flatnonzero(ensemble.mobile):
        in_all = max(thresholds.MIN_TAUS, thresholds.MIN_ROUND_TRIPS * ensemble.carriers[species])
        needed = max(in_all / len(returns), thresholds.MIN_TAUS_PER_CHAIN)
        if (fewest := returns[:, species].min()) < needed:
            yield too_short(
                f" to move the {ensemble.h.names[species]} species between the wells: a chain has "
                f"added and removed a particle only {fewest:.0f} times.",
                2 * needed / max(fewest, 1),
            )


def frozen_numbers(ensemble: Ensemble, mean: Averages) -> Iterator[RunWarning]:
    sampled, closures = mean.bins["sampled_number"], mean.bins["closures"]
    for species, (low, high) in enumerate(freezing.pinned(ensemble).windows):
        value = round(sampled[:, :, species].sum() / closures.sum())
        if low < high and (sampled[:, :, species] == value * closures).all():
            name = ensemble.h.names[species]
            what = f"n_{name} is frozen at {value}, although it is free to change."
            yield stuck(ensemble, what, "Lower beta, or compare runs at fixed particles.")


def frozen_windings(ensemble: Ensemble, mean: Averages) -> Iterator[RunWarning]:
    squared, windings = mean["boson_winding_squared"].value, mean["boson_winding"]
    for species, number in enumerate(mean["boson_number"].value):
        for axis in range(ensemble.h.lattice.dimension):
            name = f"winding of the {ensemble.h.names[species]} species on axis {axis}"
            winding, lively = windings[species][axis], _should_wind(ensemble, species, axis, number)
            if squared[species, axis] < thresholds.RARE_WINDING and not lively:
                continue
            estimate = winding.estimate()
            if not estimate.error:
                what = f"The {name} is frozen at {estimate.mean:.0f}."
                yield stuck(ensemble, f"{what} Only in an insulator is a winding of 0 right.")
            else:
                yield from series_warnings(f"the {name}", winding, reported=False)


def _should_wind(ensemble: Ensemble, species: int, axis: int, number: float) -> bool:
    """Whether a free fluid would, slowed down as a bound pair or an exchange is."""
    h = ensemble.h
    if h.has_potential or axis not in h.lattice.winding_axes:
        return False
    hopping = h.inverse_masses[species] / 2 / max(1, abs(h.U) / (2 * min(h.hopping)))
    filling = max(min(number, h.sites - number), 0) / h.sites
    spread = hopping * ensemble.beta
    # Beyond one dimension a warm gas is normal, and does not wind however large it is.
    superfluid = h.lattice.dimension == 1 or spread * filling ** (2 / h.lattice.dimension) > 1
    expected = 2 * spread * h.sites * filling * (1 - filling) / h.lattice.widths[axis] ** 2
    return bool(superfluid and expected > thresholds.LIVELY_WINDING)
