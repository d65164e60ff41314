"""The trial state's form: ln ψ = Σ_pairs u(separation) + Σ_particles g(orbital).

Each of u and g is a first guess plus a linear combination of features. All of them keep the
symmetries of H: a trial state that breaks one can hold the walkers in one of two equal states.
A few particles on a chain also have the features of ``triples``.
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.interpolate import BSpline

from jaxworm.base.arrays import Floats, Indices
from jaxworm.physics import Hamiltonian, geometry, separations, site_maps, symmetry
from jaxworm.projector.guided.grid import Grid, is_dense
from jaxworm.projector.guided.triples import Triples, has_triples

MAX_FREE_SEPARATIONS = 24  # up to here, each separation has a parameter of its own
MAX_FREE_ORBITS = 96  # likewise for the orbitals
# Many particles can order, which no smooth function of the distance describes. A trial state that
# misses the order keeps the walkers from it. So with enough pairs each separation is free too.
PAIRS_PER_SEPARATION, MAX_DENSE_SEPARATIONS = 4, 200
NEAREST = 5  # separations that have their own parameter in any case
SPLINES = 10


class Features:
    """Pairs and orbitals fall into classes. ``basis`` is [class, parameter], pairs first.

    The parameters of any ``triples`` follow its own.
    """

    def __init__(self, grid: Grid, numbers: tuple[int, ...]) -> None:
        h, self.grid = grid.h, grid
        self.symmetries = symmetry.symmetries(h, numbers)
        by_separation, distances = _separation_classes(grid)
        kinds, rows = grid.blocks
        self.pair_class = (kinds[:, None] * len(distances) + by_separation[rows]).ravel()
        self.pair_classes = len(h.species_pairs) * len(distances)
        self.orbit = symmetry.orbits(self.symmetries)
        self.site_class = self.pair_classes + self.orbit

        orders = symmetry.species_orders(h, self.symmetries)
        tied = symmetry.pair_orbits(orders)[tuple(np.transpose(h.species_pairs))]
        # The same with the pairs of species that a symmetry exchanges taken as one.
        self.pair_orbit = (tied[:, None] * len(distances) + np.arange(len(distances))).ravel()
        ties = np.eye(tied.max() + 1)[tied]
        pairs = np.kron(ties, _pair_features(distances))
        first = np.unique(self.orbit, return_index=True)[1]
        sites = np.eye(len(first))
        if len(first) > MAX_FREE_ORBITS:
            sites = _smooth_site_features(grid, symmetry.orbits(orders))[first]
        self.basis = scipy.linalg.block_diag(pairs, sites)
        seen = math.comb(sum(numbers), 2) / PAIRS_PER_SEPARATION
        if MAX_FREE_SEPARATIONS < len(distances) <= min(seen, MAX_DENSE_SEPARATIONS):
            each = np.kron(ties, np.eye(len(distances)))
            self.basis = np.hstack([self.basis, np.pad(each, ((0, len(sites)), (0, 0)))])
        guesses = (
            _pair_guess(grid, numbers, by_separation, distances),
            _site_guess(h, numbers)[first],
        )
        self.guess = np.concatenate(guesses)
        self.dense = is_dense(h, numbers)
        self.first, self.second = np.triu_indices(sum(numbers), 1)
        self.triples = Triples(grid, numbers, len(orders) > 1) if has_triples(h, numbers) else None
        self.count = self.basis.shape[1] + (self.triples.count if self.triples else 0)

    def classes(self, codes: Indices) -> Indices:
        """[term of ln ψ, walker], from codes [particle, walker]."""
        pairs = self.pair_class[self.grid.pair(codes[self.first], codes[self.second])]
        return np.concatenate([pairs, self.site_class[self.grid.orbitals[codes]]])

    def values(self, codes: Indices) -> Floats:
        """[walker, feature], followed by the first guess as one more feature."""
        found = summed(self.classes(codes), np.column_stack([self.basis, self.guess]))
        further = [self.triples.values(codes)] if self.triples else []
        return np.hstack([found[:, :-1], *further, found[:, -1:]])

    def combined(self, codes: Indices, combinations: Floats) -> Floats:
        """[walker, column], from combinations [feature, column]."""
        own, further = np.split(combinations, [self.basis.shape[1]])
        if self.dense:
            return self._by_site(codes, self.basis @ own)
        found = summed(self.classes(codes), self.basis @ own)
        return found + self.triples.values(codes) @ further if self.triples else found

    def _by_site(self, codes: Indices, table: Floats) -> Floats:
        """As ``summed``, but as a quadratic form in the occupations: faster for a few columns."""
        grid, sites, count = self.grid, self.grid.h.sites, codes.shape[1]
        places = grid.orbitals[codes] + sites * np.arange(count)
        filled = np.bincount(places.ravel(), minlength=count * sites).reshape(count, sites) * 1.0
        pairs = self.pair_class[grid.pair(grid.codes[:, None], grid.codes)]
        halves = [np.vecdot(filled @ column[pairs], filled) / 2 for column in table.T]
        return np.transpose(halves) + filled @ (
            table[self.site_class] - table[pairs.diagonal()] / 2
        )


def summed(classes: Indices, table: Floats, less: Indices | None = None) -> Floats:
    """Σ over the terms of table[class], as [walker, column], from classes [term, walker].

    The terms of ``less`` are taken away.
    """
    signs = np.ones(len(classes))
    if less is not None:
        classes, signs = np.vstack([classes, less]), np.append(signs, -np.ones(len(less)))
    terms, walkers = classes.shape
    entries = np.tile(signs, walkers), classes.T.ravel(), terms * np.arange(walkers + 1)
    counts = scipy.sparse.csr_array(entries, (walkers, len(table)))
    return (counts.toarray() if len(table) <= 4 * terms else counts) @ table


def _separation_classes(grid: Grid) -> tuple[Indices, Floats]:
    """The class of each of the grid's ``site_pairs``, and the distance that each stands for."""
    lattice = grid.h.lattice
    if lattice.is_box:
        along = grid.separations()
        extent = [int(x.max()) + 1 for x in along]
        steps = np.indices(extent).reshape(lattice.dimension, -1)
        classes, kinds = geometry.separation_classes(lattice, steps)
        return classes.reshape(extent)[np.ix_(*along)].reshape(1, -1), geometry.distances(
            lattice, kinds
        )
    first, second = grid.site_pairs
    distances = separations.distance(lattice, first, second).round(9)
    keys: np.ndarray = distances
    if grid.h.uniform:  # its correlations are counted by these classes, so distance is not enough
        keys = site_maps.separation_orbits(lattice)[separations.step(lattice, first, second)]
    _, examples, classes = np.unique(keys, return_index=True, return_inverse=True)
    return classes.reshape(first.shape), distances.ravel()[examples]


