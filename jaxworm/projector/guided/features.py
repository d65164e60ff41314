"""The trial state's form: ln ψ = Σ_pairs u(separation) + Σ_particles g(orbital).

Each of u and g is a first guess plus a linear combination of features. All of them keep the
symmetries of H: a trial state that breaks one can hold the walkers in one of two equal states.
"""

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.interpolate import BSpline

from jaxworm.base.arrays import Floats, Indices
from jaxworm.physics import Hamiltonian, geometry, symmetry
from jaxworm.projector.guided.grid import Grid

MAX_FREE_SEPARATIONS = 24  # up to here, each separation has a parameter of its own
MAX_FREE_ORBITS = 96  # likewise for the orbitals
NEAREST = 5  # separations that have their own parameter in any case
SPLINES = 10


class Features:
    """Pairs and orbitals fall into classes. ``basis`` is [class, parameter], pairs first."""

    def __init__(self, grid: Grid, numbers: tuple[int, ...]) -> None:
        h, self.grid = grid.h, grid
        self.symmetries = symmetry.symmetries(h, numbers)
        by_separation, steps = _separation_classes(grid)
        kinds = len(h.species_pairs)
        self.pair_class = (np.arange(kinds)[:, None] * len(steps) + by_separation).ravel()
        self.pair_classes = kinds * len(steps)
        self.orbit = symmetry.orbits(self.symmetries)
        self.site_class = self.pair_classes + self.orbit

        self.exchanged = exchanged = self.orbit[0] in self.orbit[h.sites :]
        ties = np.array([[1, 0], [0, 1], [1, 0]]) if exchanged else np.eye(kinds)
        pairs = np.kron(ties, _pair_features(h, steps))
        first = np.unique(self.orbit, return_index=True)[1]
        sites = np.eye(len(first))
        if len(first) > MAX_FREE_ORBITS:
            sites = _smooth_site_features(grid, exchanged)[first]
        self.basis = scipy.linalg.block_diag(pairs, sites)
        self.guess = np.concatenate([_pair_guess(h, steps), _site_guess(h, numbers)[first]])
        self.first, self.second = np.triu_indices(sum(numbers), 1)

    def classes(self, codes: Indices) -> Indices:
        """[term of ln ψ, walker], from codes [particle, walker]."""
        pairs = self.pair_class[self.grid.pair(codes[self.first], codes[self.second])]
        return np.concatenate([pairs, self.site_class[self.grid.orbitals[codes]]])


def summed(classes: Indices, table: Floats) -> Floats:
    """Σ over the terms of table[class], as [walker, column], from classes [term, walker]."""
    terms, walkers = classes.shape
    if len(table) <= 4 * terms:
        places = classes + len(table) * np.arange(walkers)
        counts = np.bincount(places.ravel(), minlength=walkers * len(table))
        return counts.reshape(walkers, -1).astype(float) @ table
    entries = (np.ones(classes.size), classes.T.ravel(), terms * np.arange(walkers + 1))
    return scipy.sparse.csr_array(entries, (walkers, len(table))) @ table


def _separation_classes(grid: Grid) -> tuple[Indices, Indices]:
    """The class of each place of the grid, and the steps [class, axis] that each stands for."""
    h, distances = grid.h, grid.separations()
    extent = [int(x.max()) + 1 for x in distances]
    steps = np.indices(extent).reshape(h.lattice.dimension, -1)
    classes, kinds = geometry.separation_classes(h.lattice, steps)
    return classes.reshape(extent)[np.ix_(*distances)].ravel(), kinds


def _splines(x: Floats, count: int) -> Floats:
    """Cubic, and evenly spaced over the range of x."""
    scaled = (x - x.min()) / (np.ptp(x) or 1)
    knots = np.r_[0, 0, 0, np.linspace(0, 1, count - 2), 1, 1, 1]
    return BSpline.design_matrix(scaled, knots, 3).toarray()


def _pair_features(h: Hamiltonian, steps: Indices) -> Floats:
    if len(steps) <= MAX_FREE_SEPARATIONS:
        return np.eye(len(steps))
    distances = geometry.distances(h.lattice, steps)
    nearest = np.arange(len(steps))[:, None] == np.argsort(distances, kind="stable")[:NEAREST]
    return np.hstack([nearest, _splines(np.log(np.maximum(distances, 1)), SPLINES)])


def _pair_guess(h: Hamiltonian, steps: Indices) -> Floats:
    distances = geometry.distances(h.lattice, steps)
    like = np.zeros(len(steps))
    if h.lattice.is_ring:
        like = np.log(np.maximum(distances, 1))  # exact without U and a potential
    if len(h.species) == 1:
        return like
    contact = -np.arcsinh(h.U / (h.lattice.coordination * sum(h.hopping)))
    return np.concatenate([like, contact * (distances == 0), like])


def _site_guess(h: Hamiltonian, numbers: tuple[int, ...]) -> Floats:
    """Right for a lone site far above or below the last one filled, and mild for the rest.

    The ground state of one particle would shut the walkers out of all wells but the deepest.
    """
    energies = h.site_energies()
    filled = [np.sort(row)[max(n - 1, 0)] for row, n in zip(energies, numbers, strict=True)]
    widths = np.array(h.hop_rates)
    return -np.arcsinh((energies - np.array(filled)[:, None]) / widths[:, None]).ravel()


def _smooth_site_features(grid: Grid, exchanged: bool) -> Floats:
    """[orbital, feature]: functions of the potential, and a flat state as it relaxes in it."""
    h = grid.h
    potential = h.site_potential() / np.array(h.hopping)[:, None]
    height = (potential - potential.min(axis=1, keepdims=True)).ravel()
    columns = [*_splines(np.arcsinh(height), SPLINES).T, np.sqrt(height), height]
    columns.append(np.tile(geometry.log_lowest_mode(h.lattice), len(h.species)))
    state, directions = np.ones(len(height)), h.lattice.coordination
    sweeps = min(max(h.lattice.shape) ** 2, max(2**25 // grid.neighbours.size, 4))
    for sweep in range(1, sweeps + 1):
        state = state + (state[grid.neighbours] * grid.open).sum(axis=1)
        state = np.maximum(state / (1 + directions + height), 1e-200)
        if sweep.bit_count() == 1:
            columns.append(np.log(state))
    features = np.stack(columns, axis=1)
    # A parameter of 1 changes no rate by more than a factor e.
    slopes = [np.abs(x[grid.neighbours] - x[:, None]).max() for x in features.T]
    features = features[:, np.array(slopes) > 1e-9] / [x for x in slopes if x > 1e-9]
    if exchanged:
        return features
    return scipy.linalg.block_diag(*np.split(features, len(h.species)))
