"""The tables that the continuous-time worm looks up: links, rates and walls."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxworm.model import Model
from jaxworm.physics import lattice
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels import continuous_state as layout
from jaxworm.worm.kernels.continuous_rows import HOP, TAIL, TICKS
from jaxworm.worm.kernels.interface import MIN_TABLE_SITES, Floats, padded

# A gate lasts as long as a lone particle needs for so many hops, which makes a tick a millionth
# of a hop. Rows then start about a third full in a dense system.
HOPS_PER_GATE = 16


def event_rate(hop_rate: ArrayLike, climb: ArrayLike) -> Floats:
    """The rate to hop or turn round, if the head pays the energy ``climb`` to go on.

    Up to ``hop_rate``, which is t × the site's links, all of it is hops.
    """
    return np.maximum(np.maximum(np.add(hop_rate, climb) / 2, climb), 0)


def backward_chance(hop_rate: ArrayLike, energy: ArrayLike) -> Floats:
    """The chance to go backward after removing a hop."""
    return np.clip(np.add(hop_rate, energy) / np.multiply(2, hop_rate), 0, 1)


def count_gates(ensemble: Ensemble) -> int:
    model = ensemble.model
    hop_rate = 2 * model.dimension * max(model.hopping)
    # Steep energies need finer ticks too, up to where they are as good as infinite.
    steepest = abs(model.U) + np.ptp(model.site_potential(), axis=1).max()
    rate = max(hop_rate, min(steepest / 64, 16 * hop_rate))
    return max(4 if ensemble.confined else 1, math.ceil(ensemble.beta * rate / HOPS_PER_GATE))


def link_table(model: Model) -> NDArray[np.uint32]:
    links = lattice.links(model)
    stay = np.arange(model.sites, dtype=np.uint32) << layout.NEIGHBOUR_SHIFT
    table = np.repeat(stay[:, None], layout.LINK_LANES, axis=1)
    table[:, TAIL] |= TAIL
    site, direction = np.nonzero(links.exists)
    mark = HOP + links.colour[site, direction]
    crossing = links.wraps[site, direction] * (1 + direction)
    link = links.neighbour[site, direction] << layout.NEIGHBOUR_SHIFT
    link = link | crossing << layout.CROSSING_SHIFT | mark
    table[site, mark] = link
    table[:, layout.COUNT] = links.exists.sum(axis=1)
    table[site, layout.CHOICES + links.exists.cumsum(axis=1)[site, direction] - 1] = link
    return padded(table, MIN_TABLE_SITES).ravel()


def rate_table(ensemble: Ensemble, gates: int) -> NDArray[np.float32]:
    model = ensemble.model
    sites = 1 if model.uniform else model.sites
    links = np.full(1, 2 * model.dimension)
    if model.open_axes:
        links = lattice.links(model).exists.sum(axis=1)
    # The axes are [site, species, the other's occupancy, forward].
    hopping = np.array(model.hopping)[:, None, None]
    hop_rate = links[:, None, None, None] * hopping
    energy = lattice.site_energies(model).T[:sites] - ensemble.mu
    energy = energy[:, :, None, None] + np.array([[0], [model.U]])
    rate = event_rate(hop_rate, energy * np.array([-1, 1]))

    table = np.zeros((max(sites, MIN_TABLE_SITES), 2, 2, 2, layout.RATE_LANES), dtype=np.float32)
    used = table[:sites, : model.species]
    per_tick = rate * ensemble.beta / (gates * TICKS)
    used[..., layout.PER_TICK] = per_tick
    used[..., layout.MEAN_WAIT] = 1 / np.maximum(per_tick, 1e-30)
    used[..., layout.HOP_CHANCE] = layout.UNIFORM * hop_rate / np.maximum(rate, hop_rate)
    used[..., layout.BACKWARD_CHANCE] = layout.UNIFORM * backward_chance(hop_rate, energy)
    return table.ravel()


def reach_in_gates(ensemble: Ensemble, gates: int) -> NDArray[np.int64]:
    """Fewer than all, so that no worm can close outside its window."""
    reach = np.round(np.array(ensemble.reach) / ensemble.beta * gates)
    return np.clip(reach, 1, max(gates - 1, 1)).astype(np.int64)


def wall_table(ensemble: Ensemble, gates: int) -> NDArray[np.uint32]:
    walls = np.array(ensemble.windows) * gates + np.outer(reach_in_gates(ensemble, gates), [-1, 1])
    # A negative wall wraps round to a count that is never reached.
    return np.resize(walls, 4).astype(np.uint32)


def passage_indices(model: Model) -> tuple[NDArray[np.uint32], NDArray[np.uint32], tuple[int, ...]]:
    """Where the head's passages are counted: by head site, by tail site, and the array's shape.

    With translation symmetry the axes are the separation + L, and else tail and head.
    """
    head = np.arange(model.sites)
    shape, tail = (model.sites, model.sites), head * model.sites
    if model.uniform:
        doubled = tuple(2 * length for length in model.shape)
        position = lattice.coordinates(model)
        head = np.ravel_multi_index(tuple(position.T), doubled)
        tail = np.ravel_multi_index(tuple((model.shape - position).T), doubled)
    layout_shape = doubled if model.uniform else shape
    tail = tail[:, None] + math.prod(layout_shape) * np.arange(2)
    return head.astype(np.uint32), tail.ravel().astype(np.uint32), layout_shape
