"""The tables that the continuous-time worm looks up: links, rates and bounds."""

import math

import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxworm.base.arrays import Floats
from jaxworm.physics import Hamiltonian, geometry
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels import continuous_state as layout
from jaxworm.worm.kernels.continuous_rows import HOP, QUANTA, TAIL
from jaxworm.worm.kernels.continuous_state import Tempering
from jaxworm.worm.kernels.interface import MIN_TABLE_SITES, padded
from jaxworm.worm.kernels.primitives import buffer

# A slab lasts as long as a lone particle needs for so many hops, which makes a quantum a millionth
# of a hop. Rows then start about a third full in a dense system.
HOPS_PER_SLAB = 16
MIN_TABLE_LENGTH = 256


def event_rate(hop_rate: ArrayLike, climb: ArrayLike) -> Floats:
    """The rate to hop or turn round, if the head pays the energy ``climb`` to go on.

    Up to ``hop_rate``, which is t × the site's links, all of it is hops.
    """
    return np.maximum(np.maximum(np.add(hop_rate, climb) / 2, climb), 0)


def backward_chance(hop_rate: ArrayLike, energy: ArrayLike) -> Floats:
    """The chance to go backward after removing a hop."""
    return np.clip(np.add(hop_rate, energy) / (2 * np.asarray(hop_rate)), 0, 1)


def count_slabs(ensemble: Ensemble) -> int:
    if ensemble.slabs:
        return ensemble.slabs
    h = ensemble.h
    hop_rate = max(h.hop_rates)
    # Steep energies need finer quanta too, up to where they are as good as infinite.
    steepest = abs(h.U) + np.ptp(h.site_potential(), axis=1).max()
    rate = max(hop_rate, min(steepest / 64, 16 * hop_rate))
    return max(4 if ensemble.confined else 1, math.ceil(ensemble.beta * rate / HOPS_PER_SLAB))


def link_table(h: Hamiltonian) -> Array:
    links = geometry.links(h.lattice)
    stay = np.arange(h.sites, dtype=np.uint32) << layout.NEIGHBOUR_SHIFT
    table = np.repeat(stay[:, None], layout.LINK_LANES, axis=1)
    table[:, TAIL] |= TAIL
    site, direction = np.nonzero(links.exists)
    mark = HOP + links.colour[site, direction]
    crossing = links.crossing[site, direction].astype(np.int32)
    link = links.neighbour[site, direction] << layout.NEIGHBOUR_SHIFT
    link = link | crossing << layout.CROSSING_SHIFT | mark
    table[site, mark] = link
    table[:, layout.COUNT] = links.exists.sum(axis=1)
    table[site, layout.CHOICES + links.exists.cumsum(axis=1)[site, direction] - 1] = link
    return buffer(padded(table, MIN_TABLE_SITES).ravel(), np.uint32)


def twist_bits(h: Hamiltonian) -> int:
    """A bit for each crossing that turns the sign."""
    return sum(1 << int(code) for code in np.flatnonzero(geometry.crossing_signs(h.lattice) < 0))


def rate_table(ensemble: Ensemble, slabs: int) -> Array:
    h, path = ensemble.h, ensemble.whole_path()
    sites = 1 if h.uniform else h.sites
    links = np.full(1, h.lattice.coordination)
    if not h.lattice.homogeneous:
        links = geometry.links(h.lattice).exists.sum(axis=1)
    # The axes are [temperature, site, species, the other's occupancy, forward].
    hopping = np.array(h.hopping)[:, None, None]
    hop_rate = links[:, None, None, None] * hopping
    energy = h.site_energies().T[:sites, :, None] + np.array([0, h.U])
    energy = (np.multiply.outer(path.scale, energy) - path.worm_mu[:, None, :, None])[..., None]
    rate = event_rate(hop_rate, energy * np.array([-1, 1]))

    table = np.zeros((len(path.beta), sites, 2, 2, 2, layout.RATE_LANES), dtype=np.float32)
    used = table[:, :, : len(h.species)]
    per_quantum = rate * path.beta.reshape(-1, 1, 1, 1, 1) / (slabs * QUANTA)
    used[..., layout.PER_QUANTUM] = per_quantum
    used[..., layout.MEAN_WAIT] = 1 / np.maximum(per_quantum, 1e-30)
    used[..., layout.HOP_CHANCE] = layout.UNIFORM * hop_rate / np.maximum(rate, hop_rate)
    used[..., layout.BACKWARD_CHANCE] = layout.UNIFORM * backward_chance(hop_rate, energy)
    rows = MIN_TABLE_SITES if ensemble.path is None else 16 * MIN_TABLE_LENGTH
    return buffer(padded(table.reshape(-1, 8 * layout.RATE_LANES), rows).ravel(), np.float32)


