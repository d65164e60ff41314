"""The fermion ground energy to second order in U (Singh and Chandrasekharan, last appendix).

The sums run over the orbitals of the free problem. On a periodic lattice these are plane waves,
and momentum conservation leaves one sum over the transfer; walls and potentials need all four.
"""

from collections.abc import Sequence

import numpy as np

from jaxworm_reference.free_fermions import orbitals
from jaxworm_reference.system import System


def second_order(system: System, particles: Sequence[int]) -> tuple[float, float, float]:
    """E0, E1 and E2 in E = E0 + U E1 + U² E2, for two species of fermions in closed shells."""
    system.require_box("perturbation theory")
    if system.species != 2 or len(particles) != 2:
        raise ValueError("perturbation theory in U needs two species")
    if not all(0 <= n <= system.sites for n in particles):
        raise ValueError(f"particle numbers must lie between 0 and {system.sites}")
    if system.open_axes or system.potential is not None:
        return _in_orbitals(system, particles)
    return _in_plane_waves(system, particles)


def _filled(levels: np.ndarray, particles: int) -> np.ndarray:
    """Which levels the free ground state fills."""
    order = np.argsort(levels)
    if 0 < particles < len(levels):
        gap = levels[order[particles]] - levels[order[particles - 1]]
        if gap <= 1e-11 * np.ptp(levels):
            raise ValueError(
                f"{particles} fermions leave an open shell: the free ground state is degenerate"
            )
    return np.isin(np.arange(len(levels)), order[:particles])


def _in_plane_waves(system: System, particles: Sequence[int]) -> tuple[float, float, float]:
    waves = np.indices(system.shape).reshape(len(system.shape), -1).T
    band = 4 * np.sum(np.sin(np.pi * waves / system.shape) ** 2, axis=1)
    filled = [_filled(band, n) for n in particles]

    def costs(species: int, transfer: np.ndarray) -> np.ndarray:
        """The energy of each excitation that adds the momentum `transfer` to one particle."""
        moved = waves[filled[species]] + transfer
        target = np.ravel_multi_index(tuple(moved.T), system.shape, mode="wrap")
        cost = system.hopping[species] * (band[target] - band[filled[species]])
        return cost[~filled[species][target]]

    zeroth = sum(t * band[sea].sum() for t, sea in zip(system.hopping, filled, strict=True))
    second = -sum(np.sum(1 / np.add.outer(costs(0, q), costs(1, -q))) for q in waves)
    sites = system.sites
    return float(zeroth), particles[0] * particles[1] / sites, float(second / sites**2)


def _in_orbitals(system: System, particles: Sequence[int]) -> tuple[float, float, float]:
    zeroth, densities, costs, overlaps = 0.0, [], [], []
    for species, number in enumerate(particles):
        levels, waves = orbitals(system, species)
        sea = _filled(levels, number)
        zeroth += levels[sea].sum()
        densities.append(np.sum(waves[:, sea] ** 2, axis=1))
        costs.append(np.subtract.outer(levels[~sea], levels[sea]).ravel())
        # ⟨excitation| n_x |sea⟩, indexed [x, excitation].
        products = np.einsum("xa,xi->xai", waves[:, ~sea], waves[:, sea])
        overlaps.append(products.reshape(system.sites, -1))
    second = -np.sum((overlaps[0].T @ overlaps[1]) ** 2 / np.add.outer(*costs))
    # One species alone is excited by the other's uneven density.
    for overlap, cost, other in zip(overlaps, costs, densities[::-1], strict=True):
        second -= np.sum((other @ overlap) ** 2 / cost)
    return float(zeroth), float(densities[0] @ densities[1]), float(second)
