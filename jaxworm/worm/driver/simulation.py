"""One ensemble, from straight worldlines through warm-up to bins.

Its state after n steps depends on n, the random stream and the number of chains, and on nothing
else: not on how the steps were cut into calls, on the cores, or on a checkpoint in between.
"""

from dataclasses import replace

import numpy as np

from jaxworm.base.layout import Layout
from jaxworm.base.tree import Tree
from jaxworm.sampling.study import Resources
from jaxworm.stats.bins import Bins
from jaxworm.worm import hazards
from jaxworm.worm.driver import heats
from jaxworm.worm.driver.chains import Chains
from jaxworm.worm.driver.measurements import SNAPSHOT_OBSERVABLES, Meter, snapshot_times
from jaxworm.worm.driver.tempering import TemperedWarmup
from jaxworm.worm.driver.warmup import SNAPSHOTS, Warmup, sweep_steps
from jaxworm.worm.ensemble import Ensemble, Heats
from jaxworm.worm.kernels.continuous import ContinuousKernel
from jaxworm.worm.kernels.discrete import DiscreteKernel
from jaxworm.worm.kernels.interface import Kernel

BINS, MAX_GROUPS = 256, 16
PROFILE_BINS, PROFILE_GROUPS = 128, 2  # two, so that chains stuck in different places show
FIRST_BIN, LONGEST_FIRST_BIN, MAX_BLOCK = 2**12, 2**15, 2**18  # steps per chain
WATCH_SWEEPS = 32  # between two snapshots that only watch for what is slow
MAX_BLOCK_TOTAL = 2**22  # over all chains, so that a run can stop promptly
BOUNDS = Layout("reach windows")  # of each heat


def kernel_class(ensemble: Ensemble) -> type[ContinuousKernel | DiscreteKernel]:
    """The kernel that samples this ensemble."""
    return ContinuousKernel if ensemble.epsilon is None else DiscreteKernel


def may_temper(ensemble: Ensemble) -> bool:
    """Whether the product is free to temper the ensemble, and would gain by it if need be."""
    return ensemble.tempering == "auto" and not ensemble.epsilon and heats.is_affordable(ensemble)


