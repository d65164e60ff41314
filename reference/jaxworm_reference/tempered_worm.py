"""Simulated tempering of the continuous-time worm (Marinari and Parisi, Europhys. Lett. 19, 451).

A worm cannot carry a particle over a high barrier, or move two species at once. But a chain may
wander among several temperatures, and do at a hot one what it cannot do at the first, which is the
one that is wanted. Averages are taken there alone, so no other can bias them. Each is a `Heat`.

**Weight.** Measure times as parts of β. The same worldlines then exist at every temperature, with

    exp(log_weight) × β^hops × exp(−β (scale × A − μN)),

times factors that are the same for all. A is the diagonal energy, averaged over time. A `scale`
below 1 weakens U and the potential beside the hopping.

**Move.** Before each worm, propose one of the two neighbouring temperatures, and accept by
Metropolis's rule. They form a line, or a ring. One may have wider windows than the first; the chain
leaves it only with numbers that the first allows, and so only with those that it could enter with.

**Soft bounds.** A μ far beyond a window would hold the head at its hard bound, so that it never
closed. So the head's rates may use another, `worm_mu`. That changes the weight of each further
particle by a known factor, which is undone between one number and the next: at one slab's edge the
head goes on with the chance that Metropolis's rule gives for that factor, and else turns round.
That holds only within the first windows, so a number that is fixed or loose must have its own μ.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxworm_reference.continuous_worm import ContinuousWorm, Head
from jaxworm_reference.system import System


class Heat(NamedTuple):
    beta: float
    mu: Sequence[float]
    windows: Sequence[tuple[int, int]]
    reach: Sequence[int]  # in gates
    log_weight: float = 0.0
    scale: float = 1.0
    worm_mu: Sequence[float] | None = None  # by default mu


class TemperedWorm(ContinuousWorm):
    """One Markov chain. Measure it after each worm, if `heat` is then 0."""

    def __init__(
        self, system: System, heats: Sequence[Heat], gates: int = 4, ring: bool = False
    ) -> None:
        wanted = heats[0]
        super().__init__(system, wanted.beta, wanted.windows, wanted.mu, gates, wanted.reach)
        self.heats, self.ring, self.heat = heats, ring, 0
        self.spare = 0  # 24 random bits that the last step had no use for

    def step(self, first: int, second: int) -> None:
        if self.head is None:
            onward, uniform = self.spare % 2, (self.spare // 2 + 0.5) / 2**23
            proposed = self.neighbour(1 if onward else -1)
            if proposed is not None and uniform < self.acceptance(proposed):
                self.change_heat(proposed)
        else:
            self.spare = second >> 8
        super().step(first, second)

    def energy(self, species: int, site: int, time: float) -> float:
        heat = self.heats[self.heat]
        diagonal = super().energy(species, site, time) + heat.mu[species]
        return heat.scale * diagonal - (heat.worm_mu or heat.mu)[species]

    def passing_chance(self, head: Head) -> float:
        """The soft bound stands a cutoff away from the number that it keeps the head near."""
        heat, species = self.heats[self.heat], head.species
        (low, high), edges = self.heats[0].windows[species], self.edges[species]
        within = low * self.gates < edges < high * self.gates
        at_bound = within and (edges - head.way * heat.reach[species]) % self.gates == 0
        gain = head.way * heat.beta * (heat.mu[species] - (heat.worm_mu or heat.mu)[species])
        return super().passing_chance(head) * math.exp(min(gain, 0) * at_bound)

    def neighbour(self, way: int) -> int | None:
        """The next temperature or the one before; None beyond the end of a line."""
        heat = self.heat + way
        return heat % len(self.heats) if self.ring or 0 <= heat < len(self.heats) else None

    def log_weight(self, heat: Heat) -> float:
        """Of the closed worldlines as they stand, were they at this temperature."""
        values, numbers = self.lines.measure(), [sum(row) for row in self.lines.at_zero]
        diagonal = values["energy"] + values["hops"] / self.beta
        action = heat.beta * (heat.scale * diagonal - float(np.dot(heat.mu, numbers)))
        return heat.log_weight + values["hops"] * math.log(heat.beta) - action

    def acceptance(self, proposed: int) -> float:
        windows = zip(self.lines.at_zero, self.heats[0].windows, strict=True)
        if not all(low <= sum(row) <= high for row, (low, high) in windows):
            return 0.0
        gain = self.log_weight(self.heats[proposed]) - self.log_weight(self.heats[self.heat])
        return math.exp(min(gain, 0))

    def change_heat(self, heat: int) -> None:
        """Stretch the closed worldlines to the new β."""
        stretch = self.heats[heat].beta / self.beta
        self.heat, (self.beta, self.mu, self.windows, self.reach, *_) = heat, self.heats[heat]
        events = [[e._replace(time=e.time * stretch) for e in row] for row in self.lines.events]
        self.lines = replace(self.lines, beta=self.beta, events=events)
