"""Take a population through one interval of imaginary time.

A move is a wait and the vertex that ends it. Walkers need different numbers of moves. Small ones
go one by one, and for others a few lanes serve those with the most time left. Move n of a walker
always gets the same random words, so the numbers do not depend on the lanes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxworm.projector.block import hashed, uniform
from jaxworm.projector.interface import Interval
from jaxworm.projector.paired import determinants
from jaxworm.projector.paired.determinants import View, joined
from jaxworm.projector.paired.tables import Tables
from jaxworm.projector.paired.waiting import draw_wait
from jaxworm.sampling import precise
from jaxworm.sampling.programs import as_one_function

CAUTION = 0.15
BATCH = 32  # walkers that are evaluated at once while they stand still
# Whether XLA compiles a walker's moves as one function. An older one aborts for some lattices.
ONE_FUNCTION = jax.__version_info__ >= (0, 12)


class Totals(NamedTuple):
    """A walker's interval so far."""

    left: Array
    log_weight: Array  # with the shift taken off the energy
    sign: Array
    local_energy: Array  # before the last vertex; at the end there is none
    vertices: Array
    moves: Array
    loss: Array  # as in ``Interval.losses``


def _choose(weights: Array, chance: Array) -> tuple[Array, Array]:
    """An index drawn by weight, and what is left of the chance."""
    size = len(weights)
    before = weights @ np.triu(np.ones((size, size), weights.dtype), 1)
    goal = chance * (before[-1] + weights[-1])
    index = jnp.max(jnp.where((before <= goal) & (weights > 0), jnp.arange(size), 0))
    return index, (goal - before[index]) / weights[index]


def draw_site(rates: Array, chance: Array) -> Array:
    """A row first and then a site, because a running sum over all sites is slow."""
    if len(rates) <= 64:
        return _choose(rates, chance)[0]
    width = 2 ** math.ceil(math.log2(len(rates)) / 2)
    rows = jnp.pad(rates, (0, -len(rates) % width)).reshape(-1, width)
    row, chance = _choose(rows @ jnp.ones(width, rows.dtype), chance)
    return row * width + _choose(rows[row], chance)[0]


def _site_weights(tables: Tables, view: View) -> Array:
    """The rates; but where they can cancel, some of the size that they would have otherwise.

    A vertex that leads next to a node of the overlap would be drawn seldom, and weigh all the more.
    """
    if tables.down is None:
        return view.rates
    up, down = (joined(orbitals, orbitals) for orbitals in view.on_sites)
    return jnp.sqrt(view.rates**2 + (CAUTION * tables.attraction * tables.on_site) ** 2 * up * down)


def _landing(
    own: "Moves", tables: Tables, view: View, site: Array, chance: Array
) -> tuple[Array, Array]:
    """Where a pair that may hop lands, and the rate there over the probability of drawing it.

    Its site was drawn by the rate of staying. That spares six rates on every site.
    """
    assert tables.hops is not None
    targets = tables.hops.targets[site]
    leaving = tuple(x[..., site, None] for x in view.leaving)
    ratios = own.ratio(leaving, tuple(x[..., targets] for x in view.landing))
    rates = tables.hops.couplings[site] * ratios
    rates = jnp.maximum(rates, 0) if tables.down is None else rates
    chosen = _choose(abs(rates), chance)[0]
    return targets[chosen], jnp.sign(rates[chosen]) * abs(rates).sum()


def move(
    own: "Moves", tables: Tables, shift: Array, walker: Array, totals: Totals, chances: Array
) -> tuple[Array, Totals]:
    signs, logs = own.overlaps(tables, walker, tables.clock.knots)
    wait = draw_wait(tables.clock, logs, shift, totals.left, chances[0])
    view = own.evaluate(tables, own.evolved(tables, walker, wait.time))
    sizes = own.site_weights(tables, view)
    site = draw_site(sizes, chances[1])
    # The term of exp(−τH), times the trial state's ratio, over the probability of drawing it.
    log_factor = view.log_overlap - logs[0] + shift * wait.time - wait.log_chance
    sign = totals.sign * signs[0] * view.sign
    target, rate, rarity = site, view.rates[site], sizes.sum() / sizes[site]
    excess = view.local_energy - shift
    if tables.hops is not None:
        target, rate = _landing(own, tables, view, site, chances[2])
        excess += (view.rates[site] - rate) * rarity  # what hops add, with this site for all
    # This weight is over the hazard, so its sum over vertices has the mean of a time integral.
    loss = sign * precise.exp(totals.log_weight + log_factor) * excess
    rate *= rarity
    log_factor += jnp.where(wait.vertex, precise.log(abs(rate)), 0)
    sign = jnp.where(wait.vertex & (rate < 0), -sign, sign)
    # An overlap that rounding cannot tell from 0 is a weight of 0.
    alive = jnp.isfinite(log_factor + view.local_energy)
    return jnp.where(wait.vertex, own.pinned(tables, view, site, target), view.walker), Totals(
        jnp.where(alive, totals.left - wait.time, 0),
        jnp.where(alive, totals.log_weight + log_factor, -jnp.inf),
        jnp.where(alive, sign, 1),
        view.local_energy,
        totals.vertices + wait.vertex,
        totals.moves + 1,
        totals.loss + jnp.where(wait.vertex & jnp.isfinite(loss), loss, 0),
    )


