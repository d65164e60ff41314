"""Decide when the chains have forgotten their start.

Warm-up runs in epochs of 16 rounds, and μ is tuned after each round. Each epoch is twice as long
as the last, until one shows no trend. No clock is asked, so the seed fixes the outcome.

Where chains might freeze and could be tempered, an epoch must also show that the particles move.
So a hazard costs tempering only if it really holds them.
"""

from dataclasses import replace

import numpy as np

from jaxworm.base.layout import Layout
from jaxworm.base.tree import Tree
from jaxworm.worm import hazards
from jaxworm.worm.analysis import mobility
from jaxworm.worm.driver import heats
from jaxworm.worm.driver.measurements import Sums
from jaxworm.worm.driver.tuning import Tuner
from jaxworm.worm.ensemble import Ensemble

ROUNDS = 16
MIN_SWEEPS = 12
# Beyond this many steps per chain, and this many sweeps, the checks on the result take over.
ENOUGH_STEPS, ENOUGH_SWEEPS = 2**24, 200
# Steps per chain before tempering is tried; and the same if the particles move, but slowly.
PATIENCE, LONG_PATIENCE = 2**18, 2**21
SNAPSHOTS = 4  # in a round
LAYOUT = Layout(
    "may_temper round_steps steps_left steps round rounds done steps_per_closure slow"
)
_KEPT = ("closures", "sampled_number", "boson_weight", "boson_energy", "steps", "excess")
_WATCHED = ("boson_snapshots", "boson_density", "boson_arrangement")


def sweep_steps(ensemble: Ensemble) -> float:
    """About the steps that it takes to find all worldlines and lay them anew."""
    model, steps = ensemble.model, 0.0
    for hop_rate, worldlines in zip(ensemble.hop_rates, ensemble.carriers, strict=True):
        hops = worldlines * (1 + hop_rate * ensemble.beta) + (model.sites if worldlines else 0)
        steps += hops * (2 if ensemble.epsilon is None else 1 + 1 / (hop_rate * ensemble.epsilon))
    return steps


def has_trend(series: np.ndarray) -> bool:
    """Whether neighbours on the last axis are correlated by over 0.4, by von Neumann's ratio."""
    noise = 1e-20 * np.mean(series**2)
    return bool(np.mean(np.diff(series) ** 2) + noise < 1.2 * np.var(series, ddof=1))


