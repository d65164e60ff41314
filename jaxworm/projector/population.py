"""One population: its walkers, its random stream, its device, and what it has measured."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxworm.base.arrays import Arrays, Floats, Pytree, Tree
from jaxworm.projector import block
from jaxworm.projector.ancestry import MATRIX_BINS, TOTAL_BINS, Ancestry, Segment
from jaxworm.projector.block import Arguments, Outcome
from jaxworm.projector.interface import Representation
from jaxworm.projector.replicas import Forms, Replicas
from jaxworm.sampling import devices

MOVES_TO_LOOK = 2  # what the end of a block costs each walker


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
        self.ancestry = Ancestry(
            form.estimators.profiles, MATRIX_BINS if form.basis else TOTAL_BINS
        )
        self.replicas = None
        if elements := form.estimators.elements:
            moves = count * (form.walkers.schedule.block_moves + MOVES_TO_LOOK)
            self.replicas = Replicas(elements, form.profile_entries, moves)
        self._last: tuple[Floats, Floats] | None = None  # the walkers' slow modes and overlaps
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

    def sample(
        self, tables: Pytree, parameters: Arrays, propagation: Propagation, forms: Forms | None
    ) -> int:
        """Run and measure one block, and return its moves."""
        first = self._last or self._look(tables, parameters)
        outcome = self.run(tables, propagation)
        self._last = self._look(tables, parameters)
        snapshot = self.walkers if self.ancestry.profiles else np.empty((0, self.count))
        ancestors = np.asarray(outcome.ancestors, np.intp)
        found = outcome.signs, outcome.sums, outcome.controls
        signs, sums, controls = (np.asarray(x, float) for x in found)
        modes, overlaps = ((x[:, ancestors], y) for x, y in zip(first, self._last, strict=True))
        moved = float(outcome.log_growth), ancestors, signs, sums, controls
        self.ancestry.add(Segment(*moved, *modes, snapshot[None], *overlaps))
        if self.replicas:
            self.replicas.add(self.ancestry, self.walkers, forms)
        return int(outcome.moves.sum(dtype=np.int64))

    def _look(self, tables: Pytree, parameters: Arrays) -> tuple[Floats, Floats]:
        modes, basis = self.form.trial.slow_modes(parameters, self.walkers), self.form.basis
        overlaps = basis.overlaps(tables, self.walkers) if basis else np.empty((0, self.count))
        return np.vstack([np.ones(self.count), modes]), overlaps

    def sums(self, depth: int, complete: bool) -> Arrays:
        found = self.ancestry.projections[depth].sums(complete)
        return found | self.replicas.sums(depth) if complete and self.replicas else found

    def save(self) -> Tree:
        walkers = {"0": np.array(self.walkers)}
        saved = {"stages": self.blocks, "walkers": walkers, "levels": self.ancestry.save()}
        return saved | ({"replicas": self.replicas.save()} if self.replicas else {})

    def load(self, saved: Tree) -> None:
        self.walkers = saved["walkers"]["0"]
        self.count = self.walkers.shape[self.form.walkers.axis]
        self.blocks, self._last = saved["stages"], None
        self.ancestry.load(saved["levels"])
        if self.replicas:
            self.replicas.load(saved["replicas"])
