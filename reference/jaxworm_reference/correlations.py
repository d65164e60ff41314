"""Two-point functions of an exactly solved sector, and their forms on the lattice."""

import numpy as np
import scipy.special

from jaxworm_reference.fock import Sector
from jaxworm_reference.system import System


def density_matrix(sector: Sector, species: int, weighted_states: np.ndarray) -> np.ndarray:
    """Σ_n w_n ⟨n| c†_x c_y |n⟩, from the columns √w_n |n⟩."""
    basis, sites = sector.bases[species], sector.system.sites
    by_species = np.moveaxis(weighted_states.reshape(*sector.shape, -1), species, 0)
    states = by_species.reshape(basis.size, -1)
    reduced = states @ states.T  # the other species is traced out
    matrix = np.diag(reduced.diagonal() @ basis.occupied)
    for source in range(sites):
        after, before, target, sign = basis.hops(source, np.arange(sites))
        matrix[:, source] += np.bincount(target, sign * reduced[after, before], minlength=sites)
    return matrix


def winding_squared(
    sector: Sector, species: int, beta: float, levels: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """−d²Z/dΦ² for a twist Φ of each axis, where Z = Σ exp(−β levels).

    The twist turns the hopping −t(F + F†) into −t(F e^{iΦ/L} + h.c.). To second order in Φ,
    −L² Z″ = βt Σ_n w_n (F + F†)_nn − βt² Σ_mn |(F − F†)_mn|² (w_m − w_n)/(E_n − E_m).
    """
    system = sector.system
    weights = np.exp(-beta * levels)
    # (w_m − w_n)/(E_n − E_m), in a form that holds for degenerate levels too.
    response = scipy.special.exprel(-beta * abs(levels[:, None] - levels))
    response *= beta * np.maximum.outer(weights, weights)
    t = system.hopping[species]
    result = np.zeros(len(system.shape))
    for axis, length in enumerate(system.shape):
        if axis in system.open_axes:
            continue
        forward = states.T @ (sector.embed(species, sector.bases[species].forward[axis]) @ states)
        diamagnetic = 2 * t * weights @ forward.diagonal()
        current = forward - forward.T
        paramagnetic = t**2 * np.einsum("mn,mn,mn", current, current, response)
        result[axis] = beta * (diamagnetic - paramagnetic) / length**2
    return result


def _by_separation(system: System, matrix: np.ndarray, twisted: bool) -> np.ndarray:
    """The mean over x of matrix[x, x + r], with x + r wrapped round every axis."""
    cells = np.array(list(np.ndindex(*system.shape)))
    flipping = list(system.antiperiodic_axes) if twisted else []
    total = np.zeros(system.sites)
    for cell, row in zip(cells, matrix, strict=True):
        turns, reached = np.divmod(cell + cells, system.shape)
        signs = (-1) ** turns[:, flipping].sum(axis=1)
        total += signs * row[np.ravel_multi_index(tuple(reached.T), system.shape)]
    return total.reshape(system.shape) / system.sites


def on_lattice(system: System, matrix: np.ndarray, twisted: bool = False) -> np.ndarray:
    """matrix[x, y] by separation if translations relate all sites, and by both sites if not.

    A `twisted` one, such as ⟨c†c⟩, changes its sign across an antiperiodic edge.
    """
    several = system.bonds or len(system.cell.places) > 1
    if several or system.open_axes or system.potential is not None:
        return matrix.reshape(system.array_shape * 2)
    return _by_separation(system, matrix, twisted)


def in_momentum_space(system: System, matrix: np.ndarray, twisted: bool = False) -> np.ndarray:
    """(1/V) Re Σ_xy exp(ik(x − y)) matrix[x, y], at the true positions.

    Entry m is at k = Σ m_a b_a/L_a, with the reciprocal vectors b; in a box, the grid of
    `np.fft.fftn`. For a `twisted` matrix, an antiperiodic axis adds ½ to its m.
    """
    shape = [system.cell.zones * length for length in system.shape]
    turns = np.array(list(np.ndindex(*shape)), dtype=float)
    turns[:, list(system.antiperiodic_axes)] += twisted / 2
    momenta = 2 * np.pi * (turns / system.shape) @ np.linalg.inv(system.cell.vectors).T
    waves = np.exp(1j * momenta @ system.positions.T)
    return ((waves @ matrix) * waves.conj()).sum(axis=1).real.reshape(shape) / system.sites
