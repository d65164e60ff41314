"""The physical observables of one ensemble, as functions of its bins."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from jaxworm.base.arrays import Floats
from jaxworm.sampling import observables as assembly
from jaxworm.sampling.observables import Measured, outer
from jaxworm.stats import Series
from jaxworm.stats.controls import Regression
from jaxworm.worm.driver.measurements import GRAND_ENERGY, GRAND_ENERGY_SQUARED
from jaxworm.worm.ensemble import Ensemble

TERMS = ("double_occupancy", "potential_energy", "kinetic_energy")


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


def totals(
    ensemble: Ensemble, mean: Mapping[str, Series], asked: Sequence[str] = (), with_mu: bool = True
) -> dict[str, Series]:
    """From the ``TERMS`` of H, and each species' number under its name."""
    terms = assembly.energies(ensemble.h, asked, *(Measured(mean[name]) for name in TERMS))
    found = {name: term.series for name, term in terms.items()}
    numbers = {f"n_{name}": mean[f"n_{name}"] for name in ensemble.h.names}
    chemical = sum((mu * n for mu, n in zip(ensemble.mu, numbers.values(), strict=True)), Series(0))
    first = {"energy": found["energy"]}
    first |= {"grand_energy": found["energy"] - chemical} if with_mu else {}
    return first | found | numbers | {"n_total": sum(numbers.values(), Series(0))}


def measured(ensemble: Ensemble, mean: Averages) -> dict[str, Series]:
    """What ``totals`` takes."""
    found, number = {name: mean[name] for name in TERMS}, mean["number"]
    for species, (low, high) in enumerate(ensemble.windows):
        found[f"n_{ensemble.h.names[species]}"] = Series(low) if low == high else number[species]
    return found


def responses(ensemble: Ensemble, mean: Averages) -> dict[str, Series]:
    """The optional observables that are fluctuations of the running totals."""
    h, beta, asked = ensemble.h, ensemble.beta, ensemble.observables
    number, found = mean["number"], {}
    if "winding" in asked:  # Pollock and Ceperley, Phys. Rev. B 36, 8343 (1987)
        for species, spin in enumerate(h.names):
            winding = found[f"winding_squared_{spin}"] = mean["winding_squared"][species]
            fraction = winding * np.square(h.lattice.widths) / (h.inverse_masses[species] * beta)
            present = number[species] if number.value[species] else 1
            found[f"superfluid_fraction_{spin}"] = fraction / present
    if "compressibility" in asked:
        response = (mean["number_products"] - outer(number, number)) * (beta / h.sites)
        found["compressibility"] = response.linear(lambda x: x.sum(axis=(-2, -1)))
        for species, spin in enumerate(h.names):
            found[f"compressibility_{spin}"] = response[species][species]
    if "specific_heat" in asked:
        grand = mean[GRAND_ENERGY]
        found["specific_heat"] = beta**2 * (mean[GRAND_ENERGY_SQUARED] - grand * grand)
    return found


def profiles(ensemble: Ensemble, bins: dict[str, Floats], source: Hashable) -> dict[str, Series]:
    """The optional observables that are arrays over the lattice."""
    h, asked = ensemble.h, ensemble.observables
    sums = {name: Series.mean(x, (source, "profiles")) for name, x in bins.items()}
    pairs = range(len(h.species_pairs) if "correlations" in asked else 0)
    species = range(len(h.species) if "momentum" in asked else 0)
    density = sums["density"] / sums["snapshots"]
    products = [sums["pairs"][index] / sums["snapshots"] for index in pairs]
    matrices = [sums["density_matrix"][index] / sums["sign"] for index in species]
    return assembly.profiles(h, asked, density, products, matrices)
