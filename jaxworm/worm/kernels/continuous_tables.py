"""The tables that the continuous-time worm looks up: links, rates and walls."""

import math

import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxworm.model import Model
from jaxworm.physics import lattice
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels import continuous_state as layout
from jaxworm.worm.kernels.continuous_rows import HOP, TAIL, TICKS
from jaxworm.worm.kernels.continuous_state import Tempering
from jaxworm.worm.kernels.interface import MIN_TABLE_SITES, Floats, padded
from jaxworm.worm.kernels.primitives import buffer

# A gate lasts as long as a lone particle needs for so many hops, which makes a tick a millionth
# of a hop. Rows then start about a third full in a dense system.
HOPS_PER_GATE = 16
MIN_TABLE_HEATS = 256


def event_rate(hop_rate: ArrayLike, climb: ArrayLike) -> Floats:
    """The rate to hop or turn round, if the head pays the energy ``climb`` to go on.

    Up to ``hop_rate``, which is t × the site's links, all of it is hops.
    """
    return np.maximum(np.maximum(np.add(hop_rate, climb) / 2, climb), 0)


def backward_chance(hop_rate: ArrayLike, energy: ArrayLike) -> Floats:
    """The chance to go backward after removing a hop."""
    return np.clip(np.add(hop_rate, energy) / np.multiply(2, hop_rate), 0, 1)


def count_gates(ensemble: Ensemble) -> int:
    if ensemble.gates:
        return ensemble.gates
    model = ensemble.model
    hop_rate = 2 * model.dimension * max(model.hopping)
    # Steep energies need finer ticks too, up to where they are as good as infinite.
    steepest = abs(model.U) + np.ptp(model.site_potential(), axis=1).max()
    rate = max(hop_rate, min(steepest / 64, 16 * hop_rate))
    return max(4 if ensemble.confined else 1, math.ceil(ensemble.beta * rate / HOPS_PER_GATE))


def link_table(model: Model) -> Array:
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
    return buffer(padded(table, MIN_TABLE_SITES).ravel(), np.uint32)


def rate_table(ensemble: Ensemble, gates: int) -> Array:
    model, heats = ensemble.model, ensemble.all_heats()
    sites = 1 if model.uniform else model.sites
    links = np.full(1, 2 * model.dimension)
    if model.open_axes:
        links = lattice.links(model).exists.sum(axis=1)
    # The axes are [heat, site, species, the other's occupancy, forward].
    hopping = np.array(model.hopping)[:, None, None]
    hop_rate = links[:, None, None, None] * hopping
    energy = lattice.site_energies(model).T[:sites, :, None] + np.array([0, model.U])
    energy = (np.multiply.outer(heats.scale, energy) - heats.worm_mu[:, None, :, None])[..., None]
    rate = event_rate(hop_rate, energy * np.array([-1, 1]))

    table = np.zeros((len(heats.beta), sites, 2, 2, 2, layout.RATE_LANES), dtype=np.float32)
    used = table[:, :, : model.species]
    per_tick = rate * heats.beta.reshape(-1, 1, 1, 1, 1) / (gates * TICKS)
    used[..., layout.PER_TICK] = per_tick
    used[..., layout.MEAN_WAIT] = 1 / np.maximum(per_tick, 1e-30)
    used[..., layout.HOP_CHANCE] = layout.UNIFORM * hop_rate / np.maximum(rate, hop_rate)
    used[..., layout.BACKWARD_CHANCE] = layout.UNIFORM * backward_chance(hop_rate, energy)
    rows = MIN_TABLE_SITES if ensemble.heats is None else 16 * MIN_TABLE_HEATS
    return buffer(padded(table.reshape(-1, 8 * layout.RATE_LANES), rows).ravel(), np.float32)


def reach_in_gates(ensemble: Ensemble, gates: int) -> NDArray[np.int64]:
    """[heat, species]: fewer than all, so that no worm can close outside its window."""
    heats = ensemble.all_heats()
    reach = np.round(heats.reach / heats.beta[:, None] * gates)
    return np.clip(reach, 1, max(gates - 1, 1)).astype(np.int64)


def wall_table(ensemble: Ensemble, gates: int) -> Array:
    reach = reach_in_gates(ensemble, gates)[..., None] * np.array([-1, 1])
    walls = (ensemble.all_heats().windows * gates + reach)[:, [0, -1]]
    # A negative wall wraps round to a count that is never reached.
    return buffer(padded(walls, table_heats(ensemble)).ravel(), np.uint32)


def table_heats(ensemble: Ensemble) -> int:
    """How many heats the tables have room for; alike for most jobs, to share a compilation."""
    return 1 if ensemble.heats is None else max(len(ensemble.heats.beta), MIN_TABLE_HEATS)


def tempering_tables(ensemble: Ensemble, gates: int, potential_unit: float) -> Tempering | None:
    """From the weight exp(log_weight) β^hops exp(−β (scale × the diagonal − μN))."""
    model, heats = ensemble.model, ensemble.heats
    if heats is None:
        return None
    windows = padded(np.array(ensemble.windows), 2)
    per_particle = heats.beta[:, None] * (heats.mu - np.outer(heats.scale, ensemble.hop_rates))
    logs = np.zeros((len(heats.beta), layout.HEAT_LANES))
    logs[:, 0] = heats.log_weight + per_particle @ windows[: model.species, 0]
    logs[:, 1] = np.log(heats.beta)
    logs[:, 2:4] = np.outer(-heats.beta * heats.scale / gates, [model.U, potential_unit])
    logs[:, 4 : 4 + model.species] = per_particle / gates
    gain = np.multiply.outer(heats.beta[:, None] * (heats.mu - heats.worm_mu), [-1, 1])
    place = np.multiply.outer(reach_in_gates(ensemble, gates), [-1, 1]) % gates
    tolls = np.stack([place, np.rint(layout.UNIFORM * np.exp(np.minimum(gain, 0)))], axis=-1)
    ratios = np.roll(logs, -1, axis=0) - logs
    if len(heats.ways) == 1:
        ratios[-1] = np.nan  # no comparison accepts it, so the ring is cut
    return Tempering(
        ratios=buffer(padded(ratios, table_heats(ensemble)).ravel(), np.float32),
        windows=buffer((windows * gates).ravel(), np.int32),
        tolls=buffer(padded(tolls[:, [0, -1]], table_heats(ensemble)).ravel(), np.uint32),
        hottest=buffer(heats.hottest, np.uint32),
        heats=buffer(len(logs), np.uint32),
        rate_stride=buffer(
            8 * layout.RATE_LANES * (1 if model.uniform else model.sites), np.uint32
        ),
    )


def passage_indices(model: Model) -> tuple[tuple[Array, Array], tuple[int, ...]]:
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
    return (buffer(head, np.uint32), buffer(tail.ravel(), np.uint32)), layout_shape
