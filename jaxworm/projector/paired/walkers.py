"""Walkers that are Slater determinants, as [walker, species, orbital, mode]."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxworm.base.arrays import Floats
from jaxworm.physics import Hamiltonian
from jaxworm.physics.modes import DENSE_SITES, matrix_entries
from jaxworm.projector.interface import Memory, Schedule
from jaxworm.projector.paired.determinants import FEW, in_line
from jaxworm.projector.paired.elimination import SMALL
from jaxworm.projector.paired.envelope import Enveloped
from jaxworm.projector.paired.moves import BATCH, ONE_FUNCTION, Moves
from jaxworm.projector.paired.pair_function import PairFunction
from jaxworm.sampling import devices

JUMP_ROUNDS, TUNING_ROUNDS, SETTLING_ROUNDS = 24, 16, 12  # one after the other
JUMP_SHARE = 0.4
# The rates lose as many digits as φ falls over the filled levels. This is the most for 32 bits.
MAX_SINGLE_FALL = 5.0
COPIES_IN_A_MOVE = 8  # of a walker, by XLA's analysis: mostly for its overlaps at later times
LANE_NUMBERS = 2**15  # the orbitals of all lanes, which should stay in a core's cache
TIGHT = 8  # |U|/(t↑ + t↓), beyond which a pair is hardly ever apart


class Determinants:
    tuning_count, axis = 32, 0

    def __init__(self, h: Hamiltonian, numbers: tuple[int, ...]) -> None:
        # Σ n_↑ n_↓ of the particles, less that of the walkers.
        self.certain_doubles = max(sum(numbers) - h.sites, 0)
        # Beyond half filling the walkers are made of holes, which are fewer and meet less often.
        if self.certain_doubles:
            numbers = tuple(h.sites - number for number in numbers)
        self.order = self._order(h, numbers)
        self.h = replace(h, species=tuple(h.species[s] for s in self.order))
        self.numbers, self.pairs = tuple(numbers[s] for s in self.order), min(numbers)
        self.entries = sum(numbers) * h.sites // 2  # of a determinant
        self.jump_rounds = JUMP_ROUNDS if h.has_potential and not h.improved else 0

    @property
    def doubles_without_vertices(self) -> float:
        return self.certain_doubles

    @staticmethod
    def _order(h: Hamiltonian, numbers: tuple[int, ...]) -> list[int]:
        """Which species a walker holds first."""
        return [0, 1]

    def determinants(self, walkers: np.ndarray) -> list[np.ndarray]:
        """[walker, orbital, mode] of each species, or of one if they are alike."""
        return list(walkers.swapaxes(0, 1))

    @cached_property
    def family(self) -> PairFunction:
        """Under repulsion only its modes and its shapes serve."""
        h = replace(self.h, interaction=self.h.interaction._replace(on_site=-abs(self.h.U)))
        if h.improved and h.has_potential:
            return Enveloped(h, self.pairs)
        return PairFunction(h, self.pairs, holes=self.certain_doubles > 0)

    @cached_property
    def motion(self) -> Moves:
        exponents = np.sort(self.family.exponents[0])
        single = self.h.uniform and exponents[self.pairs - 1] - exponents[0] < MAX_SINGLE_FALL
        words = self.entries * (1 if self.family.alike else 2) * (1 if single else 2)
        lanes = int(np.clip(2 ** round(math.log2(LANE_NUMBERS / words)), 2, 16))
        lanes = 1 if ONE_FUNCTION and self._needs_no_library else lanes
        return Moves(2**30 if devices.on_accelerator() else lanes, float64=not single)

    @property
    def _needs_no_library(self) -> bool:
        """Then a CPU is faster with one walker at a time, which stays in its nearest cache."""
        lengths = (len(axis) for modes in self.family.modes for axis in modes.axes)
        few = self.pairs <= SMALL if self.family.alike else self.pairs == FEW
        return few and all(in_line(length, self.h.sites // length) for length in lengths)

    @property
    def dtype(self) -> type[np.floating]:
        return np.float64 if self.motion.float64 else np.float32

    @cached_property
    def default_count(self) -> int:
        """The weights spread little, so a small population will do, and gets further in time."""
        h = self.h
        if devices.on_accelerator():
            return 2048
        if h.improved:
            return max(self._count_for_host, 16 * math.ceil(self.pairs / 20))
        if abs(h.U) > TIGHT * sum(h.hopping) and not h.has_potential:
            return 32 * math.ceil(self.pairs / 8)  # all is slow, and there is no well to find
        count = 64 * math.ceil(self.pairs / 32)
        if h.lattice.dimension == 3 and h.sites > DENSE_SITES:
            # Vertices come in bursts there, and it takes more walkers to keep the lanes busy.
            return max(count, min(256, 2**19 // self.entries))
        return count

    @property
    def _count_for_host(self) -> int:
        """The fewest whose moves outweigh the host's work on a block.

        A gas needs several large lattices, and each is trusted sooner with a small population.
        """
        return 16 * min(2 ** (13 if self.h.uniform else 10) // self.entries, 4)

    @cached_property
    def schedule(self) -> Schedule:
        # At strong coupling a pair meets itself many times before anything hops.
        per_hop = self.family.vertex_rate / sum(self.h.hopping)
        moves = round(max(12 if self.h.improved else 24, 3 * self.pairs, min(per_hop, 256)))
        move_time = min(1 / self.family.vertex_rate, self.family.times[0][-1])
        tuning = self.jump_rounds + TUNING_ROUNDS
        return Schedule(tuning, SETTLING_ROUNDS, moves, moves, move_time)

    @cached_property
    def zero(self) -> float:
        family, holes = self.family, self.certain_doubles > 0
        full = -sum(float(modes.levels.sum()) for modes in family.modes) if holes else 0.0
        return full + family.free_energy + self.h.U * self.certain_doubles

    @property
    def _determinants(self) -> int:
        """Of a walker, at most."""
        return len(set(self.h.hopping)) if self.h.homogeneous else 2

    def bytes_needed(self, count: int) -> Memory:
        """Neither the modes nor the pair function may be built before this is known to fit."""
        h, moving = self.h, count if devices.on_accelerator() else BATCH
        walker = 8 * self.entries * self._determinants
        device = walker * (2 * count + COPIES_IN_A_MOVE * moving)
        return Memory(80 * matrix_entries(h) + 1000 * h.sites, 2 * walker * count, device)

    @cached_property
    def _site_chances(self) -> Floats:
        """Alike for all sites whose potential the attraction or the hopping can make up for."""
        if isinstance(self.family, Enveloped):  # one trap, whose edge is far beyond the cloud
            modes = self.family.modes[0]
            density = modes.on_sites(1.0 * (modes.levels.argsort().argsort() < self.numbers[0]), 2)
            return density / density.sum()
        gain = self.h.lattice.strength + abs(self.h.U) / sum(self.h.hopping)
        chances = 1 / (1 + (np.sinh(self.family.heights).clip(0) / gain) ** 4)
        return chances / chances.sum()

    def start(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Pairs on random sites, so that each well and each order has some."""

        def one() -> np.ndarray:
            sites = random.choice(self.h.sites, self.pairs, False, self._site_chances)
            return self.family.points(sites).swapaxes(0, 1).astype(self.dtype)

        return np.array([one() for _ in range(count)])

    def jump(self, random: np.random.Generator, walkers: np.ndarray, turn: int) -> np.ndarray:
        """Carry pairs over the barriers of a potential, which they may never cross alone."""
        if not 0 < turn < self.jump_rounds:
            return walkers
        chosen = np.flatnonzero(random.random(len(walkers)) < JUMP_SHARE)
        sites = random.choice(self.h.sites, len(chosen), p=self._site_chances)
        moved, orbitals = walkers.copy(), random.integers(self.pairs, size=len(chosen))
        moved[chosen, :, orbitals] = self.family.points(sites)
        return moved
