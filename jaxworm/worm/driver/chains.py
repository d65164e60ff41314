"""The Markov chains of one ensemble: how many, on which process, with which random stream."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxworm.base.arrays import Arrays, Tree
from jaxworm.physics import landscape
from jaxworm.sampling import cluster, devices
from jaxworm.worm import freezing
from jaxworm.worm.driver.engines import MIN_GRID_BYTES, Batch, Threads
from jaxworm.worm.driver.measurements import Block, Meter
from jaxworm.worm.kernels.interface import Kernel, State
from jaxworm.worm.kernels.primitives import buffer

PICTURE_STEPS, PICTURE_BLOCK = 2**20, 2**13


class _UntilClosure(Block):
    """A block that ends early, when a worm closes."""

    @property
    def closures_to_snapshot(self) -> int:
        return 1

    def snapshot(self, state: State) -> None:
        self.steps_left = 0


class Chains:
    """All chains of the cluster. Every process must make the same calls in the same order."""

    def __init__(self, stream: Sequence[int], count: int, cores: int) -> None:
        self.count, self.cores, self.own = count, cores, cluster.own_chains(count)
        seed, *place = stream
        seeds = (np.random.SeedSequence(seed, spawn_key=(*place, chain)) for chain in self.own)
        self.keys = [each.generate_state(2) for each in seeds]
        self.step = 0  # of each chain
        self.since_snapshot = [0] * len(self.own)  # closures
        self.resting: list[State] = []
        self.engine: Threads | Batch | None = None

    def start(self, kernel: Kernel) -> None:
        """Begin anew, each chain from straight worldlines on random sites of its own."""
        ensemble, self.resting, self.engine = kernel.ensemble, [], None
        low, high = np.array(ensemble.windows).T
        # Otherwise worms soon fill an empty lattice, and a full one would waste memory.
        most = high if freezing.cause(ensemble) and not ensemble.expanded else low
        for key in self.keys:
            rng = np.random.default_rng([*key, self.step])
            numbers = tuple(rng.integers(low, most + 1))
            occupied = landscape.random_occupations(ensemble.h, ensemble.beta, numbers, rng)
            self.resting.append(kernel.start(occupied))

    def run(self, meter: Meter, lengths: Sequence[int]) -> list[Arrays]:
        """Run blocks of so many steps. Each block's sums have a first axis for the chains."""
        begins = self.step + np.cumsum([0, *lengths])
        self.step = int(begins[-1])
        mine: Arrays = {}
        if self.own:
            if self.engine is None:
                kind = Batch if devices.on_accelerator() else Threads
                self.engine, self.resting = kind(meter.kernel, self.resting, self.cores), []
            counters = [[count] for count in self.since_snapshot]
            spans = list(zip(begins.tolist(), lengths, strict=False))
            plans = [[Block(meter, *span, counter) for span in spans] for counter in counters]
            sums = self.engine.run(meter.kernel, self.keys, plans)
            self.since_snapshot = [counter[0] for counter in counters]
            mine = {n: np.array([[b[n] for b in chain] for chain in sums]) for n in sums[0][0]}
        parts = [part for part in cluster.gather(mine) if part]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return [{n: x[:, block] for n, x in joined.items()} for block in range(len(lengths))]

    def states(self) -> list[State]:
        return self.engine.states() if self.engine else self.resting

    def wanted_state(self, kernel: Kernel, closed: bool) -> State | None:
        """For a picture: the first chain, or a copy that is run on into the job's ensemble.

        If ``closed``, the copy also goes on until its worm closes, unless that takes long.
        """
        state, meter = self.states()[0], Meter(kernel, kernel.ensemble.mu)
        copy = None
        for step in range(self.step, self.step + PICTURE_STEPS, PICTURE_BLOCK):
            if (wanted := kernel.is_wanted(state)) and (state.closed or not closed):
                break
            copy = copy or Threads(kernel, [state], self.cores)
            block = (_UntilClosure if wanted else Block)(meter, step, PICTURE_BLOCK, [0])
            copy.run(kernel, self.keys, [[block]])
            state = copy.states()[0]
        return state if kernel.is_wanted(state) else None

    def rest(self, kernel: Kernel, briefly: bool = False) -> None:
        """Give the devices' memory back until the next run; if briefly, only if it is much."""
        small = isinstance(self.engine, Threads) and self.states()[0].grid.nbytes <= MIN_GRID_BYTES
        if self.engine is None or (briefly and small):
            return
        trimmed = (s._replace(grid=s.grid[: kernel.rows(s)]) for s in self.states())
        self.resting, self.engine = [jax.tree.map(np.array, state) for state in trimmed], None

    def save(self, kernel: Kernel) -> Tree:
        """One array per field, over all chains. The grids differ in length, and lie end to end."""
        own = [
            kernel.saved.save(state)
            | {"grid": state.grid[: kernel.rows(state)], "since_snapshot": closures}
            for state, closures in zip(self.states(), self.since_snapshot, strict=True)
        ]
        # As arrays, which keep their types on the way to the leader.
        chains = cluster.collect([{name: np.asarray(x) for name, x in one.items()} for one in own])
        if not chains:
            return {}
        rows = np.array([len(chain["grid"]) for chain in chains])
        grid = cluster.end_to_end(chains, "grid")
        fields = {name: np.array([chain[name] for chain in chains]) for name in chains[0]}
        return fields | {"grid": grid, "rows": rows, "step": self.step}

    def load(self, kernel: Kernel, saved: Tree) -> None:
        self.step = saved["step"]
        self.since_snapshot = [int(saved["since_snapshot"][chain]) for chain in self.own]
        grids = np.split(saved["grid"], np.cumsum(saved["rows"])[:-1])
        fields = kernel.saved.fields(saved | {"grid": grids})
        self.resting = [
            new._replace(**{n: buffer(fields[n][chain], x.dtype) for n, x in new._asdict().items()})
            for new, chain in zip(self.resting, self.own, strict=True)
        ]
