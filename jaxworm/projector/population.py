"""One population: its walkers, its random stream, its device, and what it has measured."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxworm.base.arrays import Arrays, Floats, Pytree, Tree
from jaxworm.projector import block
from jaxworm.projector.ancestry import Ancestry, Segment
from jaxworm.projector.block import Arguments, Outcome
from jaxworm.projector.interface import Representation
from jaxworm.sampling import devices


class Propagation(NamedTuple):
    """How a block is run. ``span`` and ``shift`` are exact in 32 bits."""

    intervals: int
    span: float
    shift: float

    @property
    def time(self) -> float:
        return self.intervals * self.span


class Population:
    def __init__(self, form: Representation, count: int, stream: Sequence[int], chain: int) -> None:
        self.form, self.motion, self.count, self.chain = form, form.walkers.motion, count, chain
        self.seed, self.place = stream[0], (*stream[1:], chain)
        self.key = np.random.SeedSequence(self.seed, spawn_key=self.place).generate_state(2)
        self.blocks = 0  # warm-up included
        self.walkers = form.walkers.start(self.random(0), count)
        self.ancestry = Ancestry(form.estimators.profiles)
        self._slow_modes: Floats | None = None
        local = jax.local_devices() if devices.on_accelerator() else [devices.inline_device()]
        self.device = local[chain % len(local)]

    def random(self, purpose: int) -> np.random.Generator:
        """For the host's work at this block."""
        place = (*self.place, self.blocks, purpose)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=place))

    def shrink(self, count: int) -> None:
        """Keep so many of the walkers, drawn at random."""
        if count < self.count:
            kept = self.random(3).permutation(self.count)[:count]
            self.walkers, self.count = self.walkers.take(kept, self.form.walkers.axis), count

    def run(self, tables: Pytree, propagation: Propagation) -> Outcome:
        """One block. The ``tables`` must be on this population's device."""
        intervals, span, shift = propagation
        numbers = np.int32(intervals), np.float32(span), np.float32(shift)
        arguments = Arguments(self.key, np.uint32(self.blocks), *numbers)
        self.walkers, outcome = block.run(self.motion, self.count, tables, self.walkers, arguments)
        self.blocks += 1
        return outcome

    def sample(self, tables: Pytree, parameters: Arrays, propagation: Propagation) -> int:
        """Run and measure one block, and return its moves."""
        first = self._slow_modes_now(parameters) if self._slow_modes is None else self._slow_modes
        outcome = self.run(tables, propagation)
        self._slow_modes = self._slow_modes_now(parameters)
        snapshot = self.walkers if self.ancestry.profiles else np.empty((0, self.count))
        ancestors = np.asarray(outcome.ancestors, np.intp)
        found = outcome.signs, outcome.sums, outcome.energies
        signs, sums, energies = (np.asarray(x, float) for x in found)
        ends = first[:, ancestors], self._slow_modes
        growth = float(outcome.log_growth)
        self.ancestry.add(Segment(growth, ancestors, signs, sums, energies, *ends, snapshot[None]))
        return int(outcome.moves.sum(dtype=np.int64))

    def _slow_modes_now(self, parameters: Arrays) -> Floats:
        modes = self.form.trial.slow_modes(parameters, self.walkers)
        return np.vstack([np.ones(self.count), modes])

    def save(self) -> Tree:
        walkers = {"0": np.array(self.walkers)}
        return {"stages": self.blocks, "walkers": walkers, "levels": self.ancestry.save()}

    def load(self, saved: Tree) -> None:
        self.walkers = saved["walkers"]["0"]
        self.count = self.walkers.shape[self.form.walkers.axis]
        self.blocks, self._slow_modes = saved["stages"], None
        self.ancestry.load(saved["levels"])
