"""The trial state and the Hamiltonian as the tables that a hop reads.

Logarithms are whole multiples of ``UNIT``. So a walker can update its rates hop after hop
without any rounding, and the trial state is exactly what the tables say.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jaxworm.base.arrays import Floats
from jaxworm.projector.guided.grid import Grid, is_compact, is_dense

ByCode = tuple[np.ndarray, np.ndarray, np.ndarray]  # neighbour, potential and gradient
UNIT = 2.0**-20
BLOCKED = -(2**28)  # ln 0: the exponential of so many units is 0 in 32 bits
SHORTEST_TABLE = 2**13  # shorter ones are padded, so that small lattices share a compilation


class TripleTable(NamedTuple):
    """How a triple's term of ln ψ changes as one of its particles hops along a chain."""

    # [its species, 2 × (another's species, their separation)], flattened. A word is the change in a
    # hop down × 2¹⁶ + that in a hop up, and so is a sum of words. That halves the lookups.
    words: np.ndarray
    differences: np.ndarray  # of the words, as the second particle hops up
    scale: np.ndarray  # of those 16 bits, in units


class Tables(NamedTuple):
    """For one or two species with a hard core in a box. All but the first four are flattened."""

    hopping: np.ndarray  # [particle]
    U: np.ndarray
    size: np.ndarray  # of the grid: the codes of a site's two orbitals differ by this
    strides: np.ndarray  # [direction]
    neighbour: np.ndarray  # [code, direction]
    potential: np.ndarray  # [code], above the lowest of its species
    gradient: np.ndarray  # [code, direction]: the change of g in that hop
    pair: np.ndarray  # [kind of pair, separation]: u
    hessian: np.ndarray  # [two bonds, kind of pair, separation]: the second differences of u
    hessian_offset: np.ndarray  # [direction, direction of the hop], into ``hessian``
    triple: TripleTable | None = None


class SiteTables(NamedTuple):
    """For a walker that is kept site by site. All but the first are [link], one for each hop."""

    codes: np.ndarray  # [site]
    sources: np.ndarray
    targets: np.ndarray
    bare_slopes: np.ndarray  # the change of g, less what the mover itself adds to that of the field


class GraphTables(NamedTuple):
    """The same for any lattice and interaction."""

    hopping: np.ndarray  # [particle]
    on_site: np.ndarray  # [pair of species]: their coupling
    is_double: np.ndarray  # [pair of species]: 1 if it counts toward the double occupancy
    between_sites: np.ndarray
    neighbour: np.ndarray  # [code, direction]
    potential: np.ndarray  # [code]
    gradient: np.ndarray  # [code, direction]: with the logarithm of the link's factor
    origin: np.ndarray  # [code]. With another code it indexes the next three
    pair: np.ndarray
    meeting: np.ndarray
    closeness: np.ndarray
    sites: SiteTables | None = None


def _units(logarithms: Floats) -> np.ndarray:
    """Only differences count, so sums may wrap around."""
    return np.rint(logarithms / UNIT).astype(np.int64).astype(np.int32)


def _padded(table: np.ndarray, dtype: type) -> np.ndarray:
    flat: np.ndarray = table.astype(dtype, copy=False).ravel()
    return np.pad(flat, (0, SHORTEST_TABLE - len(flat))) if len(flat) < SHORTEST_TABLE else flat


def _by_code(grid: Grid, values: np.ndarray, dtype: type) -> np.ndarray:
    table: np.ndarray = np.zeros((len(grid.orbitals), *values.shape[1:]), dtype)
    table[grid.codes] = values
    return _padded(table, dtype)


def tables(
    grid: Grid,
    numbers: tuple[int, ...],
    pair: Floats,
    site: Floats,
    triple: TripleTable | None = None,
) -> Tables | GraphTables:
    """From u as [block × separation] and g as [orbital]."""
    h, g, potential = grid.h, _units(site), grid.h.site_potential()
    gradient = (
        g[grid.neighbours] - g[:, None] + (_units(np.log(grid.factors)) if h.lattice.graph else 0)
    )
    hopping = np.repeat(h.hopping, numbers).astype(np.float32)
    by_code = (
        _by_code(grid, grid.codes[grid.neighbours], np.int32),
        _by_code(grid, (potential - potential.min(axis=1, keepdims=True)).ravel(), np.float32),
        _by_code(grid, np.where(grid.open, gradient, BLOCKED), np.int32),
    )
    if is_compact(h):
        return _of_box(grid, hopping, by_code, _units(pair))._replace(triple=triple)
    found = _of_graph(grid, hopping, by_code, _units(pair))
    sites = _of_sites(grid, gradient, found.pair) if is_dense(h, numbers) else None
    return found._replace(sites=sites)


def _of_graph(grid: Grid, hopping: np.ndarray, by_code: ByCode, u: np.ndarray) -> GraphTables:
    h = grid.h
    excluded = [False, *(a == b and not h.species[a].soft for a, b in h.species_pairs)]
    return GraphTables(
        hopping,
        np.array([h.coupling(a, b) for a, b in h.species_pairs], np.float32),
        np.array([h.is_double(a, b) for a, b in h.species_pairs], np.float32),
        np.array(h.interaction.between_sites, np.float32),
        *by_code,
        _padded(grid.origins, np.int32),
        _padded(np.where(np.array(excluded)[grid.meetings], BLOCKED, u), np.int32),
        _padded(grid.meetings, np.int32),
        _padded(grid.closeness, np.float32),
    )


def _of_sites(grid: Grid, gradient: np.ndarray, u: np.ndarray) -> SiteTables:
    sources, targets = np.nonzero(grid.open)[0], grid.neighbours[grid.open]
    here, there = (u[grid.pair(grid.codes[x], grid.codes[sources])] for x in (sources, targets))
    columns = grid.codes, sources, targets, gradient[grid.open] + here - there
    return SiteTables(*(column.astype(np.int32) for column in columns))


def _of_box(grid: Grid, hopping: np.ndarray, by_code: ByCode, u: np.ndarray) -> Tables:
    h, u = grid.h, u.reshape(-1, *grid.shape)
    on_top = np.ix_(*[np.flatnonzero(apart == 0) for apart in grid.separations()])
    for like in u[::2]:
        like[on_top] = BLOCKED
    bonds, axes = np.array([bond.step for bond in h.lattice.cell.bonds]), range(1, u.ndim)
    strides = np.outer(bonds @ grid.strides, [1, -1]).ravel()

    both = list(itertools.combinations_with_replacement(range(len(bonds)), 2))
    hessian = np.empty((len(both), *u.shape), np.int32)
    for row, (a, b) in zip(hessian, both, strict=True):
        slope = np.roll(u, -bonds[a], axes) - u
        row[...] = np.roll(slope, -bonds[b], axes) - slope
    # A hop changes the separation from the mover by the opposite of its own step.
    down = np.minimum(strides, 0)
    offsets = np.empty((len(strides),) * 2, int)
    for z, hop in np.ndindex(*offsets.shape):
        table = both.index((min(z, hop) // 2, max(z, hop) // 2))
        offsets[z, hop] = table * u.size + grid.centre + down[z] + down[hop ^ 1]

    return Tables(
        hopping,
        np.array(h.U, np.float32),
        np.array(grid.size, np.int32),
        strides.astype(np.int32),
        *by_code,
        _padded(u, np.int32),
        _padded(hessian, np.int32),
        offsets.astype(np.int32).ravel(),
    )