def cutoff_in_slabs(ensemble: Ensemble, slabs: int) -> NDArray[np.int64]:
    """[temperature, species]: fewer than all, so that no worm can close outside its window."""
    path = ensemble.whole_path()
    cutoff = np.round(path.cutoff / path.beta[:, None] * slabs)
    return np.clip(cutoff, 1, max(slabs - 1, 1)).astype(np.int64)


def bound_table(ensemble: Ensemble, slabs: int) -> Array:
    cutoff = cutoff_in_slabs(ensemble, slabs)[..., None] * np.array([-1, 1])
    bounds = (ensemble.whole_path().windows * slabs + cutoff)[:, [0, -1]]
    # A negative bound wraps round to a count that is never reached.
    return buffer(padded(bounds, table_length(ensemble)).ravel(), np.uint32)


def away_table(ensemble: Ensemble, slabs: int) -> Array:
    edges = [(low + 1) * slabs if ensemble.expanded else -1 for low, _ in ensemble.windows]
    return buffer([*edges, -1][:2], np.int32)


def table_length(ensemble: Ensemble) -> int:
    """The temperatures that the tables hold; alike for most jobs, to share a compilation."""
    return 1 if ensemble.path is None else max(len(ensemble.path.beta), MIN_TABLE_LENGTH)


def tempering_tables(ensemble: Ensemble, slabs: int, potential_unit: float) -> Tempering | None:
    """From the weight exp(log_weight) β^hops exp(−β (scale × the diagonal − μN))."""
    h, path = ensemble.h, ensemble.path
    if path is None:
        return None
    windows = padded(np.array(ensemble.windows), 2)
    per_particle = path.beta[:, None] * (path.mu - np.outer(path.scale, ensemble.hop_rates))
    logs = np.zeros((len(path.beta), layout.RATIO_LANES))
    logs[:, 0] = path.log_weight + per_particle @ windows[: len(h.species), 0]
    logs[:, 1] = np.log(path.beta)
    logs[:, 2:4] = np.outer(-path.beta * path.scale / slabs, [h.U, potential_unit])
    logs[:, 4 : 4 + len(h.species)] = per_particle / slabs
    gain = np.multiply.outer(path.beta[:, None] * (path.mu - path.worm_mu), [-1, 1])
    place = np.multiply.outer(cutoff_in_slabs(ensemble, slabs), [-1, 1]) % slabs
    soft_bounds = np.stack([place, np.rint(layout.UNIFORM * np.exp(np.minimum(gain, 0)))], axis=-1)
    ratios = np.roll(logs, -1, axis=0) - logs
    if len(path.branches) == 1:
        ratios[-1] = np.nan  # no comparison accepts it, so the ring is cut
    room = table_length(ensemble)
    return Tempering(
        ratios=buffer(padded(ratios, room).ravel(), np.float32),
        windows=buffer((windows * slabs).ravel(), np.int32),
        soft_bounds=buffer(padded(soft_bounds[:, [0, -1]], room).ravel(), np.uint32),
        hottest=buffer(path.hottest, np.uint32),
        length=buffer(len(logs), np.uint32),
        rate_stride=buffer(8 * layout.RATE_LANES * (1 if h.uniform else h.sites), np.uint32),
    )


def passage_indices(h: Hamiltonian) -> tuple[tuple[Array, Array], tuple[int, ...]]:
    """Where the head's passages are counted: by head site, by tail site, and the array's shape.

    With translation symmetry the axes are the separation + L, and else tail and head.
    """
    head = np.arange(h.sites)
    shape, tail = (h.sites, h.sites), head * h.sites
    if h.uniform:
        doubled = tuple(2 * length for length in h.lattice.shape)
        position = geometry.coordinates(h.lattice)
        head = np.ravel_multi_index(tuple(position.T), doubled)
        tail = np.ravel_multi_index(tuple((h.lattice.shape - position).T), doubled)
    layout_shape = doubled if h.uniform else shape
    tail = tail[:, None] + math.prod(layout_shape) * np.arange(2)
    return (buffer(head, np.uint32), buffer(tail.ravel(), np.uint32)), layout_shape
