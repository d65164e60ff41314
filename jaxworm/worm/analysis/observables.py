"""The physical observables of one ensemble, as functions of its bins."""

from collections.abc import Hashable

import numpy as np

from jaxworm.physics import lattice
from jaxworm.sampling.profiles import SPINS, correlations, fourier, on_lattice, outer, reshaped
from jaxworm.stats.autocorrelation import Floats
from jaxworm.stats.controls import Regression
from jaxworm.stats.series import Series
from jaxworm.worm.ensemble import Ensemble


class Averages:
    """Ratios of the sums in bins [chain, bin, …], with the control variates taken out."""

    def __init__(self, bins: dict[str, Floats], source: Hashable) -> None:
        self.bins, self.source = bins, source
        self.regression = Regression(bins["controls"])

    def sum(self, name: str) -> Series:
        residual = self.regression.residual(self.bins[name])
        return Series.mean(residual, self.source, self.regression.inflation)

    def __getitem__(self, name: str) -> Series:
        """⟨name⟩: with the sign, but for the sign itself and names that begin with ``boson``."""
        bosonic = name == "sign" or name.startswith("boson")
        return self.sum(name) / self.sum("boson_weight" if bosonic else "sign")


def totals(ensemble: Ensemble, mean: Averages, with_mu: bool) -> dict[str, Series]:
    model = ensemble.model
    number = mean["number"]
    found = {
        name: mean[name] for name in ("kinetic_energy", "potential_energy", "double_occupancy")
    }
    energy = (
        found["kinetic_energy"] + found["potential_energy"] + model.U * found["double_occupancy"]
    )
    if model.species == 1:
        del found["double_occupancy"]
    if not model.has_potential:
        del found["potential_energy"]
    for species, (low, high) in enumerate(ensemble.windows):
        found[f"n_{SPINS[species]}"] = Series(low) if low == high else number[species]
    numbers = [found[f"n_{spin}"] for spin in SPINS[: model.species]]
    found["n_total"] = sum(numbers, Series(0))
    grand = energy - sum((mu * n for mu, n in zip(ensemble.mu, numbers, strict=True)), Series(0))
    return {"energy": energy} | ({"grand_energy": grand} if with_mu else {}) | found


def responses(ensemble: Ensemble, mean: Averages) -> dict[str, Series]:
    """The optional observables that follow from the running totals."""
    model, beta, asked = ensemble.model, ensemble.beta, ensemble.observables
    number, found = mean["number"], {}
    if "contact" in asked:
        # Twice the reduced mass is 1/(t↑ + t↓).
        found["contact"] = (model.U / sum(model.hopping)) ** 2 * mean["double_occupancy"]
    if "winding" in asked:
        for species, spin in enumerate(SPINS[: model.species]):
            winding = found[f"winding_squared_{spin}"] = mean["winding_squared"][species]
            fraction = winding * np.square(model.shape) / (2 * model.hopping[species] * beta)
            present = number.value[species] != 0
            found[f"superfluid_fraction_{spin}"] = (
                fraction / number[species] if present else fraction
            )
    if "compressibility" in asked:
        response = (mean["number_products"] - outer(number, number)) * (beta / model.sites)
        found["compressibility"] = response.linear(lambda x: x.sum(axis=(-2, -1)))
        for species, spin in enumerate(SPINS[: model.species]):
            found[f"compressibility_{spin}"] = response[species][species]
    if "specific_heat" in asked:
        found["specific_heat"] = beta**2 * (mean["level_squared"] - mean["level"] * mean["level"])
    return found


def profiles(ensemble: Ensemble, bins: dict[str, Floats], source: Hashable) -> dict[str, Series]:
    """The optional observables that are arrays over the lattice."""
    model, asked = ensemble.model, ensemble.observables
    sums = {name: Series.mean(x, (source, "profiles")) for name, x in bins.items()}
    density, found = sums["density"] / sums["snapshots"], {}
    spins = list(enumerate(SPINS[: model.species]))
    if "density" in asked:
        for species, spin in spins:
            found[f"density_{spin}"] = reshaped(density[species], model.shape)
    if "correlations" in asked:
        for index, (a, b) in enumerate(lattice.species_pairs(model)):
            found |= correlations(model, a, b, sums["pairs"][index] / sums["snapshots"], density)
    if "momentum" in asked:
        filling = density.linear(lambda x: x.mean(axis=-1))
        for species, spin in spins:
            diagonal = np.eye(1, model.sites)[0] if model.uniform else np.eye(model.sites)
            matrix = sums["density_matrix"][species] / sums["sign"] * (1 - diagonal)
            matrix += (filling if model.uniform else density)[species] * diagonal
            found[f"density_matrix_{spin}"] = on_lattice(model, matrix)
            found[f"momentum_distribution_{spin}"] = fourier(model, matrix)
    return found
