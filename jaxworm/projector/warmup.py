"""Warm-up: rounds that tune the guide, then rounds under the final one. All of them set the pace.

The populations start apart, and share the guide and the pace.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from jaxworm.base.tree import Pytree, Tree
from jaxworm.projector.interface import Arrays, Kind
from jaxworm.projector.population import Pace, Population

# The variance of the weights at which to resample. Doing so sooner ends lines of descent for
# nothing, and doing so later wastes moves on walkers that no longer count.
SPREAD = 0.4
WALKERS_PER_COMB = 64  # in a stage
MOST_INTERVALS = 24  # in a round
FEWEST_MOVES = 2  # of a walker in an interval, on average


def _single(value: float) -> float:
    return float(np.float32(value))


class Warmup:
    def __init__(self, kind: Kind) -> None:
        self.kind, self.schedule = kind, kind.schedule
        self.turn = 0
        self.parameters = kind.first_parameters()
        self.pace = Pace(4, _single(FEWEST_MOVES * self.schedule.move_time), 0.0)
        self.energies: list[float] = []  # of each round

    @property
    def tuning(self) -> bool:
        return self.turn < self.schedule.tuning_rounds

    @property
    def done(self) -> bool:
        return self.turn >= self.schedule.tuning_rounds + self.schedule.settling_rounds

    def run(self, population: Population, guide: Pytree) -> Arrays:
        """One population's part of a round."""
        kind = self.kind
        if self.tuning:
            population.walkers = kind.stir(population.random(1), population.walkers, self.turn)
        outcome = population.run(guide, self.pace)
        energies = np.asarray(outcome.energies, float)
        report = {
            "round moves": np.array(outcome.moves.sum(dtype=np.int64)),
            "round spread": np.array(outcome.spread, float),
            "round growth": np.array(outcome.log_growth, float),
            "round energy": np.array(energies.mean()),
        }
        if self.tuning:
            random, look = population.random(2), partial(population.look, guide)
            report |= kind.survey(random, self.parameters, population.walkers, look)
        return report

    def learn(self, reports: Sequence[Arrays], walkers: int) -> int:
        """End a round, given the reports of all populations. Returns its moves."""
        pace = self.pace
        moves, spread, growth, local = (
            float(np.mean([report[f"round {name}"] for report in reports]))
            for name in ("moves", "spread", "growth", "energy")
        )
        if self.tuning:
            self.parameters = self.kind.improve(self.parameters, reports, self.turn, pace.time)
        # Stirred walkers die, which lowers the growth but leaves the last local energies alone.
        self.energies.append(local if self.tuning else pace.shift - growth / pace.time)
        self.turn += 1
        settled = self.energies[self.schedule.tuning_rounds :]
        shift = float(np.mean(settled[len(settled) // 3 :])) if settled else local
        self.pace = self._next_pace(
            pace.time * walkers / moves, spread / pace.intervals, shift, walkers
        )
        return round(moves * len(reports))

    def _next_pace(self, move_time: float, spread: float, shift: float, walkers: int) -> Pace:
        time = move_time * (self.schedule.stage_moves if self.done else self.schedule.round_moves)
        span = self.pace.span * np.clip(math.sqrt(SPREAD / max(spread, 1e-9)), 0.5, 2)
        span = min(max(span, FEWEST_MOVES * move_time), time)
        intervals = round(time / span)
        intervals = min(intervals, MOST_INTERVALS)
        if self.done:
            # Each comb ends lines of descent, and the shortest projection needs many of them.
            intervals = min(intervals, max(walkers // WALKERS_PER_COMB, 3))
        return Pace(intervals, _single(span), _single(shift))

    def save(self) -> Tree:
        return {
            "turn": self.turn,
            "parameters": dict(self.parameters),
            "pace": list(self.pace),
            "energies": list(self.energies),
        }

    def load(self, saved: Tree) -> None:
        self.turn, self.parameters = saved["turn"], dict(saved["parameters"])
        self.pace, self.energies = Pace(*saved["pace"]), list(saved["energies"])
