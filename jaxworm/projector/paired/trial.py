"""The BCS trial state of paired walkers, as warm-up tunes it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.random import Generator

from jaxworm.base import thresholds
from jaxworm.base.arrays import Arrays, Floats
from jaxworm.physics.modes import seas_overlap
from jaxworm.projector.interface import SLOW_MODES
from jaxworm.projector.paired import tuning
from jaxworm.projector.paired.tables import Tables
from jaxworm.projector.paired.walkers import Determinants

SAMPLED = 128  # walkers of each population, for a step of the tuning
CENTRES = "trait_means"  # in files: those of the collective variables
OTHER_SYMMETRY = (
    "This is the lowest state that overlaps the BCS trial state, which has every symmetry of H. "
    "With unlike species, a state of another symmetry can lie lower."
)
NO_OVERLAP = (
    "Without U the two species fill levels that hardly overlap, so the ground state may not "
    "overlap the BCS trial state, and this energy is only an upper bound. Compare with the method "
    "ladder, or with jaxworm exact."
)


class BCS:
    def __init__(self, walkers: Determinants) -> None:
        self.walkers = walkers

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return () if self.walkers.family.alike else (OTHER_SYMMETRY,)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        overlap = seas_overlap(self.walkers.family.modes, self.walkers.pairs)
        return () if overlap > thresholds.LEAST_OVERLAP else (NO_OVERLAP,)

    def first_parameters(self) -> Arrays:
        return {"weights": np.zeros(self.walkers.family.parameters)}

    def restored(self, parameters: Arrays) -> Arrays:
        return dict(parameters)

    def tables(self, parameters: Arrays) -> Tables:
        return self.walkers.family.tables(parameters["weights"], self.walkers.dtype)

    @cached_property
    def _first_tables(self) -> Tables:
        return tuning.placed(self.walkers.motion, self.tables(self.first_parameters()))

    def _variables(self, walkers: np.ndarray) -> Floats:
        values = tuning.local_values(self.walkers.motion, self._first_tables, walkers)
        return tuning.collective_variables(self.walkers.family, values)

    def moments(
        self, random: Generator, parameters: Arrays, tables: Tables, walkers: np.ndarray
    ) -> Arrays:
        variables = self._variables(walkers)
        found = {"mean": variables.mean(axis=1), "square": variables @ variables.T / len(walkers)}
        return found | self._fit(random, parameters, tables, walkers)

    def _fit(
        self, random: Generator, parameters: Arrays, tables: Tables, walkers: np.ndarray
    ) -> Arrays:
        some, weights = walkers[random.permutation(len(walkers))[:SAMPLED]], parameters["weights"]
        nudges, motion = tuning.NUDGE * np.eye(len(weights)), self.walkers.motion
        nudged = (self.tables({"weights": x}) for x in weights + nudges)
        every = (tuning.placed(motion, each) for each in (tables, *nudged))
        here, *there = (tuning.local_values(motion, each, some) for each in every)
        return tuning.normal_equations(here, there)

    def improve(
        self, parameters: Arrays, moments: Sequence[Arrays], turn: int, time: float
    ) -> Arrays:
        mean = {name: np.mean([one[name] for one in moments], axis=0) for name in moments[0]}
        # The first walkers are far from the ground state. The last steps average the noise away.
        gain = 0.0 if turn < 2 else 0.7 / (1 + max(turn - self.walkers.jump_rounds - 5, 0) / 2)
        sizes, shapes = np.linalg.eigh(mean["square"] - np.outer(mean["mean"], mean["mean"]))
        weights = parameters["weights"]
        return {
            "weights": tuning.improved(weights, mean, gain) if "slope" in mean else weights,
            CENTRES: mean["mean"],
            SLOW_MODES: (shapes / np.sqrt(sizes.clip(0) + 1e-4 * sizes[-1] + 1e-12)).T,
        }

    def finished(self, parameters: Arrays) -> Arrays:
        return parameters

    def slow_modes(self, parameters: Arrays, walkers: np.ndarray) -> Floats:
        return parameters[SLOW_MODES] @ (self._variables(walkers) - parameters[CENTRES][:, None])
