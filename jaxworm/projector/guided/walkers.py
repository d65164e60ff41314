"""Walkers that are configurations: the code of each particle's orbital, as [particle, walker]."""

import math
from functools import cached_property

import numpy as np

from jaxworm.base.arrays import Floats
from jaxworm.physics import Hamiltonian
from jaxworm.projector.guided import jumps
from jaxworm.projector.guided.grid import Grid, grid_shape
from jaxworm.projector.guided.hops import Hops
from jaxworm.projector.interface import Memory, Schedule
from jaxworm.sampling import devices

JUMP_ROUNDS, TUNING_ROUNDS, SETTLING_ROUNDS = 28, 48, 8
JUMP_SHARE = 0.3  # of the walkers, in each round


class Configurations:
    tuning_count, axis = 256, -1

    def __init__(self, h: Hamiltonian, numbers: tuple[int, ...]) -> None:
        self.h, self.numbers, self.motion = h, numbers, Hops(h.uniform, h.has_potential)
        self.bonds = sum(numbers) * len(h.lattice.bonds)  # a hop's cost is in proportion
        self.at_rest = h.lattice.coordination * float(np.dot(h.hopping, numbers))  # Σ zt
        # Fewer where hops are dear, so that a run reaches a long projection time sooner.
        many, few = (2**14, 2**12) if devices.on_accelerator() else (512, 256)
        self.default_count = many if self.bonds <= 32 else few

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
        lengths = max(2 * moves // 3, 2 * particles, 128), max(moves, 8 * particles)
        return Schedule(TUNING_ROUNDS, SETTLING_ROUNDS, *lengths, 1 / (self.at_rest or 1))

    def bytes_needed(self, count: int) -> Memory:
        lattice, particles = self.h.lattice, sum(self.numbers)
        hessians, each = math.comb(len(lattice.bonds) + 1, 2), count * particles
        per_place = len(self.h.species_pairs) * (12 * hessians + 40) + 16 * lattice.coordination
        shared = math.prod(grid_shape(lattice)) * per_place + 2000 * lattice.sites
        return Memory(shared, each * 24 * particles, each * 40 * lattice.coordination)

    @property
    def _species(self) -> np.ndarray:
        """Of each particle."""
        return np.repeat(np.arange(len(self.numbers)), self.numbers)

    def _codes(self, sites: np.ndarray) -> np.ndarray:
        return self.grid.codes[sites + self.h.sites * self._species[:, None]].astype(np.int32)

    def start(self, random: np.random.Generator, count: int) -> np.ndarray:
        return self._codes(jumps.scattered(random, self.h.sites, self.numbers, count))

    def jump(self, random: np.random.Generator, walkers: np.ndarray, turn: int) -> np.ndarray:
        return self.moved(random, walkers, JUMP_SHARE) if turn < JUMP_ROUNDS else walkers

    def moved(self, random: np.random.Generator, walkers: np.ndarray, share: float) -> np.ndarray:
        """After so large a share of them have jumped."""
        sites = self.grid.orbitals[walkers] % self.h.sites
        return self._codes(jumps.jumped(random, self.h.lattice, self._species, sites, share))
