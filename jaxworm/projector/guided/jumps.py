"""Put walkers where hops would hardly take them, so that warm-up weighs every well.

Each function takes and gives sites as [particle, walker]. A walker that lands somewhere worse dies
out, and one that lands somewhere better takes over the population.
"""

import numpy as np
from numpy.random import Generator
from scipy.sparse.csgraph import shortest_path

from jaxworm.base.arrays import Indices
from jaxworm.physics import Hamiltonian, Lattice, geometry, site_maps

ATTEMPTS = 4  # at a turn that fits the lattice. On the kagome lattice one in three does


def scattered(random: Generator, h: Hamiltonian, numbers: tuple[int, ...], count: int) -> Indices:
    """Anywhere on the lattice, with equal chances; but soft bosons that attract also in heaps."""

    def spread(number: int) -> Indices:
        return np.resize(random.choice(h.sites, min(number, h.sites), replace=False), number)

    sites = np.stack([np.concatenate(list(map(spread, numbers))) for _ in range(count)], axis=1)
    soft = np.repeat([each.soft for each in h.species], numbers)
    if h.attracts:
        sites[soft, ::4] = sites[0, ::4]
    return sites


def jumped(
    random: Generator, h: Hamiltonian, species: Indices, sites: Indices, share: float
) -> Indices:
    """This share of the walkers jump once, and fewer of them twice or three times."""
    sites, chosen = sites.copy(), np.flatnonzero(random.random(sites.shape[1]) < share)
    together = _shifted if h.lattice.is_box else _regrown if h.lattice.graph else _turned
    for _ in range(3):
        style = random.integers(5, size=len(chosen))
        if len(whole := chosen[style == 0]):
            sites[:, whole] = together(random, h.lattice, sites[:, whole])
        part = chosen[style > 0]
        sites[:, part] = _swapped(random, h, species, sites[:, part], style[style > 0])
        chosen = chosen[random.random(len(chosen)) < 0.4]
    return sites


def _swapped(
    random: Generator, h: Hamiltonian, species: Indices, sites: Indices, style: Indices
) -> Indices:
    """Exchange what is on a particle's site and on another: of its species, or of all.

    A soft boson may also go there alone.
    """
    count, walkers = sites.shape
    mover, lanes = random.integers(count, size=walkers), np.arange(walkers)
    here = sites[mover, lanes]
    occupied = sites[random.integers(count, size=walkers), lanes]
    there = np.where(style == 1, occupied, random.integers(h.sites, size=walkers))
    involved = (species[:, None] == species[mover]) | (style <= 2)
    alone = np.array([each.soft for each in h.species])[species[mover]] & np.isin(style, (1, 4))
    involved &= ~alone | (np.arange(count)[:, None] == mover)
    swapped = np.where(sites == here, there, np.where(sites == there, here, sites))
    return np.where(involved, swapped, sites)


def _shifted(random: Generator, lattice: Lattice, sites: Indices) -> Indices:
    """Translate or reflect all particles together, as a bound cluster needs."""
    walkers, shape = sites.shape[1], lattice.array_shape
    position = [
        random.choice([-1, 1], walkers) * x + random.integers(length, size=walkers)
        for x, length in zip(np.unravel_index(sites, shape), shape, strict=True)
    ]
    return np.ravel_multi_index(tuple(position), shape, mode="wrap")


def _turned(random: Generator, lattice: Lattice, sites: Indices) -> Indices:
    """The same where the edges meet at 60°. The first particle goes to a random site."""
    places, by_place = geometry.coordinates(lattice), site_maps.sites_by_place(lattice)
    walkers, shape, found = sites.shape[1], np.array(by_place.shape), sites
    apart = (places[sites] - places[sites[0]] + shape // 2) % shape - shape // 2
    for _ in range(ATTEMPTS):
        turns = random.choice(site_maps.HEXAGONAL_MAPS, walkers)
        moved = np.einsum("pwa,wab->pwb", apart, turns) + random.choice(places, walkers)
        images = by_place[tuple(np.moveaxis(moved % shape, -1, 0))]
        fits = (images >= 0).all(axis=0) & (_count_distinct(images) == _count_distinct(sites))
        found = np.where(fits, images, found)
    return found


def _count_distinct(sites: Indices) -> Indices:
    return np.count_nonzero(np.diff(np.sort(sites, axis=0), axis=0), axis=0)


def _regrown(random: Generator, lattice: Lattice, sites: Indices) -> Indices:
    """On a graph: the nth nearest site to the first particle becomes the nth nearest to another."""
    walkers, bonds = sites.shape[1], abs(geometry.adjacency(lattice))

    def by_distance(centres: Indices) -> Indices:
        distances = shortest_path(bonds, unweighted=True, indices=centres)
        return np.argsort(distances + random.random(distances.shape), axis=1)

    ranks = np.argsort(by_distance(sites[0]), axis=1)
    lanes = np.arange(walkers)
    there = by_distance(random.integers(lattice.sites, size=len(lanes)))
    return there[lanes, ranks[lanes, sites]]
