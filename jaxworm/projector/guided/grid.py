"""Codes for orbitals, such that the difference of two codes is an index for their separation.

A code is a site's place in a grid about twice as wide as the lattice, plus the grid's size for the
second species. So no table has sites² entries, and no lookup needs a modulo.
"""

import math

import numpy as np

from jaxworm.base.arrays import Indices
from jaxworm.physics import Hamiltonian, Lattice, geometry

MARGIN = 2  # a table reaches this far beyond the largest separation


def grid_shape(lattice: Lattice) -> tuple[int, ...]:
    return tuple(2 * (length - 1 + MARGIN) + 1 for length in lattice.shape)


class Grid:
    def __init__(self, h: Hamiltonian) -> None:
        self.h, self.shape = h, grid_shape(h.lattice)
        self.size = math.prod(self.shape)
        self.strides = np.array([math.prod(self.shape[a + 1 :]) for a in range(len(self.shape))])
        self.centre = self.size // 2  # the separation 0
        site_codes = geometry.coordinates(h.lattice) @ self.strides
        # Of each orbital, species × sites + site.
        self.codes = (np.arange(len(h.species))[:, None] * self.size + site_codes).ravel()
        self.orbitals = np.zeros(self.codes[-1] + 1, np.intp)  # of each code
        self.orbitals[self.codes] = np.arange(len(self.codes))
        links = geometry.links(h.lattice)
        offsets = np.repeat(np.arange(len(h.species)) * h.sites, h.sites)[:, None]
        # [orbital, direction]. A wall leads back to the orbital itself.
        self.open = np.tile(links.exists, (len(h.species), 1))
        beyond = np.tile(links.neighbour, (len(h.species), 1)) + offsets
        self.neighbours = np.where(self.open, beyond, np.arange(len(beyond))[:, None])

    def separations(self) -> list[Indices]:
        """For each axis, the shortest distance along it at each of the grid's coordinates."""
        offsets = enumerate(np.arange(width) - width // 2 for width in self.shape)
        return [geometry.steps_apart(self.h.lattice, axis, x) for axis, x in offsets]

    def pair(self, first: Indices, second: Indices) -> Indices:
        """From two codes, the index into a table [↑↑, ↑↓, ↓↓][separation], flattened."""
        return first + (self.centre - second + 2 * self.size * (second >= self.size))
