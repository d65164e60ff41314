"""The symmetries of H that permute orbitals. Orbital s × sites + x is species s on site x."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxworm.model import Model

Indices = NDArray[np.intp]

# Up to here every translation is tried. Beyond, only single steps are, so a symmetry may be missed.
MAX_TRANSLATIONS = 256


def point_maps(model: Model) -> Iterator[Indices]:
    """The reflections, and the exchanges of like axes, as arrays of the lattice's shape."""
    sites = np.arange(model.sites).reshape(model.shape)
    axes = range(model.dimension)
    kinds = list(zip(model.shape, model.boundary, strict=True))
    for order in itertools.permutations(axes):
        if [kinds[axis] for axis in order] == kinds:
            for flips in itertools.product((False, True), repeat=model.dimension):
                yield np.flip(sites.transpose(order), tuple(a for a in axes if flips[a]))


def _translations(model: Model) -> list[tuple[int, ...]]:
    lengths = [1 if a in model.open_axes else n for a, n in enumerate(model.shape)]
    if model.has_potential and np.prod(lengths) <= MAX_TRANSLATIONS:
        return list(np.ndindex(*lengths))
    return [shift for shift in np.ndindex(*np.minimum(lengths, 2)) if sum(shift) <= 1]


def symmetries(model: Model, numbers: Sequence[int]) -> list[Indices]:
    """Permutations of the orbitals that generate the symmetries at these particle numbers."""
    potential = model.site_potential()
    tolerance = 1e-13 * np.abs(potential)
    orders = [np.arange(model.species)]
    if model.species == 2 and len({*zip(model.hopping, numbers, strict=True)}) == 1:
        orders.append(np.array([1, 0]))
    found = []
    for index, image in enumerate(point_maps(model)):
        shifts = _translations(model)
        for shift in shifts if index == 0 or model.sites <= 16 * MAX_TRANSLATIONS else shifts[:1]:
            moved = np.roll(image, shift, range(model.dimension)).ravel()
            for order in orders:
                if np.all(np.abs(potential[order][:, moved] - potential) <= tolerance):
                    found.append((order[:, None] * model.sites + moved).ravel())
    return found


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
