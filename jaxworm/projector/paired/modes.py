"""The levels and modes of one particle, in which free evolution is diagonal."""

import functools
from dataclasses import dataclass

import numpy as np

from jaxworm.model import Model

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
            rows = (rows[:, :, None] * axis[place, None]).reshape(len(sites), -1)
        return rows


def axis_potentials(potential: np.ndarray) -> list[np.ndarray] | None:
    """One potential for each axis, whose sum is this one, if there are such."""
    axes = range(potential.ndim)
    parts = [potential.mean(axis=tuple(set(axes) - {axis})) for axis in axes]
    parts[1:] = [part - potential.mean() for part in parts[1:]]
    rest = potential - functools.reduce(np.add.outer, parts)
    return parts if abs(rest).max() <= 1e-13 * abs(potential).max() else None


def _chain(length: int, boundary: str) -> np.ndarray:
    """The Hamiltonian of one axis, at t = 1."""
    forward = np.eye(length, k=1) if boundary == "open" else np.roll(np.eye(length), 1, axis=1)
    return 2 * np.eye(length) - forward - forward.T


def _kronecker_sum(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second)


def _modes(model: Model, potential: np.ndarray) -> Modes:
    """At t = 1."""
    blocks = [_chain(*axis) for axis in zip(model.shape, model.boundary, strict=True)]
    parts = axis_potentials(potential.reshape(model.shape))
    if parts is None:
        blocks, parts = [functools.reduce(_kronecker_sum, blocks)], [potential]
    solved = [np.linalg.eigh(h + np.diag(v)) for h, v in zip(blocks, parts, strict=True)]
    levels = functools.reduce(np.add.outer, [energies for energies, _ in solved]).ravel()
    axes = tuple(vectors for _, vectors in solved)
    return Modes(levels, (functools.reduce(np.kron, axes),) if model.sites <= DENSE_SITES else axes)


def species_modes(model: Model) -> tuple[Modes, Modes]:
    """Where the Hamiltonians differ only by a factor and a constant, they share one ``axes``."""
    potentials = model.site_potential()
    floors = potentials.min(axis=1)
    shapes = (potentials - floors[:, None]) / np.array(model.hopping)[:, None]
    first = _modes(model, shapes[0])
    same = abs(shapes[0] - shapes[1]).max() <= 1e-13 * shapes.max()
    both = (first, first if same else _modes(model, shapes[1]))
    up, down = (
        Modes(hopping * modes.levels + floor, modes.axes)
        for modes, hopping, floor in zip(both, model.hopping, floors, strict=True)
    )
    return up, down


def seas_overlap(up: Modes, down: Modes, count: int) -> float:
    """How well the worst of the filled modes finds a partner among the other species' ones.

    It is 0 where they differ in symmetry. An open shell counts with all its modes.
    """
    if up.axes is down.axes:
        return 1.0
    seas = []
    for modes in (up, down):
        top = np.sort(modes.levels)[count - 1] + 1e-10 * np.ptp(modes.levels)
        filled = np.flatnonzero(modes.levels <= top)
        seas.append(modes.on_sites(1.0 * (np.arange(modes.levels.size) == filled[:, None])))
    return float(np.linalg.svd(seas[0] @ seas[1].T, compute_uv=False)[count - 1])
