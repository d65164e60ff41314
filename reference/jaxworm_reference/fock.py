"""Occupation-number bases, and the Hamiltonian of a sector with fixed particle numbers.

A state of a sector is an array ψ[up state, down state, …], flattened in C order. Fermion operators
are ordered by site, so a hop changes sign once for each particle of its species that it passes.
"""

import functools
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
        self.occupied, self._bits = self._states()
        self.size = len(self.occupied)

    def _states(self) -> tuple[np.ndarray, np.ndarray]:
        """The occupancies [state, site], and the same as bytes, in ascending order."""
        sites, size = self.system.sites, math.comb(self.system.sites, self.particles)
        placements = itertools.combinations(range(sites), self.particles)
        positions = np.fromiter(itertools.chain.from_iterable(placements), dtype=np.int32)
        occupied = np.zeros((size, sites), dtype=bool)
        np.put_along_axis(occupied, positions.reshape(size, self.particles)[::-1], True, axis=1)
        return occupied, np.packbits(occupied, axis=1)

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
        if self.system.kind(self.species) == "fermion":
            others = self.occupied[holders]
            others[:, source] = False
            odd = np.logical_xor.accumulate(others, axis=1)
            sign[odd[row, source] != odd[row, target]] = -1
        return self._index(bits), before, target, sign

    def _along(self, links: Sequence[tuple[int, int, float]]) -> scipy.sparse.csr_array:
        """Σ factor × c†_target c_source, over rows of source, target and factor."""
        if not links:
            return scipy.sparse.csr_array((self.size,) * 2)
        entries = []
        for source, target, factor in links:
            after, before, _, element = self.hops(source, np.array([target]))
            entries.append((after, before, factor * element))
        after, before, values = map(np.concatenate, zip(*entries, strict=True))
        return scipy.sparse.csr_array((values, (after, before)), (self.size,) * 2)

    @cached_property
    def forward(self) -> list[scipy.sparse.csr_array]:
        """Per axis, Σ c†c over the hops that go one cell up it."""
        links, operators = self.system.forward_links, []
        for axis in range(len(self.system.shape)):
            rising = [(x, y, factor) for x, y, step, factor in links if step[axis] > 0]
            rising += [(y, x, factor) for x, y, step, factor in links if step[axis] < 0]
            operators.append(self._along(rising))
        return operators

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Σ_x (zt + V) n_x."""
        if self.particles == 0:
            return np.zeros(1)
        energies = [self.system.site_energy(self.species, x) for x in range(self.system.sites)]
        return np.einsum("sx,x->s", self.occupied, np.array(energies, dtype=float))

    @cached_property
    def hopping(self) -> scipy.sparse.csr_array:
        if self.particles == 0:
            return scipy.sparse.csr_array((1, 1))
        one_way = self._along([(x, y, factor) for x, y, _, factor in self.system.forward_links])
        return scipy.sparse.csr_array(-self.system.hopping[self.species] * (one_way + one_way.T))

    @cached_property
    def hamiltonian(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(scipy.sparse.diags_array(self.diagonal) + self.hopping)


class SoftBasis(Basis):
    """The same for bosons without a hard core. `occupied` holds their numbers."""

    def _states(self) -> tuple[np.ndarray, np.ndarray]:
        # Each state is a row of particles with a divider between every two sites.
        slots, dividers = self.particles + self.system.sites - 1, self.system.sites - 1
        choices = itertools.chain.from_iterable(itertools.combinations(range(slots), dividers))
        places = np.fromiter(choices, dtype=np.int32).reshape(-1, dividers)
        occupied = np.diff(places, axis=1, prepend=-1, append=slots).astype(np.int32) - 1
        return occupied, occupied.astype(">u4").view(np.uint8)

    def hops(self, source: int, targets: np.ndarray) -> tuple[np.ndarray, ...]:
        """With √(n_source (n_target + 1)) in the place of the sign."""
        holders = np.flatnonzero(self.occupied[:, source])
        grids = np.meshgrid(holders, targets[targets != source])
        before, target = (grid.ravel() for grid in grids)
        numbers, rows = self.occupied[before], np.arange(len(before))
        element = np.sqrt(numbers[:, source] * (numbers[rows, target] + 1.0))
        numbers[:, source] -= 1
        numbers[rows, target] += 1
        return self._index(numbers.astype(">u4").view(np.uint8)), before, target, element


class Sector:
    """Fixed numbers of all species. A lone species is paired with an empty second one."""

    def __init__(self, system: System, particles: Sequence[int]) -> None:
        self.system, numbers = system, [*particles[: system.species], 0][: max(system.species, 2)]
        kinds = (SoftBasis if system.is_soft(s) else Basis for s in range(len(numbers)))
        every = [kind(system, s, numbers[s]) for s, kind in enumerate(kinds)]
        self.up, self.down = every[:2]
        self.bases = tuple(every[: system.species])
        self.shape = tuple(basis.size for basis in every)
        self.size = math.prod(self.shape)

    def spread(self, values: np.ndarray, *species: int) -> np.ndarray:
        """An array over the states of these species, as one over the whole sector."""
        shape = [size if axis in species else 1 for axis, size in enumerate(self.shape)]
        return np.broadcast_to(values.reshape(shape), self.shape)

    def pairs(self, a: int, b: int, between: np.ndarray | None = None) -> np.ndarray:
        """Σ between[x, y] over the pairs of particles of the species a ≤ b; by default, δ_xy."""
        first, second = (
            scipy.sparse.csr_array(self.bases[s].occupied).astype(float) for s in (a, b)
        )
        felt = first if between is None else first @ scipy.sparse.csr_array(between)
        if a != b:
            return self.spread((felt @ second.T).toarray(), a, b)
        with_itself = self.bases[a].particles * (between is None)
        return self.spread(((felt * first).sum(axis=1) - with_itself) / 2, a)

    @property
    def _species_pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations_with_replacement(range(len(self.bases)), 2))

    @cached_property
    def double_occupancy(self) -> np.ndarray:
        """The pairs on one site that U acts on, indexed [up state, down state, …]."""
        counted = (pair for pair in self._species_pairs if self.system.counts_as_double(*pair))
        return sum(itertools.starmap(self.pairs, counted), np.zeros(self.shape))

    @cached_property
    def terms(self) -> list[tuple[float, np.ndarray]]:
        """Of the interaction: each coupling, with the flat array that it multiplies."""
        system, every = self.system, self._species_pairs
        found = [(system.U, self.double_occupancy)]
        if system.couplings:
            found = [(system.coupling(a, b), self.pairs(a, b)) for a, b in every]
        if system.neighbour_U:
            near = (self.pairs(a, b, system.between_sites) for a, b in every)
            found.append((system.neighbour_U, functools.reduce(np.add, near)))
        return [(coupling, counts.ravel()) for coupling, counts in found]

    @cached_property
    def interaction(self) -> np.ndarray:
        return sum((coupling * counts for coupling, counts in self.terms), np.zeros(self.size))

    def embed(self, species: int, operator: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
        """An operator of one species, acting on the whole sector."""
        factors = [scipy.sparse.eye_array(size) for size in self.shape]
        factors[species] = operator
        return functools.reduce(functools.partial(scipy.sparse.kron, format="csr"), factors)

    def dense_hamiltonian(self) -> np.ndarray:
        total = scipy.sparse.diags_array(self.interaction)
        for species, basis in enumerate(self.bases):
            total = total + self.embed(species, basis.hamiltonian)
        return total.toarray(order="F")  # the order that LAPACK can overwrite

    def hop(self, vector: np.ndarray) -> np.ndarray:
        """The part of H that moves particles, on a state."""
        state, total = vector.reshape(self.shape), np.zeros(self.shape, vector.dtype)
        for axis, basis in enumerate(self.bases):
            rows = np.moveaxis(state, axis, 0)
            moved = basis.hopping @ rows.reshape(basis.size, -1)
            total += np.moveaxis(moved.reshape(rows.shape), 0, axis)
        return total.ravel()

    def lowest_level(self, search: bool = True) -> lowest_levels.Level:
        """With ``search``, all of its states are looked for."""
        bases, diagonal, zero = self.bases, np.zeros(self.size), 0.0
        alone = [(1.0, self.spread(basis.diagonal, s).ravel()) for s, basis in enumerate(bases)]
        for coupling, counts in alone + self.terms:
            # Counted from its best value, a huge term costs the low states no digits.
            best = counts.min() if coupling > 0 else counts.max()
            diagonal, zero = diagonal + coupling * (counts - best), zero + coupling * best
        reach = sum(abs(basis.hopping).sum(axis=1).max() for basis in bases) or 1.0
        # Without a sign the lowest state is unique and positive (Perron and Frobenius). Else only
        # a random start overlaps every symmetry sector.
        positive = all(basis.hopping.max() <= 0 for basis in bases)
        positive = positive and not self.system.antiperiodic_axes  # whose links may cancel
        start = np.random.default_rng(0).standard_normal(self.size) + 100 * positive
        matrix = lowest_levels.Matrix(diagonal, self.hop, float(reach))
        # Rounding may still merge the level with the next, unless that is too dear to find out.
        search = search and (not positive or matrix.stiff or self.size < SEARCHED_STATES)
        level = lowest_levels.lowest_level(matrix, start, search)
        return level._replace(energy=float(level.energy + zero))

    def ground_energy(self) -> float:
        return self.lowest_level(search=False).energy
