"""One population: its walkers, its random stream, its device, and what it has measured."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxworm.base.tree import Pytree, Tree
from jaxworm.projector import stage
from jaxworm.projector.interface import Arrays, Kind
from jaxworm.projector.lineage import Lineage, Stretch
from jaxworm.projector.stage import Order, Outcome
from jaxworm.sampling import devices
from jaxworm.stats.autocorrelation import Floats


class Pace(NamedTuple):
    """How a stage is run. ``span`` and ``shift`` are exact in 32 bits."""

    intervals: int
    span: float
    shift: float

    @property
    def time(self) -> float:
        return self.intervals * self.span


class Population:
    def __init__(self, kind: Kind, count: int, stream: Sequence[int], chain: int) -> None:
        self.kind, self.count, self.chain = kind, count, chain
        self.seed, self.place = stream[0], (*stream[1:], chain)
        self.key = np.random.SeedSequence(self.seed, spawn_key=self.place).generate_state(2)
        self.stages = 0  # warm-up included
        self.walkers = kind.start(self.random(0), count)
        self.lineage = Lineage(kind)
        self._probes: Floats | None = None
        if devices.on_accelerator():
            local = jax.local_devices()
            self.device, self._program = local[chain % len(local)], stage.on_accelerator
        else:
            self.device, self._program = devices.inline_device(), stage.on_cpu

    def random(self, purpose: int) -> np.random.Generator:
        """For the host's work at this stage."""
        place = (*self.place, self.stages, purpose)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=place))

    def shrink(self, count: int) -> None:
        """Keep so many of the walkers, drawn at random."""
        if count < self.count:
            kept = self.random(3).permutation(self.count)[:count]
            self.walkers, self.count = self.walkers.take(kept, self.kind.walker_axis), count

    def placed(self, guide: Pytree) -> Pytree:
        with jax.enable_x64(self.kind.motion.wide):
            return jax.device_put(guide, self.device)

    def _call(self, guide: Pytree, walkers: Pytree, pace: Pace) -> tuple[Pytree, Outcome]:
        numbers = np.int32(pace.intervals), np.float32(pace.span), np.float32(pace.shift)
        order = Order(self.key, np.uint32(self.stages), *numbers)
        with jax.enable_x64(self.kind.motion.wide):
            found = self._program(self.kind.motion, self.count, guide, walkers, order)
        return jax.tree.map(np.asarray, found)

    def compile(self, guide: Pytree) -> None:
        self.look(guide, self.walkers)

    def look(self, guide: Pytree, walkers: Pytree) -> Floats:
        """The local energies, from a stage of no intervals."""
        return np.asarray(self._call(guide, walkers, Pace(0, 0.0, 0.0))[1].energies, float)

    def run(self, guide: Pytree, pace: Pace) -> Outcome:
        """One stage. ``guide`` must be on this population's device."""
        self.walkers, outcome = self._call(guide, self.walkers, pace)
        self.stages += 1
        return outcome

    def sample(self, guide: Pytree, parameters: Arrays, pace: Pace) -> int:
        """Run and measure one stage, and return its moves."""
        first = self._probed(parameters) if self._probes is None else self._probes
        outcome, kind = self.run(guide, pace), self.kind
        self._probes = self._probed(parameters)
        snapshot = (
            kind.snapshot(self.walkers) if kind.profile_entries else np.empty((0, self.count))
        )
        ancestors = np.asarray(outcome.ancestors, np.intp)
        signs, sums, energies = (
            np.asarray(x, float) for x in (outcome.signs, outcome.sums, outcome.energies)
        )
        ends = first[:, ancestors], self._probes
        growth = float(outcome.log_growth)
        self.lineage.add(Stretch(growth, ancestors, signs, sums, energies, *ends, snapshot[None]))
        return int(outcome.moves.sum(dtype=np.int64))

    def _probed(self, parameters: Arrays) -> Floats:
        return np.vstack([np.ones(self.count), self.kind.probes(parameters, self.walkers)])

    def save(self) -> Tree:
        leaves = {str(i): np.array(x) for i, x in enumerate(jax.tree.leaves(self.walkers))}
        return {"stages": self.stages, "walkers": leaves, "levels": self.lineage.save()}

    def load(self, saved: Tree) -> None:
        leaves = [saved["walkers"][str(i)] for i in range(len(saved["walkers"]))]
        self.walkers = jax.tree.unflatten(jax.tree.structure(self.walkers), leaves)
        self.count = leaves[0].shape[self.kind.walker_axis]
        self.stages, self._probes = saved["stages"], None
        self.lineage.load(saved["levels"])
