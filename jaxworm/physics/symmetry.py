"""The symmetries of H that permute orbitals. Orbital s × sites + x is species s on site x."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from jaxworm.base.arrays import Indices
from jaxworm.physics import Hamiltonian, site_maps

# Up to here every translation is tried. Beyond, only single steps are, so a symmetry may be missed.
MAX_TRANSLATIONS = 256
MAX_GROUP = 128  # of a graph's symmetries, that are listed one by one


def _same(moved: np.ndarray, potential: np.ndarray) -> bool:
    return bool(np.all(np.abs(moved - potential) <= 1e-13 * np.abs(potential)))


def _point_maps(h: Hamiltonian) -> Iterator[Indices]:
    if not h.lattice.graph:
        return site_maps.point_maps(h.lattice)
    colours = np.unique(h.site_potential().T, axis=0, return_inverse=True)[1]
    return iter(site_maps.automorphisms(h.lattice, colours))


def _exchanges(h: Hamiltonian, numbers: Sequence[int]) -> Iterator[Indices]:
    """Of two species that only their potentials can tell apart."""
    kinds = [(x.hopping, x.statistics, n) for x, n in zip(h.species, numbers, strict=True)]
    for a, b in itertools.combinations(range(len(kinds)), 2):
        order = np.arange(len(kinds))
        order[[a, b]] = b, a
        kept = (h.coupling(*x) == h.coupling(*order[list(x)]) for x in h.species_pairs)
        if kinds[a] == kinds[b] and all(kept):
            yield order


def symmetries(h: Hamiltonian, numbers: Sequence[int]) -> list[Indices]:
    """Permutations of the orbitals that generate the symmetries at these particle numbers."""
    potential, orders = h.site_potential(), [np.arange(len(h.species)), *_exchanges(h, numbers)]
    found, shifts = [], site_maps.translations(h.lattice, MAX_TRANSLATIONS * h.has_potential)
    for index, image in enumerate(_point_maps(h)):
        # A potential may keep a product of maps, and none of its factors.
        products = index == 0 or h.has_potential
        for shift in shifts if index == 0 or (products and h.sites <= 4096) else shifts[:1]:
            moved = np.roll(image, shift, range(h.lattice.dimension)).ravel()
            for order in orders if products else orders[:1]:
                if _same(potential[order][:, moved], potential):
                    found.append((order[:, None] * h.sites + moved).ravel())
    return found


def species_orders(h: Hamiltonian, permutations: Sequence[Indices]) -> list[Indices]:
    """What these permutations of the orbitals do to the species."""
    return list(np.unique([image[:: h.sites] // h.sites for image in permutations], axis=0))


def subgroups(h: Hamiltonian) -> list[list[Indices]]:
    """Maps of the sites that H keeps: the steps along each axis, and then the point group."""
    sites, potential = np.arange(h.sites).reshape(h.lattice.array_shape), h.site_potential()
    axes = enumerate(h.lattice.shape if h.homogeneous else ())
    steps = [[np.roll(sites, n, axis).ravel() for n in range(length)] for axis, length in axes]
    kept = [x for x in map(np.ravel, _point_maps(h)) if _same(potential[:, x], potential)]
    return [*steps, _generated(kept) if h.lattice.graph else kept]


def _generated(generators: list[Indices]) -> list[Indices]:
    """The whole group; or only the identity, which is first, if that is too large."""
    group, seen = generators[:1], {generators[0].tobytes()}
    for element in group:
        for product in (element[generator] for generator in generators):
            if product.tobytes() not in seen:
                seen.add(product.tobytes())
                group.append(product)
        if len(group) > MAX_GROUP:
            return group[:1]
    return group


def axis_maps(h: Hamiltonian) -> dict[int, Indices]:
    """By axis, a map of the sites that H keeps: a step if it can, and else in a box a mirror."""
    sites, potential = np.arange(h.sites).reshape(h.lattice.array_shape), h.site_potential()
    axes = range(h.lattice.dimension if h.homogeneous or h.lattice.is_box else 0)
    maps = {a: (np.roll(sites, 1, a) if h.homogeneous else np.flip(sites, a)).ravel() for a in axes}
    return {a: x for a, x in maps.items() if _same(potential[:, x], potential)}


def mirror_classes(h: Hamiltonian) -> tuple[Indices, Indices]:
    """One site of each set of mirror images in a box, and for every site the number of its set."""
    potentials = h.site_potential().reshape(-1, *h.lattice.array_shape)
    first = np.arange(h.sites).reshape(h.lattice.array_shape)
    for axis in range(h.lattice.dimension if h.lattice.is_box else 0):
        if _same(np.flip(potentials, axis + 1), potentials):
            first = np.minimum(first, np.flip(first, axis))
    return np.unique(first.ravel(), return_inverse=True)


def orbits(permutations: Sequence[Indices], axes: int = 1) -> Indices:
    """Number the orbits from 0: of the orbitals, or with two axes of their ordered pairs."""
    size = len(permutations[0])
    labels = np.arange(size**axes).reshape((size,) * axes)
    while True:
        before = labels
        for image in permutations:
            labels = np.minimum(labels, labels[np.ix_(*[image] * axes)])
        labels = labels.ravel()[labels]
        if np.array_equal(labels, before):
            return np.unique(labels, return_inverse=True)[1].reshape(labels.shape)


def pair_orbits(permutations: Sequence[Indices]) -> Indices:
    """The same of unordered pairs, as [orbital, orbital]."""
    ordered = orbits(permutations, axes=2)
    return np.unique(np.minimum(ordered, ordered.T), return_inverse=True)[1].reshape(ordered.shape)
