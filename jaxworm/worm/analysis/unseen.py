"""Errors for what a run is too short to show.

A state of weight 10⁻³ may never come up, and yet move a quiet observable by many errors. But it
is commoner when warmer, so a tempered run sees it at some hotter heat, the *witness*, as a larger
error there. A part of that error is added to the job's own.
"""

import numpy as np

from jaxworm.base import thresholds
from jaxworm.stats.bins import Sums
from jaxworm.stats.series import Series
from jaxworm.stats.trust import has_rare_events
from jaxworm.worm import hazards
from jaxworm.worm.analysis import sign
from jaxworm.worm.analysis.observables import SPINS, Averages
from jaxworm.worm.driver import heats
from jaxworm.worm.driver.measurements import WITNESSED
from jaxworm.worm.ensemble import Ensemble, Heats


def witnessed_errors(ensemble: Ensemble, found: Heats, mean: Averages) -> dict[str, float]:
    """For each scalar observable of a tempered run, the error to add."""
    sums = Series.mean(mean.bins["witnesses"], "witnesses")
    closures = sums.value[:, 0]
    count = sums.linear(lambda x: x[..., :1]) + (closures == 0)[:, None]
    hotter = _scalars(ensemble, sums / count)
    own = _scalars(ensemble, _own_columns(mean))
    fading = (found.beta[heats.witnesses(found)] / ensemble.beta) ** thresholds.HOTTER_POWER
    # What the witness's error would be with as many closures as the job's own heat has.
    evened = np.sqrt(np.minimum(closures / mean.bins["closures"].mean(), 1))
    errors = {}
    for name, series in hotter.items():
        faded, noise = series.estimate().error * fading, own[name].estimate().error
        if has_rare_events(own[name].deviations[mean.source]):
            errors[name] = float(max(faded.max(), noise))
        else:  # a well sampled error is raised only by what stands out from it
            errors[name] = float(np.sqrt(max((faded * evened).max() ** 2 - noise**2 / 4, 0)))
    # Exchanges, unlike excited states, are rarer still when warmer: no witness shows them.
    if not sign.is_one(ensemble) and has_rare_events(own["sign"].deviations[mean.source]):
        errors["sign"] = max(errors["sign"], _unseen_share(mean.bins["round_trips"].sum()))
    return errors


def _own_columns(mean: Averages) -> Series:
    bins = mean.bins
    scalars = [bins["boson_weight"], *(bins[name] for name in WITNESSED[1:-1])]
    columns = np.concatenate([np.stack(scalars, axis=-1), bins["number"]], axis=-1)
    sums = Series.mean(mean.regression.residual(columns), mean.source, mean.regression.inflation)
    # The sign is an average without the sign, and all else is one with it.
    is_sign = np.arange(columns.shape[-1]) == WITNESSED.index("sign")
    return sums / (sums[0] * is_sign + sums[1] * ~is_sign)


def _scalars(ensemble: Ensemble, columns: Series) -> dict[str, Series]:
    names = [*WITNESSED[:-1], *(f"n_{spin}" for spin in SPINS[: ensemble.model.species])]
    found = {
        name: Series(columns.value[..., i], {s: x[..., i] for s, x in columns.deviations.items()})
        for i, name in enumerate(names)
    }
    del found["weight"]
    numbers = [found[name] for name in names[len(WITNESSED) - 1 :]]
    energy = found["kinetic_energy"] + found["potential_energy"]
    energy += ensemble.model.U * found["double_occupancy"]
    chemical = sum((mu * n for mu, n in zip(ensemble.mu, numbers, strict=True)), Series(0))
    total = sum(numbers, Series(0))
    return found | {"energy": energy, "grand_energy": energy - chemical, "n_total": total}


def derived_errors(
    ensemble: Ensemble, errors: dict[str, float], mean_sign: float
) -> dict[str, float]:
    """With those of the observables that follow from the witnessed ones, and with the sign."""
    model, found = ensemble.model, dict(errors)
    found["contact"] = (model.U / sum(model.hopping)) ** 2 * errors["double_occupancy"]
    numbers = {f"_{spin}": errors[f"n_{spin}"] for spin in SPINS[: model.species]}
    for suffix, error in (numbers | {"": 2 * sum(numbers.values())}).items():
        found[f"compressibility{suffix}"] = ensemble.beta / model.sites * error
    found = {name: error / mean_sign for name, error in found.items()}
    corrected = np.hypot(errors["energy"], found["sign"] / ensemble.beta)
    bosonic = {"sign": errors["sign"], "boson_energy": errors["energy"]}
    return found | bosonic | {"sign_corrected_energy": corrected}


def hop_error(ensemble: Ensemble, mean: Averages) -> float:
    """Where most worldlines are straight, what a few more pairs of hops would add to the energy."""
    at_rest = mean["number"].value @ ensemble.hop_rates
    hops = ensemble.beta * (at_rest - mean["kinetic_energy"].value)
    if abs(hops) > 1 or not hazards.pinned(ensemble).mobile.any():
        return 0.0
    # A pair lasts until a worm finds it again.
    lifetime = 2 * ensemble.model.sites * ensemble.model.species
    return float(
        thresholds.UNSEEN_HOP_PAIRS * 2 / ensemble.beta * lifetime / mean.bins["closures"].sum()
    )


def profile_error(bins: Sums, profiles: Sums) -> float:
    """What two rare snapshots, or two round trips, could add to any entry of a profile."""
    weight = bins["boson_weight"].sum()
    samples = abs(profiles["snapshots"].sum()) * bins["closures"].sum() / weight
    if "round_trips" in bins:
        samples = min(samples, bins["round_trips"].sum() * abs(bins["sign"].sum()) / weight)
    return _unseen_share(samples)


def _unseen_share(samples: float) -> float:
    return float(thresholds.UNSEEN_SNAPSHOTS / max(samples, thresholds.UNSEEN_SNAPSHOTS))
