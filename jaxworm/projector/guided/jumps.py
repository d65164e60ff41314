"""Put walkers where hops would hardly take them, so that warm-up weighs every well.

Each function takes and gives sites as [particle, walker]. A walker that lands somewhere worse dies
out, and one that lands somewhere better takes over the population.
"""

import numpy as np
from numpy.random import Generator

from jaxworm.base.arrays import Indices
from jaxworm.physics import Lattice


def scattered(random: Generator, sites: int, numbers: tuple[int, ...], count: int) -> Indices:
    """Anywhere on the lattice, with equal chances."""
    columns = [
        np.concatenate([random.choice(sites, n, replace=False) for n in numbers])
        for _ in range(count)
    ]
    return np.stack(columns, axis=1)


def jumped(
    random: Generator, lattice: Lattice, species: Indices, sites: Indices, share: float
) -> Indices:
    """This share of the walkers jump once, and fewer of them twice or three times."""
    chosen = np.asarray(random.random(sites.shape[1]) < share)
    for _ in range(3):
        style = random.integers(5, size=len(chosen))
        shifted = _shifted(random, lattice, sites)
        jumped = np.where(style == 0, shifted, _swapped(random, lattice, species, sites, style))
        sites = np.where(chosen, jumped, sites)
        chosen &= random.random(len(chosen)) < 0.4
    return sites


def _swapped(
    random: Generator, lattice: Lattice, species: Indices, sites: Indices, style: Indices
) -> Indices:
    """Exchange what is on a particle's site and on another: of its species, or of both."""
    count, walkers = sites.shape
    mover, lanes = random.integers(count, size=walkers), np.arange(walkers)
    here = sites[mover, lanes]
    occupied = sites[random.integers(count, size=walkers), lanes]
    there = np.where(style == 1, occupied, random.integers(lattice.sites, size=walkers))
    involved = (species[:, None] == species[mover]) | (style <= 2)
    swapped = np.where(sites == here, there, np.where(sites == there, here, sites))
    return np.where(involved, swapped, sites)


def _shifted(random: Generator, lattice: Lattice, sites: Indices) -> Indices:
    """Translate or reflect all particles together, as a bound cluster needs."""
    walkers = sites.shape[1]
    position = [
        random.choice([-1, 1], walkers) * x + random.integers(length, size=walkers)
        for x, length in zip(np.unravel_index(sites, lattice.shape), lattice.shape, strict=True)
    ]
    return np.ravel_multi_index(tuple(position), lattice.shape, mode="wrap")
