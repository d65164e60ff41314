"""Drive a worm through many steps: one chain on a CPU core, or a batch on an accelerator.

Step n of a chain always gets the same two random words, the Threefry hash of n under the
chain's key. So a chain's trajectory does not depend on where its calls begin and end, or on which
of the two loops runs it.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.random import threefry2x32_p

from jaxworm.base.arrays import Pytree
from jaxworm.sampling.programs import as_one_function, program
from jaxworm.worm.kernels.interface import State, Worm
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

    state: State
    tallies: Pytree
    log: jax.Array  # int32 [closure, total]: the records of this call's closures


Progress = tuple[Chain, jax.Array, jax.Array]  # with the steps done and the closures logged


class Call(NamedTuple):
    """What a call is asked for. It ends early after ``closures``, or when the state is full."""

    key: jax.Array  # uint32 [2]
    first_step: jax.Array  # uint32 [2]: the low word, which must not wrap in the call, and the high
    steps: jax.Array  # int32
    closures: jax.Array  # int32, less than the length of the log


def random_words(call: Call, done: jax.Array | int, count: int) -> tuple[jax.Array, jax.Array]:
    low = call.first_step[0] + jnp.uint32(done) + jnp.arange(count, dtype=jnp.uint32)
    words = (call.key[0], call.key[1], low, call.first_step[1])
    return threefry2x32_p.bind(*jnp.broadcast_arrays(*words))


def _unfinished(call: Call, chain: Chain, done: jax.Array, logged: jax.Array) -> jax.Array:
    return (done < call.steps) & (logged < call.closures) & ~chain.state.full


def _log(worm: Worm, chain: Chain, logged: jax.Array, closes: jax.Array) -> tuple[Chain, jax.Array]:
    """Write a record in any case, as that needs no branch. Only a closure keeps it."""
    record = worm.record(chain.state)
    log = lax.dynamic_update_index_in_dim(chain.log, record, jnp.uint32(logged), 0)
    return chain._replace(log=log), logged + closes


def _run_chunk(worm: Worm, tables: Pytree, call: Call, carry: Progress) -> Progress:
    _, first, _ = carry
    draws = worm.draw(*random_words(call, first, CHUNK))
    call = call._replace(steps=jnp.minimum(call.steps, first + CHUNK))

    def drawn(done: jax.Array) -> Pytree:
        return jax.tree.map(lambda numbers: at(numbers, done - first), draws)

    def begin(carry: Pytree) -> Pytree:
        state, done = carry
        return worm.begin(tables, state, drawn(done), True), done + 1

    def step(carry: Pytree) -> Pytree:
        state, tallies, done = carry
        return *worm.step(tables, state, tallies, drawn(done), True), done + 1

    def is_open(carry: Pytree) -> jax.Array:
        state, _, done = carry
        return (done < call.steps) & ~state.closed & ~state.full

    def run_worm(carry: Progress) -> Progress:
        chain, done, logged = carry
        # This loop is an `if`. A lax.cond would copy the grid.
        state, done = lax.while_loop(lambda carry: carry[0].closed, begin, (chain.state, done))
        state, tallies, done = lax.while_loop(is_open, step, (state, chain.tallies, done))
        chain, logged = _log(worm, Chain(state, tallies, chain.log), logged, state.closed)
        return chain, done, logged

    return lax.while_loop(lambda carry: _unfinished(call, *carry), run_worm, carry)


@program(static_argnums=0, donate_argnums=2, compiler_options=CPU_OPTIONS)
def advance(worm: Worm, tables: Pytree, chain: Chain, call: Call) -> tuple[Chain, jax.Array]:
    """Run one chain. Returns it, and [steps taken, closures logged]."""

    @jax.jit
    def run(tables: Pytree, chain: Chain, call: Call) -> Progress:
        start = (chain, jnp.int32(0), jnp.int32(0))
        chunk = partial(_run_chunk, worm, tables, call)
        return lax.while_loop(lambda carry: _unfinished(call, *carry), chunk, start)

    # Unless told to compile the call as one function, XLA dispatches each operation of each step.
    # Tagging a result tags its call alone; the context manager would tag every inner call too.
    chain, done, logged = run(tables, chain, call)
    done = as_one_function(done)
    return chain, jnp.stack([done, logged])


@program(static_argnums=(0, 4), donate_argnums=2)
def advance_batch(
    worm: Worm, tables: Pytree, chains: Chain, calls: Call, trips: int
) -> tuple[Chain, jax.Array]:
    """Run many chains, stacked along a first axis, for up to ``trips`` steps each.

    The trip count is fixed, because a GPU asks the host before every turn of any other loop.
    A chain that has done what it was asked idles.
    """

    def run(chain: Chain, call: Call) -> tuple[Chain, jax.Array]:
        def one(carry: Progress, draws: Pytree) -> tuple[Progress, None]:
            chain, done, logged = carry
            active = _unfinished(call, chain, done, logged)
            begins, moves = active & chain.state.closed, active & ~chain.state.closed
            state, tallies = worm.step(tables, chain.state, chain.tallies, draws, moves)
            chain = Chain(worm.begin(tables, state, draws, begins), tallies, chain.log)
            chain, logged = _log(worm, chain, logged, moves & state.closed)
            return (chain, done + active, logged), None

        draws = worm.draw(*random_words(call, 0, trips))
        (chain, done, logged), _ = lax.scan(one, (chain, jnp.int32(0), jnp.int32(0)), draws)
        return chain, jnp.stack([done, logged])

    return jax.vmap(run)(chains, calls)
