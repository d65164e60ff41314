"""Codes for orbitals, such that one sum of two numbers is an index for any pair of them.

A code is a cell's place in a grid about twice as wide as the lattice, plus the grid's size for each
earlier species and site of the cell. So only a graph has tables of sites² entries, and no lookup
needs a modulo. A table over pairs has a block of the grid's size for each two species and sites.
"""

import math
from functools import cached_property

import numpy as np

from jaxworm.base.arrays import Floats, Indices
from jaxworm.physics import Hamiltonian, Lattice, geometry, separations

MARGIN = 2  # a table reaches this far beyond the largest separation


def grid_shape(lattice: Lattice) -> tuple[int, ...]:
    return tuple(2 * (length - 1 + MARGIN) + 1 for length in lattice.cells)


def is_compact(h: Hamiltonian) -> bool:
    """Whether the blocks are only ↑↑, ↑↓ and ↓↓, as the fast hops in a box need them."""
    return h.lattice.is_box and h.has_only_U


def is_dense(h: Hamiltonian, numbers: tuple[int, ...]) -> bool:
    """Whether a walker's hops are cheaper site by site than particle by particle."""
    return len(numbers) == 1 and not is_compact(h) and 4 * numbers[0] >= max(h.sites, 8)


def count_blocks(h: Hamiltonian) -> int:
    return len(h.species_pairs) if is_compact(h) else (len(h.species) * h.lattice.cell_sites) ** 2


class Grid:
    def __init__(self, h: Hamiltonian) -> None:
        self.h, self.shape, places = h, grid_shape(h.lattice), h.lattice.cell_sites
        self.size = math.prod(self.shape)
        self.strides = np.array([math.prod(self.shape[a + 1 :]) for a in range(len(self.shape))])
        self.centre = self.size // 2  # the separation 0
        along = np.indices(h.lattice.cells, sparse=True)
        cells = np.ravel(sum(map(np.multiply, along, self.strides)))[:, None]
        types = np.arange(len(h.species) * places).reshape(-1, 1, places)
        # Of each orbital, species × sites + site.
        self.codes = (types * self.size + cells).ravel()
        self.orbitals = np.zeros(self.codes[-1] + 1, np.intp)  # of each code
        self.orbitals[self.codes] = np.arange(len(self.codes))
        self._types = types.size
        links = geometry.links(h.lattice)
        offsets = np.repeat(np.arange(len(h.species)) * h.sites, h.sites)[:, None]
        # [orbital, direction]. A wall leads back to the orbital itself.
        self.open = np.tile(links.exists, (len(h.species), 1))
        beyond = np.tile(links.neighbour, (len(h.species), 1)) + offsets
        self.neighbours = np.where(self.open, beyond, np.arange(len(beyond))[:, None])

    @cached_property
    def factors(self) -> Floats:
        """[orbital, direction]: on t. Where there is no sign, a gauge makes them all positive."""
        if not self.h.lattice.graph:
            return np.broadcast_to(1.0, self.open.shape)
        sizes = np.tile(abs(geometry.factors(self.h.lattice)), (len(self.h.species), 1))
        return np.where(self.open, sizes, 1)

    def _offsets(self) -> list[Indices]:
        return [np.arange(width) - width // 2 for width in self.shape]

    def separations(self) -> list[Indices]:
        """For each axis of a box, the shortest distance along it at each of the grid's places."""
        return [geometry.steps_apart(self.h.lattice, *each) for each in enumerate(self._offsets())]

    @cached_property
    def site_pairs(self) -> tuple[Indices, Indices]:
        """Two sites for each [two sites of a cell, place of the grid]."""
        both = zip(self._offsets(), self.h.lattice.cells, strict=True)
        first, second = separations.site_pairs(
            self.h.lattice, [x.clip(1 - n, n - 1) for x, n in both]
        )
        return first.reshape(-1, self.size), second.reshape(-1, self.size)

    @cached_property
    def blocks(self) -> tuple[Indices, Indices]:
        """For each, its place in ``h.species_pairs``, and its row of ``site_pairs``."""
        h, places = self.h, self.h.lattice.cell_sites
        if is_compact(h):
            return np.arange(count_blocks(h)), np.zeros(count_blocks(h), np.intp)
        kinds = np.zeros((len(h.species),) * 2, np.intp)
        for kind, (a, b) in enumerate(h.species_pairs):
            kinds[a, b] = kinds[b, a] = kind
        second, x, first, y = np.indices((len(h.species), places) * 2).reshape(4, -1)
        return kinds[second, first], x * places + y

    @cached_property
    def origins(self) -> Indices:
        """By code. Plus another code, this is the index of their pair."""
        codes, stride = np.arange(len(self.orbitals)), 1 if is_compact(self.h) else self._types
        return self.centre - codes + (stride + 1) * self.size * (codes // self.size)

    def pair(self, first: Indices, second: Indices) -> Indices:
        """From two codes, the index into a table [block, separation], flattened."""
        return first + self.origins[second]

    @cached_property
    def meetings(self) -> Indices:
        """Over pairs: if on one site, 1 + their place in ``h.species_pairs``, and else 0."""
        kinds, rows = self.blocks
        return (np.equal(*self.site_pairs)[rows] * (1 + kinds[:, None])).ravel()

    @cached_property
    def closeness(self) -> Floats:
        """Over pairs: the factor on the interaction between sites."""
        return separations.closeness(self.h, *self.site_pairs)[self.blocks[1]].ravel()

    @cached_property
    def interaction(self) -> Floats:
        """Over pairs: their energy."""
        on_site = np.array([0, *(self.h.coupling(a, b) for a, b in self.h.species_pairs)])
        return on_site[self.meetings] + self.h.interaction.between_sites * self.closeness
