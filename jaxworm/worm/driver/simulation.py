"""One ensemble, from straight worldlines through warm-up to bins.

Its state after n steps depends on n, the random stream and the number of chains, and on nothing
else: not on how the steps were cut into calls, on the cores, or on a checkpoint in between.
"""

from dataclasses import replace
from itertools import groupby

import numpy as np

from jaxworm.base.arrays import Tree
from jaxworm.base.layout import Layout
from jaxworm.sampling import devices
from jaxworm.sampling.study import Resources
from jaxworm.stats.bins import Bins
from jaxworm.worm import freezing
from jaxworm.worm.driver import expansion, paths
from jaxworm.worm.driver.chains import Chains
from jaxworm.worm.driver.expansion import ExpandedWarmup
from jaxworm.worm.driver.measurements import SNAPSHOT_OBSERVABLES, Meter, snapshot_times
from jaxworm.worm.driver.rounds import Rounds
from jaxworm.worm.driver.tempering import TEMPERATURES, TemperedWarmup
from jaxworm.worm.driver.warmup import SNAPSHOTS, Warmup, sweep_steps
from jaxworm.worm.ensemble import Ensemble, Path
from jaxworm.worm.kernels.continuous import ContinuousKernel
from jaxworm.worm.kernels.discrete import DiscreteKernel
from jaxworm.worm.kernels.interface import Kernel

BINS, MAX_GROUPS = 256, 16
PROFILE_BINS, PROFILE_GROUPS = 128, 2  # two, so that chains stuck in different places show
FIRST_BIN, LONGEST_FIRST_BIN, MAX_BLOCK = 2**12, 2**15, 2**18  # steps per chain
# Between two snapshots that only monitor what is slow: at least, and once the bins are long.
MONITOR_SWEEPS, MONITOR_STEPS = 32, 2**17
MAX_BLOCK_TOTAL = 2**22  # over all chains, so that a run can stop promptly
BOUNDS = Layout("reach:cutoff windows")  # of each temperature


def kernel_class(ensemble: Ensemble) -> type[ContinuousKernel | DiscreteKernel]:
    """The kernel that samples this ensemble."""
    return ContinuousKernel if ensemble.epsilon is None else DiscreteKernel


def may_temper(ensemble: Ensemble) -> bool:
    """Whether the product is free to temper the ensemble, and would gain by it if need be."""
    return ensemble.tempering == "auto" and not ensemble.epsilon and paths.is_affordable(ensemble)


