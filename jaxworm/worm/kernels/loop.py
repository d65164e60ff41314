"""Drive a worm through many steps: one chain on a CPU core, or a batch on an accelerator.

Step n of a chain always gets the same two random words, the Threefry hash of n under the
chain's key. So a chain's path does not depend on where its calls begin and end, or on which of
the two loops runs it.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.random import threefry2x32_p

from jaxworm.worm.kernels.interface import Worm
from jaxworm.worm.kernels.primitives import at

# Random numbers are drawn this many steps ahead: enough to vectorize, few enough for the cache.
CHUNK = 512
# Whole rows in two registers where the CPU has them, and fewer copies of the loop's scalars.
CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,
}


class Chain(NamedTuple):
    """What a call changes. The call takes over the memory of the one that it is given."""

    state: Any
    tallies: Any
    log: Any  # int32 [closure, total]: the records of this call's closures


class Leg(NamedTuple):
    """What a call is asked for. It ends early after ``closures``, or when the state is full."""

    key: Any  # uint32 [2]
    first_step: Any  # uint32 [2]: the low and the high word; the low must not wrap in this leg
    steps: Any  # int32
    closures: Any  # int32, less than the length of the log


def random_words(leg: Leg, done: Any, count: int) -> tuple[jax.Array, jax.Array]:
    low = leg.first_step[0] + jnp.uint32(done) + jnp.arange(count, dtype=jnp.uint32)
    words = (leg.key[0], leg.key[1], low, leg.first_step[1])
    return threefry2x32_p.bind(*jnp.broadcast_arrays(*words))


def _unfinished(leg: Leg, chain: Chain, done: jax.Array, logged: jax.Array) -> jax.Array:
    return (done < leg.steps) & (logged < leg.closures) & ~chain.state.full


def _log(worm: Worm, chain: Chain, logged: jax.Array, closes: Any) -> tuple[Chain, jax.Array]:
    """Write a record in any case, as that needs no branch. Only a closure keeps it."""
    record = worm.record(chain.state)
    log = lax.dynamic_update_index_in_dim(chain.log, record, jnp.uint32(logged), 0)
    return chain._replace(log=log), logged + closes


def _run_chunk(worm: Worm, tables: Any, leg: Leg, carry: Any) -> Any:
    _, first, _ = carry
    draws = worm.draw(*random_words(leg, first, CHUNK))
    leg = leg._replace(steps=jnp.minimum(leg.steps, first + CHUNK))

    def drawn(done: jax.Array) -> Any:
        return jax.tree.map(lambda numbers: at(numbers, done - first), draws)

    def begin(carry: Any) -> Any:
        state, done = carry
        return worm.begin(tables, state, drawn(done), True), done + 1

    def step(carry: Any) -> Any:
        state, tallies, done = carry
        return *worm.step(tables, state, tallies, drawn(done), True), done + 1

    def is_open(carry: Any) -> jax.Array:
        state, _, done = carry
        return (done < leg.steps) & ~state.closed & ~state.full

    def run_worm(carry: Any) -> Any:
        chain, done, logged = carry
        # This loop is an `if`. A lax.cond would copy the grid.
        state, done = lax.while_loop(lambda carry: carry[0].closed, begin, (chain.state, done))
        state, tallies, done = lax.while_loop(is_open, step, (state, chain.tallies, done))
        chain, logged = _log(worm, Chain(state, tallies, chain.log), logged, state.closed)
        return chain, done, logged

    return lax.while_loop(lambda carry: _unfinished(leg, *carry), run_worm, carry)


@partial(jax.jit, static_argnums=0, donate_argnums=2, compiler_options=CPU_OPTIONS)
def advance(worm: Worm, tables: Any, chain: Chain, leg: Leg) -> tuple[Chain, jax.Array]:
    """Run one chain. Returns it, and [steps taken, closures logged]."""

    @jax.jit
    def run(tables: Any, chain: Chain, leg: Leg) -> Any:
        start = (chain, jnp.int32(0), jnp.int32(0))
        chunk = partial(_run_chunk, worm, tables, leg)
        return lax.while_loop(lambda carry: _unfinished(leg, *carry), chunk, start)

    # Unless told to compile the call as one function, XLA dispatches each operation of each step.
    # Tagging a result tags its call alone; the context manager would tag every inner call too.
    chain, done, logged = run(tables, chain, leg)
    done = set_xla_metadata(done, xla_cpu_small_call="true", inlineable="false")
    return chain, jnp.stack([done, logged])


@partial(jax.jit, static_argnums=(0, 4), donate_argnums=2)
def advance_batch(
    worm: Worm, tables: Any, chains: Chain, legs: Leg, trips: int
) -> tuple[Chain, jax.Array]:
    """Run many chains, stacked along a first axis, for up to ``trips`` steps each.

    The trip count is fixed, because a GPU asks the host before every turn of any other loop.
    A chain that has finished its leg idles.
    """

    def run(chain: Chain, leg: Leg) -> tuple[Chain, jax.Array]:
        def one(carry: Any, draws: Any) -> Any:
            chain, done, logged = carry
            active = _unfinished(leg, chain, done, logged)
            begins, moves = active & chain.state.closed, active & ~chain.state.closed
            state, tallies = worm.step(tables, chain.state, chain.tallies, draws, moves)
            chain = Chain(worm.begin(tables, state, draws, begins), tallies, chain.log)
            chain, logged = _log(worm, chain, logged, moves & state.closed)
            return (chain, done + active, logged), None

        draws = worm.draw(*random_words(leg, 0, trips))
        (chain, done, logged), _ = lax.scan(one, (chain, jnp.int32(0), jnp.int32(0)), draws)
        return chain, jnp.stack([done, logged])

    return jax.vmap(run)(chains, legs)
