"""The walkers' hops, on the device. ``jaxworm_reference.guided_walkers`` is the twin to read first.

All walkers hop in lockstep, each in a lane of the last axis. Sums over the particles are scans,
because XLA vectorizes a scan's body over the lanes, and a reduction over a first axis not at all.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxworm.projector.block import hashed, uniform
from jaxworm.projector.guided.tables import UNIT, Tables
from jaxworm.projector.interface import Interval
from jaxworm.sampling import precise
from jaxworm.sampling.programs import once

TRIPS = 4  # hops between two looks at whether all walkers have arrived
LEEWAY = 3.0  # the hazard stays within this factor of the total rate


class State(NamedTuple):
    codes: Array  # int32 [particle, walker]
    slopes: Array  # int32 [particle, direction, walker]: ln ψ(after that hop) − ln ψ, in units
    potentials: Array  # [particle, walker], or [0, walker] without a potential
    doubles: Array  # int32 [walker]


class Totals(NamedTuple):
    """Of each walker, within an interval."""

    left: Array  # of the span
    log_weight: Array
    doubles: Array  # integrated over time
    potential: Array  # likewise
    moves: Array


def _take(table: ArrayLike, index: Array) -> Array:
    # An unsigned index spares the test for a negative one.
    return jnp.asarray(table).at[index.astype(jnp.uint32)].get(mode="promise_in_bounds")


def _total(terms: Array) -> Array:
    """Over the first axis."""
    zero = jnp.zeros(terms.shape[1:], terms.dtype)
    return lax.scan(lambda total, x: (total + x, None), zero, terms)[0] if len(terms) else zero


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


def _partner(tables: Tables, codes: Array) -> Array:
    """The other species on the same site."""
    return jnp.where(codes >= tables.size, codes - tables.size, codes + tables.size)


def _origin(tables: Tables, codes: Array) -> Array:
    """Plus another code and the grid's centre, this is the index of their pair."""
    return jnp.where(codes >= tables.size, 2 * tables.size, 0) - codes


def running_rates(tables: Tables, state: State) -> tuple[Array, Array]:
    """The total rate, and the running sum of the rates over [particle × direction]."""

    def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        hopping, slope = row
        total = total + hopping * precise.exp(slope.astype(jnp.float32) * UNIT)
        return total, total

    _, directions, lanes = state.slopes.shape
    rows = jnp.repeat(tables.hopping, directions), state.slopes.reshape(-1, lanes)
    running = lax.scan(add, jnp.zeros(lanes, jnp.float32), rows)[1]
    return running[-1], running


