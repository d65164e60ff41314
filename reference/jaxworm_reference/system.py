"""The lattice and Hamiltonian that every reference solver starts from.

    H = −Σ_σ t_σ Σ_links (c†c + h.c.) + Σ_σx (z t_σ + V_σx) n_σx + Σ_pairs energy(pair)

A site has z neighbours in the bulk, and the last sum runs over all pairs of particles. Sites are
numbered in C order. Direction 2b is a step along bond b, and 2b + 1 a step against it, so
``direction ^ 1`` is the way back. In a box, bond a goes up axis a. A periodic axis of length 2
joins its sites by two links.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxworm_reference.lattices import UnitCell, unit_cell

NAMES = ("up", "down", "third", "fourth")  # of the species


class Link(NamedTuple):
    source: int
    target: int
    step: tuple[int, ...]  # in cells
    factor: float  # on t. It is negative across an antiperiodic edge


@dataclass(frozen=True)
class System:
    shape: Sequence[int]  # in cells
    hopping: Sequence[float]  # t = 1/(2m), one per species
    U: float = 0.0  # between every two unlike species, or within a lone soft one
    open_axes: Sequence[int] = ()
    potential: Sequence[Sequence[float]] | None = None  # [species][site]
    fermions: bool = False
    lattice: str = "cubic"
    bonds: Sequence[tuple[int, int, float]] = ()  # instead of a lattice: two sites and a factor
    antiperiodic_axes: Sequence[int] = ()
    statistics: Sequence[str] = ()  # instead of `fermions`: fermion, boson or soft-boson for each
    couplings: Sequence[Sequence[float]] = ()  # instead of U: [species][species]
    neighbour_U: float = 0.0
    falloff: float | None = None

    @cached_property
    def cell(self) -> UnitCell:
        return unit_cell(self.lattice, len(self.shape))

    @property
    def array_shape(self) -> tuple[int, ...]:
        """That of an array over the sites."""
        count = len(self.cell.places)
        return (*self.shape, count) if count > 1 else tuple(self.shape)

    @property
    def sites(self) -> int:
        return math.prod(self.array_shape)

    @property
    def species(self) -> int:
        return len(self.hopping)

    def kind(self, species: int) -> str:
        if self.statistics:
            return self.statistics[species]
        return "fermion" if self.fermions else "boson"

    def is_soft(self, species: int) -> bool:
        return species < self.species and self.kind(species) == "soft-boson"

    @property
    def has_only_U(self) -> bool:
        """Whether one or two species with a hard core meet only on a site."""
        soft = any(map(self.is_soft, range(self.species)))
        return self.species <= 2 and not (soft or self.neighbour_U or self.couplings)

    def require_box(self, solver: str) -> None:
        """For the solvers that know only the model of the paper."""
        is_box = self.lattice == "cubic" and not (self.bonds or self.antiperiodic_axes)
        if not (is_box and self.has_only_U) or self.statistics:
            raise ValueError(f"{solver} takes only one or two hard-core species with U, in a box")

    @property
    def coordination(self) -> int:
        """z, which is 0 for a graph of one's own."""
        return 0 if self.bonds else 2 * len(self.cell.bonds) // len(self.cell.places)

    @property
    def directions(self) -> range:
        return range(2 * len(self.bonds or self.cell.bonds))

    def link(self, site: int, direction: int) -> Link | None:
        """None beyond a wall, and where the site is not at that end of the bond."""
        backward = direction % 2
        if self.bonds:
            ends, factor = self.bonds[direction // 2][:2], self.bonds[direction // 2][2]
            return Link(site, ends[1 - backward], (0,), factor) if ends[backward] == site else None
        bond, count = self.cell.bonds[direction // 2], len(self.cell.places)
        if site % count != bond.ends[backward]:
            return None
        step = tuple(-x if backward else x for x in bond.step)
        cell = np.add(np.unravel_index(site // count, self.shape), step)
        crossed = {axis for axis, length in enumerate(self.shape) if not 0 <= cell[axis] < length}
        if crossed.intersection(self.open_axes):
            return None
        first = int(np.ravel_multi_index(tuple(cell), self.shape, mode="wrap")) * count
        factor = (-1.0) ** len(crossed.intersection(self.antiperiodic_axes))
        return Link(site, first + bond.ends[1 - backward], step, factor)

    def neighbour(self, site: int, direction: int) -> int | None:
        """The site one step away, if there is one."""
        return link.target if (link := self.link(site, direction)) else None

    @cached_property
    def forward_links(self) -> list[Link]:
        """Every link once."""
        ways = itertools.product(range(self.sites), self.directions[::2])
        return list(filter(None, itertools.starmap(self.link, ways)))

    def links(self) -> list[tuple[int, int, int]]:
        """Every link once, as (site, the site one step along the bond, bond)."""
        return [
            (site, other, direction // 2)
            for site in range(self.sites)
            for direction in self.directions[::2]
            if (other := self.neighbour(site, direction)) is not None
        ]

    def site_energy(self, species: int, site: int) -> float:
        """zt + V: what a lone particle costs on this site, at a wall too."""
        potential = 0.0 if self.potential is None else self.potential[species][site]
        return self.coordination * self.hopping[species] + potential

    @cached_property
    def positions(self) -> np.ndarray:
        """[site, Cartesian axis]."""
        cells = np.array(list(np.ndindex(*self.shape))) @ self.cell.vectors
        return (cells[:, None] + self.cell.places).reshape(self.sites, -1)

    def counts_as_double(self, a: int, b: int) -> bool:
        """Whether the double occupancy counts a pair of these species: whether U acts on it."""
        return a != b or (self.species == 1 and self.is_soft(0))

    def coupling(self, a: int, b: int) -> float:
        """The energy of two particles of these species on one site."""
        return self.couplings[a][b] if self.couplings else self.U * self.counts_as_double(a, b)

    @cached_property
    def between_sites(self) -> np.ndarray:
        """[site, site]: the energy of any two particles on different sites, over `neighbour_U`."""
        found = np.zeros((self.sites, self.sites))
        if self.falloff is None:
            for link in self.forward_links:
                found[link.source, link.target] += 1
            return found + found.T
        most = max(self.shape) // min(self.shape) + 1
        turns = [
            [0] if a in self.open_axes else range(-most, most + 1) for a in range(len(self.shape))
        ]
        images = np.array(list(itertools.product(*turns))) * self.shape @ self.cell.vectors
        for x, y in itertools.permutations(range(self.sites), 2):
            distances = np.linalg.norm(self.positions[x] - self.positions[y] + images, axis=1)
            found[x, y] = distances.min() ** -self.falloff
        return found


@dataclass(frozen=True)
class Improvement:
    """Terms that bring a lattice closer to the continuum, for the solvers that are given them.

    Along each axis the kinetic energy t h becomes t (h + `quartic` h²), with h = 2 − 2 cos k.
    A pair that meets moves along each link with the share `pair_hop` of U, and stays with what 2d
    links leave of it.
    """

    quartic: float = 0.0
    pair_hop: float = 0.0


PLAIN = Improvement()
