"""Errors for what a run is too short to show.

A state of weight 10⁻³ may never come up, and yet move a quiet observable by many errors. But it
is commoner when warmer, so a tempered run sees it at some hotter temperature, as a larger
error there. A part of that error is added to the job's own.
"""

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Arrays
from jaxworm.sampling.observables import contact_factor
from jaxworm.stats import Series
from jaxworm.stats.trust import has_rare_events
from jaxworm.worm import freezing
from jaxworm.worm.analysis.observables import Averages, totals
from jaxworm.worm.driver import paths
from jaxworm.worm.driver.measurements import AWAY, COLUMNS, HOTTER, RETURNS
from jaxworm.worm.ensemble import Ensemble, Path


def tempered_errors(ensemble: Ensemble, found: Path, mean: Averages) -> dict[str, float]:
    """For each scalar observable of a tempered run, the error to add."""
    sums = Series.mean(mean.bins[HOTTER], HOTTER)
    closures = sums.value[:, 0]
    count = sums.linear(lambda x: x[..., :1]) + (closures == 0)[:, None]
    hotter = _scalars(ensemble, sums / count)
    own = _scalars(ensemble, _own_columns(mean))
    fading = (found.beta[paths.hotter(found)] / ensemble.beta) ** thresholds.HOTTER_POWER
    # What a hotter one's error would be with as many closures as the job's own temperature has.
    scale = np.sqrt(np.minimum(closures / mean.bins["closures"].mean(), 1))
    errors = {}
    for name, series in hotter.items():
        faded, noise = series.estimate().error * fading, own[name].estimate().error
        if has_rare_events(own[name].deviations[mean.source]):
            errors[name] = float(max(faded.max(), noise))
        else:  # a well sampled error is raised only by what stands out from it
            errors[name] = float(np.sqrt(max((faded * scale).max() ** 2 - noise**2 / 4, 0)))
    # Exchanges, unlike excited states, are rarer still when warmer: no hotter run shows them.
    if not ensemble.sign_free and has_rare_events(own["sign"].deviations[mean.source]):
        errors["sign"] = max(errors["sign"], _missed_share(mean.bins["round_trips"].sum()))
    return errors


def _own_columns(mean: Averages) -> Series:
    bins = mean.bins
    scalars = [bins["boson_weight"], *(bins[name] for name in COLUMNS[1:-1])]
    columns = np.concatenate([np.stack(scalars, axis=-1), bins["number"]], axis=-1)
    sums = Series.mean(mean.regression.residual(columns), mean.source, mean.regression.inflation)
    # The sign is an average without the sign, and all else is one with it.
    is_sign = np.arange(columns.shape[-1]) == COLUMNS.index("sign")
    return sums / (sums[0] * is_sign + sums[1] * ~is_sign)


def _scalars(ensemble: Ensemble, columns: Series) -> dict[str, Series]:
    names = [*COLUMNS[:-1], *(f"n_{spin}" for spin in ensemble.h.names)]
    found = {
        name: Series(columns.value[..., i], {s: x[..., i] for s, x in columns.deviations.items()})
        for i, name in enumerate(names)
    }
    return {"sign": found["sign"]} | totals(ensemble, found)


def derived_errors(
    ensemble: Ensemble, errors: dict[str, float], mean_sign: float
) -> dict[str, float]:
    """With those of the observables that follow from the scalars, and with the sign."""
    h, found = ensemble.h, dict(errors)
    found["contact"] = contact_factor(h) * errors.get("double_occupancy", 0.0)
    numbers = {f"_{spin}": errors[f"n_{spin}"] for spin in h.names}
    for suffix, error in (numbers | {"": 2 * sum(numbers.values())}).items():
        found[f"compressibility{suffix}"] = ensemble.beta / h.sites * error
    found = {name: error / mean_sign for name, error in found.items()}
    corrected = np.hypot(errors["energy"], found["sign"] / ensemble.beta)
    bosonic = {"sign": errors["sign"], "boson_energy": errors["energy"]}
    return found | bosonic | {"sign_corrected_energy": corrected}


def expanded_errors(ensemble: Ensemble, mean: Averages) -> dict[str, float]:
    """From a well that a particle was too seldom added to for any return to have left it there."""
    h, share = ensemble.h, _missed_share(_returns(mean.bins)) / float(mean["sign"].value)
    # A well that lies higher still has no weight. Its kinetic energy is at most the hop rate.
    energy = share * thresholds.THERMAL / ensemble.beta
    term = energy + share * (ensemble.hop_rates.max() + abs(h.U))
    found = {"energy": energy, "kinetic_energy": term, "potential_energy": term}
    return found | {"double_occupancy": share, "contact": contact_factor(h) * share}


def _returns(bins: Arrays) -> float:
    """Of the species that has made the fewest, among those that move."""
    returns = bins[RETURNS].sum(axis=(0, 1))
    return float(min(returns[bins[AWAY].any(axis=(0, 1))], default=0))


def hop_error(ensemble: Ensemble, mean: Averages) -> float:
    """Where most worldlines are straight, what a few more pairs of hops would add to the energy."""
    at_rest = mean["number"].value @ ensemble.hop_rates
    hops = ensemble.beta * (at_rest - mean["kinetic_energy"].value)
    if abs(hops) > 1 or not freezing.pinned(ensemble).mobile.any():
        return 0.0
    # A pair lasts until a worm finds it again.
    lifetime = 2 * ensemble.h.sites * len(ensemble.h.species)
    missed = thresholds.MISSED_HOP_PAIRS * 2 / ensemble.beta
    return float(missed * lifetime / mean.bins["closures"].sum())


def profile_error(bins: Arrays, profiles: Arrays) -> float:
    """What two rare snapshots, round trips or returns could add to any entry of a profile."""
    weight = bins["boson_weight"].sum()
    samples = abs(profiles["snapshots"].sum()) * bins["closures"].sum() / weight
    if "round_trips" in bins:
        samples = min(samples, bins["round_trips"].sum() * abs(bins["sign"].sum()) / weight)
    if RETURNS in bins:
        samples = min(samples, _returns(bins) * abs(bins["sign"].sum()) / weight)
    return _missed_share(samples)


def _missed_share(samples: float) -> float:
    return float(thresholds.MISSED_SNAPSHOTS / max(samples, thresholds.MISSED_SNAPSHOTS))
