"""Evaluate walkers that stand still: to tune the trial state, and to find their slow modes."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxworm.base.arrays import Arrays
from jaxworm.physics import Lattice, geometry
from jaxworm.projector.block import CPU_OPTIONS
from jaxworm.projector.paired.moves import Moves
from jaxworm.projector.paired.pair_function import PairFunction
from jaxworm.projector.paired.tables import Tables
from jaxworm.sampling import devices
from jaxworm.sampling.programs import program

NUDGE = 0.02  # of a parameter, for a derivative
PRIOR = 0.003  # what a parameter of 1 costs, against a spread of 1 in the local energy
MAX_STEP = 0.5
MONITORED_SITES = 12


class LocalValues(NamedTuple):
    """Each has the walkers on its first axis."""

    energy: np.ndarray
    rate: np.ndarray
    density: np.ndarray
    filling: np.ndarray


def _local_values(motion: Moves, tables: Tables, walkers: Array) -> tuple[Array, ...]:
    with jax.default_matmul_precision("highest"):
        view = jax.vmap(partial(motion.evaluate, tables))(walkers)
    return view.local_energy, abs(view.rates).sum(axis=1), view.density, view.filling


_on_cpu = program(static_argnums=0, compiler_options=CPU_OPTIONS)(_local_values)
_on_accelerator = program(static_argnums=0)(_local_values)


def placed(motion: Moves, tables: Tables) -> Tables:
    """On the device of ``local_values``."""
    device = jax.local_devices()[0] if devices.on_accelerator() else devices.inline_device()
    with jax.enable_x64(motion.float64):
        return jax.device_put(tables, device)


def local_values(motion: Moves, tables: Tables, walkers: np.ndarray) -> LocalValues:
    """The ``tables`` must be ``placed``."""
    compiled, size = _on_accelerator if devices.on_accelerator() else _on_cpu, motion.batch
    batches = np.arange(-(-len(walkers) // size) * size).reshape(-1, size) % len(walkers)
    with jax.enable_x64(walkers.dtype == np.float64):
        calls = (compiled(motion, tables, walkers[batch]) for batch in batches)
        parts = [jax.tree.map(np.asarray, values) for values in calls]
    joined = (np.concatenate(part)[: len(walkers)] for part in zip(*parts, strict=True))
    return LocalValues(*(np.nan_to_num(x, posinf=0, neginf=0) for x in joined))


def normal_equations(here: LocalValues, nudged: Sequence[LocalValues]) -> Arrays:
    """For the step that lowers the spread of the local energy most, by Gauss and Newton."""
    slopes = np.array([x.energy - here.energy for x in nudged], float) / NUDGE
    excess = (here.energy - np.median(here.energy)).astype(float)
    scale = np.abs(excess).mean() + 1e-6 * here.rate.mean() + 1e-300
    # Next to a node of the trial state the local energy diverges. Such walkers must not decide.
    weights = 1 / (1 + (excess / (3 * scale)) ** 2)
    weights /= weights.sum()
    slopes = (slopes - (slopes @ weights)[:, None]) / scale
    return {"curvature": slopes * weights @ slopes.T, "slope": slopes @ (weights * excess) / scale}


def improved(parameters: np.ndarray, equations: Arrays, gain: float) -> np.ndarray:
    curvature = equations["curvature"] + PRIOR * np.eye(len(parameters))
    step = -gain * np.linalg.solve(curvature, equations["slope"] + PRIOR * parameters)
    return parameters + step * MAX_STEP / max(np.abs(step).max(), MAX_STEP)


def _arrangement_in_a_box(lattice: Lattice, density: np.ndarray) -> list[np.ndarray]:
    """Neighbours, clumping and a checkerboard, without a matrix over the sites."""
    cloud = density.reshape(-1, *lattice.shape)
    axes = range(1, cloud.ndim)
    neighbours = sum((cloud * np.roll(cloud, 1, a)).reshape(density.shape).sum(1) for a in axes)
    places = geometry.coordinates(lattice).T
    half_turns = 2 * places / np.array(lattice.shape)[:, None]
    phases = np.vstack([half_turns, places.sum(axis=0)]) * np.pi
    real, imaginary = (density @ f(phases.T).astype(density.dtype) for f in (np.cos, np.sin))
    waves = real**2 + imaginary**2
    return [np.asarray(neighbours), waves[:, :-1].sum(axis=1), waves[:, -1]]


def collective_variables(family: PairFunction, values: LocalValues) -> np.ndarray:
    """[variable, walker]: which levels and sites the pairs fill, and how they lie to each other.

    All keep the symmetries of H. A drift of the whole cloud is slow too, but changes no energy.
    """
    h = family.h
    density = values.density.clip(0, 1)
    found = [*(values.filling.clip(0, 1) @ family.level_shapes[0].astype(density.dtype)).T]
    if h.lattice.is_box:
        found += _arrangement_in_a_box(h.lattice, density)
    else:
        apart = family.distances  # nearest neighbours, the next ones, and clumping
        kernels = abs(apart - 1) < 1e-6, abs(apart - 1.9) < 0.2, apart
        found += [(density @ kernel * density).sum(axis=1) for kernel in kernels]
    if not h.homogeneous:
        kinds = np.column_stack([family.heights.round(9), geometry.walls(h.lattice)])
        kinds, kind = np.unique(kinds, axis=0, return_inverse=True)
        nearest = np.argsort(np.abs(kinds[:, 0]), kind="stable")[:MONITORED_SITES]
        found += [*(kind.ravel() == nearest[:, None]) @ density.T, density @ family.heights]
    return np.array(found, float)