def _splines(x: Floats, count: int) -> Floats:
    """Cubic, and evenly spaced over the range of x."""
    scaled = (x - x.min()) / (np.ptp(x) or 1)
    knots = np.r_[0, 0, 0, np.linspace(0, 1, count - 2), 1, 1, 1]
    return BSpline.design_matrix(scaled, knots, 3).toarray()


def _pair_features(distances: Floats) -> Floats:
    if len(distances) <= MAX_FREE_SEPARATIONS:
        return np.eye(len(distances))
    nearest = np.arange(len(distances))[:, None] == np.argsort(distances, kind="stable")[:NEAREST]
    return np.hstack([nearest, _splines(np.log(np.maximum(distances, 1)), SPLINES)])


def _partners(h: Hamiltonian, numbers: tuple[int, ...]) -> int:
    """About the most particles that one interacts with at a time."""
    heaps = [
        n if h.attracts else math.ceil(n / max(m, 1))
        for n, m in zip(numbers, filled_sites(h, numbers), strict=True)
    ]
    on_site = sum(n if each.soft else min(n, 1) for n, each in zip(heaps, h.species, strict=True))
    sites = 1 + h.lattice.directions * bool(h.interaction.between_sites)
    return max(min(on_site * sites, sum(numbers)) - 1, 1)


def _pair_guess(
    grid: Grid, numbers: tuple[int, ...], classes: Indices, distances: Floats
) -> Floats:
    """ψ falls only as one over the energy of a hop, so several partners share one logarithm."""
    partners = _partners(grid.h, numbers)
    h, between, guesses = grid.h, np.zeros(len(distances)), []
    if strength := h.interaction.between_sites:
        between[classes] = strength * separations.closeness(h, *grid.site_pairs)
    for a, b in h.species_pairs:
        energy = partners * (h.coupling(a, b) * (distances == 0) + between)
        guess = (
            -np.arcsinh(energy / (h.lattice.strength * (h.hopping[a] + h.hopping[b]))) / partners
        )
        if a == b and h.lattice.is_ring and not h.species[a].soft:
            guess += np.log(np.maximum(distances, 1))  # exact without U and a potential
        guesses.append(guess)
    return np.concatenate(guesses)


def filled_sites(h: Hamiltonian, numbers: tuple[int, ...]) -> list[int]:
    """About how many each species needs. Soft bosons spread only as far as they repel."""

    def filled(species: int, number: int) -> int:
        share = np.clip(h.coupling(species, species) / h.hop_rates[species], 0, 1)
        return min(math.ceil(number * share) or bool(number), h.sites)

    return [filled(s, n) if h.species[s].soft else n for s, n in enumerate(numbers)]


def _site_guess(h: Hamiltonian, numbers: tuple[int, ...]) -> Floats:
    """Right for a lone site far above or below the last one filled, and mild for the rest.

    The ground state of one particle would shut the walkers out of all wells but the deepest.
    """
    energies = h.site_energies()
    filled = [
        np.sort(row)[max(n - 1, 0)]
        for row, n in zip(energies, filled_sites(h, numbers), strict=True)
    ]
    widths = np.array(h.hop_rates)
    return -np.arcsinh((energies - np.array(filled)[:, None]) / widths[:, None]).ravel()


def _smooth_site_features(grid: Grid, kinds: Indices) -> Floats:
    """[orbital, feature]: functions of the potential, and a flat state as it relaxes in it.

    Species of one of the ``kinds`` share theirs.
    """
    h = grid.h
    potential = h.site_potential() / np.array(h.hopping)[:, None]
    height = (potential - potential.min(axis=1, keepdims=True)).ravel()
    columns = [*_splines(np.arcsinh(height), SPLINES).T, np.sqrt(height), height]
    columns.append(np.tile(geometry.log_lowest_mode(h.lattice), len(h.species)))
    state, directions = np.ones(len(height)), h.lattice.strength
    sweeps = min(max(h.lattice.shape) ** 2, max(2**25 // grid.neighbours.size, 4))
    for sweep in range(1, sweeps + 1):
        state = state + (state[grid.neighbours] * grid.open * grid.factors).sum(axis=1)
        state = np.maximum(state / (1 + directions + height), 1e-200)
        if sweep.bit_count() == 1:
            columns.append(np.log(state))
    features = np.stack(columns, axis=1)
    # A parameter of 1 changes no rate by more than a factor e.
    slopes = [np.abs(x[grid.neighbours] - x[:, None]).max() for x in features.T]
    features = features[:, np.array(slopes) > 1e-9] / [x for x in slopes if x > 1e-9]
    own = np.repeat(kinds, h.sites)[:, None]
    return np.hstack([features * (own == kind) for kind in range(kinds.max() + 1)])
