"""Pairs of sites: how far apart they are, and how strongly they interact."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy

from jaxworm.base.arrays import Floats, Indices
from jaxworm.physics import Hamiltonian, Lattice, geometry


def site_pairs(lattice: Lattice, offsets: Sequence[Indices]) -> tuple[Indices, Indices]:
    """Two sites whose cells differ by so much on each axis, first less second.

    Both are [the second's site in its cell, the first's, offsets in C order].
    """
    strides = [math.prod(lattice.array_shape[axis + 1 :]) for axis in range(len(offsets))]

    def cells(sense: int) -> Indices:
        steps = (
            stride * np.maximum(sense * x, 0) for x, stride in zip(offsets, strides, strict=True)
        )
        return functools.reduce(np.add.outer, steps, np.zeros(1, np.intp)).ravel()

    places = np.arange(lattice.cell_sites)[:, None]
    first, second = np.broadcast_arrays(places + cells(1), places[:, None] + cells(-1))
    return first, second


def step(lattice: Lattice, first: Indices, second: Indices) -> Indices:
    """From the second to the first, as an index into the grid of the coordinates, wrapped round."""
    places = geometry.coordinates(lattice).T
    steps = tuple(along[first] - along[second] for along in places)
    return np.ravel_multi_index(steps, geometry.fine_shape(lattice), mode="wrap")


def distance(lattice: Lattice, first: Indices, second: Indices) -> Floats:
    """To the nearest image. On a graph it counts bonds."""
    if lattice.graph:
        return scipy.sparse.csgraph.shortest_path(
            abs(geometry.adjacency(lattice)), unweighted=True
        )[first, second]
    places, unit = geometry.coordinates(lattice), geometry.unit_steps(lattice)
    periods = np.where(lattice.periodic, geometry.fine_shape(lattice), 0)
    steps = (places[first] - places[second]).astype(float)
    steps -= periods * np.rint(steps / np.maximum(periods, 1))
    apart, images = steps @ unit, periods[:, None] * unit
    nearest = np.linalg.norm(apart, axis=-1)
    # Where the edges are not at right angles, a turn round one axis shifts the best on the other.
    for (one, other), turn in itertools.product(
        () if lattice.is_box else (images, images[::-1]), (-1, 0, 1)
    ):
        moved = apart + turn * one
        moved -= np.rint(moved @ other / (other @ other or 1))[..., None] * other
        nearest = np.minimum(nearest, np.linalg.norm(moved, axis=-1))
    return nearest


def closeness(h: Hamiltonian, first: Indices, second: Indices) -> Floats:
    """The factor on the interaction between sites."""
    if h.interaction.falloff is not None:
        apart = distance(h.lattice, first, second)
        return np.where(first == second, 0, np.maximum(apart, 1) ** -h.interaction.falloff)
    links, count = geometry.links(h.lattice), np.zeros(np.shape(first))
    for exists, neighbour in zip(links.exists.T, links.neighbour.T, strict=True):
        count += exists[first] & (neighbour[first] == second)
    return count


def total_closeness(h: Hamiltonian) -> float:
    """Over all pairs of sites."""
    offsets = [np.arange(1 - length, length) for length in h.lattice.cells]
    along = (x[-1] + 1 - abs(x) for x in offsets)
    copies = functools.reduce(np.multiply.outer, along, np.ones(1)).ravel()
    return float((closeness(h, *site_pairs(h.lattice, offsets)) * copies).sum() / 2)
