"""What the populations, their warm-up and their analysis need of a representation of the walkers.

A population has a fixed number of walkers. In an *interval* each moves by itself for a span of
imaginary time and gathers a weight; then all are resampled to equal weights. A *block* is a
fixed number of intervals, and one call to the device. What is said of each walker, in an
``Interval`` or on the host, has the walkers on its last axis.
"""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jax import Array
from numpy.random import Generator

from jaxworm.base import thresholds
from jaxworm.base.arrays import Arrays, Floats, Pytree
from jaxworm.physics import Hamiltonian
from jaxworm.sampling.observables import Measured
from jaxworm.stats import Series

SLOW_MODES = "probes"  # their name among the parameters in files


class Interval(NamedTuple):
    """What became of each walker. The mean of sign × weight is that of exp(−span (H − shift))."""

    log_weight: Array  # float32 [walker]: of the absolute value
    sign: Array  # float32 [walker]: ±1
    sums: Array  # float32 [measurement, walker]: time integrals or counts, to be walked forward
    moves: Array  # int32 [walker]: at least 1
    # float32 [walker]: the integral of sign × weight × (local energy − shift), if that is less
    # noisy than the weight itself. Its mean is that of 1 − sign × weight.
    losses: Array | None = None


class Motion(Hashable, Protocol):
    """The part that is traced. It is a static argument: equal motions share a compilation."""

    @property
    def one_function(self) -> bool:
        """Whether a CPU runs a whole block as one function. That rules out library calls."""

    @property
    def float64(self) -> bool:
        """Whether the walkers and the trial state hold 64-bit floats."""

    @property
    def measurements(self) -> int:
        """The length of ``Interval.sums``."""

    def unpack(self, tables: Pytree, walkers: Pytree) -> Pytree:
        """The state that a block works on: the walkers, and whatever is worth caching."""

    def propagate(
        self, tables: Pytree, state: Pytree, key: Array, span: Array, shift: Array
    ) -> tuple[Pytree, Interval]:
        """One interval. ``key`` is uint32 [2], and ``shift`` is counted from ``Walkers.zero``."""

    def select(self, state: Pytree, parents: Array) -> Pytree:
        """The state whose walker w is a copy of walker ``parents[w]``."""

    def pack(self, tables: Pytree, state: Pytree) -> tuple[Pytree, Array]:
        """The walkers again, and their latest local energies, counted from ``Walkers.zero``."""


class Schedule(NamedTuple):
    """Lengths in moves of one walker. The analysis sees no time shorter than a block."""

    tuning_rounds: int  # blocks of warm-up that end in ``Trial.improve``
    settling_rounds: int  # blocks of warm-up under the final trial state
    round_moves: float
    block_moves: float
    move_time: float  # a first guess at the imaginary time between two moves
    rebalances: bool = False  # whether tuning favours rare states, for particles that may cluster


class Memory(NamedTuple):
    """Bytes at the peak."""

    shared: int  # by all populations
    host: int  # for each population
    device: int  # for each population while it runs


class Means(NamedTuple):
    """Ground-state averages at one projection time."""

    energy: Series
    rates: Series  # [measurement]: ``Interval.sums`` per unit of time
    profiles: dict[str, Series]  # of ``Profiles.count``; empty in a running estimate
    samples: int  # walkers × blocks, over all populations
    block_time: float
    lines: float  # the effective number of lines of descent that were measured, each for a segment
    segment: float
    rare_share: float = 0.0  # of a state that two replicas may never have been in at once

    @property
    def missed_rate(self) -> float:
        """That of an event which may by chance not have come at all."""
        return thresholds.MISSED_EVENTS / (self.samples * self.block_time)


class Walkers(Protocol):
    """They come and go as one NumPy array, which must not be changed in place."""

    h: Hamiltonian
    axis: int  # of that array, which counts them
    tuning_count: int  # the fewest to tune on. With fewer a trial state may shut them out

    @property
    def motion(self) -> Motion: ...

    @property
    def schedule(self) -> Schedule: ...

    @property
    def default_count(self) -> int: ...

    @property
    def zero(self) -> float:
        """Energies on the device are counted from here, to spare their 32 bits."""

    def bytes_needed(self, count: int) -> Memory: ...

    def start(self, random: Generator, count: int) -> np.ndarray: ...

    def jump(self, random: Generator, walkers: np.ndarray, turn: int) -> np.ndarray:
        """The walkers that begin this round of tuning. It may move them anywhere."""


