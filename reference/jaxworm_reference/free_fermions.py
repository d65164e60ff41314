"""Fermions at U = 0 and fixed particle numbers, in any potential."""

from collections.abc import Sequence

import numpy as np
import scipy.special

from jaxworm_reference.system import System


def orbitals(system: System, species: int) -> tuple[np.ndarray, np.ndarray]:
    """One particle's levels, ascending, and its wave functions as columns."""
    matrix = np.diag([float(system.site_energy(species, x)) for x in range(system.sites)])
    for x, y, _, factor in system.forward_links:
        matrix[x, y] -= factor * system.hopping[species]
        matrix[y, x] -= factor * system.hopping[species]
    return np.linalg.eigh(matrix)


def thermal(system: System, beta: float, particles: Sequence[int]) -> dict[str, float | np.ndarray]:
    """The canonical `energy`, and `density_up` and `density_down` in the lattice's shape."""
    if (system.U != 0 and system.species == 2) or not system.has_only_U:
        raise ValueError("free fermions need U = 0")
    if len(particles) != system.species or not all(0 <= n <= system.sites for n in particles):
        raise ValueError(f"give each species a particle number between 0 and {system.sites}")
    energy, densities = 0.0, {}
    for species, (spin, number) in enumerate(zip(("up", "down"), particles, strict=False)):
        levels, waves = orbitals(system, species)
        occupations = _occupations(-beta * levels, number)
        energy += float(levels @ occupations)
        densities[f"density_{spin}"] = (waves**2 @ occupations).reshape(system.array_shape)
    return {"energy": energy, **densities}


def _occupations(log_weights: np.ndarray, particles: int) -> np.ndarray:
    """⟨n_i⟩ = w_i Z_{N−1}(all levels but i) / Z_N.

    The usual recursion in N alternates in sign and loses every digit at large β. Adding the
    levels one by one sums positive terms only.
    """
    if particles == 0:
        return np.zeros_like(log_weights)
    below = _log_partitions(log_weights, particles)
    above = _log_partitions(log_weights[::-1], particles)[::-1]
    without = scipy.special.logsumexp(below[:-1, :-1] + above[1:, -2::-1], axis=1)
    return np.exp(log_weights + without - below[-1, -1])


def _log_partitions(log_weights: np.ndarray, particles: int) -> np.ndarray:
    """ln Z of n fermions in the first i levels, indexed [i, n]."""
    table = np.full((len(log_weights) + 1, particles + 1), -np.inf)
    table[:, 0] = 0.0
    for i, log_weight in enumerate(log_weights):
        table[i + 1, 1:] = np.logaddexp(table[i, 1:], log_weight + table[i, :-1])
    return table
