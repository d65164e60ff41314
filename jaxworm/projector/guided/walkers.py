"""Walkers that are configurations: the code of each particle's orbital, as [particle, walker]."""

import math
from functools import cached_property

import numpy as np

from jaxworm.base.arrays import Floats, Indices
from jaxworm.physics import Hamiltonian
from jaxworm.projector.guided import jumps, order
from jaxworm.projector.guided.graph_hops import GraphHops
from jaxworm.projector.guided.grid import Grid, count_blocks, grid_shape, is_compact, is_dense
from jaxworm.projector.guided.hops import Hops
from jaxworm.projector.guided.site_hops import SiteHops
from jaxworm.projector.guided.triples import has_triples
from jaxworm.projector.interface import Memory, Schedule
from jaxworm.sampling import devices

JUMP_ROUNDS, TUNING_ROUNDS, SETTLING_ROUNDS = 28, 48, 8
LANES = 64  # of a dense species on a CPU. With fewer, a hop takes longer
JUMP_SHARE = 0.3  # of the walkers, in each round


def motion_of(h: Hamiltonian, numbers: tuple[int, ...]) -> Hops | GraphHops | SiteHops:
    if is_compact(h):
        return Hops(h.uniform, h.has_potential)
    if is_dense(h, numbers):
        return SiteHops(bool(h.interaction.between_sites), 0 if devices.on_accelerator() else LANES)
    meet = len(h.species) > 1 or h.species[0].soft
    return GraphHops(h.lattice.directions, h.has_potential, meet, bool(h.interaction.between_sites))


class Configurations:
    tuning_count, axis = 256, -1

    def __init__(self, h: Hamiltonian, numbers: tuple[int, ...]) -> None:
        self.h, self.numbers, self.motion = h, numbers, motion_of(h, numbers)
        # In proportion to the cost of a hop.
        self.bonds = sum(numbers) * h.lattice.directions * (1 if is_compact(h) else 3) // 2
        self.at_rest = h.lattice.coordination * float(np.dot(h.hopping, numbers))  # Σ zt
        # Fewer where hops are dear, so that a run reaches a long projection time sooner.
        many, few = (2**14, 2**12) if devices.on_accelerator() else (512, 256)
        self.default_count = (
            many if self.bonds <= 32 and is_compact(h) and not has_triples(h, numbers) else few
        )
        if order.may_order(h, numbers):  # the weights spread with the particles, and order is slow
            self.default_count = max(few, min(2 ** math.ceil(math.log2(4 * sum(numbers))), 1024))

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.h)

    @cached_property
    def potential(self) -> Floats:
        return self.h.site_potential()

    @cached_property
    def lowest_potential(self) -> float:
        return float(self.potential.min(axis=1) @ self.numbers)

    @cached_property
    def zero(self) -> float:
        return self.at_rest + self.lowest_potential

    @cached_property
    def schedule(self) -> Schedule:
        # A call must outlast the host's work on it, and the unpacking of its walkers.
        moves, particles = min(2400 // self.bonds, 384), sum(self.numbers)
        in_a_round = max(2 * moves // 3, 2 * particles, 128)
        unpacked = 8 * particles
        if isinstance(self.motion, SiteHops):  # whose unpacking is quick
            unpacked = min(unpacked, in_a_round)
        lengths = in_a_round, max(moves, unpacked)
        rate = self.h.lattice.strength * float(np.dot(self.h.hopping, self.numbers))
        return Schedule(TUNING_ROUNDS, SETTLING_ROUNDS, *lengths, 1 / (rate or 1), rebalances=True)

    def bytes_needed(self, count: int) -> Memory:
        lattice, particles = self.h.lattice, sum(self.numbers)
        per_pair = 12 * math.comb(lattice.dimension + 1, 2) + 40 if is_compact(self.h) else 200
        per_place = count_blocks(self.h) * per_pair + 16 * lattice.directions
        shared, each = math.prod(grid_shape(lattice)) * per_place, count * particles
        return Memory(
            shared + 2000 * lattice.sites, each * 24 * particles, each * 40 * lattice.directions
        )

    def diagonal(self, codes: Indices) -> Floats:
        """Each walker's interaction and potential energy, above the lowest potential."""
        orbitals = self.grid.orbitals[codes]
        potential = self.potential.ravel()[orbitals].sum(axis=0) - self.lowest_potential
        if self.h.has_only_U:
            sites = np.sort(orbitals % self.h.sites, axis=0)
            return self.h.U * (sites[1:] == sites[:-1]).sum(axis=0) + potential
        pairs = (self.grid.pair(codes[:later], codes[later]) for later in range(1, len(codes)))
        return sum((self.grid.interaction[index].sum(axis=0) for index in pairs), potential)

    @property
    def _species(self) -> np.ndarray:
        """Of each particle."""
        return np.repeat(np.arange(len(self.numbers)), self.numbers)

    def _codes(self, sites: np.ndarray) -> np.ndarray:
        return self.grid.codes[sites + self.h.sites * self._species[:, None]].astype(np.int32)

    def start(self, random: np.random.Generator, count: int) -> np.ndarray:
        return self._codes(jumps.scattered(random, self.h, self.numbers, count))

    def jump(self, random: np.random.Generator, walkers: np.ndarray, turn: int) -> np.ndarray:
        return self.moved(random, walkers, JUMP_SHARE) if turn < JUMP_ROUNDS else walkers

    def moved(self, random: np.random.Generator, walkers: np.ndarray, share: float) -> np.ndarray:
        """After so large a share of them have jumped."""
        sites = self.grid.orbitals[walkers] % self.h.sites
        return self._codes(jumps.jumped(random, self.h, self._species, sites, share))
