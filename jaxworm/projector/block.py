"""One block of one population, on the device: move, weigh and resample, several times over."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import threefry2x32_p
from jax.typing import ArrayLike

from jaxworm.base.arrays import Pytree
from jaxworm.projector.interface import Motion
from jaxworm.sampling import devices, precise
from jaxworm.sampling.programs import as_one_function, program

ROUNDING = 2.0**-23  # of an energy in 32 bits, relative to its terms
CPU_OPTIONS = {
    "xla_cpu_copy_insertion_use_region_analysis": True,
    # Each population has one core. Handing half a product to another costs more than it saves.
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # Code as fast as that of the third level, in two thirds of the time.
    "xla_backend_optimization_level": 2,
    # XLA's default leaves half of each register unused on a processor with AVX-512.
    "xla_cpu_prefer_vector_width": 512,
}


class Arguments(NamedTuple):
    """What a call is asked for."""

    key: np.ndarray  # uint32 [2], of the population
    block: np.uint32  # how many it has run, warm-up included
    intervals: np.int32
    span: np.float32
    shift: np.float32


STANDING = Arguments(np.zeros(2, np.uint32), np.uint32(0), np.int32(0), *np.zeros(2, np.float32))


class Outcome(NamedTuple):
    """Arrays over walkers follow the line of descent of each walker that is left at the end."""

    log_growth: Array  # of the total weight
    ancestors: Array  # int32 [walker]: its place at the start
    signs: Array  # [walker]
    sums: Array  # [measurement, walker]
    energies: Array  # [walker]: the local energy at the end
    controls: Array  # [walker at the start]: its family's gain of weight, plus its losses
    moves: Array  # int32 [walker]: by place, not by descent
    spread: Array  # the variance of the weights over their squared mean, summed over the intervals


def hashed(key: Array | np.ndarray, first: ArrayLike, second: ArrayLike) -> tuple[Array, Array]:
    """Two random words for each pair of counters."""
    counters = (jnp.asarray(x).astype(jnp.uint32) for x in (first, second))
    return threefry2x32_p.bind(*jnp.broadcast_arrays(key[0], key[1], *counters))


def uniform(word: Array) -> Array:
    """Strictly between 0 and 1."""
    return ((word >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def resample(weights: Array, offset: Array) -> Array:
    """The parents under evenly spaced points. Each has its share of them, rounded up or down."""
    count, edges = len(weights), jnp.cumsum(weights)
    points = (jnp.arange(count, dtype=jnp.float32) + offset) * (edges[-1] / count)
    # Rounding must not push the last point past the last walker that has any weight.
    points = jnp.minimum(points, edges[-1] * (1 - 2.0**-23))
    return jnp.searchsorted(edges, points, side="right").astype(jnp.int32)


def _run(
    motion: Motion, count: int, tables: Pytree, walkers: Pytree, arguments: Arguments
) -> tuple[Pytree, Outcome]:
    span, shift = jnp.asarray(arguments.span), jnp.asarray(arguments.shift)

    def interval(index: Array, carry: tuple[Pytree, Outcome]) -> tuple[Pytree, Outcome]:
        state, so_far = carry
        keys = jnp.stack(hashed(arguments.key, arguments.block, 2 * index + jnp.arange(2)), axis=1)
        state, step = motion.propagate(tables, state, keys[0], span, shift)
        largest = step.log_weight.max()
        weights = precise.exp(step.log_weight - largest)
        mean = weights.mean()
        parents = resample(weights, uniform(keys[1, 0]))
        log_growth = so_far.log_growth + (largest + precise.log(mean)).astype(jnp.float32)
        ancestors, signs = so_far.ancestors[parents], (so_far.signs * step.sign)[parents]
        controls = so_far.controls
        if step.losses is not None:
            expected = precise.exp(so_far.log_growth) * so_far.signs * (1 - step.losses)
            controls = controls.at[so_far.ancestors].add(-expected)
            controls = controls.at[ancestors].add(precise.exp(log_growth) * signs)
        return motion.select(state, parents), Outcome(
            log_growth,
            ancestors,
            signs,
            (so_far.sums + step.sums)[:, parents],
            so_far.energies,
            controls,
            so_far.moves + step.moves,
            so_far.spread + jnp.mean((weights / mean - 1) ** 2).astype(jnp.float32),
        )

    zero, ones = jnp.float32(0), jnp.ones(count, jnp.float32)
    places = jnp.arange(count, dtype=jnp.int32)
    sums = jnp.zeros((motion.measurements, count), jnp.float32)
    start = Outcome(zero, places, ones, sums, ones, 0 * ones, 0 * places, zero)
    state = motion.unpack(tables, walkers)
    state, outcome = lax.fori_loop(jnp.int32(0), arguments.intervals, interval, (state, start))
    walkers, energies = motion.pack(tables, state)
    return walkers, outcome._replace(energies=energies)


@program(static_argnums=(0, 1), compiler_options=CPU_OPTIONS)
def on_cpu(
    motion: Motion, count: int, tables: Pytree, walkers: Pytree, arguments: Arguments
) -> tuple[Pytree, Outcome]:
    walkers, outcome = jax.jit(partial(_run, motion, count))(tables, walkers, arguments)
    if motion.one_function:
        outcome = outcome._replace(spread=as_one_function(outcome.spread))
    return walkers, outcome


on_accelerator = program(static_argnums=(0, 1))(_run)


def run(
    motion: Motion, count: int, tables: Pytree, walkers: np.ndarray, arguments: Arguments = STANDING
) -> tuple[np.ndarray, Outcome]:
    """On the device of the tables."""
    compiled = on_accelerator if devices.on_accelerator() else on_cpu
    with jax.enable_x64(motion.float64):
        return jax.tree.map(np.asarray, compiled(motion, count, tables, walkers, arguments))
