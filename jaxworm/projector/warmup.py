"""Warm-up: rounds that tune the guide, then rounds under the final one. All of them set the pace.

The populations start apart. Those with even and with odd numbers each tune a guide of their own,
since populations that shared one would agree even if it trapped them. All share the pace.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from jaxworm.base.tree import Pytree, Tree
from jaxworm.projector.interface import Arrays, Kind
from jaxworm.projector.population import Pace, Population
from jaxworm.stats.estimate import Estimate

# The variance of the weights at which to resample. Doing so sooner ends lines of descent for
# nothing, and doing so later wastes moves on walkers that no longer count.
SPREAD = 0.4
WALKERS_PER_COMB = 64  # in a stage
MOST_INTERVALS = 24  # in a round
GUIDES = 2
MOST_SKIPPED = 2  # rounds for each one that is run, where the time is short
FEWEST_MOVES = 2  # of a walker in an interval, on average


def _single(value: float) -> float:
    return float(np.float32(value))


class Warmup:
    def __init__(self, kind: Kind, walkers: int) -> None:
        """``walkers`` is the size of a population once its guide is tuned."""
        self.kind, self.schedule, self.walkers = kind, kind.schedule, walkers
        self.turn = 0
        self.turns: list[int] = []  # those that were run
        self.parameters = kind.first_parameters()  # from all populations, for the probes
        self.guides = [self.parameters] * GUIDES
        self.pace = Pace(4, _single(FEWEST_MOVES * self.schedule.move_time), 0.0)
        self.energies: list[float] = []  # of each turn, without the sign
        self.estimates: list[list[float]] = []  # of each round: the local energy's mean and spread

    @property
    def rounds(self) -> int:
        return self.schedule.tuning_rounds + self.schedule.settling_rounds

    @property
    def tuning(self) -> bool:
        return self.turn < self.schedule.tuning_rounds

    @property
    def done(self) -> bool:
        return self.turn >= self.rounds

    def run(self, population: Population, guide: Pytree) -> Arrays:
        """One population's part of a round."""
        kind = self.kind
        if self.tuning:
            population.walkers = kind.stir(population.random(1), population.walkers, self.turn)
        else:
            population.shrink(self.walkers)
        outcome = population.run(guide, self.pace)
        energies = np.asarray(outcome.energies, float)
        report = {
            "round walkers": np.array(population.count),
            "round moves": np.array(outcome.moves.sum(dtype=np.int64)),
            "round spread": np.array(outcome.spread, float),
            "round growth": np.array(outcome.log_growth, float),
            "round energy": np.array(energies.mean()),
            "round deviation": np.array(energies.std()),
        }
        if self.tuning:
            random, look = population.random(2), partial(population.look, guide)
            parameters = self.guides[population.chain % GUIDES]
            report |= kind.survey(random, parameters, population.walkers, look)
        return report

    def learn(self, reports: Sequence[Arrays], skipped: int) -> int:
        """End a round with the reports of all populations, and skip so many. Returns its moves."""
        pace = self.pace
        walkers, moves, spread, growth, local, deviation = (
            float(np.mean([report[f"round {name}"] for report in reports]))
            for name in ("walkers", "moves", "spread", "growth", "energy", "deviation")
        )
        if self.tuning:
            improve = partial(self.kind.improve, turn=self.turn, time=pace.time)
            self.parameters = improve(self.parameters, reports)
            for number in range(min(GUIDES, len(reports))):
                self.guides[number] = improve(self.guides[number], reports[number::GUIDES])
        # Stirred walkers die, which lowers the growth but leaves the last local energies alone.
        energy = local if self.tuning else pace.shift - growth / pace.time
        self.energies += [energy] * (1 + skipped)
        self.estimates.append([local, deviation])
        self.turns.append(self.turn)
        self.turn += 1 + skipped
        settled = self.energies[self.schedule.tuning_rounds :]
        shift = float(np.mean(settled[len(settled) // 3 :])) if settled else local
        self.pace = self._next_pace(pace.time * walkers / moves, spread / pace.intervals, shift)
        return round(moves * len(reports))

    def rounds_to_skip(self, spent: float) -> int:
        """After the coming one, if the rounds so far have spent this share of the time allowed."""
        needed = (self.rounds - self.turn) * spent / max(len(self.turns), 1)
        return min(int(needed / max(1 - spent, 1e-9)), MOST_SKIPPED)

    def rough_energy(self) -> Estimate | None:
        """For a run too short for any other. Its error covers the drift, but is no bound."""
        if not self.estimates:
            return None
        energies, deviations = np.array(self.estimates[len(self.estimates) // 2 :]).T
        error = math.hypot(energies.std(), deviations[-1] / len(energies))
        mean = energies[len(energies) // 2 :].mean() + self.kind.zero
        return Estimate(mean, max(error, 1e-6 * abs(mean)))

    def _next_pace(self, move_time: float, spread: float, shift: float) -> Pace:
        time = move_time * (self.schedule.stage_moves if self.done else self.schedule.round_moves)
        span = self.pace.span * np.clip(math.sqrt(SPREAD / max(spread, 1e-9)), 0.5, 2)
        span = min(max(span, FEWEST_MOVES * move_time), time)
        intervals = round(time / span)
        intervals = min(intervals, MOST_INTERVALS)
        if self.done:
            # Each comb ends lines of descent, and the shortest projection needs many of them.
            intervals = min(intervals, max(self.walkers // WALKERS_PER_COMB, 3))
        return Pace(intervals, _single(span), _single(shift))

    def save(self) -> Tree:
        return {
            "turn": self.turn,
            "parameters": dict(self.parameters),
            "guides": {str(number): dict(each) for number, each in enumerate(self.guides)},
            "turns": list(self.turns),
            "estimates": list(self.estimates),
            "pace": list(self.pace),
            "energies": list(self.energies),
        }

    def load(self, saved: Tree) -> None:
        self.turn, self.parameters = saved["turn"], dict(saved["parameters"])
        self.pace, self.energies = Pace(*saved["pace"]), list(saved["energies"])
        # Format 2 has one guide, and skips no round.
        guides = saved.get("guides", dict.fromkeys(map(str, range(GUIDES)), self.parameters))
        self.guides = [dict(guides[str(number)]) for number in range(GUIDES)]
        self.turns = list(saved.get("turns", range(self.turn)))
        self.estimates = list(saved.get("estimates", ()))
