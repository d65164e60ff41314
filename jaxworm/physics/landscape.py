"""The wells of a potential, and random places for particles among them."""

import functools

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxworm.base import thresholds
from jaxworm.physics import Hamiltonian, geometry


def wells(h: Hamiltonian, species: int, beta: float) -> NDArray[np.int32]:
    """The number of the well that each site drains into.

    Two wells count as one unless the ridge between them stops both tunnelling and thermal hops.
    """
    if not h.has_potential:
        return np.zeros(h.sites, dtype=np.int32)
    return _wells(h, species, max(thresholds.BARRIER / beta, h.hopping[species]))


@functools.lru_cache(maxsize=16)
def _wells(h: Hamiltonian, species: int, barrier: float) -> NDArray[np.int32]:
    """Each site starts as a well. A shallow well spills over its lowest ridge, until none does."""
    potential, links = h.site_potential()[species], geometry.links(h.lattice)
    here, direction = np.nonzero(links.exists)
    there = links.neighbour[here, direction]
    order = np.lexsort((potential[there], np.maximum(potential[here], potential[there])))
    here, there, well = here[order], there[order], np.arange(h.sites, dtype=np.int32)
    while True:
        between = well[here] != well[there]
        here, there = here[between], there[between]
        floor = floors(well, potential)
        spilling, lowest = np.unique(well[here], return_index=True)
        ridge = np.maximum(potential[here[lowest]], potential[there[lowest]])
        shallow = ridge - floor[spilling] <= barrier
        if not shallow.any():
            return well
        pairs = spilling[shallow], well[there[lowest[shallow]]]
        spills = scipy.sparse.coo_array((np.ones(shallow.sum()), pairs), (len(floor),) * 2)
        well = scipy.sparse.csgraph.connected_components(spills, directed=False)[1][well]


def floors(well: NDArray[np.int32], potential: NDArray[np.float64]) -> NDArray[np.float64]:
    """The lowest potential of each well."""
    floor = np.full(well.max() + 1, np.inf)
    np.minimum.at(floor, well, potential)
    return floor


def random_occupations(
    h: Hamiltonian, beta: float, numbers: tuple[int, ...], rng: np.random.Generator
) -> NDArray[np.bool_]:
    """[species, site]: so many particles, dropped on random sites and left to roll downhill.

    No well is preferred, however deep. The species fall together if they attract, and else apart.
    """
    occupied = np.zeros((len(h.species), h.sites), dtype=bool)
    dropped, height = rng.permutation(h.sites), rng.random(h.sites)
    for species, (number, potential) in enumerate(zip(numbers, h.site_potential(), strict=True)):
        if species and h.U >= 0:
            dropped, height = dropped[::-1], 1 - height
        well = wells(h, species, beta)
        caught = np.bincount(well[dropped[:number]], minlength=well.max() + 1)
        # Within a well they spread as far as their kinetic energy lets them climb.
        order = np.lexsort((potential + h.hopping[species] * height, well))
        rank = np.arange(h.sites) - np.searchsorted(well[order], well[order])
        occupied[species, order] = rank < caught[well[order]]
    return occupied
