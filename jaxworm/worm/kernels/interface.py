"""What the driver needs of a kernel.

A kernel has two halves. Its ``Worm`` is compiled: a pure function from a state and two random
words to the next state. Its ``Kernel`` runs on the host, in NumPy: it builds tables and first
states, and turns integer totals into physics. Neither knows of files, clocks or error bars.
"""

from typing import NamedTuple, Protocol, Self, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxworm.base.arrays import Floats, Pytree
from jaxworm.base.layout import Layout
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels.primitives import Active

Number = TypeVar("Number", bound=np.generic)

# Tables over sites are padded to this length, so that all small lattices share one compilation.
MIN_TABLE_SITES = 1024


class State(Protocol):
    """Either kernel's state: a flat NamedTuple of arrays of at most 32 bits."""

    @property
    def grid(self) -> jax.Array:
        """The worldlines. The driver may append rows, which the worm must never visit."""

    @property
    def closed(self) -> jax.Array:
        """True after the step that ends a worm, when the grid is a valid configuration."""

    @property
    def full(self) -> jax.Array:
        """True if the chain must not step until ``Kernel.grow`` has made room."""

    def _replace(self, *, grid: jax.Array) -> Self: ...

    def _asdict(self) -> dict[str, jax.Array]: ...


class Worm(Protocol):
    """Hashable, and equal to every worm that compiles to the same code."""

    def draw(self, first: jax.Array, second: jax.Array) -> Pytree:
        """Turn two arrays of uint32 into what as many steps need, elementwise."""

    def begin(self, tables: Pytree, state: Pytree, draws: Pytree, active: Active) -> State:
        """The step from a closed state, which places a new worm. It does nothing unless active."""

    def step(
        self, tables: Pytree, state: Pytree, tallies: Pytree, draws: Pytree, active: Active
    ) -> tuple[State, Pytree]:
        """Any other step: the next (state, tallies), or the same unless ``active``.

        Nothing may need the old grid once the new one is written, or XLA copies it in every step.
        """

    def record(self, state: Pytree) -> jax.Array:
        """The running totals as one short vector of int32, to be logged at each closure."""


class Closures(NamedTuple):
    """Measurements on closed configurations. The first axis counts the closures."""

    sign: Floats  # of the permutation; ones will do for bosons
    number: Floats  # [closure, species]
    kinetic_energy: Floats  # the hopping and zt terms
    potential_energy: Floats
    double_occupancy: Floats
    winding: Floats  # [closure, species, axis]
    hops: Floats
    temperature: NDArray[np.integer]  # 0 at the job's own temperature
    returned: NDArray[np.bool_]  # whether a round trip through all temperatures has just ended


class Tally(NamedTuple):
    """Sums over the steps of open worms. The first two are needed only if numbers are confined."""

    steps: Floats  # [temperature, species]: the steps that its worms took
    excess: Floats  # [temperature, species]: over those, its total length less β × (low + high)/2
    controls: Floats  # any number of sums whose mean is zero, to serve as control variates
    # [species, …]: estimates ⟨c†c⟩ off the diagonal × the sum of the closures' signs, if asked.
    density_matrix: Floats | None = None


class Kernel(Protocol):
    """Built as ``Kernel(ensemble)``, which must be cheap: warm-up builds one for each μ.

    A state stays valid when μ changes or the cutoff grows, and a closed one when it shrinks.
    """

    ensemble: Ensemble
    tables: Pytree
    saved: Layout  # of its state

    @property
    def worm(self) -> Worm: ...

    def start(self, occupied: NDArray[np.bool_], /) -> State:
        """A closed state of straight worldlines on [species, site], at the hottest temperature."""

    def zero_tallies(self) -> Pytree:
        """A tree of arrays. They need to hold the sums over 2**18 steps."""

    def rows(self, state: Pytree) -> int:
        """How many rows of the grid are in use."""

    def grow(self, state: Pytree) -> State:
        """The same worldlines and worm, with more room."""

    def measure(self, records: NDArray[np.int32]) -> Closures: ...

    def tally(self, tallies: Pytree) -> Tally: ...

    def is_wanted(self, state: Pytree) -> bool:
        """Whether it is at the job's temperature, and without any part of an extra particle."""

    def occupations(self, state: Pytree, times: int) -> NDArray[np.bool_]:
        """[species, time, site] of a closed state, at up to so many evenly spaced times."""

    @staticmethod
    def state_bytes(ensemble: Ensemble) -> int:
        """About the memory of one chain; InputError if the integers cannot hold the job."""


def padded(array: NDArray[Number], rows: int) -> NDArray[Number]:
    """``array`` with zeros appended along its first axis, up to so many rows."""
    missing = rows - len(array)
    return np.pad(array, [(0, missing)] + [(0, 0)] * (array.ndim - 1)) if missing > 0 else array