class Trial(Protocol):
    """The trial state. All that it learns is in ``parameters``, which a checkpoint holds."""

    @property
    def notes(self) -> tuple[str, ...]: ...

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those that follow from the job alone."""

    def first_parameters(self) -> Arrays: ...

    def restored(self, parameters: Arrays) -> Arrays:
        """Those of a checkpoint of any format."""

    def tables(self, parameters: Arrays) -> Pytree:
        """The arrays that the motion reads. Their shapes must not depend on ``parameters``."""

    def moments(
        self, random: Generator, parameters: Arrays, tables: Pytree, walkers: np.ndarray
    ) -> Arrays:
        """What ``improve`` needs of one population. The ``tables`` are on its device."""

    def improve(
        self, parameters: Arrays, moments: Sequence[Arrays], turn: int, time: float
    ) -> Arrays:
        """The parameters after a round of tuning that lasted so long, from all populations."""

    def finished(self, parameters: Arrays) -> Arrays:
        """Those to sample with, after the last round of tuning."""

    def slow_modes(self, parameters: Arrays, walkers: np.ndarray) -> Floats:
        """[mode, walker]: up to a dozen slow properties, of about unit variance.

        Their autocorrelation time sets the shortest projection time that counts.
        """


class Basis(Protocol):
    """Several trial states, under a guide that has no sign."""

    most_states: int

    def overlaps(self, tables: Pytree, walkers: np.ndarray) -> Floats:
        """Over the guide, as [state, walker], of walkers that have just run under these tables."""

    def omissions(self, energy: float) -> tuple[str, ...]:
        """A warning, if a state that was left out might lie below this energy."""

    def symmetrized(self, matrix: Floats) -> Floats:
        """A matrix between the states, averaged over the symmetries of H."""

    def name(self, vectors: Floats) -> str:
        """The symmetry of a level, from its vectors [state, vector]; empty if H has none."""


class Profiles(Protocol):
    entries: int  # how many numbers ``count`` gives

    def count(self, snapshots: np.ndarray, weights: Floats) -> Arrays:
        """Weighted sums over the walkers of [snapshot, …, walker], averaged over the snapshots."""


class MatrixElements(Protocol):
    """Of profiles, between two walkers that are states and not configurations."""

    entries: int  # how many numbers ``between`` gives for each form
    cost: float  # of one pair of walkers, in moves

    def normalized(self, walkers: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """Their orthonormal orbitals, and the sign and the log of the factor that is left."""

    def between(self, bras: Floats, kets: Floats, weights: Floats) -> Arrays:
        """Sums of matrix elements, with the ``weights`` [form, bra, ket]."""


class Estimators(Protocol):
    @property
    def profiles(self) -> Profiles | None:
        """If the job asks for any. Without them no snapshot is taken."""

    @property
    def elements(self) -> MatrixElements | None:
        """In the place of ``profiles``, for walkers that cannot be counted."""

    def observables(self, means: Means) -> dict[str, Measured]:
        """``ground_energy`` and the rest. The analysis adds ``sign`` for fermions."""


class Representation(NamedTuple):
    """The host's part for one job. Building one allocates and compiles nothing."""

    walkers: Walkers
    trial: Trial
    estimators: Estimators
    basis: Basis | None = None

    @property
    def most_levels(self) -> int:
        """Whose profiles are summed, each by itself and with each other."""
        elements = self.estimators.elements
        return 1 if not (self.basis and elements) else 6 if elements.entries <= 2**12 else 3

    @property
    def profile_entries(self) -> int:
        counter = self.estimators.profiles or self.estimators.elements
        return counter.entries * math.comb(self.most_levels + 1, 2) if counter else 0
