"""What all guided walkers do on the device: wait, and choose a hop by its rate.

``jaxworm_reference.guided_walkers`` is the twin to read first. Walkers hop in lockstep, each in
a lane of the last axis. Sums over the particles are scans, because XLA vectorizes a scan's body
over the lanes, and a reduction over a first axis not at all.
"""

from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxworm.base.arrays import Pytree
from jaxworm.projector.block import hashed, uniform
from jaxworm.projector.guided.tables import UNIT
from jaxworm.projector.interface import Interval
from jaxworm.sampling import precise
from jaxworm.sampling.programs import once

LEEWAY = 3.0  # the factor by which the hazard may differ from the total rate


class Totals(NamedTuple):
    """Of each walker, within an interval."""

    left: Array  # of the span
    log_weight: Array
    sums: tuple[Array, ...]  # the measurements, integrated over time
    moves: Array


def take(table: ArrayLike, index: Array) -> Array:
    # An unsigned index spares the test for a negative one.
    return jnp.asarray(table).at[index.astype(jnp.uint32)].get(mode="promise_in_bounds")


def total(terms: Array) -> Array:
    """Over the first axis."""
    zero = jnp.zeros(terms.shape[1:], terms.dtype)
    return lax.scan(lambda so_far, x: (so_far + x, None), zero, terms)[0] if len(terms) else zero


def draw(seeds: tuple[Array, Array], count: Array) -> Array:
    """The uniform number so many along each lane's stream, which two random words seed.

    It is a Weyl sequence through two rounds of MurmurHash3's finalizer. Threefry, which makes the
    seeds, would take a quarter of a small system's time.
    """

    def mixed(word: Array) -> Array:
        word = (word ^ word >> 16) * jnp.uint32(0x85EBCA6B)
        word = (word ^ word >> 13) * jnp.uint32(0xC2B2AE35)
        return word ^ word >> 16

    weyl = seeds[0] + count.astype(jnp.uint32) * jnp.uint32(0x9E3779B9)
    return uniform(mixed(mixed(weyl) ^ seeds[1]))


