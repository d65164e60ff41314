"""Decide when the chains have forgotten their start.

Warm-up runs in epochs of 16 rounds, and μ is tuned after each round. Each epoch is twice as long
as the last, until one shows no trend. No clock is asked, so the seed fixes the outcome.
"""

from typing import Any

import numpy as np

from jaxworm.worm.driver.measurements import Sums
from jaxworm.worm.driver.tuning import Tuner
from jaxworm.worm.ensemble import Ensemble

ROUNDS = 16
MIN_SWEEPS = 12
# Beyond this many steps per chain, and this many sweeps, the checks on the result take over.
ENOUGH_STEPS, ENOUGH_SWEEPS = 2**24, 200
_KEPT = ("closures", "sampled_number", "boson_weight", "boson_energy", "steps", "stray")


def sweep_steps(ensemble: Ensemble) -> float:
    """About the steps that it takes to find all worldlines and lay them anew."""
    model, steps = ensemble.model, 0.0
    for hopping, (low, high) in zip(model.hopping, ensemble.windows, strict=True):
        hop_rate = 2 * model.dimension * hopping
        worldlines = min(high, model.sites - low, model.sites / 2)
        hops = worldlines * (1 + hop_rate * ensemble.beta) + (model.sites if worldlines else 0)
        steps += hops * (2 if ensemble.epsilon is None else 1 + 1 / (hop_rate * ensemble.epsilon))
    return steps


def has_trend(series: np.ndarray) -> bool:
    """Whether neighbours are correlated by more than 0.4, by von Neumann's ratio."""
    noise = 1e-20 * np.mean(series**2)
    return bool(np.mean(np.diff(series) ** 2) + noise < 1.2 * np.var(series, ddof=1))


class Warmup:
    def __init__(self, ensemble: Ensemble, balance: bool) -> None:
        self.tuner, self.sweep = Tuner(ensemble, balance), sweep_steps(ensemble)
        self.round_steps = 1 << max(11, int(self.sweep / 2).bit_length())
        self.steps_left = self.round_steps  # in this round
        self.steps = 0  # of each chain
        self.round: Sums = {}  # by chain
        self.rounds: Sums = {}  # of this epoch, as [round, …]
        self.done = False
        self.steps_per_closure = 0.0

    def add(self, sums: Sums, steps: int) -> None:
        self.round = {name: self.round.get(name, 0) + sums[name] for name in _KEPT}
        self.steps, self.steps_left = self.steps + steps, self.steps_left - steps
        if self.steps_left:
            return
        row = {name: by_chain.sum(axis=0) for name, by_chain in self.round.items()}
        row |= {"slope": self.tuner.slope(row), "mu": self.tuner.mu}
        row["by_chain"], self.round = self.round["closures"], {}
        self.rounds = {n: np.array([*self.rounds.get(n, ()), x]) for n, x in row.items()}
        if row["slope"].any():
            self.tuner.update(row["slope"])
        if len(self.rounds["mu"]) == ROUNDS:
            self._end_epoch()
        self.steps_left = self.round_steps

    def _end_epoch(self) -> None:
        enough = self.steps >= max(ENOUGH_STEPS, ENOUGH_SWEEPS * self.sweep)
        self.done = bool(enough or (self.steps >= MIN_SWEEPS * self.sweep and self._settled()))
        self.tuner.recentre(self.rounds["mu"], self.rounds["slope"])
        if self.done:
            closures = max(self.rounds["by_chain"].mean(), 1 / ROUNDS)
            self.steps_per_closure = float(self.round_steps / closures)
        self.rounds, self.round_steps = {}, 2 * self.round_steps

    def _settled(self) -> bool:
        rounds, tuner = self.rounds, self.tuner
        if rounds["closures"].min() < 4 or rounds["by_chain"].sum(axis=0).min() < 32:
            return False
        if (np.abs(rounds["slope"].mean(axis=0)) > 0.5).any() or not rounds["boson_weight"].all():
            return False
        number = rounds["sampled_number"] / rounds["closures"][:, None]
        # A balanced species must visit both ends of its window, often and at nearly one μ.
        mixed = (np.abs(number - tuner.centre) < 0.45).mean(axis=0) >= 0.5
        steady = rounds["mu"].std(axis=0) < 6 * tuner.unit
        if (tuner.balanced & ~(mixed & steady)).any():
            return False
        energy = rounds["boson_energy"] / rounds["boson_weight"]
        # A balanced number carries the energy with it, and has shown that it mixes.
        return tuner.balanced.any() or not any(map(has_trend, [energy, *number.T[~tuner.moves]]))

    def save(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "sweep"} | {
            "tuner": self.tuner.save()
        }

    def load(self, saved: dict[str, Any]) -> None:
        vars(self).update({name: x for name, x in saved.items() if name != "tuner"})
        self.tuner.load(saved["tuner"])
