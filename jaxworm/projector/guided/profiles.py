"""Densities and pair correlations from the walkers' orbitals, averaged over the symmetries of H.

Without a sign the ground state has every symmetry. Averaging over them gives the right profile
even where the walkers would take for ever to tunnel from one well to its mirror image.
"""

from functools import cached_property
from operator import itemgetter

import numpy as np

from jaxworm.physics import lattice, symmetry
from jaxworm.physics.symmetry import Indices
from jaxworm.projector.guided.features import Features
from jaxworm.projector.interface import Arrays
from jaxworm.sampling.profiles import SPINS, correlations, reshaped
from jaxworm.stats.autocorrelation import Floats
from jaxworm.stats.series import Series

MAX_TERMS = 2**21  # pairs that are counted at once


class Profiles:
    """It counts by class: of orbitals, and of the ordered pairs of distinct particles."""

    def __init__(self, features: Features, asked: tuple[str, ...]) -> None:
        self.features, self.grid, self.model = features, features.grid, features.grid.model
        self.asked = asked

    @cached_property
    def _pair_orbits(self) -> Indices:
        """[orbital, orbital], for a lattice that is not uniform."""
        orbits = symmetry.orbits(self.features.symmetries, axes=2)
        return np.unique(np.minimum(orbits, orbits.T), return_inverse=True)[1].reshape(orbits.shape)

    def _pair_classes(self, first: Indices, second: Indices) -> Indices:
        """From two codes."""
        if self.model.uniform:
            return self._uniform_classes[self.grid.pair(first, second)]
        return self._pair_orbits[self.grid.orbitals[first], self.grid.orbitals[second]]

    @cached_property
    def _uniform_classes(self) -> Indices:
        classes = self.features.pair_class.reshape(-1, self.grid.size)
        return (classes[[0, 1, 0]] if self.features.exchanged else classes).ravel()

    @cached_property
    def _entries(self) -> Indices:
        """The class of each entry of the correlations, as [species, site, species, site].

        On a uniform lattice the first site is only the origin.
        """
        codes = self.grid.codes.reshape(self.model.species, -1)
        return self._pair_classes(
            (codes[:, :1] if self.model.uniform else codes)[..., None, None], codes
        )

    def count(self, snapshots: Indices, weights: Floats) -> Arrays:
        alive = np.flatnonzero(weights)
        codes = np.concatenate(snapshots[..., alive], axis=1).astype(np.intp)
        weights = np.tile(weights[alive], len(snapshots)) / len(snapshots)
        orbit = self.features.orbit
        found = {
            "density": _histogram(orbit[self.grid.orbitals[codes]], weights, int(orbit.max()) + 1)
        }
        if "correlations" in self.asked:
            first, second = self.features.first, self.features.second
            found["pairs"] = np.zeros(self._entries.max() + 1)
            chunk = max(MAX_TERMS // max(len(first), 1), 1)
            for begin in range(0, len(weights), chunk):
                some = slice(begin, begin + chunk)
                classes = self._pair_classes(codes[first, some], codes[second, some])
                found["pairs"] += 2 * _histogram(classes, weights[some], len(found["pairs"]))
        return found

    def observables(self, counts: dict[str, Series]) -> dict[str, Series]:
        model, found = self.model, {}
        density = _spread(counts["density"], self.features.orbit.reshape(model.species, -1))
        if "density" in self.asked:
            for species, spin in enumerate(SPINS[: model.species]):
                found[f"density_{spin}"] = reshaped(density[species], model.shape)
        if "correlations" not in self.asked:
            return found
        pairs = _spread(counts["pairs"], self._entries)
        for a, b in lattice.species_pairs(model):
            block = pairs.linear(itemgetter(np.s_[..., a, :, b, :]))
            if model.uniform:
                block = block[0] / model.sites
            itself = np.eye(1, model.sites)[0] if model.uniform else np.eye(model.sites)
            block = block + density[a] * (itself * (a == b))
            found |= correlations(model, a, b, block, density)
        return found


def _histogram(classes: Indices, weights: Floats, length: int) -> Floats:
    return np.bincount(classes.ravel(), np.tile(weights, len(classes)), length).astype(float)


def _spread(counts: Series, classes: Indices) -> Series:
    """Share each class's count evenly among its entries."""
    sizes = np.bincount(classes.ravel())[classes]
    return counts.linear(lambda x: x[..., classes] / sizes)
