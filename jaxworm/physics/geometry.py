"""A lattice as tables over its sites.

Direction 2b is a step along bond b, and 2b + 1 a step against it. A periodic axis of length 2
joins its two sites by two distinct links.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxworm.base.arrays import Floats, Indices
from jaxworm.physics import Lattice


class Links(NamedTuple):
    """Each array is [site, direction]."""

    exists: NDArray[np.bool_]  # false at a wall
    neighbour: NDArray[np.int32]
    wraps: NDArray[np.bool_]  # whether the link joins the two ends of its axis
    colour: NDArray[np.int32]  # 0 to 8: the same at both ends, and unique at each site


def links(lattice: Lattice) -> Links:
    index = np.arange(lattice.sites, dtype=np.int32).reshape(lattice.shape)
    position, columns = coordinates(lattice).T, []
    for (number, bond), sense in itertools.product(enumerate(lattice.bonds), (1, -1)):
        axes = np.flatnonzero(bond).tolist()
        ends = [(position[a] + min(sense * bond[a], 0)) % lattice.shape[a] for a in axes]
        wraps = np.array([x == lattice.shape[a] - 1 for a, x in zip(axes, ends, strict=True)])
        # Two colours alternate along a bond; the link that closes an odd ring needs a third.
        colour = 3 * number + np.where(wraps[0], 2, ends[0] % 2)
        exists = ~wraps[[not lattice.periodic[a] for a in axes]].any(axis=0)
        neighbour = np.roll(index, [-sense * bond[a] for a in axes], axes).ravel()
        columns.append((exists, neighbour, wraps.any(axis=0), colour.astype(np.int32)))
    return Links._make(np.stack(column, axis=1) for column in zip(*columns, strict=True))


def coordinates(lattice: Lattice) -> NDArray[np.int32]:
    """[site, axis]."""
    return np.indices(lattice.shape, dtype=np.int32).reshape(lattice.dimension, -1).T


def walls(lattice: Lattice) -> Floats:
    """How many each site touches."""
    return (~links(lattice).exists).sum(axis=1, dtype=float)


def steps_apart(lattice: Lattice, axis: int, offsets: Indices) -> Indices:
    """The fewest steps between two sites that lie so far from each other along an axis."""
    length, apart = lattice.shape[axis], np.abs(offsets)
    around = np.minimum(apart % length, -apart % length)
    return around if lattice.periodic[axis] else np.minimum(apart, length - 1)


def distances(lattice: Lattice, steps: Indices) -> Floats:
    """From steps [row, axis]. Along a ring it is the chord, which has no kink halfway round."""
    lengths = np.array(lattice.shape)
    chords = np.sin(np.pi * steps / lengths) / np.sin(np.pi / lengths)
    return np.linalg.norm(np.where(lattice.periodic, chords, steps), axis=1)


def log_lowest_mode(lattice: Lattice) -> Floats:
    """ln ψ of one free particle on each site: half a sine wave from wall to wall."""
    waves = np.log(np.sin(np.pi * (coordinates(lattice) + 1) / (np.array(lattice.shape) + 1)))
    return waves[:, np.logical_not(lattice.periodic)].sum(axis=1)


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


def point_maps(lattice: Lattice) -> Iterator[Indices]:
    """The reflections, and the exchanges of like axes, as arrays of the lattice's shape."""
    sites, axes = np.arange(lattice.sites).reshape(lattice.shape), range(lattice.dimension)
    for order in itertools.product(*like_axes(lattice)):
        if len(set(order)) == len(order):
            for flips in itertools.product((False, True), repeat=lattice.dimension):
                yield np.flip(sites.transpose(order), tuple(a for a in axes if flips[a]))


def translations(lattice: Lattice, most: int) -> list[tuple[int, ...]]:
    """All of them if there are at most so many, and else the single steps that generate them."""
    lengths = np.where(lattice.periodic, lattice.shape, 1)
    if lengths.prod() <= most:
        return list(np.ndindex(*lengths))
    return [shift for shift in np.ndindex(*np.minimum(lengths, 2)) if sum(shift) <= 1]
