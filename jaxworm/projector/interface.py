"""What a kind of walker gives to the population, the warm-up and the analysis that all kinds share.

A population has a fixed number of walkers. In an *interval* each moves by itself for a span of
imaginary time and gathers a weight; then a comb resamples them to equal weights. A *stage* is a
fixed number of intervals, and one call to the device. Walkers are any pytree of arrays. What is
said of each walker, in an ``Interval`` or on the host, has the walkers on its last axis.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jax import Array

from jaxworm.base.tree import Pytree
from jaxworm.stats.autocorrelation import Floats
from jaxworm.stats.series import Series

Arrays = dict[str, np.ndarray]
Look = Callable[[Pytree], Floats]  # the local energies of any whole population, under the guide


class Interval(NamedTuple):
    """What became of each walker. The mean of sign × weight is that of exp(−span (H − shift))."""

    log_weight: Array  # float32 [walker]: of the absolute value
    sign: Array  # float32 [walker]: ±1
    sums: Array  # float32 [measurement, walker]: time integrals or counts, to be walked forward
    moves: Array  # int32 [walker]: at least 1


class Motion(Protocol):
    """The part that is traced. It is a static argument: equal motions share a compilation."""

    @property
    def fused(self) -> bool:
        """Whether a CPU runs a whole stage as one function. That rules out library calls."""

    @property
    def wide(self) -> bool:
        """Whether the walkers and the guide hold 64-bit floats."""

    @property
    def measurements(self) -> int:
        """The length of ``Interval.sums``."""

    def __hash__(self) -> int: ...

    def unpack(self, guide: Pytree, walkers: Pytree) -> Pytree:
        """The state that a stage works on: the walkers, and whatever is worth caching."""

    def propagate(
        self, guide: Pytree, state: Pytree, key: Array, span: Array, shift: Array
    ) -> tuple[Pytree, Interval]:
        """One interval. ``key`` is uint32 [2], and ``shift`` is counted from ``Kind.zero``."""

    def select(self, state: Pytree, parents: Array) -> Pytree:
        """The state whose walker w is a copy of walker ``parents[w]``."""

    def pack(self, guide: Pytree, state: Pytree) -> tuple[Pytree, Array]:
        """The walkers again, and their local energies, counted from ``Kind.zero``."""


class Schedule(NamedTuple):
    """Lengths in moves of one walker. The analysis sees no time shorter than a stage."""

    tuning_rounds: int  # stages of warm-up that end in ``Kind.improve``
    settling_rounds: int  # stages of warm-up under the final guide
    round_moves: int
    stage_moves: int
    move_time: float  # a first guess at the imaginary time between two moves


class Memory(NamedTuple):
    """Bytes at the peak."""

    shared: int  # by all populations
    host: int  # for each population
    device: int  # for each population while it runs


class Measured(NamedTuple):
    """An observable, and an error that it has at least, whatever its bins say."""

    series: Series
    floor: float = 0.0


class Means(NamedTuple):
    """Ground-state averages at one projection time."""

    energy: Series
    rates: Series  # [measurement]: ``Interval.sums`` per unit of time
    profiles: dict[str, Series]  # of ``Kind.profiles``; empty in a running estimate
    samples: int  # walkers × stages, over all populations
    stage_time: float
    lines: float  # the effective number of lines of descent that were measured, each for a stretch
    stretch: float


class Kind(Protocol):
    """The part on the host, for one job. Building one allocates and compiles nothing.

    It keeps no state: all that it learns is in ``parameters``, which a checkpoint holds.
    Walkers come and go as NumPy arrays, which must not be changed in place.
    """

    @property
    def motion(self) -> Motion: ...

    @property
    def schedule(self) -> Schedule: ...

    @property
    def default_walkers(self) -> int: ...

    @property
    def tuning_walkers(self) -> int:
        """The fewest that a guide is tuned on. With fewer it may shut them out of a state."""

    @property
    def walker_axis(self) -> int:
        """Of the array that holds the walkers."""

    @property
    def zero(self) -> float:
        """Energies on the device are counted from here, to spare their 32 bits."""

    @property
    def notes(self) -> tuple[str, ...]: ...

    @property
    def doubts(self) -> tuple[str, ...]:
        """Warnings that follow from the job alone."""

    @property
    def profile_entries(self) -> int:
        """How many numbers ``profiles`` gives. With 0, no snapshot is taken."""

    def bytes_needed(self, walkers: int) -> Memory: ...

    def first_parameters(self) -> Arrays: ...

    def guide(self, parameters: Arrays) -> Pytree:
        """The arrays that the motion reads. Their shapes must not depend on ``parameters``."""

    def start(self, random: np.random.Generator, walkers: int) -> Pytree: ...

    def stir(self, random: np.random.Generator, walkers: Pytree, turn: int) -> Pytree:
        """The walkers that begin this round of tuning. It may move them anywhere."""

    def survey(
        self, random: np.random.Generator, parameters: Arrays, walkers: Pytree, look: Look
    ) -> Arrays:
        """What ``improve`` needs of one population."""

    def improve(
        self, parameters: Arrays, surveys: Sequence[Arrays], turn: int, time: float
    ) -> Arrays:
        """The parameters after a round of tuning that lasted so long, from all populations."""

    def probes(self, parameters: Arrays, walkers: Pytree) -> Floats:
        """[probe, walker]: up to a dozen slow properties, of about unit variance, or none.

        How long a line of descent remembers them sets the shortest projection time that counts.
        """

    def snapshot(self, walkers: Pytree) -> np.ndarray:
        """[…, walker]: all that ``profiles`` needs."""

    def profiles(self, snapshots: np.ndarray, weights: Floats) -> Arrays:
        """Weighted sums over the walkers of [snapshot, …, walker], averaged over the snapshots."""

    def observables(self, means: Means) -> dict[str, Measured]:
        """``ground_energy`` and the rest. The analysis adds ``sign`` for fermions."""
