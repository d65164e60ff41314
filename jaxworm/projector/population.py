"""One population: its walkers, its random stream, its device, and what it has measured."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxworm.base.arrays import Arrays, Floats, Pytree, Tree
from jaxworm.projector import block, metastable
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
        self.survivors = metastable.Survivors()
        self._last: tuple[Floats, Floats] | None = None  # the walkers' slow modes and overlaps
        local = jax.local_devices() if devices.on_accelerator() else [devices.inline_device()]
        self.device = local[chain % len(local)]

    def random(self, purpose: int) -> np.random.Generator:
        """For the host's work at this block."""
        place = (*self.place, self.blocks, purpose)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=place))

    def rebalance(self, parameters: Arrays) -> None:
        modes = self.form.trial.slow_modes(parameters, self.walkers)
        parents = metastable.rebalanced(self.random(4), modes)
        self.walkers = self.walkers.take(parents, self.form.walkers.axis)

    def settle(
        self, tables: Pytree, parameters: Arrays, propagation: Propagation, count: int
    ) -> Outcome:
        """One block after tuning, with so many of the walkers, drawn at random."""
        if self.survivors.open:
            self.survivors.see(self._modes(parameters))
        if count < self.count:
            kept = self.random(3).permutation(self.count)[:count]
            self.walkers, self.count = self.walkers.take(kept, self.form.walkers.axis), count
            self.survivors.resampled(1, count)
        outcome = self.run(tables, propagation)
        self.survivors.resampled(float(outcome.spread), count)
        return outcome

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
        self.survivors.see(first[0])
        outcome = self.run(tables, propagation)
        self.survivors.resampled(float(outcome.spread), self.count)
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

    def _modes(self, parameters: Arrays) -> Floats:
        modes = self.form.trial.slow_modes(parameters, self.walkers)
        return np.vstack([np.ones(self.count), modes])

    def _look(self, tables: Pytree, parameters: Arrays) -> tuple[Floats, Floats]:
        basis = self.form.basis
        overlaps = basis.overlaps(tables, self.walkers) if basis else np.empty((0, self.count))
        return self._modes(parameters), overlaps

    def sums(self, depth: int, complete: bool) -> Arrays:
        found = self.ancestry.projections[depth].sums(complete)
        if self.survivors.together.size:
            found["survivors"] = self.survivors.together[None]
        return found | self.replicas.sums(depth) if complete and self.replicas else found

    def save(self) -> Tree:
        walkers = {"0": np.array(self.walkers)}
        saved = {"stages": self.blocks, "walkers": walkers, "levels": self.ancestry.save()}
        saved["survivors"] = self.survivors.save()
        return saved | ({"replicas": self.replicas.save()} if self.replicas else {})

    def load(self, saved: Tree) -> None:
        self.walkers = saved["walkers"]["0"]
        self.count = self.walkers.shape[self.form.walkers.axis]
        self.blocks, self._last = saved["stages"], None
        self.ancestry.load(saved["levels"])
        self.survivors.load(saved.get("survivors"))
        if self.replicas:
            self.replicas.load(saved["replicas"])
