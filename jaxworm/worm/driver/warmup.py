"""Decide when the chains have forgotten their start.

Warm-up runs in epochs of 16 rounds, and μ is tuned after each round. Each epoch is twice as long
as the last, until one shows no trend. No clock is asked, so the seed fixes the outcome.

Where chains might freeze and could be tempered, an epoch must also show that the particles move.
So a cause of freezing costs tempering only if it really holds them.
"""

from dataclasses import replace

import numpy as np

from jaxworm.base.arrays import Arrays, Floats
from jaxworm.base.layout import Layout
from jaxworm.worm import freezing
from jaxworm.worm.analysis import mobility
from jaxworm.worm.driver import paths
from jaxworm.worm.driver.rounds import SHARED_KEYS, Rounds
from jaxworm.worm.driver.tuning import Tuner
from jaxworm.worm.ensemble import Ensemble

ROUNDS = 16
MIN_SWEEPS = 12
# Beyond this many steps per chain, and this many sweeps, the checks on the result take over.
ENOUGH_STEPS, ENOUGH_SWEEPS = 2**24, 200
# Steps per chain before tempering is tried; and the same if the particles move, but slowly.
PATIENCE, LONG_PATIENCE = 2**18, 2**21
SNAPSHOTS = 4  # in a round
_KEPT = ("closures", "sampled_number", "boson_weight", "boson_energy", "steps", "excess")
_MONITORED = ("boson_snapshots", "boson_density", "boson_arrangement")


def sweep_steps(ensemble: Ensemble) -> float:
    """About the steps that it takes to find all worldlines and lay them anew."""
    h, steps = ensemble.h, 0.0
    for hop_rate, worldlines in zip(ensemble.hop_rates, ensemble.carriers, strict=True):
        hops = worldlines * (1 + hop_rate * ensemble.beta) + (h.sites if worldlines else 0)
        steps += hops * (2 if ensemble.epsilon is None else 1 + 1 / (hop_rate * ensemble.epsilon))
    return steps


def has_trend(series: np.ndarray) -> bool:
    """Whether neighbours on the last axis are correlated by over 0.4, by von Neumann's ratio."""
    noise = 1e-20 * np.mean(series**2)
    return bool(np.mean(np.diff(series) ** 2) + noise < 1.2 * np.var(series, ddof=1))


class Warmup(Rounds):
    """With ``may_temper`` it is stricter, and gives up once tempering would be quicker."""

    saved = Layout(f"{SHARED_KEYS} may_temper rounds slow")
    kept: tuple[str, ...] = _KEPT

    def __init__(
        self, ensemble: Ensemble, may_temper: bool, sampled: Ensemble | None = None
    ) -> None:
        """``sampled`` is the ensemble that the chains run in, if it is wider than the job's."""
        self.may_temper, self.sweep = may_temper, sweep_steps(ensemble)
        self.sampled, self.may_freeze = sampled or ensemble, freezing.cause(ensemble) is not None
        first_round = 1 << max(11, int(self.sweep / 2).bit_length())
        super().__init__(ensemble, Tuner(self.sampled), first_round)
        self.rounds: Arrays = {}  # of this epoch, as [round, …]
        self.slow = False  # whether all that it lacked was for the particles to move faster

    @property
    def monitors(self) -> bool:
        return self.may_temper and self.may_freeze

    @property
    def snapshot_every(self) -> int:
        if not (self.monitors and self.steps_per_closure):
            return 0
        return max(1, int(self.round_steps / self.steps_per_closure / SNAPSHOTS))

    @property
    def gives_up(self) -> bool:
        least = LONG_PATIENCE if self.slow else PATIENCE
        patience = max(least, 4 * paths.round_trip_steps(self.ensemble))
        return self.may_temper and self._between_epochs and self.steps >= patience

    @property
    def _between_epochs(self) -> bool:
        return not self.rounds and not self.round and not self.done

    def tuned(self) -> Ensemble:
        return replace(self.sampled, mu=tuple(self.tuner.mu.tolist()))

    def _kept(self, sums: Arrays) -> Arrays:
        kept = {name: sums[name] for name in self.kept}
        for name in (name for name in _MONITORED if f"profile_{name}" in sums):
            by_chain = sums[f"profile_{name}"]
            kept[name] = np.array([by_chain[n::2].sum(axis=0) for n in range(len(by_chain[:2]))])
        return kept

    def _slope(self, sums: Arrays) -> Floats:
        return self.tuner.slope(sums)

    def _row(self) -> Arrays:
        """What an epoch keeps of the round that has just ended."""
        row = {name: x if name in _MONITORED else x.sum(axis=0) for name, x in self.round.items()}
        row |= {"slope": self._slope(row), "mu": self.tuner.mu}
        remainder = self.round["sampled_number"] % np.maximum(self.round["closures"], 1)[:, None]
        row["varied"] = (remainder != 0).mean(axis=0)  # the share of chains, for each number
        return row | {"by_chain": self.round["closures"]}

    def _end_round(self) -> None:
        row = self._row()
        self.rounds = {n: np.array([*self.rounds.get(n, ()), x]) for n, x in row.items()}
        if row["slope"].any():
            self.tuner.update(row["slope"])
        if len(self.rounds["mu"]) == ROUNDS:
            self._end_epoch()

    def _has_run_enough(self) -> bool:
        return self.steps >= max(ENOUGH_STEPS, ENOUGH_SWEEPS * self.sweep) and not self.may_temper

    def _end_epoch(self) -> None:
        enough = self._has_run_enough()
        settled = self.steps >= MIN_SWEEPS * self.sweep and self._settled()
        stuck, slow = self._monitor() if self.monitors else (False, False)
        self.done, self.slow = bool(enough or (settled and not stuck and not slow)), slow
        self.tuner.recentre(self.rounds["mu"], self.rounds["slope"])
        closures = max(self.rounds["by_chain"].mean(), 1 / ROUNDS)
        self.steps_per_closure = float(self.round_steps / closures)
        self.rounds, self.round_steps = {}, 2 * self.round_steps

    def _monitor(self) -> tuple[bool, bool]:
        """Whether the particles may be stuck, and else whether they remember the last round."""
        profiles = {n: self.rounds[n].swapaxes(0, 1) for n in _MONITORED if n in self.rounds}
        if not profiles or not profiles["boson_snapshots"].any(axis=1).all():
            return True, False
        places = mobility.stuck_places(self.ensemble, profiles)
        # A slow rung gets more steps from its ladder, which is cheaper than tempering.
        if (stuck := any(places.values())) or self.ensemble.both_sectors:
            return stuck, False
        deviations = mobility.slow_deviations(profiles)
        return False, any(has_trend(deviations[species].swapaxes(1, 2)) for species in places)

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
        low, high = np.array(freezing.pinned(self.ensemble).windows).T
        if self.may_temper and ((low < high) & (rounds["varied"].mean(axis=0) < 0.5)).any():
            return False
        energy = rounds["boson_energy"] / rounds["boson_weight"]
        # A balanced number carries the energy with it, and has shown that it mixes.
        return tuner.balanced.any() or not any(map(has_trend, [energy, *number.T[~tuner.moves]]))
