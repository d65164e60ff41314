"""The ground state of up to 2+2 attractive fermions in a periodic box, at any masses.

The top eigenvalue λ(E) of the kernel in `contact_kernels` rises with E, and is 1 at the lowest
level of its total momentum. So one eigenvalue shows whether a momentum has a level below the best
one so far, and only then is that level sought.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse.linalg

from jaxworm_reference.contact_kernels import Box, OneOne, TwoOne, TwoTwo
from jaxworm_reference.system import PLAIN, Improvement, System

PARTICLES = ((1, 1), (2, 1), (1, 2), (2, 2))
# Momenta are tried, slowest first, until one product with each of their kernels would build more
# matrix elements than this. It covers all of 2+2 on 6³ sites.
ELEMENTS = 5e8
_ALWAYS_TRIED = 2  # at rest, and the slowest that moves, which is the usual one for 2+1
_DENSE_SIZE = 40
_LANCZOS_VECTORS = 30
_TIE = 1e-9  # of the binding energy, or of the bandwidth if that is less
_ROUNDING = 1e-15


@dataclass(frozen=True)
class GroundState:
    """Momenta are in units of 2π/L along each axis. Each stands for its mirror images too."""

    energy: float
    momentum: tuple[int, ...]
    tried: tuple[tuple[int, ...], ...]
    untried: int  # of the classes that could hold it


def ground_state(
    system: System,
    particles: Sequence[int],
    progress: Callable[[int, int], None] = lambda done, total: None,
    elements: float = ELEMENTS,
    improvement: Improvement = PLAIN,
    momenta: int | None = None,
) -> GroundState:
    """The lowest level. `progress` often hears how many of the momenta are done.

    No more than `momenta` classes of them are tried.
    """
    system.require_box("the contact solver")
    _check(system, particles)
    box = Box(system.shape)
    classes = np.zeros(1, int) if _at_rest(system, particles) else box.classes()
    totals = _affordable(box, particles, classes[:momenta], elements)
    best, momentum = math.inf, 0
    for done, total in enumerate(totals):

        def report(done: int = done) -> None:
            progress(done, len(totals))

        sector = _Sector(system, particles, box, total, report, improvement)
        if (level := sector.lowest_below(best)) < best:
            best, momentum = level, total
    progress(len(totals), len(totals))
    named = {total: tuple(box.waves[total].tolist()) for total in totals}
    return GroundState(best, named[momentum], tuple(named.values()), len(classes) - len(totals))


def coupling_slope(
    system: System, particles: Sequence[int], state: GroundState, improvement: Improvement = PLAIN
) -> float:
    """dE/dU, which on a plain lattice is the double occupancy. λ is 1, and in proportion to U."""
    box = Box(system.shape)
    total = int(box.number(np.array(state.momentum)))
    sector = _Sector(system, particles, box, total, lambda: None, improvement)
    return -1 / (system.U * sector.slope(state.energy))


def ground_bytes(shape: Sequence[int], particles: Sequence[int]) -> int:
    """About the peak memory of `ground_state`."""
    sites = math.prod(shape)
    squares = {2: 0, 3: 5, 4: 2 * _LANCZOS_VECTORS + 20}[sum(particles)]
    return 8 * (squares * sites**2 + (len(shape) + 4) ** 2 * sites)


def _check(system: System, particles: Sequence[int]) -> None:
    if tuple(particles) not in PARTICLES or system.species != 2 or max(particles) > system.sites:
        raise ValueError(f"the contact solver takes the particles {PARTICLES}, not {particles}")
    if system.U >= 0:
        raise ValueError(f"the contact solver needs U < 0, not {system.U}")
    if system.open_axes or system.potential is not None:
        raise ValueError("the contact solver needs a periodic box without a potential")
    if max(particles) > 1 and not system.fermions:
        raise ValueError("the contact solver needs fermions")


def _at_rest(system: System, particles: Sequence[int]) -> bool:
    """Whether a theorem gives the ground state no momentum: that of Perron and Frobenius for 1+1,
    or that of Lieb (PRL 62, 1201) for equal masses and numbers."""
    up, down = particles
    return up == down and (up == 1 or system.hopping[0] == system.hopping[1])


def _affordable(
    box: Box, particles: Sequence[int], classes: np.ndarray, elements: float
) -> list[int]:
    totals: list[int] = []
    for total in classes.tolist():
        if sum(particles) == 4:
            elements -= 3 * len(box.classes(total)) * box.size**2
        else:
            elements -= box.size**2
        if elements < 0 and len(totals) >= _ALWAYS_TRIED:
            break
        totals.append(total)
    return totals


class _Sector:
    """The levels of one total momentum."""

    def __init__(
        self,
        system: System,
        particles: Sequence[int],
        box: Box,
        total: int,
        report: Callable[[], None],
        improvement: Improvement,
    ) -> None:
        dispersion = box.dispersion + improvement.quartic * (box.by_axis**2).sum(axis=1)
        up, down = (hopping * dispersion for hopping in system.hopping)
        if particles[0] < particles[1]:
            up, down = down, up
        kinds: dict[int, type[OneOne | TwoOne | TwoTwo]] = {2: OneOne, 3: TwoOne, 4: TwoTwo}
        self.kernel = kinds[sum(particles)](box, up, down, total)
        # A pair that hops feels less of U when it moves. Half of that factor keeps each side.
        self.form = np.sqrt(1 - improvement.pair_hop * box.dispersion[self.kernel.pair])
        self.coupling, self.report = -system.U / box.size, report
        # No pair gains more than U, and the lowest free state gains at least its first order.
        self.floor = self.kernel.free + system.U * min(particles)
        self.ceiling = self.kernel.free - self.coupling * math.prod(particles) / 2
        self.band = float(up.max() + down.max())
        # Energies that are closer than this differ by rounding.
        self.resolution = _ROUNDING * (abs(system.U) + self.band)
        self.rng = np.random.default_rng(0)

    def _excess(self, energy: float, tolerance: float) -> float:
        """λ(E) − 1, by Lanczos iteration from the last eigenvector.

        Far below the band the top eigenvalues crowd about 1, so they are spread out first.
        """
        product, size = self.kernel.at(energy), self.kernel.size
        scale = max((self.kernel.free - energy) / self.band, 1)

        def apply(amplitude: np.ndarray) -> np.ndarray:
            self.report()
            image = self.form * product(self.form * amplitude)
            return (self.coupling * image - amplitude) * scale + amplitude

        if size <= _DENSE_SIZE:
            top = scipy.linalg.eigvalsh([apply(row) for row in np.eye(size)])[-1]
            return float(top - 1) / scale
        operator = scipy.sparse.linalg.LinearOperator((size, size), apply, dtype=float)
        tolerance = max(tolerance, _ROUNDING * scale)
        (top,), vectors = scipy.sparse.linalg.eigsh(
            operator, 1, which="LA", v0=self.amplitude, ncv=_LANCZOS_VECTORS, tol=tolerance
        )
        self.amplitude: np.ndarray = vectors[:, 0]
        return float(top - 1) / scale

    def slope(self, energy: float) -> float:
        """dλ/dE."""
        self.amplitude = self.rng.standard_normal(self.kernel.size)
        step = 3e-4 * (self.kernel.free - energy)
        above, below = (self._excess(energy + sense * step, 1e-8) for sense in (1, -1))
        return (above - below) / (2 * step)

    def _root_below(self, energy: float, excess: float) -> float:
        """Of 1/λ − 1. That is concave, so secants from above close in without passing the root."""
        value = -excess / (1 + excess)
        # No eigenvalue falls faster than that of the lowest free state alone would.
        step = (self.kernel.free - energy) * excess
        while step > self._precision(energy):
            energy, before = energy - step, value
            excess = self._excess(energy, 1e-8)
            value = -excess / (1 + excess)
            if value <= before:  # rounding has taken over
                return energy
            step *= -value / (value - before)
        return energy - step

    def _precision(self, energy: float) -> float:
        return max(_TIE * min(self.kernel.free - energy, self.band), self.resolution)

    def lowest_below(self, best: float) -> float:
        """The lowest level, or `best` if there is none below that."""
        if not self.floor < best:
            return best
        energy = min(best, self.ceiling)
        while self.kernel.free - energy > self.resolution:
            # Each eigenvector passes its symmetry on to the next. A random start has them all.
            self.amplitude = self.rng.standard_normal(self.kernel.size)
            lower = self._root_below(energy, self._excess(energy, 1e-6))
            if lower > energy - 2 * self._precision(energy):
                break
            energy = lower
        return energy