@dataclass(frozen=True)
class Hops:
    uniform: bool  # no wall and no potential
    has_potential: bool
    float64 = False
    one_function = True
    measurements = 2  # the double occupancy and the potential energy

    def unpack(self, tables: Tables, codes: Array) -> State:
        directions = jnp.arange(len(tables.strides), dtype=jnp.int32)[:, None]
        particles = jnp.arange(len(codes), dtype=jnp.int32)

        def add(sums: tuple[Array, Array], other: Array) -> tuple[tuple[Array, Array], None]:
            code = codes[other]
            index = (codes + _origin(tables, code) + tables.size // 2)[:, None]
            change = _take(tables.pair, index + tables.strides[:, None]) - _take(tables.pair, index)
            slopes = sums[0] + jnp.where((particles == other)[:, None, None], 0, change)
            return (slopes, sums[1] + (codes == code + tables.size)), None

        gradients = _take(tables.gradient, codes[:, None] * len(directions) + directions)
        slopes, doubles = gradients, jnp.zeros_like(codes)
        # jaxlib 0.10 aborts if it finds out by itself that a fused function ignores an argument.
        if len(codes) > 1:
            (slopes, doubles), _ = lax.scan(add, (slopes, doubles), particles)
        potentials = _take(tables.potential, codes if self.has_potential else codes[:0])
        return State(codes, slopes, potentials, _total(doubles))

    def select(self, state: State, parents: Array) -> State:
        def copied(x: Array) -> Array:
            # Flat, or XLA would transpose the array to gather it, and then transpose it back.
            rows = jnp.arange(0, x.size, len(parents), dtype=jnp.int32).reshape(*x.shape[:-1], 1)
            return _take(x.ravel(), rows + parents) if x.size else x

        return jax.tree.map(copied, state)

    def pack(self, tables: Tables, state: State) -> tuple[Array, Array]:
        diagonal = tables.U * state.doubles.astype(jnp.float32) + _total(state.potentials)
        return state.codes, diagonal - running_rates(tables, state)[0]

    def propagate(
        self, tables: Tables, state: State, key: Array, span: Array, shift: Array
    ) -> tuple[State, Interval]:
        lanes = jnp.arange(state.codes.shape[1], dtype=jnp.int32)

        seeds = hashed(key, 0, lanes)

        def trip(_: Array, carry: tuple[State, Totals, Array]) -> tuple[State, Totals, Array]:
            state, totals, count = carry
            when, which = (once(draw(seeds, 2 * count + word)) for word in range(2))
            return *self.step(tables, state, totals, shift, when, which), count + 1

        zeros = jnp.zeros(len(lanes), jnp.float32)
        state, totals, _ = lax.while_loop(
            lambda carry: jnp.any(carry[1].left > 0),
            lambda carry: lax.fori_loop(0, TRIPS, trip, carry),
            (state, Totals(zeros + span, zeros, zeros, zeros, 0 * lanes + 1), jnp.int32(0)),
        )
        sums = jnp.stack([totals.doubles, totals.potential])
        return state, Interval(totals.log_weight, zeros + 1, sums, totals.moves)

    def step(
        self, tables: Tables, state: State, so_far: Totals, shift: Array, when: Array, which: Array
    ) -> tuple[State, Totals]:
        """Wait, and hop unless the span has run out. ``when`` and ``which`` are uniform."""
        rate, running = running_rates(tables, state)
        doubles, potential = state.doubles.astype(jnp.float32), _total(state.potentials)
        excess = (tables.U * doubles - shift) + potential
        # Waiting at the hazard `excess` costs no weight, so the wait adds no noise to it.
        hazard = jnp.clip(excess, rate / LEEWAY, rate * LEEWAY)
        wait = once(jnp.minimum(-precise.log(when) / hazard, so_far.left))
        hops = once(wait < so_far.left)
        gain = (hazard - excess) * wait + jnp.where(hops, precise.log(rate / hazard), 0)
        totals = Totals(
            so_far.left - wait,
            so_far.log_weight + gain,
            so_far.doubles + doubles * wait,
            so_far.potential + potential * wait,
            so_far.moves + hops,
        )
        threshold = once(which * rate)
        none = 0 * so_far.moves
        choice = lax.scan(lambda below, edge: (below + (edge <= threshold), None), none, running)[0]
        return self.hop(tables, state, choice, hops), totals

    def hop(self, tables: Tables, state: State, choice: Array, hops: Array) -> State:
        """Make the hop number particle × directions + direction, in the lanes that hop."""
        count, directions, lanes = state.slopes.shape
        every = jnp.arange(directions, dtype=jnp.int32)[:, None]
        mover = lax.div(choice, jnp.int32(directions))
        direction = choice - mover * directions
        place = mover * lanes + jnp.arange(lanes, dtype=jnp.int32)
        source = once(_take(state.codes.ravel(), place))
        target = _take(tables.neighbour, source * directions + direction)
        target = once(jnp.where(hops, target, source))
        moved = jnp.arange(count, dtype=jnp.int32)[:, None] == once(mover)

        # The hop changes each other particle's slopes by a second difference of u.
        offsets = _take(tables.hessian_offset, every * directions + direction)
        offsets = once(offsets + _origin(tables, source))
        signs = once(jnp.where(hops, 2 * ((every ^ direction) & 1) - 1, 0))
        hessians = _take(tables.hessian, state.codes[:, None] + offsets)
        hessians = once(jnp.where(moved[:, None], 0, signs * hessians))
        # As u is even, the mover's own change is the sum of theirs in the opposite direction.
        own = _total(hessians).reshape(-1, 2, lanes)[:, ::-1].reshape(directions, lanes)
        if not self.uniform:
            own += _take(tables.gradient, target * directions + every)
            own -= _take(tables.gradient, source * directions + every)
        met = (state.codes == once(_partner(tables, target))).astype(jnp.int32)
        met -= (state.codes == once(_partner(tables, source))).astype(jnp.int32)
        potentials = state.potentials
        if self.has_potential:
            potentials = jnp.where(moved, once(_take(tables.potential, target)), potentials)
        slopes = state.slopes + jnp.where(moved[:, None], once(own), hessians)
        doubles = state.doubles + _total(met)
        return State(jnp.where(moved, target, state.codes), slopes, potentials, doubles)
