"""The levels and modes of one particle, in which free evolution is diagonal."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from jaxworm.physics import Hamiltonian, Lattice, geometry

# Up to this many sites, one product with a dense matrix is faster than one for each axis.
DENSE_SITES = 100


@dataclass(frozen=True)
class Modes:
    """A mode is a product of one column from each of ``axes``, which are [site, mode].

    A Hamiltonian that is no sum over axes has one matrix for the whole lattice.
    """

    levels: np.ndarray
    axes: tuple[np.ndarray, ...]

    def on_sites(self, amplitudes: np.ndarray, power: int = 1) -> np.ndarray:
        """Σ_k amplitudes[..., k] mode_k(x)^power."""
        rows = amplitudes
        for axis in self.axes:
            rows = rows.reshape(-1, len(axis), self.levels.size // len(axis))
            rows = rows.swapaxes(1, 2) @ axis.T**power
        return rows.reshape(amplitudes.shape)

    def at(self, sites: np.ndarray) -> np.ndarray:
        """The modes on these sites, as [site, mode]."""
        places = np.unravel_index(sites, [len(axis) for axis in self.axes])
        rows = np.ones((len(sites), 1))
        for axis, place in zip(self.axes, places, strict=True):
            rows = (rows[:, :, None] * axis[place, None]).reshape(
                len(sites), rows.shape[1] * len(axis)
            )
        return rows


def axis_potentials(potential: np.ndarray) -> list[np.ndarray] | None:
    """One potential for each axis, whose sum is this one, if there are such."""
    axes = range(potential.ndim)
    parts = [potential.mean(axis=tuple(set(axes) - {axis})) for axis in axes]
    parts[1:] = [part - potential.mean() for part in parts[1:]]
    rest = potential - functools.reduce(np.add.outer, parts)
    return parts if abs(rest).max() <= 1e-13 * abs(potential).max() else None


def matrix_entries(h: Hamiltonian) -> int:
    """Of the matrices that give the modes of one species."""
    given = [each.potential for each in h.species if each.potential is not None]
    separable = h.lattice.is_box and all(
        axis_potentials(potential) is not None for potential in given
    )
    return sum(length**2 for length in h.lattice.shape) if separable else h.sites**2


def _chain(lattice: Lattice, axis: int) -> np.ndarray:
    """The Hamiltonian of one axis of a box, at t = 1."""
    forward = np.eye(lattice.shape[axis], k=1)
    forward[-1, 0] = -1 if axis in lattice.antiperiodic else lattice.periodic[axis]
    return 2 * np.eye(len(forward)) - forward - forward.T


def _kronecker_sum(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second)


def _modes(h: Hamiltonian, potential: np.ndarray) -> Modes:
    """At t = 1."""
    if not h.lattice.is_box:
        hops = geometry.adjacency(h.lattice).toarray()
        energies, vectors = np.linalg.eigh(np.diag(potential + h.lattice.coordination) - hops)
        return Modes(energies, (vectors,))
    blocks = [_chain(h.lattice, axis) for axis in range(h.lattice.dimension)]
    blocks = [block + h.quartic * block @ block for block in blocks] if h.quartic else blocks
    parts = axis_potentials(potential.reshape(h.lattice.shape))
    if parts is None:
        blocks, parts = [functools.reduce(_kronecker_sum, blocks)], [potential]
    solved = [np.linalg.eigh(h + np.diag(v)) for h, v in zip(blocks, parts, strict=True)]
    levels = functools.reduce(np.add.outer, [energies for energies, _ in solved]).ravel()
    axes = tuple(vectors for _, vectors in solved)
    dense = h.sites <= DENSE_SITES and not h.improved
    return Modes(levels, (functools.reduce(np.kron, axes),) if dense else axes)


def kinetic_modes(h: Hamiltonian) -> Modes:
    """Without the potential, at t = 1."""
    return _modes(h, np.zeros(h.sites))


def species_modes(h: Hamiltonian) -> list[Modes]:
    """Where the Hamiltonians differ only by a factor and a constant, they share one ``axes``."""
    potentials = h.site_potential()
    floors = potentials.min(axis=1)
    shapes = (potentials - floors[:, None]) / np.array(h.hopping)[:, None]
    first = _modes(h, shapes[0])
    same = abs(shapes[0] - shapes[-1]).max() <= 1e-13 * shapes.max()
    both = (first, first if same else _modes(h, shapes[1]))
    rows = zip(both, h.hopping, floors, strict=False)
    return [Modes(t * modes.levels + floor, modes.axes) for modes, t, floor in rows]


def seas_overlap(both: Sequence[Modes], count: int) -> float:
    """How well the worst of the filled modes finds a partner among the other species' ones.

    It is 0 where they differ in symmetry. An open shell counts with all its modes.
    """
    if both[0].axes is both[1].axes:
        return 1.0
    seas = []
    for modes in both:
        top = np.sort(modes.levels)[count - 1] + 1e-10 * np.ptp(modes.levels)
        filled = np.flatnonzero(modes.levels <= top)
        seas.append(modes.on_sites(1.0 * (np.arange(modes.levels.size) == filled[:, None])))
    return float(np.linalg.svd(seas[0] @ seas[1].T, compute_uv=False)[count - 1])


def free_levels(h: Hamiltonian, species: int, count: int) -> np.ndarray:
    """The lowest levels above the very lowest, were the potential a sum over the axes of a box."""
    lattice, potential, levels = h.lattice, h.site_potential()[species], np.zeros(1)
    for axis, (length, width) in enumerate(zip(lattice.shape, lattice.widths, strict=True)):
        hopping = h.inverse_masses[species] / 2 * (length / width) ** 2
        rows = np.moveaxis(potential.reshape(lattice.array_shape), axis, 0)
        valley = rows.reshape(length, -1).min(axis=1)
        if not h.lattice.periodic[axis] or np.ptp(valley) > hopping:
            wanted = (0, min(count, length) - 1)
            links = np.full(length - 1, -hopping)
            along = eigvalsh_tridiagonal(valley, links, select="i", select_range=wanted)
        else:
            along = np.sort(-2 * hopping * np.cos(2 * np.pi * np.arange(length) / length))[:count]
        levels = np.sort(np.add.outer(levels, along - along[0]).ravel())[:count]
    return levels
