"""The Markov chains of one ensemble: how many, on which process, with which random stream."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxworm.sampling import cluster, devices
from jaxworm.worm.driver.engines import MIN_GRID_BYTES, Batch, Threads
from jaxworm.worm.driver.measurements import Block, Meter, Sums
from jaxworm.worm.kernels.interface import Kernel


class Chains:
    """All chains of the cluster. Every process must make the same calls in the same order."""

    def __init__(self, kernel: Kernel, stream: Sequence[int], count: int, cores: int) -> None:
        self.count, self.cores, self.own = count, cores, cluster.own_chains(count)
        seed, *place = stream
        self.keys = [
            np.random.SeedSequence(seed, spawn_key=(*place, chain)).generate_state(2)
            for chain in self.own
        ]
        self.step = 0  # of each chain
        self.countdowns = [0] * len(self.own)  # closures since the last snapshot
        self.resting = [kernel.start() for _ in self.own]
        self.engine: Threads | Batch | None = None

    def run(self, meter: Meter, lengths: Sequence[int]) -> list[Sums]:
        """Run blocks of so many steps. Each block's sums have a first axis for the chains."""
        begins = self.step + np.cumsum([0, *lengths])
        self.step = int(begins[-1])
        mine: Sums = {}
        if self.own:
            if self.engine is None:
                kind = Batch if devices.on_accelerator() else Threads
                self.engine, self.resting = kind(meter.kernel, self.resting, self.cores), []
            counters = [[countdown] for countdown in self.countdowns]
            plans = [
                [Block(meter, int(b), n, counter) for b, n in zip(begins, lengths, strict=False)]
                for counter in counters
            ]
            sums = self.engine.run(meter.kernel, self.keys, plans)
            self.countdowns = [counter[0] for counter in counters]
            mine = {n: np.array([[b[n] for b in chain] for chain in sums]) for n in sums[0][0]}
        parts = [part for part in cluster.gather(mine) if part]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return [{n: x[:, block] for n, x in joined.items()} for block in range(len(lengths))]

    def states(self) -> list[Any]:
        return self.engine.states() if self.engine else self.resting

    def rest(self, kernel: Kernel) -> None:
        """Give the devices' memory back until the next run, unless it is too little to matter."""
        if isinstance(self.engine, Threads) and self.states()[0].grid.nbytes <= MIN_GRID_BYTES:
            return
        trimmed = (s._replace(grid=s.grid[: kernel.rows(s)]) for s in self.states())
        self.resting, self.engine = [jax.tree.map(np.array, state) for state in trimmed], None

    def save(self, kernel: Kernel) -> dict[str, Any]:
        """One array per field, over all chains. The grids differ in length, and lie end to end."""
        mine, states = {}, self.states()
        if states:
            names = [name for name in states[0]._fields if name != "grid"]
            mine = {name: np.array([getattr(state, name) for state in states]) for name in names}
            grids = [state.grid[: kernel.rows(state)] for state in states]
            mine |= {"grid": np.concatenate(grids), "rows": np.array([len(x) for x in grids])}
            mine["since_snapshot"] = np.array(self.countdowns)
        parts = [part for part in cluster.gather(mine) if part]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return joined | {"step": self.step}

    def load(self, saved: dict[str, Any]) -> None:
        self.step = saved["step"]
        self.countdowns = [int(saved["since_snapshot"][chain]) for chain in self.own]
        fields = saved | {"grid": np.split(saved["grid"], np.cumsum(saved["rows"])[:-1])}
        self.resting = [
            type(blank)(*(np.asarray(fields[name][chain]) for name in blank._fields))
            for blank, chain in zip(self.resting, self.own, strict=True)
        ]