def running_rates(hopping: ArrayLike, slopes: Array) -> tuple[Array, Array]:
    """The total rate, and the running sum of the rates over [particle × direction]."""

    def add(so_far: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        so_far = so_far + row[0] * precise.exp(row[1].astype(jnp.float32) * UNIT)
        return so_far, so_far

    _, directions, lanes = slopes.shape
    rows = jnp.repeat(hopping, directions), slopes.reshape(-1, lanes)
    running = lax.scan(add, jnp.zeros(lanes, jnp.float32), rows)[1]
    return running[-1], running


class Walk(ABC):
    """A ``Motion``. Its state has ``potentials``, and by default ``codes`` and ``slopes``."""

    float64 = False
    one_function = True
    # The double occupancy and the potential energy; and the interaction, unless U gives it.
    measurements = 2
    # The walkers that hop together, or 0 for all. A few stay in a core's nearest cache, and wait
    # less for the one with the most hops. The numbers do not depend on it.
    lanes = 0
    trips = 4  # hops between two looks at whether all have arrived

    @abstractmethod
    def unpack(self, tables: Pytree, codes: Array) -> Pytree: ...

    @abstractmethod
    def interaction(self, tables: Pytree, state: Pytree) -> tuple[Array, Array]:
        """The double occupancy, and the energy of all pairs."""

    @abstractmethod
    def hop(self, tables: Pytree, state: Pytree, choice: Array, hops: Array) -> Pytree:
        """Make the hop with this place in the ``rates``, in the lanes that hop."""

    def codes(self, tables: Pytree, state: Pytree) -> Array:
        return state.codes

    def rates(self, tables: Pytree, state: Pytree) -> tuple[Array, Array]:
        return running_rates(tables.hopping, state.slopes)

    def select(self, state: Pytree, parents: Array) -> Pytree:
        def copied(x: Array) -> Array:
            # Flat, or XLA would transpose the array to gather it, and then transpose it back.
            rows = jnp.arange(0, x.size, len(parents), dtype=jnp.int32).reshape(*x.shape[:-1], 1)
            return take(x.ravel(), rows + parents) if x.size else x

        return jax.tree.map(copied, state)

    def pack(self, tables: Pytree, state: Pytree) -> tuple[Array, Array]:
        diagonal = self.interaction(tables, state)[1] + total(state.potentials)
        return self.codes(tables, state), diagonal - self.rates(tables, state)[0]

    def propagate(
        self, tables: Pytree, state: Pytree, key: Array, span: Array, shift: Array
    ) -> tuple[Pytree, Interval]:
        count = state.potentials.shape[1]
        walkers = state, hashed(key, 0, jnp.arange(count, dtype=jnp.int32))
        if not self.lanes or count % self.lanes:
            return self._walk(tables, span, shift, walkers)

        def split(x: Array) -> Array:
            return jnp.moveaxis(x.reshape(*x.shape[:-1], -1, self.lanes), -2, 0)

        def joined(x: Array) -> Array:
            return jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], count)

        groups = lax.map(partial(self._walk, tables, span, shift), jax.tree.map(split, walkers))
        return jax.tree.map(joined, groups)

    def _walk(
        self, tables: Pytree, span: Array, shift: Array, walkers: tuple[Pytree, tuple[Array, Array]]
    ) -> tuple[Pytree, Interval]:
        """``walkers`` are a state, and the seeds of its lanes."""
        state, seeds = walkers

        def trip(_: Array, carry: tuple[Pytree, Totals, Array]) -> tuple[Pytree, Totals, Array]:
            state, totals, count = carry
            when, which = (once(draw(seeds, 2 * count + word)) for word in range(2))
            return *self.step(tables, state, totals, shift, when, which), count + 1

        zeros = jnp.zeros(len(seeds[0]), jnp.float32)
        state, totals, _ = lax.while_loop(
            lambda carry: jnp.any(carry[1].left > 0),
            lambda carry: lax.fori_loop(0, self.trips, trip, carry),
            (
                state,
                Totals(
                    zeros + span,
                    zeros,
                    (zeros,) * self.measurements,
                    jnp.ones_like(zeros, jnp.int32),
                ),
                jnp.int32(0),
            ),
        )
        return state, Interval(totals.log_weight, zeros + 1, jnp.stack(totals.sums), totals.moves)

    def step(
        self, tables: Pytree, state: Pytree, so_far: Totals, shift: Array, when: Array, which: Array
    ) -> tuple[Pytree, Totals]:
        """Wait, and hop unless the span has run out. ``when`` and ``which`` are uniform."""
        rate, running = self.rates(tables, state)
        (doubles, interaction), potential = self.interaction(tables, state), total(state.potentials)
        excess = (interaction - shift) + potential
        # Waiting at the hazard `excess` costs no weight, so the wait adds no noise to it.
        # One far above it gives the weight a power-law tail, unless the span cuts that short.
        least = jnp.minimum(rate / LEEWAY, abs(excess) + 1 / so_far.left)
        hazard = jnp.clip(excess, least, rate * LEEWAY)
        wait = once(jnp.minimum(-precise.log(when) / hazard, so_far.left))
        hops = once(wait < so_far.left)
        gain = (hazard - excess) * wait + jnp.where(hops, precise.log(rate / hazard), 0)
        measured = zip(so_far.sums, (doubles, potential, interaction), strict=False)
        sums = tuple(before + value * wait for before, value in measured)
        totals = Totals(so_far.left - wait, so_far.log_weight + gain, sums, so_far.moves + hops)
        threshold = once(which * rate)
        none = 0 * so_far.moves
        choice = lax.scan(lambda below, edge: (below + (edge <= threshold), None), none, running)[0]
        return self.hop(tables, state, choice, hops), totals
