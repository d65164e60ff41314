"""Put walkers where hops would hardly take them, so that warm-up weighs every well.

Each function takes and gives sites as [particle, walker]. A walker that lands somewhere worse dies
out, and one that lands somewhere better takes over the population.
"""

import numpy as np
from numpy.random import Generator

from jaxworm.base.arrays import Indices
from jaxworm.physics import Hamiltonian, Lattice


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
    chosen = np.asarray(random.random(sites.shape[1]) < share)
    for _ in range(3):
        style = random.integers(5, size=len(chosen))
        shifted = _shifted(random, h.lattice, sites)
        jumped = np.where(style == 0, shifted, _swapped(random, h, species, sites, style))
        sites = np.where(chosen, jumped, sites)
        chosen &= random.random(len(chosen)) < 0.4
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
