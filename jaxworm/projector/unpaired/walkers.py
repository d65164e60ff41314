"""Walkers that are Slater determinants of any two sizes, as [walker, orbital, mode]."""

from functools import cached_property

import numpy as np

from jaxworm.physics import Hamiltonian
from jaxworm.projector.interface import Memory, Schedule
from jaxworm.projector.paired.pair_function import MAX_FADING, MAX_VERTICES
from jaxworm.projector.paired.waiting import clock_times
from jaxworm.projector.paired.walkers import (
    JUMP_SHARE,
    SETTLING_ROUNDS,
    TUNING_ROUNDS,
    Determinants,
)
from jaxworm.projector.unpaired.basis import MAX_STATES
from jaxworm.projector.unpaired.moves import Attraction, Repulsion, UnpairedMoves
from jaxworm.sampling import devices

ROUND_MOVES, MOST_MOVES = 12, 256
DENSE = 0.2  # the filling of the fewer, from which on both species are pinned


class AnyNumbers(Determinants):
    """Under attraction the first species is the one with unpaired particles."""

    @property
    def repulsive(self) -> bool:
        return self.h.U > 0

    @cached_property
    def shares(self) -> np.ndarray:
        """Of a repulsion, by which each species is pinned.

        Pinning the fewer or the heavier loses less of the sign. But a dense sea loses it ever
        faster as it is pinned more often, and so two alike do best with half each.
        """
        harm = np.array(self.numbers, float) ** 4 * self.h.hopping
        if self.pairs < DENSE * self.h.sites:
            return np.eye(2)[harm.argmin()]
        return harm[::-1] / harm.sum()

    @property
    def pinned(self) -> float:
        """The particles that a repulsion pins, by these shares."""
        return float(self.shares @ self.numbers) * self.repulsive

    @property
    def doubles_without_vertices(self) -> float:
        return self.certain_doubles + self.pinned

    @staticmethod
    def _order(h: Hamiltonian, numbers: tuple[int, ...]) -> list[int]:
        return sorted((0, 1), key=lambda s: -numbers[s])

    def determinants(self, walkers: np.ndarray) -> list[np.ndarray]:
        return np.split(walkers, [self.numbers[0]], axis=1)

    @cached_property
    def levels(self) -> list[np.ndarray]:
        """Of each species, ascending."""
        return [np.sort(modes.levels) for modes in self.family.modes]

    @cached_property
    def vertex_rate(self) -> float:
        if self.repulsive:
            return self.h.U * self.pinned
        unpaired = self.numbers[0] - self.pairs
        return self.family.vertex_rate - self.h.U * self.pairs * unpaired / self.h.sites

    @cached_property
    def times(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        fading = sum(x[n - 1] - x[0] for x, n in zip(self.levels, self.numbers, strict=True))
        longest = 1 / max(fading / MAX_FADING, self.vertex_rate / MAX_VERTICES)
        return clock_times(min(longest, 4 * self.block_time), sum(self.h.hop_rates))

    @cached_property
    def block_time(self) -> float:
        """Short, since the sign may be gone soon after the energy has converged."""
        both = zip(self.levels, self.numbers, strict=True)
        fermi = sum(levels[min(n, len(levels) - 1)] - levels[0] for levels, n in both)
        if self.h.improved:  # dilute, so that most vertices only repeat the last
            return 1 / fermi
        return max(2.5 / sum(self.h.hop_rates), 0.75 / max(fermi, self.vertex_rate))

    @cached_property
    def motion(self) -> UnpairedMoves:
        lanes = int(np.clip(2 ** round(np.log2(2**14 / self.entries)), 2, 32))
        kind = Repulsion if self.repulsive else Attraction
        return kind(2**30 if devices.on_accelerator() else lanes, True, self.numbers[0])

    @cached_property
    def default_count(self) -> int:
        if devices.on_accelerator():
            return 2048
        if self.h.improved:
            return max(2 * self._count_for_host, 32)
        return int(np.clip(2**18 // self.entries, 64, 256))

    @cached_property
    def schedule(self) -> Schedule:
        move_time = min(1 / self.vertex_rate, self.times[0][-1])
        moves = float(np.clip(self.block_time / move_time, 1, MOST_MOVES))
        tuning = TUNING_ROUNDS // (2 if self.repulsive else 1)  # then only for the slow modes
        tuning += self.jump_rounds
        return Schedule(tuning, SETTLING_ROUNDS, max(ROUND_MOVES, moves), moves, move_time)

    @cached_property
    def zero(self) -> float:
        free = sum(x[:n].sum() for x, n in zip(self.levels, self.numbers, strict=True))
        full = -sum(x.sum() for x in self.levels) if self.certain_doubles else 0.0
        return float(free + full + self.h.U * self.doubles_without_vertices)

    @property
    def _determinants(self) -> int:
        """Its two, and as many again for the rows that the host reads."""
        return 4

    def bytes_needed(self, count: int) -> Memory:
        minors = 8 * MAX_STATES * max(count, MAX_STATES) * max(self.numbers) ** 2
        found = super().bytes_needed(count)
        return found._replace(host=found.host + minors)

    def jump(self, random: np.random.Generator, walkers: np.ndarray, turn: int) -> np.ndarray:
        """Carry a particle over the barriers of a potential, and half the time a pair."""
        if not 0 < turn < self.jump_rounds:
            return walkers
        chosen = np.flatnonzero(random.random(len(walkers)) < JUMP_SHARE)
        sites = random.choice(self.h.sites, len(chosen), p=self._site_chances)
        moved, first = walkers.copy(), random.integers(2, size=len(chosen))
        both = random.random(len(chosen)) < 0.5 * (not self.repulsive)
        for species, modes in enumerate(self.family.modes):
            own = both | (first == species)
            orbitals = random.integers(self.numbers[species], size=own.sum())
            moved[chosen[own], species * self.numbers[0] + orbitals] = modes.at(sites[own])
        return moved

    def start(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Particles on random sites, which overlap every state; and pairs together."""

        def sites(number: int) -> np.ndarray:
            return random.choice(self.h.sites, number, False, self._site_chances)

        def one() -> np.ndarray:
            first = sites(self.numbers[0])
            second = sites(self.numbers[1]) if self.repulsive else first[: self.pairs]
            up, down = self.family.modes
            return np.concatenate([up.at(first), down.at(second)])

        return np.array([one() for _ in range(count)])
