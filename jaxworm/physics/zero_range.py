"""Fermions with a zero-range interaction, and the lattices that tend to them. ħ is 1.

In three dimensions a plain lattice errs in the first power of its spacing, through its effective
range and because a moving pair binds otherwise than one at rest. A term in k⁴ removes the first,
and a pair that may hop as it meets the second: Werner and Castin, Phys. Rev. A 86, 013626 (2012).
"""

import math
from typing import NamedTuple

from jaxworm import units
from jaxworm.physics.hamiltonian import NAMES, Hamiltonian, Interaction, Species
from jaxworm.physics.lattice import Lattice

# Each axis has the energy t (h + QUARTIC h²), with h = 2 − 2 cos k. Then the effective range is 0,
QUARTIC = 0.0500122318
# and 1/U = m_r/(2πa) − m_r LOOP. LOOP is an integral over the Brillouin zone,
LOOP = 0.461865207
# and this is its change with the pair's momentum, as Werner and Castin's R_e.
GALILEAN_RANGE = -0.10773754


class Gas(NamedTuple):
    """In a box, in a trap, or with neither in free space."""

    dimension: int
    mass: tuple[float, ...]
    inverse_length: float  # 1/a. Without an interaction it is 0 in one dimension, and −∞ in three
    box: float | None
    trap: tuple[tuple[float, ...], ...] | None  # [species][axis]

    @property
    def reduced_mass(self) -> float:
        return units.reduced_mass(*self.mass)

    @property
    def in_free_space(self) -> bool:
        return self.box is None and self.trap is None

    @property
    def dimer_energy(self) -> float:
        """0 if there is no dimer."""
        return -(max(self.inverse_length, 0) ** 2) / (2 * self.reduced_mass)

    def on_lattice(self, shape: tuple[int, ...], spacing: float) -> Hamiltonian:
        """Its lengths are in spacings, so its energies are spacing² times those of the gas."""
        reduced, inverse = self.reduced_mass, self.inverse_length * spacing
        quartic, interaction = 0.0, Interaction(-inverse / reduced)
        if self.dimension == 3:
            hop = -reduced * GALILEAN_RANGE / (2 * sum(self.mass) * LOOP)
            coupling = 1 / (reduced * (inverse / (2 * math.pi) - LOOP))
            quartic, interaction = QUARTIC, Interaction(coupling, hop)
        # On a line a bound cluster's fermions never change places, and bosons have no sign.
        kind = "boson" if self.dimension == 1 and self.in_free_space else "fermion"
        traps = [tuple(omega * spacing**2 for omega in row) for row in self.trap or ((), ())]
        rows = zip(NAMES, self.mass, traps, strict=False)
        species = tuple(Species(name, m, 0.5 / m, kind, trap, None) for name, m, trap in rows)
        lattice = Lattice(shape, (self.trap is None,) * self.dimension)
        return Hamiltonian(lattice, species, interaction, quartic)