def _chances(key: Array, walker: Array, moves: Array, dtype: np.dtype, more: bool) -> Array:
    """Two numbers in (0, 1) for a walker's next move, or four."""
    further = hashed(key, walker, ~moves) if more else ()
    words = jnp.stack([*hashed(key, walker, moves), *further])
    return uniform(words) if dtype == np.float32 else (words.astype(dtype) + 0.5) * 2.0**-32


Step = Callable[[Array, Array, Totals], tuple[Array, Totals]]


def _one_by_one(step: Step, walkers: Array, totals: Totals) -> tuple[Array, Totals]:
    def finish(one: tuple[Array, Array, Totals]) -> tuple[Array, Totals]:
        return lax.while_loop(lambda now: now[1].left > 0, lambda now: step(one[0], *now), one[1:])

    walkers, totals = jax.jit(partial(lax.map, finish))((jnp.arange(len(walkers)), walkers, totals))
    if ONE_FUNCTION:  # a call to a library still prevents it
        walkers = as_one_function(walkers)
    return walkers, totals


def _in_lanes(lanes: int, step: Step, walkers: Array, totals: Totals) -> tuple[Array, Totals]:
    def serve(everyone: tuple[Array, Totals]) -> tuple[Array, Totals]:
        chosen = lax.top_k(everyone[1].left.astype(jnp.float32), lanes)[1]
        walker, so_far = jax.tree.map(lambda x: x[chosen], everyone)
        moved = jax.vmap(step)(chosen, walker, so_far)
        places = jnp.where(so_far.left > 0, chosen, len(walkers))
        return jax.tree.map(lambda x, new: x.at[places].set(new, mode="drop"), everyone, moved)

    return lax.while_loop(lambda each: (each[1].left > 0).any(), serve, (walkers, totals))


class State(NamedTuple):
    walkers: Array  # [walker, species, orbital, mode]
    energies: Array


@dataclass(frozen=True)
class Moves:
    """The ``Motion`` of paired walkers. Its one measurement is the count of vertices."""

    lanes: int
    float64: bool
    one_function = False
    measurements = 1

    @property
    def batch(self) -> int:
        return BATCH

    def overlaps(self, tables: Tables, walker: Array, times: Array) -> tuple[Array, Array]:
        return determinants.overlaps(tables, walker, times)

    def evolved(self, tables: Tables, walker: Array, time: Array) -> Array:
        return determinants.evolved(tables, walker, time)

    def evaluate(self, tables: Tables, walker: Array) -> View:
        return determinants.evaluate(tables, walker)

    def site_weights(self, tables: Tables, view: View) -> Array:
        return _site_weights(tables, view)

    def ratio(self, leaving: tuple[Array, ...], landing: tuple[Array, ...]) -> Array:
        return determinants.ratio(leaving, landing)

    def pinned(self, tables: Tables, view: View, site: Array, target: Array) -> Array:
        return determinants.pinned(tables, view, site, target)

    def unpack(self, tables: Tables, walkers: Array) -> State:
        return State(walkers, jnp.zeros(len(walkers), jnp.float32))

    def select(self, state: State, parents: Array) -> State:
        return State(state.walkers[parents], state.energies[parents])

    def pack(self, tables: Tables, state: State) -> tuple[Array, Array]:
        return state

    def propagate(
        self, tables: Tables, state: State, key: Array, span: Array, shift: Array
    ) -> tuple[State, Interval]:
        count, dtype = len(state.walkers), state.walkers.dtype
        zeros, counts = jnp.zeros(count, dtype), jnp.zeros(count, jnp.int32)
        start = Totals(zeros + span.astype(dtype), zeros, zeros + 1, zeros, counts, counts, zeros)

        def step(index: Array, walker: Array, totals: Totals) -> tuple[Array, Totals]:
            chances = _chances(key, index, totals.moves, dtype, tables.hops is not None)
            return move(self, tables, shift.astype(dtype), walker, totals, chances)

        serve = _one_by_one if self.lanes == 1 else partial(_in_lanes, min(self.lanes, count))
        with jax.default_matmul_precision("highest"):  # accelerators would round the factors
            walkers, end = serve(step, state.walkers, start)
        found = end.local_energy, end.log_weight, end.sign, end.vertices[None], end.loss
        energies, log_weight, sign, sums, losses = (x.astype(jnp.float32) for x in found)
        return State(walkers, energies), Interval(log_weight, sign, sums, end.moves, losses)