class Warmup:
    """With ``may_temper`` it is stricter, and gives up once tempering would be quicker."""

    def __init__(self, ensemble: Ensemble, may_temper: bool) -> None:
        self.ensemble, self.may_temper = ensemble, may_temper
        self.tuner, self.sweep = Tuner(ensemble), sweep_steps(ensemble)
        self.round_steps = 1 << max(11, int(self.sweep / 2).bit_length())
        self.steps_left = self.round_steps  # in this round
        self.steps = 0  # of each chain
        self.round: Sums = {}  # by chain
        self.rounds: Sums = {}  # of this epoch, as [round, …]
        self.done = False
        self.steps_per_closure = 0.0  # in the last epoch
        self.slow = False  # whether all that it lacked was for the particles to move faster
        self.watches = may_temper and hazards.hazard(ensemble) is not None

    @property
    def snapshot_every(self) -> int:
        """The closures between two looks at the whole lattice; 0 for never."""
        if not (self.watches and self.steps_per_closure):
            return 0
        return max(1, int(self.round_steps / self.steps_per_closure / SNAPSHOTS))

    @property
    def gives_up(self) -> bool:
        """Between two epochs: whether the chains are better tempered."""
        patience = max(
            LONG_PATIENCE if self.slow else PATIENCE, 4 * heats.round_trip_steps(self.ensemble)
        )
        between_epochs = not self.rounds and not self.round and not self.done
        return self.may_temper and between_epochs and self.steps >= patience

    def tuned(self) -> Ensemble:
        """The ensemble for the kernel, as far as it is tuned."""
        return replace(self.ensemble, mu=tuple(self.tuner.mu.tolist()))

    def add(self, sums: Sums, steps: int) -> None:
        kept = {name: sums[name] for name in _KEPT}
        for name in (name for name in _WATCHED if f"profile_{name}" in sums):
            by_chain = sums[f"profile_{name}"]
            kept[name] = np.array([by_chain[n::2].sum(axis=0) for n in range(len(by_chain[:2]))])
        self.round = {name: self.round.get(name, 0) + x for name, x in kept.items()}
        self.steps, self.steps_left = self.steps + steps, self.steps_left - steps
        if self.steps_left:
            return
        row = {name: x if name in _WATCHED else x.sum(axis=0) for name, x in self.round.items()}
        row |= {"slope": self.tuner.slope(row), "mu": self.tuner.mu}
        remainder = self.round["sampled_number"] % np.maximum(self.round["closures"], 1)[:, None]
        row["varied"] = (remainder != 0).mean(axis=0)  # the share of chains, for each number
        row["by_chain"], self.round = self.round["closures"], {}
        self.rounds = {n: np.array([*self.rounds.get(n, ()), x]) for n, x in row.items()}
        if row["slope"].any():
            self.tuner.update(row["slope"])
        if len(self.rounds["mu"]) == ROUNDS:
            self._end_epoch()
        self.steps_left = self.round_steps

    def _end_epoch(self) -> None:
        enough = self.steps >= max(ENOUGH_STEPS, ENOUGH_SWEEPS * self.sweep)
        enough &= not self.may_temper
        settled = self.steps >= MIN_SWEEPS * self.sweep and self._settled()
        stuck, slow = self._watch() if self.watches else (False, False)
        self.done, self.slow = bool(enough or (settled and not stuck and not slow)), slow
        self.tuner.recentre(self.rounds["mu"], self.rounds["slope"])
        closures = max(self.rounds["by_chain"].mean(), 1 / ROUNDS)
        self.steps_per_closure = float(self.round_steps / closures)
        self.rounds, self.round_steps = {}, 2 * self.round_steps

    def _watch(self) -> tuple[bool, bool]:
        """Whether the particles may be stuck, and else whether they remember the last round."""
        profiles = {n: self.rounds[n].swapaxes(0, 1) for n in _WATCHED if n in self.rounds}
        if not profiles or not profiles["boson_snapshots"].any(axis=1).all():
            return True, False
        places = mobility.stuck_places(self.ensemble, profiles)
        if any(places.values()):
            return True, False
        deviations = mobility.slow_deviations(profiles)
        return False, any(has_trend(deviations[species].swapaxes(1, 2)) for species in places)

    def _settled(self) -> bool:
        rounds, tuner = self.rounds, self.tuner
        if rounds["closures"].min() < 4 or rounds["by_chain"].sum(axis=0).min() < 32:
            return False
        if (np.abs(rounds["slope"].mean(axis=0)) > 0.5).any() or not rounds["boson_weight"].all():
            return False
        number = rounds["sampled_number"] / rounds["closures"][:, None]
        # An evened species must visit both ends of its window, often and at nearly one μ.
        mixed = (np.abs(number - tuner.centre) < 0.45).mean(axis=0) >= 0.5
        steady = rounds["mu"].std(axis=0) < 6 * tuner.unit
        if (tuner.evened & ~(mixed & steady)).any():
            return False
        low, high = np.array(hazards.pinned(self.ensemble).windows).T
        if self.may_temper and ((low < high) & (rounds["varied"].mean(axis=0) < 0.5)).any():
            return False
        energy = rounds["boson_energy"] / rounds["boson_weight"]
        # An evened number carries the energy with it, and has shown that it mixes.
        return tuner.evened.any() or not any(map(has_trend, [energy, *number.T[~tuner.moves]]))

    def save(self) -> Tree:
        return LAYOUT.save(self) | {"tuner": self.tuner.save()}

    def load(self, saved: Tree) -> None:
        LAYOUT.load(self, saved)
        self.watches &= self.may_temper
        self.tuner.load(saved["tuner"])