class Simulation:
    """The chains of one ensemble, their warm-up and their bins.

    Chains run in *blocks* of steps, whose sums go to the warm-up, and after it to the bins.
    """

    def __init__(self, ensemble: Ensemble, resources: Resources) -> None:
        self.ensemble = ensemble
        self.freezing_cause, self.chains = freezing.cause(ensemble), Chains(*resources)
        # A power of two, so that no block straddles two bins.
        share = max(2**10, MAX_BLOCK_TOTAL >> (resources.chains - 1).bit_length())
        self.max_block = min(MAX_BLOCK, share)
        if ensemble.tempering != "on" and expansion.is_worthwhile(ensemble):
            self._start(ExpandedWarmup(ensemble, may_temper(ensemble)))
        else:
            self._start(self._new_warmup(ensemble.tempering == "on", may_temper(ensemble)))

    def _new_warmup(self, tempered: bool, may_temper: bool = False) -> Rounds:
        if tempered:
            path = paths.first_path(self.ensemble, *paths.choose_temperatures(self.ensemble))
            return TemperedWarmup(self.ensemble, path)
        return Warmup(self.ensemble, may_temper)

    def _next_warmup(self) -> Rounds:
        """Each kind is tried once, and the warm-up after tempering is the last."""
        if isinstance(self.warmup, ExpandedWarmup) and not self.warmup.needs_tempering:
            return Warmup(self.ensemble, self.warmup.may_temper)
        return self._new_warmup(tempered=not self.path)

    def _start(self, warmup: Rounds) -> None:
        self.warmup = warmup
        self.kernel: Kernel = self._new_kernel()
        self.chains.start(self.kernel)
        self._open_bins()

    def _open_bins(self) -> None:
        """Make empty bins. Slow chains get longer ones, since each bin costs time on the host."""
        # A ladder has many rungs, and each is correlated over about a round of its warm-up.
        chains, parts = self.chains.count, 1 if self.ensemble.both_sectors else 8
        first = max(FIRST_BIN, self.warmup.round_steps // parts)
        first = min(first, LONGEST_FIRST_BIN, self.max_block)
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
    def path(self) -> Path | None:
        """None unless the chains are tempered."""
        return self.kernel.ensemble.path

    @property
    def expanded(self) -> bool:
        """Whether the chains also visit numbers that the job does not allow."""
        return self.kernel.ensemble.expanded

    @property
    def expansion_suffices(self) -> bool:
        """Whether particles that might freeze are instead added and removed, wherever they are."""
        return bool(self.freezing_cause) and self.expanded and freezing.moves_singly(self.ensemble)

    @property
    def monitored(self) -> bool:
        """Whether the chains have to show that their particles move."""
        return bool(self.freezing_cause) and not (self.path or self.expansion_suffices)

    def _new_kernel(self) -> Kernel:
        return kernel_class(self.ensemble)(self.warmup.tuned())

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
        if self.warmup.gives_up:
            self._start(self._next_warmup())
        elif self.path or tuple(self.warmup.tuner.mu) != self.kernel.ensemble.mu:
            self.kernel = self._new_kernel()

    def _sample(self, steps: int) -> None:
        lengths: list[int] = []
        step, goal = self.bins.steps, self.bins.steps + steps
        while step < goal:
            lengths.append(min(self.bins.length_at(step), self.max_block))
            step += lengths[-1]
        hotter = tuple(paths.hotter(self.path)) if self.path else ()
        for length, blocks in groupby(lengths):
            observables, every = self.ensemble.observables, self._snapshot_every(length)
            meter = Meter(self.kernel, self.mu, observables, every, hotter, self.monitored)
            for sums in self.chains.run(meter, list(blocks)):
                names = [name for name in sums if name.startswith("profile_")]
                profiles = {name.removeprefix("profile_"): sums.pop(name) for name in names}
                self.bins.add(sums, length)
                self.profiles.add(profiles, length)

    def _snapshot_every(self, block: int) -> int:
        """The closures between two looks at the whole lattice; 0 for never."""
        # A snapshot costs about this many steps, and should take no more than half the time.
        spacing = max(2**12, 2 * snapshot_times(self.ensemble) * self.ensemble.h.sites)
        if SNAPSHOT_OBSERVABLES.intersection(self.ensemble.observables):
            spacing //= 2 if self.path else 1  # most fall on other temperatures, and are skipped
        elif self.monitored:
            sweeps = int(MONITOR_SWEEPS * sweep_steps(self.ensemble))
            spacing = max(4 * spacing, sweeps, min(2 * block, MONITOR_STEPS))
        else:
            return 0
        return max(1, round(spacing / self.warmup.steps_per_closure))

    def worldlines(self) -> np.ndarray:
        """One chain as [species, time, x], counted along other axes. A worm may be open."""
        h = self.ensemble.h
        # A worm's loose ends show only on a line, and closing it needs the program for a CPU.
        closed = h.lattice.dimension == 1 and not devices.on_accelerator()
        if not self.chains.own or (state := self.chains.wanted_state(self.kernel, closed)) is None:
            return np.zeros((len(h.species), 0, h.lattice.shape[0]), dtype=np.uint32)
        times = int(np.clip(2**20 // h.sites, 2, 512))
        occupied = self.kernel.occupations(state, times)
        by_x = occupied.reshape(*occupied.shape[:2], h.lattice.shape[0], -1)
        return by_x.sum(-1, dtype=np.uint32)

    def save(self) -> Tree:
        bins = {"bins": self.bins.save(), "profiles": self.profiles.save()}
        state = {"geometry": self._geometry(), "chains": self.chains.save(self.kernel)}
        return {"warmup": self.warmup.save()} | bins | state

    def _geometry(self) -> Tree:
        """What the grid and an open worm depend on, and a later release may choose otherwise."""
        slabs = self.kernel.slabs if isinstance(self.kernel, ContinuousKernel) else None
        hot = BOUNDS.save(self.path) if self.path else {}
        wider = {"expanded": True} if self.expanded else {}
        return {"gates": slabs, "reach": list(self.ensemble.cutoff), "heats": hot} | wider

    def load(self, saved: Tree) -> None:
        geometry, temperatures = saved["geometry"], saved["warmup"].get("path")
        slabs, cutoff = geometry["gates"], tuple(geometry["reach"])
        self.ensemble = ensemble = replace(self.ensemble, slabs=slabs, cutoff=cutoff)
        if temperatures:
            path = paths.first_path(ensemble, *TEMPERATURES.fields(temperatures).values())
            self._start(TemperedWarmup(ensemble, path._replace(**BOUNDS.fields(geometry["heats"]))))
        else:
            kind = ExpandedWarmup if geometry.get("expanded") else Warmup
            self._start(kind(ensemble, may_temper(ensemble)))
        self.warmup.load(saved["warmup"])
        self._open_bins()
        self.bins.load(saved["bins"])
        self.profiles.load(saved["profiles"])
        self.chains.load(self.kernel, saved["chains"])
        self.kernel = self._new_kernel()
