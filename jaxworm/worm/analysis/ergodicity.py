"""Whether the chains went everywhere that they should have.

Bins that never change have no error, so only the physics can tell a constant from a stuck chain.
"""

from collections.abc import Iterator

import numpy as np

from jaxworm.stats.trust import MAX_Z, MIN_BINS, TOO_SHORT, series_doubts
from jaxworm.worm.analysis.observables import SPINS, Averages
from jaxworm.worm.ensemble import Ensemble

MIN_CLOSURES = 1000
LIVELY_WINDING = 0.5  # a free fluid with this ⟨W²⟩ is wound more than a third of the time
HARD_CORE = 20  # U/t beyond which the species rarely pass each other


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
    for check in (frozen_numbers, frozen_worldlines, frozen_windings):
        found += check(ensemble, mean)
    return found


def frozen_numbers(ensemble: Ensemble, mean: Averages) -> Iterator[str]:
    """A number may rest at an end of its window, unless both could gain by leaving together."""
    sampled, closures = mean.bins["sampled_number"], mean.bins["closures"]
    resting = []
    for species, (low, high) in enumerate(ensemble.windows):
        value = round(sampled[:, :, species].sum() / closures.sum())
        if low == high or (sampled[:, :, species] != value * closures).any():
            continue
        if value in (low, high):
            resting.append(value)
        else:
            yield (
                f"n_{SPINS[species]} is frozen at {value}, although it is free to change. "
                "Run longer or lower beta; if it lies in a gap, fix it with particles."
            )
    if len(resting) == 2 and _pair_may_gain(ensemble, resting):
        yield (
            f"The numbers are frozen at {resting[0]} and {resting[1]}. A worm changes one at a "
            "time, and at this U changing both might lower the energy. Lower beta, or compare "
            "runs at fixed particles."
        )


def _pair_may_gain(ensemble: Ensemble, numbers: list[int]) -> bool:
    """From a lower bound on the cost of moving both numbers one step into their windows."""
    model, potential = ensemble.model, ensemble.model.site_potential()
    steps = [1 if n == low else -1 for n, (low, _) in zip(numbers, ensemble.windows, strict=True)]
    cost = binding = model.U * steps[0] * steps[1]
    for species, step in enumerate(steps):
        band = np.array([0, 4 * model.dimension * model.hopping[species]])
        other = numbers[1 - species]
        contact = model.U * np.array([other == model.sites, other > 0])
        parts = (band, potential[species], contact, -ensemble.mu[species])
        cost += sum(np.min(step * part) for part in parts)
    return bool(ensemble.beta * binding < -1 and ensemble.beta * cost < 10)


def frozen_worldlines(ensemble: Ensemble, mean: Averages) -> Iterator[str]:
    model, number = ensemble.model, mean["boson_number"].value
    mobile = (number > 0.5) & (number < model.sites - 0.5)
    if mobile.any() and not mean["boson_energy"].estimate().error:
        yield f"{TOO_SHORT}: the energy has never changed, although particles can hop. Run longer."
    blocking = model.dimension == 1 and HARD_CORE * max(model.hopping) < model.U
    if blocking and mobile.sum() == 2 and number.sum() < model.sites + 0.5:
        meetings = np.count_nonzero(mean.bins["double_occupancy"])
        if meetings < MIN_BINS:
            yield (
                f"{TOO_SHORT}: the species have met in only {meetings} bins, so their order "
                "along the chain is frozen. Run longer, or lower U."
            )


def frozen_windings(ensemble: Ensemble, mean: Averages) -> Iterator[str]:
    squared, windings = mean["boson_winding_squared"].value, mean["boson_winding"]
    for species, number in enumerate(mean["boson_number"].value):
        for axis in range(ensemble.model.dimension):
            name = f"winding of the {SPINS[species]} species on axis {axis}"
            winding, lively = windings[species][axis], _should_wind(ensemble, species, axis, number)
            if squared[species, axis] < 0.05 and not lively:
                continue
            estimate = winding.estimate()
            if not estimate.error:
                yield (
                    f"The {name} is frozen at {estimate.mean:.0f}. Run longer or lower beta. "
                    "Only in an insulator is a winding of 0 right."
                )
            elif found := list(series_doubts(f"the {name}", winding)):
                yield from found
            elif abs(estimate.mean) > (MAX_Z + 1) * estimate.error:
                yield f"The {name} is {estimate}, where symmetry demands 0. Run much longer."


def _should_wind(ensemble: Ensemble, species: int, axis: int, number: float) -> bool:
    """Whether a free fluid would, slowed down as a bound pair or an exchange is."""
    model = ensemble.model
    if model.has_potential or axis in model.open_axes:
        return False
    hopping = model.hopping[species] / max(1, abs(model.U) / (2 * min(model.hopping)))
    filling = max(min(number, model.sites - number), 0) / model.sites
    spread = hopping * ensemble.beta
    # Beyond one dimension a warm gas is normal, and does not wind however large it is.
    superfluid = model.dimension == 1 or spread * filling ** (2 / model.dimension) > 1
    expected = 2 * spread * model.sites * filling * (1 - filling) / model.shape[axis] ** 2
    return bool(superfluid and expected > LIVELY_WINDING)
