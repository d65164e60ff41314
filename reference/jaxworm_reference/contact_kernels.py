"""The kernel that acts on the amplitude for a pair to be at contact, at one total momentum.

Write the interaction as U C†C, where C removes a pair from one site and leaves the spectators.
With G = 1/(free energy − E), a level obeys ψ = −U G C†Cψ. So the amplitude Cψ is an eigenvector
of the symmetric kernel −U C G C†, with the eigenvalue 1. The amplitude is indexed by the momenta
of the spectators: none for 1+1, one for 2+1, and two for 2+2.

A momentum is numbered as a site is. An infinite energy marks a state that Pauli forbids.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

Product = Callable[[np.ndarray], np.ndarray]


class Box:
    """The momenta of a periodic lattice."""

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape, self.size = tuple(shape), math.prod(shape)
        self.waves = np.indices(shape).reshape(len(shape), -1).T  # [momentum, axis], in 2π/L
        self.by_axis = 2 - 2 * np.cos(2 * np.pi * self.waves / shape)
        self.dispersion = self.by_axis.sum(axis=1)

    def number(self, waves: np.ndarray) -> np.ndarray:
        return np.asarray(np.ravel_multi_index(tuple(waves.T), self.shape, mode="wrap"))

    def rest(self, total: int) -> np.ndarray:
        """total − k, for each k."""
        return self.number(self.waves[total] - self.waves)

    @cached_property
    def sums(self) -> np.ndarray:
        """k + q, for each k and q."""
        return np.array([self.number(wave + self.waves) for wave in self.waves])

    def _symmetries(self, total: int) -> Iterator[np.ndarray]:
        """The reflections and swaps of axes that keep `total`, as permutations of the momenta."""
        axes = np.eye(len(self.shape), dtype=int)
        images = [self.waves * (1 - 2 * axis) for axis in axes]
        for i, j in itertools.combinations(range(len(axes)), 2):
            if self.shape[i] == self.shape[j]:
                images.append(self.waves.copy())
                images[-1][:, [i, j]] = self.waves[:, [j, i]]
        return (image for image in map(self.number, images) if image[total] == total)

    def classes(self, total: int = 0) -> np.ndarray:
        """One momentum from each set that those symmetries connect, the slowest first."""
        symmetries, first = list(self._symmetries(total)), np.arange(self.size)
        while ((lower := np.min([first, *(first[s] for s in symmetries)], axis=0)) < first).any():
            first = lower
        found = np.unique(first)
        return found[np.argsort(self.dispersion[found], kind="stable")]

    def orbits(self, total: int) -> Iterator[tuple[int, np.ndarray]]:
        """For each class, its momentum and the permutations that take that to each member."""
        symmetries = list(self._symmetries(total))
        for first in self.classes(total):
            maps, reached = [np.arange(self.size)], {first}
            for known in maps:  # grows as members are found
                for symmetry in symmetries:
                    if (member := symmetry[known[first]]) not in reached:
                        reached.add(member)
                        maps.append(symmetry[known])
            yield int(first), np.array(maps)


def _like_pairs(energies: np.ndarray) -> np.ndarray:
    """The energy of two fermions of one species, by their momenta."""
    pairs = energies[:, None] + energies
    np.fill_diagonal(pairs, np.inf)
    return pairs


def _propagator(box: Box, pairs: np.ndarray, third: np.ndarray, total: int) -> np.ndarray:
    """G by the momenta of two like fermions. `third` is all other energy less E, by the momentum
    of the unlike one, which makes up `total`."""
    energies = third[box.rest(total)].take(box.sums)
    energies += pairs
    return np.reciprocal(energies, out=energies)


class OneOne:
    """Each kernel has the `size` of its amplitude, the lowest `free` energy at its total momentum,
    the momentum of the `pair` at contact for each entry, and `at(E)`: the product with V C G C†.
    `up` and `down` are a particle's energies."""

    def __init__(self, box: Box, up: np.ndarray, down: np.ndarray, total: int) -> None:
        self.energies = up + down[box.rest(total)]
        self.size, self.free, self.pair = 1, float(self.energies.min()), np.array([total])

    def at(self, energy: float) -> Product:
        return lambda amplitude: amplitude * np.sum(1 / (self.energies - energy))


class TwoOne:
    def __init__(self, box: Box, up: np.ndarray, down: np.ndarray, total: int) -> None:
        self.box, self.pairs, self.down, self.total = box, _like_pairs(up), down, total
        self.size, self.pair = box.size, box.rest(total)
        self.free = float(np.min(self.pairs + down[box.rest(total)].take(box.sums)))

    def at(self, energy: float) -> Product:
        green = _propagator(self.box, self.pairs, self.down - energy, self.total)
        direct = green.sum(axis=1)
        return lambda amplitude: direct * amplitude - green @ amplitude


class TwoTwo:
    """With x[k, q] the amplitude, and k′ + q′ = total − k − q the momenta of the pair at contact,

        y[k, q] = Σ_k′ G(k, k′, q, q′) (x[k, q] − x[k′, q] − x[k, q′] + x[k′, q′]).

    Each exchange is a V × V matrix at a fixed q, k or k + q. Fixed momenta of one class share
    that matrix, so it is built once for them all, and never stored.
    """

    def __init__(self, box: Box, up: np.ndarray, down: np.ndarray, total: int) -> None:
        self.box, self.up, self.down = box, up, down
        self.size, self.rest = box.size**2, box.rest(total)
        self.orbits, self.pair = list(box.orbits(total)), self.rest[box.sums].ravel()
        self.pairs = _like_pairs(up), _like_pairs(down)
        lowest = np.full((2, box.size), np.inf)  # of each species, by its own total momentum
        for least, pairs in zip(lowest, self.pairs, strict=True):
            np.minimum.at(least, box.sums.ravel(), pairs.ravel())
        self.free = float(np.min(lowest[0] + lowest[1][self.rest]))

    def _one_exchanged(self, species: int, spectator: int, energy: float) -> np.ndarray:
        """G by the two momenta of `species`, with the other's spectator fixed."""
        other = (self.down, self.up)[species]
        third = other + other[spectator] - energy
        third[spectator] = np.inf
        return _propagator(self.box, self.pairs[species], third, self.rest[spectator])

    def _both_exchanged(self, spectators: int, energy: float) -> np.ndarray:
        """G by k and k′, with k + q fixed."""
        downs, others = self.box.rest(spectators), self.box.rest(self.rest[spectators])
        energies = np.add.outer(self.up + self.down[downs] - energy, self.up + self.down[others])
        np.fill_diagonal(energies, np.inf)
        energies[downs, others] = np.inf  # q = q′, as either map is its own inverse
        return np.reciprocal(energies, out=energies)

    def at(self, energy: float) -> Product:
        def product(amplitude: np.ndarray) -> np.ndarray:
            x = amplitude.reshape(self.box.size, -1)
            y = np.zeros_like(x)
            for first, maps in self.orbits:
                fixed = maps[:, [first]]
                green, part = self._one_exchanged(0, first, energy), x[maps, fixed]
                y[maps, fixed] += part * green.sum(axis=0) - part @ green
                y[fixed, maps] -= x[fixed, maps] @ self._one_exchanged(1, first, energy)
                downs, others = (maps[:, self.box.rest(k)] for k in (first, self.rest[first]))
                y[maps, downs] += x[maps, others] @ self._both_exchanged(first, energy).T
            return y.ravel()

        return product
