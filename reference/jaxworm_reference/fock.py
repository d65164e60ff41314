"""Occupation-number bases, and the Hamiltonian of a sector with fixed particle numbers.

A state of a sector is a matrix ψ[up state, down state], flattened in C order. Fermion operators
are ordered by site, so a hop changes sign once for each particle of its species that it passes.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from jaxworm_reference import lowest_levels
from jaxworm_reference.system import System

DENSE_STATES, LANCZOS_VECTORS = lowest_levels.DENSE_STATES, lowest_levels.LANCZOS_VECTORS
SEARCHED_STATES = 10**5


class Basis:
    """All ways to place `particles` of one species, and that species' one-body operators."""

    def __init__(self, system: System, species: int, particles: int) -> None:
        self.system, self.species, self.particles = system, species, particles
        self.size = math.comb(system.sites, particles)
        placements = itertools.combinations(range(system.sites), particles)
        positions = np.fromiter(itertools.chain.from_iterable(placements), dtype=np.int32)
        # Reversed, the combinations are in ascending order of their bit patterns.
        positions = positions.reshape(self.size, particles)[::-1]
        self.occupied = np.zeros((self.size, system.sites), dtype=bool)
        np.put_along_axis(self.occupied, positions, True, axis=1)
        self._bits = np.packbits(self.occupied, axis=1)

    def _index(self, bits: np.ndarray) -> np.ndarray:
        pattern = f"S{bits.shape[1]}"
        return np.searchsorted(self._bits.view(pattern).ravel(), bits.view(pattern).ravel())

    def hops(self, source: int, targets: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each nonzero ⟨after| c†_target c_source |before⟩, as (after, before, target, sign)."""
        holders = np.flatnonzero(self.occupied[:, source])
        row, column = np.nonzero(~self.occupied[np.ix_(holders, targets)])
        before, target = holders[row], targets[column]
        bits = self._bits[before]
        bits[:, source // 8] ^= 128 >> source % 8
        bits[np.arange(len(target)), target // 8] ^= (128 >> target % 8).astype(np.uint8)
        sign = np.ones(len(target))
        if self.system.fermions:
            others = self.occupied[holders]
            others[:, source] = False
            odd = np.logical_xor.accumulate(others, axis=1)
            sign[odd[row, source] != odd[row, target]] = -1
        return self._index(bits), before, target, sign

    @cached_property
    def forward(self) -> list[scipy.sparse.csr_array]:
        """Per axis, Σ_x c†_{x+1} c_x."""
        links = self.system.links()
        operators = []
        for axis in range(len(self.system.shape)):
            hops = [self.hops(x, np.array([y])) for x, y, along in links if along == axis]
            after, before, _, sign = map(np.concatenate, zip(*hops, strict=True))
            operators.append(scipy.sparse.csr_array((sign, (after, before)), (self.size,) * 2))
        return operators

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Σ_x (2dt + V) n_x."""
        if self.particles == 0:
            return np.zeros(1)
        energies = [self.system.site_energy(self.species, x) for x in range(self.system.sites)]
        return np.einsum("sx,x->s", self.occupied, np.array(energies, dtype=float))

    @cached_property
    def hopping(self) -> scipy.sparse.csr_array:
        if self.particles == 0:
            return scipy.sparse.csr_array((1, 1))
        links = sum(f + f.T for f in self.forward)
        return scipy.sparse.csr_array(-self.system.hopping[self.species] * links)

    @cached_property
    def hamiltonian(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(scipy.sparse.diags_array(self.diagonal) + self.hopping)


class Sector:
    """Fixed numbers of both species. A lone species is paired with an empty second one."""

    def __init__(self, system: System, particles: Sequence[int]) -> None:
        self.system = system
        self.up = Basis(system, 0, particles[0])
        self.down = Basis(system, 1, particles[1] if system.species == 2 else 0)
        self.bases = (self.up, self.down)[: system.species]
        self.shape = (self.up.size, self.down.size)
        self.size = self.up.size * self.down.size

    @cached_property
    def double_occupancy(self) -> np.ndarray:
        """Σ_x n_↑x n_↓x, indexed [up state, down state]."""
        up, down = (scipy.sparse.csr_array(b.occupied).astype(float) for b in (self.up, self.down))
        return (up @ down.T).toarray()

    def embed(self, species: int, operator: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
        """An operator of one species, acting on the whole sector."""
        factors = [scipy.sparse.eye_array(size) for size in self.shape]
        factors[species] = operator
        return scipy.sparse.kron(*factors, format="csr")

    def dense_hamiltonian(self) -> np.ndarray:
        contact = scipy.sparse.diags_array(self.system.U * self.double_occupancy.ravel())
        free = self.embed(0, self.up.hamiltonian) + self.embed(1, self.down.hamiltonian)
        return (free + contact).toarray(order="F")  # the order that LAPACK can overwrite

    def hop(self, vector: np.ndarray) -> np.ndarray:
        """The part of H that moves particles, on a state."""
        state, (up, down) = vector.reshape(self.shape), (self.up.hopping, self.down.hopping)
        return (up @ state + (down @ state.T).T).ravel()

    def lowest_level(self, search: bool = True) -> lowest_levels.Level:
        """With ``search``, all of its states are looked for."""
        bases, doubles = (self.up, self.down), self.double_occupancy.ravel()
        # Counted from the best number of pairs, a huge U costs the low states no digits.
        pairs = doubles.min() if self.system.U > 0 else doubles.max()
        lowest = [basis.diagonal.min() for basis in bases]
        diagonal = np.add.outer(self.up.diagonal - lowest[0], self.down.diagonal - lowest[1])
        diagonal = diagonal.ravel() + self.system.U * (doubles - pairs)
        reach = sum(abs(basis.hopping).sum(axis=1).max() for basis in bases) or 1.0
        # Without a sign the lowest state is unique and positive (Perron and Frobenius). Else only
        # a random start overlaps every symmetry sector.
        positive = all(basis.hopping.max() <= 0 for basis in bases)
        start = np.random.default_rng(0).standard_normal(self.size) + 100 * positive
        matrix = lowest_levels.Matrix(diagonal, self.hop, float(reach))
        # Rounding may still merge the level with the next, unless that is too dear to find out.
        search = search and (not positive or matrix.stiff or self.size < SEARCHED_STATES)
        level = lowest_levels.lowest_level(matrix, start, search)
        return level._replace(energy=float(level.energy + sum(lowest) + self.system.U * pairs))

    def ground_energy(self) -> float:
        return self.lowest_level(search=False).energy
