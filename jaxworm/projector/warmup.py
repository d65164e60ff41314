"""Warm-up: rounds that tune the trial state, then rounds under the final one.

The populations start apart. Those with even and with odd numbers each tune their own, since
populations that shared one would agree even if it trapped them. All rounds set the propagation.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from jaxworm.base.arrays import Arrays, Pytree, Tree
from jaxworm.projector.interface import SLOW_MODES, Representation
from jaxworm.projector.population import Population, Propagation
from jaxworm.stats import Estimate

# The variance of the weights at which to resample. Doing so sooner ends lines of descent for
# nothing, and doing so later wastes moves on walkers that no longer count.
SPREAD = 0.4
WALKERS_PER_RESAMPLING = 64  # in a block
MOST_INTERVALS = 24  # in a round
TRIALS = 2
MOST_SKIPPED = 2  # rounds for each one that is run, where the time is short
FEWEST_MOVES = 2  # of a walker in an interval, on average


def _single(value: float) -> float:
    return float(np.float32(value))


class Warmup:
    def __init__(self, form: Representation, walkers: int) -> None:
        """``walkers`` is the size of a population once its trial state is tuned."""
        self.form, self.schedule, self.walkers = form, form.walkers.schedule, walkers
        self.turn = 0
        self.turns: list[int] = []  # those that were run
        self.parameters = form.trial.first_parameters()  # from all populations, for the slow modes
        self.trials = [self.parameters] * TRIALS
        self.propagation = Propagation(4, _single(FEWEST_MOVES * self.schedule.move_time), 0.0)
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

    def run(self, population: Population, tables: Pytree) -> Arrays:
        """One population's part of a round."""
        walkers, trial = self.form.walkers, self.form.trial
        if self.tuning:
            if self.schedule.rebalances and SLOW_MODES in self.parameters:
                population.rebalance(self.parameters)
            population.walkers = walkers.jump(population.random(1), population.walkers, self.turn)
            outcome = population.run(tables, self.propagation)
        else:
            outcome = population.settle(tables, self.parameters, self.propagation, self.walkers)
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
            parameters = self.trials[population.chain % TRIALS]
            report |= trial.moments(population.random(2), parameters, tables, population.walkers)
        return report

    def learn(self, reports: Sequence[Arrays], skipped: int) -> int:
        """End a round with the reports of all populations, and skip so many. Returns its moves."""
        propagation = self.propagation
        walkers, moves, spread, growth, local, deviation = (
            float(np.mean([report[f"round {name}"] for report in reports]))
            for name in ("walkers", "moves", "spread", "growth", "energy", "deviation")
        )
        if self.tuning:
            improve = partial(self.form.trial.improve, turn=self.turn, time=propagation.time)
            self.parameters = improve(self.parameters, reports)
            for number in range(min(TRIALS, len(reports))):
                self.trials[number] = improve(self.trials[number], reports[number::TRIALS])
        # Jumping walkers die, which lowers the growth but leaves the last local energies alone.
        energy = local if self.tuning else propagation.shift - growth / propagation.time
        self.energies += [energy] * (1 + skipped)
        self.estimates.append([local, deviation])
        self.turns.append(self.turn)
        tuned = self.tuning
        self.turn += 1 + skipped
        if tuned and not self.tuning:
            self.trials = list(map(self.form.trial.finished, self.trials))
        settled = self.energies[self.schedule.tuning_rounds :]
        shift = float(np.mean(settled[len(settled) // 3 :])) if settled else local
        move_time = propagation.time * walkers / moves
        self.propagation = self._next_propagation(move_time, spread / propagation.intervals, shift)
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
        mean = energies[len(energies) // 2 :].mean() + self.form.walkers.zero
        return Estimate(mean, max(error, 1e-6 * abs(mean)))

    def _next_propagation(self, move_time: float, spread: float, shift: float) -> Propagation:
        time = move_time * (self.schedule.block_moves if self.done else self.schedule.round_moves)
        span = self.propagation.span * np.clip(math.sqrt(SPREAD / max(spread, 1e-9)), 0.5, 2)
        span = min(max(span, FEWEST_MOVES * move_time), time)
        intervals = round(time / span)
        intervals = min(intervals, MOST_INTERVALS)
        if self.done:
            # Each resampling ends lines of descent, and the shortest projection needs many of them.
            intervals = min(intervals, max(self.walkers // WALKERS_PER_RESAMPLING, 3))
        return Propagation(intervals, _single(span), _single(shift))

    def save(self) -> Tree:
        return {
            "turn": self.turn,
            "parameters": dict(self.parameters),
            "guides": {str(number): dict(each) for number, each in enumerate(self.trials)},
            "turns": list(self.turns),
            "estimates": list(self.estimates),
            "pace": list(self.propagation),
            "energies": list(self.energies),
        }

    def load(self, saved: Tree) -> None:
        restored = self.form.trial.restored
        self.turn, self.parameters = saved["turn"], restored(saved["parameters"])
        self.propagation, self.energies = Propagation(*saved["pace"]), list(saved["energies"])
        # Format 2 has one trial state, and skips no round.
        trials = saved.get("guides", dict.fromkeys(map(str, range(TRIALS)), self.parameters))
        self.trials = [restored(trials[str(number)]) for number in range(TRIALS)]
        self.turns = list(saved.get("turns", range(self.turn)))
        self.estimates = list(saved.get("estimates", ()))
