"""The lattice and Hamiltonian that every reference solver starts from.

    H = −Σ_σ t_σ Σ_links (c†c + h.c.) + Σ_σx (2d t_σ + V_σx) n_σx + U Σ_x n_↑x n_↓x

Sites are numbered in C order. Direction 2a is a step up axis a, and 2a + 1 a step down it, so
``direction ^ 1`` is the way back. A periodic axis of length 2 joins its sites by two links.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class System:
    shape: Sequence[int]
    hopping: Sequence[float]  # t = 1/(2m), one per species
    U: float = 0.0
    open_axes: Sequence[int] = ()
    potential: Sequence[Sequence[float]] | None = None  # [species][site]
    fermions: bool = False

    @property
    def sites(self) -> int:
        return math.prod(self.shape)

    @property
    def species(self) -> int:
        return len(self.hopping)

    @property
    def directions(self) -> range:
        return range(2 * len(self.shape))

    def neighbour(self, site: int, direction: int) -> int | None:
        """The site one step away, or None beyond a wall."""
        axis = direction // 2
        position = [int(x) for x in np.unravel_index(site, self.shape)]
        position[axis] += -1 if direction % 2 else 1
        if axis in self.open_axes and not 0 <= position[axis] < self.shape[axis]:
            return None
        return int(np.ravel_multi_index(position, self.shape, mode="wrap"))

    def links(self) -> list[tuple[int, int, int]]:
        """Every link once, as (site, the site one step up the axis, axis)."""
        return [
            (site, other, axis)
            for site in range(self.sites)
            for axis in range(len(self.shape))
            if (other := self.neighbour(site, 2 * axis)) is not None
        ]

    def site_energy(self, species: int, site: int) -> float:
        """2dt + V: what a lone particle costs on this site, at a wall too."""
        potential = 0.0 if self.potential is None else self.potential[species][site]
        return 2 * len(self.shape) * self.hopping[species] + potential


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
