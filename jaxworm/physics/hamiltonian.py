"""All that the methods know of a model. Nothing here loads NumPy before it is needed.

H = −Σ_σ t_σ Σ_links (c†c + h.c.) + Σ_σx (z t_σ + V_σx) n_σx + U Σ_x n_↑x n_↓x, with t = 1/(2m)
and the coordination z. Without V it is eq. (1) of the paper, arXiv:1812.05080.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from jaxworm.physics.lattice import Lattice

if TYPE_CHECKING:
    from jaxworm.base.arrays import Floats

Windows = tuple[tuple[int, int], ...]  # each species' fewest and most particles


class Species(NamedTuple):
    """Particles with a hard core."""

    name: str  # in the names of observables
    mass: float
    hopping: float
    fermions: bool
    trap: tuple[float, ...]  # its frequency on each axis; empty without one
    potential: Floats | None  # in the lattice's shape


class Interaction(NamedTuple):
    on_site: float  # between the two species
    pair_hop: float = 0.0  # the share of it that takes the pair along each link


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    lattice: Lattice
    species: tuple[Species, ...]
    interaction: Interaction
    quartic: float = 0.0  # along each axis, the kinetic energy t h becomes t (h + this × h²)

    @property
    def improved(self) -> bool:
        """Whether it has the terms of ``zero_range``, which only determinants can have."""
        return bool(self.quartic or self.interaction.pair_hop)

    @property
    def sites(self) -> int:
        return self.lattice.sites

    @property
    def U(self) -> float:
        return self.interaction.on_site

    @property
    def hopping(self) -> tuple[float, ...]:
        return tuple(each.hopping for each in self.species)

    @property
    def hop_rates(self) -> tuple[float, ...]:
        """zt for each species: the rate at which a lone particle hops, and half its bandwidth."""
        return tuple(self.lattice.coordination * t for t in self.hopping)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.species]

    @property
    def species_pairs(self) -> list[tuple[int, int]]:
        return [(a, b) for a in range(len(self.species)) for b in range(a, len(self.species))]

    @property
    def fermions(self) -> bool:
        return any(each.fermions for each in self.species)

    @property
    def has_potential(self) -> bool:
        return any(each.potential is not None or any(each.trap) for each in self.species)

    @property
    def uniform(self) -> bool:
        """Whether every translation is a symmetry."""
        return self.lattice.homogeneous and not self.has_potential

    @cached_property
    def bosonic(self) -> Hamiltonian:
        return replace(self, species=tuple(x._replace(fermions=False) for x in self.species))

    def has_odd_permutations(self, windows: Windows) -> bool:
        """Whether hops can permute a species oddly, at any number within its window.

        On a ring n particles can only be rotated, which is even for odd n; between walls, never.
        """
        ring = self.lattice.is_ring
        numbers = (n for low, high in windows for n in range(low, min(high, low + 3) + 1))
        odd = any(1 < n < self.sites and not (ring and n % 2) for n in numbers)
        return odd and (ring or not self.lattice.is_chain)

    def is_sign_free(self, windows: Windows) -> bool:
        """Whether every configuration has a positive weight."""
        return not (self.improved or (self.fermions and self.has_odd_permutations(windows)))

    def site_potential(self) -> Floats:
        """V as [species, site]: ½ m Σ_axes ω² (x − centre)², plus the given potential."""
        import numpy as np

        shape = self.lattice.shape
        total = np.zeros((len(self.species), *shape))
        for row, each in zip(total, self.species, strict=True):
            for x, n, omega in zip(np.indices(shape, sparse=True), shape, each.trap, strict=False):
                row += 0.5 * each.mass * (omega * (x - (n - 1) / 2)) ** 2
            row += 0.0 if each.potential is None else each.potential
        return total.reshape(len(total), -1)

    def site_energies(self) -> Floats:
        """zt + V as [species, site]: what a lone particle costs, at a wall too."""
        return (self.site_potential().T + self.hop_rates).T.copy()