class Simulation:
    """The chains of one ensemble, their warm-up and their bins.

    Chains run in *blocks* of steps, whose sums go to the warm-up, and after it to the bins.
    """

    def __init__(self, ensemble: Ensemble, resources: Resources) -> None:
        self.ensemble = ensemble
        self.hazard, self.chains = hazards.hazard(ensemble), Chains(*resources)
        # A power of two, so that no block straddles two bins.
        share = max(2**10, MAX_BLOCK_TOTAL >> (resources.chains - 1).bit_length())
        self.max_block = min(MAX_BLOCK, share)
        self._start(heats.choose_path(ensemble) if ensemble.tempering == "on" else None)

    def _start(self, path: heats.Path | None, tried: bool = False) -> None:
        """Begin the warm-up, tempered along ``path`` if there is one. Tempering is tried once."""
        self.warmup: Warmup | TemperedWarmup
        if path is None:
            self.warmup = Warmup(self.ensemble, may_temper(self.ensemble) and not tried)
        else:
            self.warmup = TemperedWarmup(self.ensemble, path)
        self.kernel: Kernel = self._new_kernel()
        self.chains.start(self.kernel)
        self._open_bins()

    def _open_bins(self) -> None:
        """Make empty bins. Slow chains get longer ones, since each bin costs time on the host."""
        chains = self.chains.count
        first = min(max(FIRST_BIN, self.warmup.round_steps // 8), LONGEST_FIRST_BIN, self.max_block)
        self.bins = Bins(min(chains, MAX_GROUPS), BINS, first)
        self.profiles = Bins(min(chains, PROFILE_GROUPS), PROFILE_BINS, first)

    @property
    def warm(self) -> bool:
        return self.warmup.done

    @property
    def steps(self) -> int:
        """After warm-up, over all chains."""
        return self.bins.steps * self.chains.count

    @property
    def mu(self) -> tuple[float, ...]:
        """The μ of the ensemble that the bins stand for."""
        return self.kernel.ensemble.mu if self.ensemble.both_sectors else self.ensemble.mu

    @property
    def heats(self) -> Heats | None:
        """None unless the chains are tempered."""
        return self.kernel.ensemble.heats

    @property
    def watched(self) -> bool:
        """Whether the chains have to show that their particles move."""
        return bool(self.hazard) and not self.heats

    def _new_kernel(self) -> Kernel:
        tuned = self.warmup.tuned()
        return kernel_class(tuned)(tuned)

    def compile(self) -> None:
        self.chains.run(Meter(self.kernel, self.mu), [0])

    def advance(self, steps: int) -> None:
        """Take whole blocks, until they make up ``steps`` over all chains or warm-up ends."""
        each = max(1, -(-steps // self.chains.count))
        if self.warm:
            self._sample(each)
        else:
            goal = self.chains.step + each
            while self.chains.step < goal and not self.warm:
                self._warm_up(goal - self.chains.step)

    def _warm_up(self, steps: int) -> None:
        block = min(self.warmup.round_steps, self.max_block)
        lengths = [block] * -(-min(steps, self.warmup.steps_left) // block)
        # Measured at the kernel's own μ, since that is what warm-up has to judge.
        every = self.warmup.snapshot_every
        meter = Meter(self.kernel, self.kernel.ensemble.mu, (), every, None, bool(every), SNAPSHOTS)
        for sums in self.chains.run(meter, lengths):
            self.warmup.add(sums, block)
        self._open_bins()
        if isinstance(self.warmup, Warmup) and self.warmup.gives_up:
            self._start(heats.choose_path(self.ensemble))
        elif isinstance(self.warmup, TemperedWarmup) and self.warmup.gives_up:
            self._start(None, tried=True)
        elif self.heats or tuple(self.warmup.tuner.mu) != self.kernel.ensemble.mu:
            self.kernel = self._new_kernel()

    def _sample(self, steps: int) -> None:
        lengths: list[int] = []
        step, goal = self.bins.steps, self.bins.steps + steps
        while step < goal:
            lengths.append(min(self.bins.length_at(step), self.max_block))
            step += lengths[-1]
        witnesses = tuple(heats.witnesses(self.heats)) if self.heats else ()
        observables, every = self.ensemble.observables, self._snapshot_every()
        meter = Meter(self.kernel, self.mu, observables, every, witnesses, self.watched)
        for sums, length in zip(self.chains.run(meter, lengths), lengths, strict=True):
            profiles = {
                n.removeprefix("profile_"): sums.pop(n)
                for n in list(sums)
                if n.startswith("profile_")
            }
            self.bins.add(sums, length)
            self.profiles.add(profiles, length)

    def _snapshot_every(self) -> int:
        """The closures between two looks at the whole lattice; 0 for never."""
        # A snapshot costs about this many steps, and should take no more than half the time.
        spacing = max(2**12, 2 * snapshot_times(self.ensemble) * self.ensemble.model.sites)
        if SNAPSHOT_OBSERVABLES.intersection(self.ensemble.observables):
            spacing //= 2 if self.heats else 1  # most fall on other heats, and are skipped
        elif self.watched:
            spacing = max(4 * spacing, int(WATCH_SWEEPS * sweep_steps(self.ensemble)))
        else:
            return 0
        return max(1, round(spacing / self.warmup.steps_per_closure))

    def worldlines(self) -> np.ndarray:
        """One chain as [species, time, x], counted along other axes. A worm may be open."""
        model = self.ensemble.model
        if not self.chains.own or (state := self.chains.cold_state(self.kernel)) is None:
            return np.zeros((model.species, 0, model.shape[0]), dtype=np.uint32)
        times = int(np.clip(2**20 // model.sites, 2, 512))
        occupied = self.kernel.occupations(state, times)
        return occupied.reshape(*occupied.shape[:2], model.shape[0], -1).sum(-1, dtype=np.uint32)

    def save(self) -> Tree:
        bins = {"bins": self.bins.save(), "profiles": self.profiles.save()}
        state = {"geometry": self._geometry(), "chains": self.chains.save(self.kernel)}
        return {"warmup": self.warmup.save()} | bins | state

    def _geometry(self) -> Tree:
        """What the grid and an open worm depend on, and a later release may choose otherwise."""
        gates = self.kernel.gates if isinstance(self.kernel, ContinuousKernel) else None
        hot = BOUNDS.save(self.heats) if self.heats else {}
        return {"gates": gates, "reach": list(self.ensemble.reach), "heats": hot}

    def load(self, saved: Tree) -> None:
        path, geometry = saved["warmup"].get("path"), saved["geometry"]
        gates, reach = geometry["gates"], tuple(geometry["reach"])
        self.ensemble = replace(self.ensemble, gates=gates, reach=reach)
        self._start(path and heats.Path(**heats.PATH.fields(path)))
        if isinstance(self.warmup, TemperedWarmup):
            self.warmup.first = self.warmup.first._replace(**BOUNDS.fields(geometry["heats"]))
        self.warmup.load(saved["warmup"])
        self._open_bins()
        self.bins.load(saved["bins"])
        self.profiles.load(saved["profiles"])
        self.chains.load(self.kernel, saved["chains"])
        self.kernel = self._new_kernel()
