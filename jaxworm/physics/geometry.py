"""A lattice as tables over its sites.

A site's directions follow the bonds that it is an end of: along each, and then against it. So in a
box, direction 2a is up axis a. A periodic axis of length 2 joins its sites by two distinct links.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxworm.base.arrays import Floats, Indices
from jaxworm.physics.lattice import ROW_HEIGHT, Bond, Lattice

# A link that leaves the lattice by two faces at once counts as if along a third axis.
DIAGONAL = np.array([1, -1])


class Links(NamedTuple):
    """Each array is [site, direction]."""

    exists: NDArray[np.bool_]  # false at a wall
    neighbour: NDArray[np.int32]
    crossing: NDArray[np.int8]  # 1 + 2a if it wraps round axis a upward, 2 + 2a downward; or 0
    colour: NDArray[np.int32]  # 0 to 8: the same at both ends, and unique at each site

    @property
    def wraps(self) -> NDArray[np.bool_]:
        return self.crossing > 0


def links(lattice: Lattice) -> Links:
    if lattice.graph:
        return _graph_links(lattice)[0]
    by_place: list[list[Links]] = [[] for _ in lattice.cell.places]
    for (number, bond), sense in itertools.product(enumerate(lattice.cell.bonds), (1, -1)):
        by_place[bond[:2][::sense][0]].append(_along(lattice, number, bond, sense))
    fields = zip(*itertools.chain(*by_place), strict=True)
    return Links._make(np.stack(field, axis=-1).reshape(lattice.sites, -1) for field in fields)


def _along(lattice: Lattice, number: int, bond: Bond, sense: int) -> Links:
    """One link of each cell."""
    shape, steps = lattice.shape, sense * np.array(bond.step)
    cells, axes = np.indices(shape, np.int32, sparse=True), np.flatnonzero(steps).tolist()
    exists, crossing = np.ones(shape, bool), np.zeros(shape, np.int8)
    for axis in axes:
        wraps = (cells[axis] + steps[axis]) // shape[axis] != 0
        exists &= lattice.periodic[axis] | ~wraps
        code = np.where(crossing, 5 + (steps[0] < 0), 1 + 2 * axis + (steps[axis] < 0))
        crossing = np.where(wraps, code, crossing).astype(np.int8)
    colour = np.full(shape, number, np.int32)
    if bond.first == bond.second:
        # Two colours alternate along a bond; the link that closes an odd ring needs a third.
        lower = (cells[axes[0]] + min(steps[axes[0]], 0)) % shape[axes[0]]
        colour[...] = 3 * number + np.where(lower == shape[axes[0]] - 1, 2, lower % 2)
    index = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
    neighbour = np.roll(index, -steps, range(len(shape))) * lattice.cell_sites
    return Links(exists, neighbour + bond[:2][::sense][1], crossing, colour)


def _graph_links(lattice: Lattice) -> tuple[Links, Floats]:
    """With their factors. A missing link leads back to its site."""
    shape = lattice.sites, lattice.directions
    neighbour, sizes = np.indices(shape, np.int32)[0], np.zeros(shape)
    filled = [0] * lattice.sites
    for first, second, factor in lattice.graph:
        for here, there in ((first, second), (second, first)):
            neighbour[here, filled[here]], sizes[here, filled[here]] = there, factor
            filled[here] += 1
    return Links(sizes != 0, neighbour, np.zeros(shape, np.int8), np.zeros(shape, np.int32)), sizes


def crossing_signs(lattice: Lattice) -> Floats:
    """The factor of a link, by its ``crossing``."""
    signs = [-1.0 if axis in lattice.antiperiodic else 1.0 for axis in range(3)]
    signs[2] = signs[2] if lattice.is_box else signs[0] * signs[1]
    return np.r_[1, np.repeat(signs, 2)]


def factors(lattice: Lattice) -> Floats:
    """On t, as [site, direction]. At a wall it is 0."""
    if lattice.graph:
        return _graph_links(lattice)[1]
    own = links(lattice)
    return crossing_signs(lattice)[own.crossing] * own.exists


def adjacency(lattice: Lattice) -> "scipy.sparse.csr_array":
    """[site, site]: the sum of the factors."""
    neighbour = links(lattice).neighbour
    places = np.indices(neighbour.shape)[0].ravel(), neighbour.ravel()
    return scipy.sparse.csr_array((factors(lattice).ravel(), places), (lattice.sites,) * 2)


def coordinates(lattice: Lattice) -> NDArray[np.int32]:
    """[site, axis], in the divisions of a cell's edges."""
    cells = np.indices(lattice.shape, dtype=np.int32).reshape(lattice.dimension, -1).T
    if lattice.cell.divisions == 1:
        return cells
    fine = cells[:, None] * lattice.cell.divisions + np.array(lattice.cell.places, np.int32)
    return fine.reshape(lattice.sites, -1)


