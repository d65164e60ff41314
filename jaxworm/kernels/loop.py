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

from jaxworm.kernels.interface import Worm

# Random numbers are drawn this many steps ahead: enough to vectorize, few enough for the cache.
CHUNK = 512


class Chain(NamedTuple):
    """What a call changes. The call takes over the memory of the one that it is given."""

    state: Any
    tallies: Any
    log: jax.Array  # int32 [closure, total]: the records of this call's closures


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


def _step(
    worm: Worm, tables: Any, chain: Chain, logged: jax.Array, draws: Any, active: Any
) -> tuple[Chain, jax.Array]:
    state, tallies = worm.step(tables, chain.state, chain.tallies, draws, active)
    # Every step writes a record, as a branch would cost more. Only a closure keeps it.
    log = lax.dynamic_update_index_in_dim(chain.log, worm.record(state), jnp.uint32(logged), 0)
    return Chain(state, tallies, log), logged + (state.closed & active)


@partial(jax.jit, static_argnums=0, donate_argnums=2)
def advance(worm: Worm, tables: Any, chain: Chain, leg: Leg) -> tuple[Chain, jax.Array]:
    """Run one chain. Returns it, and [steps taken, closures logged]."""

    def chunk(tables: Any, leg: Leg, carry: Any) -> Any:
        _, begin, _ = carry
        draws = worm.draw(*random_words(leg, begin, CHUNK))
        part = leg._replace(steps=jnp.minimum(leg.steps, begin + CHUNK))

        def one(carry: Any) -> Any:
            chain, done, logged = carry
            index = jnp.uint32(done - begin)
            mine = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, index, 0, False), draws)
            chain, logged = _step(worm, tables, chain, logged, mine, True)
            return chain, done + 1, logged

        return lax.while_loop(lambda carry: _unfinished(part, *carry), one, carry)

    @jax.jit
    def run(tables: Any, chain: Chain, leg: Leg) -> Any:
        start = (chain, jnp.int32(0), jnp.int32(0))
        return lax.while_loop(lambda c: _unfinished(leg, *c), partial(chunk, tables, leg), start)

    # Unless told to compile the call as one function, XLA dispatches each operation of each step.
    with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
        chain, done, logged = run(tables, chain, leg)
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
            chain, logged = _step(worm, tables, chain, logged, draws, active)
            return (chain, done + active, logged), None

        draws = worm.draw(*random_words(leg, 0, trips))
        (chain, done, logged), _ = lax.scan(one, (chain, jnp.int32(0), jnp.int32(0)), draws)
        return chain, jnp.stack([done, logged])

    return jax.vmap(run)(chains, legs)
