"""The maps of a lattice onto itself. Each gives the image of every site."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from jaxworm.base.arrays import Floats, Indices
from jaxworm.physics import Lattice, geometry, separations
from jaxworm.physics.lattice import gauge_signs

# In the coordinates of two edges at 60°.
_TURN, _MIRROR = np.array([[0, 1], [-1, 1]]), np.array([[0, 1], [1, 0]])
HEXAGONAL_MAPS = np.array(
    [
        np.linalg.matrix_power(_TURN, turns) @ np.linalg.matrix_power(_MIRROR, mirrors)
        for turns, mirrors in itertools.product(range(6), range(2))
    ]
)
MOST_REFINEMENTS = 4000  # in the search of one graph. A symmetry that it misses only costs speed


def point_maps(lattice: Lattice) -> Iterator[Indices]:
    """The rotations and reflections, as arrays over the sites. The identity is first."""
    images = _of_box(lattice) if lattice.is_box else _hexagonal(lattice)
    return (image for image in images if gauge(lattice, image.ravel()) is not None)


def _of_box(lattice: Lattice) -> Iterator[Indices]:
    sites, axes = np.arange(lattice.sites).reshape(lattice.shape), range(lattice.dimension)
    for order in itertools.product(*geometry.like_axes(lattice)):
        if len(set(order)) == len(order):
            for flips in itertools.product((False, True), repeat=lattice.dimension):
                yield np.flip(sites.transpose(order), tuple(a for a in axes if flips[a]))


def sites_by_place(lattice: Lattice) -> Indices:
    """Over the grid of the coordinates: the site at each place, or −1."""
    sites = np.full(geometry.fine_shape(lattice), -1)
    sites[tuple(geometry.coordinates(lattice).T)] = np.arange(lattice.sites)
    return sites


def _hexagonal(lattice: Lattice) -> Iterator[Indices]:
    places, shape = geometry.coordinates(lattice), np.array(geometry.fine_shape(lattice))
    wraps, sites = np.array(lattice.periodic), sites_by_place(lattice)
    shifts = list(np.ndindex(*np.where(wraps, lattice.cell.divisions, 1)))
    for matrix in HEXAGONAL_MAPS:
        periods = (np.diag(shape) @ matrix)[wraps]
        moved = places @ matrix
        moved -= moved.min(axis=0)
        if np.where(wraps, periods % shape, periods).any() or (moved >= shape)[:, ~wraps].any():
            continue
        images = (sites[tuple(((moved + shift) % shape).T)] for shift in shifts)
        whole = (x for x in images if np.array_equal(np.sort(x), np.arange(lattice.sites)))
        yield from (x.reshape(lattice.array_shape) for x in itertools.islice(whole, 1))


def translations(lattice: Lattice, most: int) -> list[tuple[int, ...]]:
    """All of them if there are at most so many, and else the single steps that generate them."""
    lengths = np.where(lattice.periodic, lattice.shape, 1)
    if lengths.prod() <= most:
        return list(np.ndindex(*lengths))
    return [shift for shift in np.ndindex(*np.minimum(lengths, 2)) if sum(shift) <= 1]


def gauge(lattice: Lattice, image: Indices) -> Floats | None:
    """The signs by site that make a map keep the signs of the hops. None if it moves a flux."""
    if not lattice.has_negative_links:
        return np.ones(1)
    matrix = geometry.adjacency(lattice)
    changes = scipy.sparse.coo_array(matrix * matrix[image][:, image])
    changes.eliminate_zeros()
    by_site = gauge_signs(tuple(zip(changes.row, changes.col, changes.data, strict=True)))
    signs = np.array([by_site[site] for site in range(lattice.sites)], float)
    return signs if (signs[changes.row] * signs[changes.col] * changes.data > 0).all() else None


def separation_orbits(lattice: Lattice) -> Indices:
    """Where translations relate all sites: the class of each, as seen from site 0."""
    lowest = np.arange(lattice.sites)
    for image in map(np.ravel, point_maps(lattice)):
        lowest = np.minimum(lowest, separations.step(lattice, image, image[:1]))
    return np.unique(lowest, return_inverse=True)[1]


class _Search:
    """By individualization and refinement: McKay and Piperno, arXiv:1301.1493."""

    def __init__(self, lattice: Lattice) -> None:
        self.matrix, self.left = abs(geometry.adjacency(lattice)), MOST_REFINEMENTS
        self.neighbour = geometry.links(lattice).neighbour
        self.kinds = np.unique(abs(geometry.factors(lattice)), return_inverse=True)[1]

    def refined(self, colours: Indices, marked: int | None = None) -> Indices:
        """Split the colours until sites of one colour see the same colours along like bonds."""
        colours, count = 2 * colours + (np.arange(len(colours)) == marked), 0
        self.left -= 1
        while True:
            seen = np.sort(colours[self.neighbour] * (self.kinds.max() + 1) + self.kinds, axis=1)
            colours = np.unique(np.column_stack([colours, seen]), axis=0, return_inverse=True)[1]
            if count == (count := int(colours.max()) + 1):
                return colours

    def match(self, one: Indices, other: Indices) -> Indices | None:
        """A symmetry that takes the first colouring to the second."""
        if not np.array_equal(np.bincount(one), np.bincount(other)):
            return None
        image = np.argsort(other, kind="stable")[np.argsort(np.argsort(one, kind="stable"))]
        if not (self.matrix[image][:, image] != self.matrix).nnz:
            return image
        if len(alike := _first_tie(one)):
            marked = self.refined(one, alike[0])
            for site in np.flatnonzero(other == one[alike[0]]):
                found = (
                    self.match(marked, self.refined(other, int(site))) if self.left > 0 else None
                )
                if found is not None:
                    return found
        return None


def _first_tie(colours: Indices) -> Indices:
    """The sites of the first colour that several have."""
    return np.flatnonzero(np.isin(colours, np.flatnonzero(np.bincount(colours) > 1)[:1]))


def automorphisms(lattice: Lattice, colours: Indices) -> list[Indices]:
    """Maps of a graph that generate those which keep these colours. The identity is first."""
    search, found = _Search(lattice), [np.arange(lattice.sites)]
    ties = search.refined(colours)
    while len(alike := _first_tie(ties)) and search.left > 0:
        marked, own = search.refined(ties, alike[0]), []
        reached = np.arange(lattice.sites) == alike[0]
        for site in alike:
            if reached[site] or search.left <= 0:
                continue
            image = search.match(marked, search.refined(ties, site))
            if image is not None and np.array_equal(colours[image], colours):
                own.append(image)
            while not reached[
                (images := np.array(own, np.intp).reshape(-1, lattice.sites)[:, reached])
            ].all():
                reached[images] = True
        found, ties = found + own, marked
    return [image for image in found if gauge(lattice, image) is not None]