def fine_shape(lattice: Lattice) -> tuple[int, ...]:
    """Of the grid of the ``coordinates``, and so of an array over momenta."""
    return tuple(lattice.cell.divisions * length for length in lattice.shape)


def unit_steps(lattice: Lattice) -> Floats:
    """[axis, Cartesian axis]: one step of the ``coordinates``."""
    edges = np.eye(lattice.dimension) if lattice.is_box else np.array([[1, 0], [0.5, ROW_HEIGHT]])
    return edges * lattice.cell.edge / lattice.cell.divisions


def positions(lattice: Lattice) -> Floats:
    """[site, Cartesian axis]."""
    return coordinates(lattice) @ unit_steps(lattice)


def from_centre(lattice: Lattice) -> list[Floats]:
    """Each Cartesian coordinate, in a shape that spreads over the sites."""
    if lattice.is_box:
        both = zip(np.indices(lattice.shape, sparse=True), lattice.shape, strict=True)
        return [x.astype(float) - (length - 1) / 2 for x, length in both]
    return [(x - x.mean()).reshape(lattice.array_shape) for x in positions(lattice).T]


def momenta(lattice: Lattice, twisted: bool = False) -> Floats:
    """[…, Cartesian axis], of the entries of an array over momenta, each nearest to 0 in its axis.

    Those of a particle are ``twisted`` by an antiperiodic edge.
    """
    shape = fine_shape(lattice)
    turns = np.stack(np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"), axis=-1)
    turns += twisted * np.divide(lattice.twists, shape)
    return 2 * np.pi * turns @ np.linalg.inv(unit_steps(lattice)).T


def walls(lattice: Lattice) -> Floats:
    """How many each site touches."""
    return (~links(lattice).exists).sum(axis=1, dtype=float)


def steps_apart(lattice: Lattice, axis: int, offsets: Indices) -> Indices:
    """The fewest steps between two sites that lie so far from each other along an axis."""
    length, apart = lattice.shape[axis], np.abs(offsets)
    around = np.minimum(apart % length, -apart % length)
    return around if lattice.periodic[axis] else np.minimum(apart, length - 1)


def distances(lattice: Lattice, steps: Indices) -> Floats:
    """In a box, from steps [row, axis]. On a ring it is the chord, which has no kink halfway."""
    lengths = np.array(lattice.shape)
    chords = np.sin(np.pi * steps / lengths) / np.sin(np.pi / lengths)
    return np.linalg.norm(np.where(lattice.periodic, chords, steps), axis=1)


def log_lowest_mode(lattice: Lattice) -> Floats:
    """ln ψ of one free particle on each site: half a sine wave from wall to wall."""
    if lattice.graph:
        return np.zeros(lattice.sites)
    waves = np.sin(np.pi * (coordinates(lattice) + 1) / (np.array(fine_shape(lattice)) + 1))
    return np.log(waves)[:, np.logical_not(lattice.periodic)].sum(axis=1)


def like_axes(lattice: Lattice) -> list[list[int]]:
    """For each axis, those that a symmetry exchanges it with."""
    kinds = list(zip(lattice.shape, lattice.periodic, strict=True))
    return [[axis for axis, other in enumerate(kinds) if other == kind] for kind in kinds]


def separation_classes(lattice: Lattice, steps: Indices) -> tuple[Indices, Indices]:
    """The classes of the steps [axis, row], and the steps [class, axis] that each stands for."""
    steps = steps.copy()
    for alike in like_axes(lattice):
        steps[alike] = np.sort(steps[alike], axis=0)
    extent = steps.max(axis=1) + 1
    places, classes = np.unique(np.ravel_multi_index(tuple(steps), extent), return_inverse=True)
    return classes, np.stack(np.unravel_index(places, extent), axis=1)
