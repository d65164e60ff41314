"""The wells of a potential, and random places for particles among them."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from jaxworm.base import thresholds
from jaxworm.model import Model
from jaxworm.physics import lattice


def wells(model: Model, species: int, beta: float) -> NDArray[np.int32]:
    """The number of the well that each site drains into.

    Two wells count as one unless the ridge between them stops both tunnelling and thermal hops.
    """
    if not model.has_potential:
        return np.zeros(model.sites, dtype=np.int32)
    return _wells(model, species, max(thresholds.BARRIER / beta, model.hopping[species]))


@functools.lru_cache(maxsize=16)
def _wells(model: Model, species: int, barrier: float) -> NDArray[np.int32]:
    """Each site starts as a well. A shallow well spills over its lowest ridge, until none does."""
    potential, links = model.site_potential()[species], lattice.links(model)
    here, direction = np.nonzero(links.exists)
    there = links.neighbour[here, direction]
    order = np.lexsort((potential[there], np.maximum(potential[here], potential[there])))
    here, there, well = here[order], there[order], np.arange(model.sites, dtype=np.int32)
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
        spills = coo_array((np.ones(shallow.sum()), pairs), (len(floor),) * 2)
        well = connected_components(spills, directed=False)[1][well]


def floors(well: NDArray[np.int32], potential: NDArray[np.float64]) -> NDArray[np.float64]:
    """The lowest potential of each well."""
    floor = np.full(well.max() + 1, np.inf)
    np.minimum.at(floor, well, potential)
    return floor


def random_occupations(
    model: Model, beta: float, numbers: tuple[int, ...], rng: np.random.Generator
) -> NDArray[np.bool_]:
    """[species, site]: so many particles, dropped on random sites and left to roll downhill.

    No well is preferred, however deep. The species fall together if they attract, and else apart.
    """
    occupied = np.zeros((model.species, model.sites), dtype=bool)
    dropped, height = rng.permutation(model.sites), rng.random(model.sites)
    for species, (number, potential) in enumerate(
        zip(numbers, model.site_potential(), strict=True)
    ):
        if species and model.U >= 0:
            dropped, height = dropped[::-1], 1 - height
        well = wells(model, species, beta)
        caught = np.bincount(well[dropped[:number]], minlength=well.max() + 1)
        # Within a well they spread as far as their kinetic energy lets them climb.
        order = np.lexsort((potential + model.hopping[species] * height, well))
        rank = np.arange(model.sites) - np.searchsorted(well[order], well[order])
        occupied[species, order] = rank < caught[well[order]]
    return occupied
