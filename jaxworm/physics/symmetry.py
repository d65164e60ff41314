"""The symmetries of H that permute orbitals. Orbital s × sites + x is species s on site x."""

from collections.abc import Sequence

import numpy as np

from jaxworm.base.arrays import Indices
from jaxworm.physics import Hamiltonian, geometry

# Up to here every translation is tried. Beyond, only single steps are, so a symmetry may be missed.
MAX_TRANSLATIONS = 256


def _same(moved: np.ndarray, potential: np.ndarray) -> bool:
    return bool(np.all(np.abs(moved - potential) <= 1e-13 * np.abs(potential)))


def symmetries(h: Hamiltonian, numbers: Sequence[int]) -> list[Indices]:
    """Permutations of the orbitals that generate the symmetries at these particle numbers."""
    potential = h.site_potential()
    orders = [np.arange(len(h.species))]
    if len(h.species) == 2 and len({*zip(h.hopping, numbers, strict=True)}) == 1:
        orders.append(np.array([1, 0]))
    found, shifts = [], geometry.translations(h.lattice, MAX_TRANSLATIONS * h.has_potential)
    for index, image in enumerate(geometry.point_maps(h.lattice)):
        for shift in shifts if index == 0 or h.sites <= 16 * MAX_TRANSLATIONS else shifts[:1]:
            moved = np.roll(image, shift, range(h.lattice.dimension)).ravel()
            for order in orders:
                if _same(potential[order][:, moved], potential):
                    found.append((order[:, None] * h.sites + moved).ravel())
    return found


def subgroups(h: Hamiltonian) -> list[list[Indices]]:
    """Maps of the sites that H keeps: the steps along each axis, and then the point group."""
    sites, potential = np.arange(h.sites).reshape(h.lattice.shape), h.site_potential()
    axes = enumerate(h.lattice.shape if h.uniform else ())
    steps = [[np.roll(sites, n, axis).ravel() for n in range(length)] for axis, length in axes]
    images = (image.ravel() for image in geometry.point_maps(h.lattice))
    return [*steps, [x for x in images if _same(potential[:, x], potential)]]


def axis_maps(h: Hamiltonian) -> dict[int, Indices]:
    """By axis, a map of the sites that H keeps: one step if it is uniform, and else a mirror."""
    sites, potential = np.arange(h.sites).reshape(h.lattice.shape), h.site_potential()
    axes = range(h.lattice.dimension)
    maps = {a: (np.roll(sites, 1, a) if h.uniform else np.flip(sites, a)).ravel() for a in axes}
    return {a: x for a, x in maps.items() if _same(potential[:, x], potential)}


def mirror_classes(h: Hamiltonian) -> tuple[Indices, Indices]:
    """One site of each set of mirror images under H, and for every site the number of its set."""
    potentials = h.site_potential().reshape(-1, *h.lattice.shape)
    first = np.arange(h.sites).reshape(h.lattice.shape)
    for axis in range(h.lattice.dimension):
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
