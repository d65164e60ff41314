"""Codes for orbitals, such that the difference of two codes is an index for their separation.

A code is a site's place in a grid about twice as wide as the lattice, plus the grid's size for the
second species. So no table has sites² entries, and no lookup needs a modulo.
"""

import math

import numpy as np

from jaxworm.model import Model
from jaxworm.physics import lattice
from jaxworm.physics.symmetry import Indices

MARGIN = 2  # a table reaches this far beyond the largest separation


def grid_shape(model: Model) -> tuple[int, ...]:
    return tuple(2 * (length - 1 + MARGIN) + 1 for length in model.shape)


class Grid:
    def __init__(self, model: Model) -> None:
        self.model, self.shape = model, grid_shape(model)
        self.size = math.prod(self.shape)
        self.strides = np.array([math.prod(self.shape[a + 1 :]) for a in range(model.dimension)])
        self.centre = self.size // 2  # the separation 0
        site_codes = lattice.coordinates(model) @ self.strides
        # Of each orbital, species × sites + site.
        self.codes = (np.arange(model.species)[:, None] * self.size + site_codes).ravel()
        self.orbitals = np.zeros(self.codes[-1] + 1, np.intp)  # of each code
        self.orbitals[self.codes] = np.arange(len(self.codes))
        links = lattice.links(model)
        offsets = np.repeat(np.arange(model.species) * model.sites, model.sites)[:, None]
        # [orbital, direction]. A wall leads back to the orbital itself.
        self.open = np.tile(links.exists, (model.species, 1))
        beyond = np.tile(links.neighbour, (model.species, 1)) + offsets
        self.neighbours = np.where(self.open, beyond, np.arange(len(beyond))[:, None])

    def separations(self) -> list[Indices]:
        """For each axis, the shortest distance along it at each of the grid's coordinates."""
        found = []
        for axis, (length, width) in enumerate(zip(self.model.shape, self.shape, strict=True)):
            apart = np.abs(np.arange(width) - width // 2)
            around = np.minimum(apart % length, -apart % length)
            found.append(np.minimum(apart, length - 1) if axis in self.model.open_axes else around)
        return found

    def pair(self, first: Indices, second: Indices) -> Indices:
        """From two codes, the index into a table [↑↑, ↑↓, ↓↓][separation], flattened."""
        return first + (self.centre - second + 2 * self.size * (second >= self.size))
