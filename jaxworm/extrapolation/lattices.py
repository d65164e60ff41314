"""Choose the lattices of a gas: one extent, and ever more sites within it."""

import heapq
import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from jaxworm.physics.zero_range import Gas

# By dimension: the largest momentum times the coarsest spacing; the least ratio of two spacings;
# the most sites; and the side of the box that stands for free space, in scattering lengths.
COARSEST = {1: 0.7, 3: 1.75}
REFINEMENT = {1: 1.25, 3: 1.1}
MOST_SITES = {1: 2**13, 3: 2**18}
FREE_SPACE = {1: 36.0, 3: 12.0}
NARROWER = 2 / 3  # the box that shows whether free space was wide enough
WALL_SHARE = {1: 1e-6, 3: 3e-4}  # of the free energy in a trap, that the walls may add
LAST_POWER = 12
FEWEST_LATTICES = 4  # of a fit that is trusted


class Grid(NamedTuple):
    shape: tuple[int, ...]
    spacing: float

    @property
    def sites(self) -> int:
        return math.prod(self.shape)

    @property
    def name(self) -> str:
        return "×".join(map(str, self.shape))


def _lowest_sums(axes: Sequence[Sequence[float]], count: int) -> list[float]:
    """The lowest levels of one particle, from those of each axis."""
    levels = [0.0]
    for axis in axes:
        levels = heapq.nsmallest(count, map(sum, itertools.product(levels, axis)))
    return levels


class Lattices:
    def __init__(self, gas: Gas, numbers: tuple[int, ...]) -> None:
        self.gas, self.numbers = gas, numbers
        # On a line, repulsion can keep all particles apart as if they were of one species.
        repels = gas.dimension == 1 and gas.inverse_length < 0 and min(numbers) > 0
        counts = [sum(numbers) if repels else number for number in numbers]
        self._seas = {s: self._sea(s, count) for s, count in enumerate(counts) if count}
        self.energy_scale = sum(map(sum, self._seas.values())) - min(numbers) * gas.dimer_energy
        self.wall_shift = 0.0
        self.grids = self._grids()

    def _sea(self, species: int, count: int) -> list[float]:
        """The free levels that are filled. In a box none counts as less than its first quantum."""
        gas, ranks = self.gas, range(count)
        if gas.trap:
            return _lowest_sums([[(n + 0.5) * w for n in ranks] for w in gas.trap[species]], count)
        quantum = (2 * math.pi / (gas.box or math.inf)) ** 2 / (2 * gas.mass[species])
        levels = _lowest_sums([[((n + 1) // 2) ** 2 for n in ranks]] * gas.dimension, count)
        return [quantum * max(level, 1) for level in levels]

    @property
    def _momentum(self) -> float:
        """The largest that the lattice has to resolve."""
        gas = self.gas
        free = max(2 * gas.mass[s] * sea[-1] for s, sea in self._seas.items())
        # Heavy particles that share a light one move faster than in a dimer.
        shared = max(m / 4 if n > 1 else 0 for m, n in zip(gas.mass, self.numbers, strict=True))
        bound = -2 * gas.dimer_energy * max(gas.reduced_mass, shared) * (min(self.numbers) > 0)
        return math.sqrt(free + bound * (4 if gas.dimension == 3 else 1))

    def _wall_shift(self, axis: int, width: float) -> float:
        """What walls so far apart add to the free levels of a trap. Attraction only lessens it."""
        assert self.gas.trap is not None
        total = 0.0
        for species, sea in self._seas.items():
            omega = self.gas.trap[species][axis]
            x = width / 2 * math.sqrt(self.gas.mass[species] * omega)
            for n in range(int((sea[-1] - sea[0]) / omega + 1e-9) + 1):
                far = max(x, math.sqrt(2 * n + 1))  # the asymptotic form, from the turning point on
                log = (n + 1) * math.log(2) + (2 * n + 1) * math.log(far) - far**2
                total += omega * math.exp(log - math.lgamma(n + 1)) / math.sqrt(math.pi)
        return total

    def _width(self, axis: int, share: float) -> float:
        allowed = share * self.energy_scale / self.gas.dimension
        width = 1 / self._momentum
        while self._wall_shift(axis, width) > allowed:
            width *= 1.02
        return width

    def _grids(self) -> list[Grid]:
        gas, dimension = self.gas, self.gas.dimension
        widths = [gas.box or FREE_SPACE[dimension] / (gas.inverse_length or 1)] * dimension
        if gas.trap:
            widths = [self._width(axis, WALL_SHARE[dimension]) for axis in range(dimension)]
            # The widest axis sets the spacings. On the others the walls move with the rounding.
            for axis in np.flatnonzero(np.array(widths) < max(widths)).tolist():
                widths[axis] = min(self._width(axis, WALL_SHARE[dimension] / 20), max(widths))
            self.wall_shift = sum(itertools.starmap(self._wall_shift, enumerate(widths)))
        # Walls stand one spacing beyond the last sites, and the centre is always between two.
        walls, step = (1, 2) if gas.trap else (0, 1)

        def length(width: float, spacing: float) -> int:
            return max(step * math.ceil((width / spacing - walls) / step - 1e-9), 4)

        grids, count = (
            list[Grid](),
            length(max(widths), COARSEST[dimension] / self._momentum * 1.03),
        )
        while True:
            spacing = max(widths) / (count + walls)
            grid = Grid(tuple(length(width, spacing) for width in widths), spacing)
            if grid.sites > MOST_SITES[dimension] and len(grids) >= FEWEST_LATTICES:
                return grids
            grids.append(grid)
            count = step * math.ceil(count * REFINEMENT[dimension] / step - 1e-9)

    @property
    def narrower(self) -> Grid | None:
        """In free space: the coarsest spacing again, in a smaller box."""
        shape, spacing = self.grids[0]
        smaller = tuple(round(NARROWER * length) for length in shape)
        return Grid(smaller, spacing) if self.gas.in_free_space else None

    @cached_property
    def powers(self) -> list[float]:
        """Of the spacing, in the error of a lattice."""
        gas, powers = self.gas, list(map(float, range(2, LAST_POWER + 1)))
        for species, number in enumerate(self.numbers if gas.dimension == 3 else ()):
            if number > 1 and self.numbers[1 - species]:
                powers.append(2 * three_body_exponent(gas.mass[species] / gas.mass[1 - species]))
        return sorted(set(powers))


def three_body_exponent(ratio: float) -> float:
    """Two like fermions and a third, ``ratio`` times lighter, meet as R^s with this s.

    It is that of one unit of angular momentum: Petrov, Phys. Rev. A 67, 010703 (2003).
    """
    angle = math.asin(ratio / (1 + ratio))

    def excess(s: float) -> float:
        nu = s - 1
        exchange = nu * math.sin(angle) * math.cos(s * angle) - math.sin(nu * angle)
        exchange /= math.sin(angle) ** 2 * math.cos(angle)
        return (nu * (nu + 2) * math.cos(math.pi * nu / 2) + exchange) / (s * nu)

    return brentq(excess, 1e-3, 2.0000001) if excess(1e-3) * excess(2.0000001) < 0 else 1e-3
