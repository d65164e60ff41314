"""All that the methods know of a model. Nothing here loads NumPy before it is needed.

H = −Σ_σ t_σ Σ_links (c†c + h.c.) + Σ_σx (z t_σ + V_σx) n_σx + the interaction of every pair of
particles, with t = 1/(2m) and the coordination z. For two species with U Σ_x n_↑x n_↓x in a box,
it is eq. (1) of the paper, arXiv:1812.05080.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from jaxworm.physics.lattice import Lattice

if TYPE_CHECKING:
    from jaxworm.base.arrays import Floats

NAMES = ("up", "down", "third", "fourth")  # of the species
Coupling = float | tuple[tuple[float, ...], ...]  # one number, or a matrix by species
Windows = tuple[tuple[int, int], ...]  # each species' fewest and most particles


class Species(NamedTuple):
    name: str  # in the names of observables
    mass: float
    hopping: float
    statistics: str  # fermion, boson with a hard core, or soft-boson
    trap: tuple[float, ...]  # its frequency on each Cartesian axis; empty without one
    potential: Floats | None  # in the shape of an array over the sites

    @property
    def fermions(self) -> bool:
        return self.statistics == "fermion"

    @property
    def soft(self) -> bool:
        return self.statistics == "soft-boson"


class Interaction(NamedTuple):
    # Of two particles on one site. A number acts between unlike species, or within a lone one.
    on_site: Coupling
    pair_hop: float = 0.0  # the share of it that takes the pair along each link
    between_sites: float = 0.0  # of any two particles, for each link between them
    falloff: float | None = None  # instead, over this power of their distance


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

    def is_double(self, a: int, b: int) -> bool:
        """Whether a pair of these species on one site counts toward the double occupancy."""
        return a != b or (len(self.species) == 1 and self.species[0].soft)

    def coupling(self, a: int, b: int) -> float:
        """The energy of that pair."""
        given = self.interaction.on_site
        return given[a][b] if isinstance(given, tuple) else given if self.is_double(a, b) else 0.0

    @property
    def U(self) -> float:
        """Between the first species and the last."""
        return self.coupling(0, len(self.species) - 1)

    @property
    def has_only_U(self) -> bool:
        """Whether one or two species with a hard core meet only on a site."""
        soft = any(each.soft for each in self.species)
        return len(self.species) <= 2 and not (soft or self.interaction.between_sites)

    @property
    def attracts(self) -> bool:
        """Whether any two particles do."""
        return (
            min(self.interaction.between_sites, *(self.coupling(*x) for x in self.species_pairs))
            < 0
        )

    def capacity(self, species: int) -> float:
        """The most particles that fit."""
        return math.inf if self.species[species].soft else self.sites

    @property
    def hopping(self) -> tuple[float, ...]:
        return tuple(each.hopping for each in self.species)

    @property
    def hop_rates(self) -> tuple[float, ...]:
        """For each species, the rate at which a lone particle hops. On a lattice it is zt."""
        return tuple(self.lattice.strength * t for t in self.hopping)

    @property
    def inverse_masses(self) -> tuple[float, ...]:
        """Of a slow particle of each species. In a box it is 2t."""
        return tuple(self.lattice.coordination / self.lattice.dimension * t for t in self.hopping)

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
    def signed(self) -> bool:
        """Whether a result reports the average sign."""
        return self.fermions or self.lattice.has_negative_links

    @property
    def has_potential(self) -> bool:
        return any(each.potential is not None or any(each.trap) for each in self.species)

    @property
    def homogeneous(self) -> bool:
        """Whether every translation by cells is a symmetry."""
        return self.lattice.homogeneous and not self.has_potential

    @property
    def uniform(self) -> bool:
        """Whether those translations take any site to any other."""
        return self.homogeneous and self.lattice.cell_sites == 1

    @cached_property
    def bosonic(self) -> Hamiltonian:
        """The same worldlines, without their signs."""
        species = (x._replace(statistics="boson") if x.fermions else x for x in self.species)
        return replace(self, lattice=self.lattice.unsigned, species=tuple(species))

    def _moving_numbers(self, species: int, windows: Windows) -> list[int]:
        """Within its window, enough of those at which it can hop to show each case of the sign."""
        low, high = windows[species]
        return [n for n in range(low, min(high, low + 3) + 1) if 0 < n < self.capacity(species)]

    def _permutes_oddly(self, number: int) -> bool:
        """On a ring n particles can only be rotated, which is even for odd n; on a path, never."""
        lattice = self.lattice
        return number > 1 and (not lattice.is_chain or (lattice.is_ring and number % 2 == 0))

    def acts_as_fermions(self, windows: Windows) -> bool:
        """Whether each species is of fermions, or with a hard core and never permuted oddly."""
        return all(
            each.fermions
            or not (each.soft or any(map(self._permutes_oddly, self._moving_numbers(s, windows))))
            for s, each in enumerate(self.species)
        )

    def is_sign_free(self, windows: Windows) -> bool:
        """Whether every configuration has a positive weight, at all numbers within the windows."""
        for species, each in enumerate(self.species):
            for number in self._moving_numbers(species, windows):
                odd, flux = each.fermions and self._permutes_oddly(number), self.lattice.has_flux
                cancel = odd and flux and self.lattice.is_ring  # which has only one loop
                if (odd or flux) and not cancel:
                    return False
        return not self.improved

    def site_potential(self) -> Floats:
        """V as [species, site]: ½ m Σ_axes ω² (x − centre)², plus the given potential."""
        import numpy as np

        from jaxworm.physics.geometry import from_centre

        total = np.zeros((len(self.species), *self.lattice.array_shape))
        for row, each in zip(total, self.species, strict=True):
            for x, omega in zip(
                from_centre(self.lattice) if each.trap else (), each.trap, strict=True
            ):
                row += 0.5 * each.mass * (omega * x) ** 2
            row += 0.0 if each.potential is None else each.potential
        return total.reshape(len(total), -1)

    def site_energies(self) -> Floats:
        """zt + V as [species, site]: what a lone particle costs, at a wall too."""
        at_rest = [self.lattice.coordination * t for t in self.hopping]
        return (self.site_potential().T + at_rest).T.copy()
