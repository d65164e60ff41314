"""From what a sampler has measured to the observables of a result, under their names."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from jaxworm.physics import Hamiltonian, geometry, separations
from jaxworm.stats import Series


class Measured(NamedTuple):
    """A mean, and an error that it has at least, whatever its bins say."""

    series: Series
    floor: float = 0.0


def contact_factor(h: Hamiltonian) -> float:
    """Tan's contact is (2 m_r U)² ⟨Σ n↑ n↓⟩; for one axis see arXiv:1101.5594."""
    return (h.U / sum(h.hopping)) ** 2


def energies(
    h: Hamiltonian,
    asked: Sequence[str],
    doubles: Measured | None,
    potential: Measured | None = None,
    kinetic: Measured | None = None,
    ground: Measured | None = None,
    interaction: Measured | None = None,
) -> dict[str, Measured]:
    """The terms of H that are known, and what follows from them.

    The ``ground`` energy, or else the kinetic one, may be left to the others to give. So may the
    ``interaction``, where it is U times the ``doubles``.
    """
    none, found = Measured(Series(0)), {}
    (pairs, pair_floor), (trapped, trap_floor) = doubles or none, potential or none
    paired, paired_floor = interaction or (h.U * pairs, h.U * pair_floor)
    if ground is not None:
        found["ground_energy"] = ground
        if potential or not h.has_potential:
            floor = math.hypot(ground.floor, paired_floor, trap_floor)
            kinetic = kinetic or Measured(ground.series - trapped - paired, floor)
    elif kinetic is not None:
        found["energy"] = Measured(kinetic.series + trapped + paired)
    terms = {
        "kinetic_energy": kinetic,
        "potential_energy": potential if h.has_potential else None,
        "interaction_energy": interaction,
        "double_occupancy": doubles if h.is_double(0, len(h.species) - 1) else None,
    }
    if "contact" in asked:
        terms["contact"] = Measured(contact_factor(h) * pairs, contact_factor(h) * pair_floor)
    return found | {name: term for name, term in terms.items() if term}


def profiles(
    h: Hamiltonian,
    asked: Sequence[str],
    density: Series,
    pairs: Sequence[Series] = (),
    matrices: Sequence[Series] = (),
) -> dict[str, Series]:
    """From ⟨n⟩ [species, site], ⟨n n⟩ for each pair of species, and ⟨c†c⟩ off its diagonal.

    With translation symmetry a two-point function is kept by separation, else by both sites.
    """
    found, filling = {}, density.linear(lambda x: x.mean(axis=-1))
    shape = h.lattice.array_shape * (1 if h.uniform else 2)
    for species, name in enumerate(h.names if "density" in asked else ()):
        found[f"density_{name}"] = _reshaped(density[species], h.lattice.array_shape)
    for (a, b), together in zip(h.species_pairs, pairs, strict=False):
        apart = filling[a] * filling[b] if h.uniform else outer(density[a], density[b])
        found[f"correlation_{h.names[a]}_{h.names[b]}"] = _reshaped(together, shape)
        if not h.lattice.graph:
            found[f"structure_factor_{h.names[a]}_{h.names[b]}"] = _fourier(h, together - apart)
    for species, matrix in enumerate(matrices):
        matrix = matrix * (1 - same_site(h))
        matrix += (filling if h.uniform else density)[species] * same_site(h)
        found[f"density_matrix_{h.names[species]}"] = _reshaped(matrix, shape)
        found[f"momentum_distribution_{h.names[species]}"] = _fourier(h, matrix, twisted=True)
    return found


def same_site(h: Hamiltonian) -> np.ndarray:
    """δ_xy as a two-point function."""
    return np.eye(1, h.sites)[0] if h.uniform else np.eye(h.sites)


def outer(first: Series, second: Series) -> Series:
    return first.linear(lambda x: x[..., None]) * second


def _reshaped(series: Series, shape: tuple[int, ...]) -> Series:
    axes = series.value.ndim
    return series.linear(lambda x: x.reshape(*x.shape[: x.ndim - axes], *shape))


def _fourier(h: Hamiltonian, two_point: Series, twisted: bool = False) -> Series:
    """(1/V) Re Σ_xy exp(ik(x − y)) f(x, y), at the ``geometry.momenta``."""
    lattice, shape = h.lattice, geometry.fine_shape(h.lattice)
    origins = 1 if h.uniform else h.sites
    first, second = np.divmod(np.arange(origins * h.sites), h.sites)
    # The transform's grid begins at the momentum 0. A phase moves it to the first that there is.
    angles = geometry.positions(lattice) @ geometry.momenta(lattice, twisted)[(0,) * len(shape)]
    weights = np.exp(1j * (angles[first] - angles[second])) / origins
    places = np.arange(len(first)), separations.step(lattice, second, first)
    by_step = scipy.sparse.csr_array((weights, places), (len(first), math.prod(shape)))

    def transformed(x: np.ndarray) -> np.ndarray:
        summed = (x.reshape(-1, len(first)) @ by_step).reshape(-1, *shape)
        found = np.fft.fftn(summed, axes=range(1, summed.ndim)).real
        return found.reshape(*x.shape[: x.ndim - two_point.value.ndim], *shape)

    return two_point.linear(transformed)
