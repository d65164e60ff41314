"""The ground state of two or three attracting particles in a trap.

As in `contact_kernels`, the amplitude at contact is an eigenvector of −U G with the eigenvalue 1,
where G = ∫ dτ exp(−τ (H₀ − E)) between states in which two particles share a site. H₀ is a sum
over the axes, so at each τ that takes only one small matrix for each axis.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg

from jaxworm_reference.system import PLAIN, Improvement, System

_STEP = 0.45  # of log τ. The trapezoidal rule then errs by exp(−π²/this)
_SHORTEST, _LONGEST = 1e-5, 25.0  # τ, in units of one over the band and over the binding energy
HIGHEST_POTENTIAL = 13.0  # in units of ω. Three particles get there with a chance below 1e-9


class Spectrum(NamedTuple):
    levels: np.ndarray
    modes: np.ndarray  # [place, level]

    def evolution(self, times: np.ndarray) -> np.ndarray:
        """[time, place, place], with energies counted from the lowest level."""
        return (
            self.modes
            * np.exp(-times[:, None, None] * (self.levels - self.levels[0]))
            @ self.modes.T
        )


# Free evolution as a product over the axes, and on each, entry by entry, over its spectra.
Product = Sequence[Sequence[Spectrum]]


def _lowest(product: Product) -> float:
    return sum(each.levels[0] for axis in product for each in axis)


def _along(matrix: np.ndarray, amplitude: np.ndarray, axis: int) -> np.ndarray:
    return np.moveaxis(np.tensordot(matrix, amplitude, (1, axis)), 0, axis)


def _step(length: int, periodic: bool = False) -> np.ndarray:
    """h = 2 − 2 cos k."""
    forward = np.eye(length, k=1)
    forward[-1, 0] = periodic
    return 2 * np.eye(length) - forward - forward.T


class Kernel:
    """−U G, for the sum of the ``products``. ``hops`` are each axis's share of a pair's hop."""

    def __init__(self, U: float, products: Sequence[Product], hops: Sequence[np.ndarray]) -> None:
        self.U, self.products, self.hops = U, products, hops
        self.free = min(map(_lowest, products))
        self.band = sum(np.ptp(each.levels) for axis in products[0] for each in axis)
        self.amplitude = np.ones(math.prod(map(len, hops)))

    def eigenvalue(self, binding: float) -> float:
        """The largest, at this energy below that of free particles."""
        first = _SHORTEST / (self.band + binding)
        times = np.exp(np.arange(math.log(first), math.log(_LONGEST / binding) + _STEP, _STEP))
        spans = _STEP * times
        spans[0] /= 1 - math.exp(-_STEP)  # with all shorter times, at which nothing has moved
        weights = [np.exp((self.free - _lowest(x) - binding) * times) for x in self.products]
        factors = [
            np.concatenate([np.prod([x.evolution(times) for x in own], axis=0) for own in axis])
            for axis in zip(*self.products, strict=True)
        ]

        def apply(flat: np.ndarray) -> np.ndarray:
            terms = np.outer(spans * weights, flat)
            for matrices in factors:  # each turns the first axis into the last
                terms = terms.reshape(*matrices.shape[:2], -1).mT @ matrices
            total = terms.sum(axis=0).reshape([len(hop) for hop in self.hops])
            moved = sum(_along(hop, total, axis) for axis, hop in enumerate(self.hops))
            return -self.U * (total - moved).ravel()

        size = len(self.amplitude)
        operator = scipy.sparse.linalg.LinearOperator((size, size), apply, dtype=float)
        (top,), vectors = scipy.sparse.linalg.eigs(
            operator, 1, which="LR", v0=self.amplitude, ncv=min(8, size), tol=1e-10
        )
        self.amplitude = vectors[:, 0].real
        return float(top.real)

    def ground_state(self) -> tuple[float, float]:
        """The energy, and dE/dU."""
        most = math.sqrt(-4 * self.U)
        root = scipy.optimize.brentq(
            lambda x: 1 / self.eigenvalue(x**2) - 1, 1e-7 * most, most, rtol=1e-11
        )
        binding, step = root**2, 3e-4 * root**2
        slope = (self.eigenvalue(binding - step) - self.eigenvalue(binding + step)) / (2 * step)
        return float(self.free - binding), -1 / (self.U * slope)


def pair(system: System, improvement: Improvement = PLAIN) -> tuple[float, float]:
    """The energy of 1+1 and dE/dU, in any potential that is a sum over the axes."""
    if system.species != 2 or system.U >= 0:
        raise ValueError("the solver for a pair needs two species and U < 0")
    axes = range(len(system.shape))
    steps = [_step(system.shape[axis], axis not in system.open_axes) for axis in axes]

    def spectra(species: int) -> list[Spectrum]:
        given = np.zeros(system.sites) if system.potential is None else system.potential[species]
        potential = np.reshape(given, system.shape)
        parts = [potential.mean(axis=tuple(set(axes) - {axis})) for axis in axes]
        parts = [part - potential.mean() * (1 - 1 / len(axes)) for part in parts]
        if not np.allclose(functools.reduce(np.add.outer, parts), potential):
            raise ValueError("the solver for a pair needs a potential that is a sum over the axes")
        kinetic = (system.hopping[species] * (h + improvement.quartic * h @ h) for h in steps)
        both = zip(kinetic, parts, strict=True)
        return [Spectrum(*np.linalg.eigh(matrix + np.diag(part))) for matrix, part in both]

    product = list(zip(spectra(0), spectra(1), strict=True))
    return Kernel(system.U, [product], [improvement.pair_hop * h for h in steps]).ground_state()


def reach(masses: Sequence[float], omega: float) -> int:
    """The furthest that a third particle gets from a pair. ``masses`` are as in `RelativeAxis`."""
    like, third = masses
    return int(math.sqrt(2 * HIGHEST_POTENTIAL / omega * (1 / like + 1 / (like + third))))


class RelativeAxis:
    """Two like particles at x and y from a third, with no total momentum, along one axis.

    ``masses`` are of the like ones, and of the third. The trap acts on their distances.
    """

    def __init__(self, masses: Sequence[float], omega: float, quartic: float) -> None:
        like, third = masses
        self.centre = int(math.sqrt(2 * HIGHEST_POTENTIAL / omega * (1 / like + 1 / third)))
        x, y = np.indices((2 * self.centre + 1,) * 2) - self.centre
        squares = like * third * (x**2 + y**2) + like**2 * (x - y) ** 2
        potential = omega**2 * squares / (2 * (2 * like + third))
        self.kept, self.reach = potential <= HIGHEST_POTENTIAL * omega, reach(masses, omega)
        forward, unit = (scipy.sparse.eye_array(len(x), k=k) for k in (1, 0))
        self.matrix = scipy.sparse.diags_array(potential.ravel())
        for mass, moves in (
            (like, (forward, unit)),
            (like, (unit, forward)),
            (third, (forward,) * 2),
        ):
            step = scipy.sparse.kron(*moves)
            h = 2 * scipy.sparse.eye_array(x.size) - step - step.T
            self.matrix = self.matrix + (h + quartic * h @ h) / (2 * mass)
        self.spectra = {x: self._spectrum(*x) for x in itertools.product((1, -1), repeat=2)}

    def half_line(self, parity: int) -> np.ndarray:
        """[y, place]: the orthonormal functions of this parity, for the y that x = 0 allows."""
        unit, places = np.eye(len(self.kept)), np.arange(int(parity < 0), self.reach + 1)
        both = (unit + parity * unit[::-1])[:, self.centre + places]
        return both / np.linalg.norm(both, axis=0)

    def _spectrum(self, exchange: int, parity: int) -> Spectrum:
        """At x = 0, of the states with these signs under x ↔ y and under a mirror."""
        index = np.arange(self.kept.size).reshape(self.kept.shape)
        images = np.array([index, index.T, index[::-1, ::-1], index.T[::-1, ::-1]])
        rows = images[:, self.kept & (images.min(axis=0) == index)]
        signs = np.repeat([1.0, exchange, parity, exchange * parity], rows.shape[1])
        places = rows.ravel(), np.tile(np.arange(rows.shape[1]), 4)
        basis = scipy.sparse.csc_array((signs, places), shape=(index.size, rows.shape[1]))
        norms = scipy.sparse.linalg.norm(basis, axis=0)
        basis = (basis[:, norms > 0] / norms[norms > 0]).tocsr()
        levels, vectors = np.linalg.eigh((basis.T @ self.matrix @ basis).toarray())
        return Spectrum(levels, self.half_line(parity).T @ (basis[index[self.centre]] @ vectors))


def trimer(
    masses: Sequence[float], trap: Sequence[float], U: float, improvement: Improvement = PLAIN
) -> tuple[float, float]:
    """The energy of 2+1 fermions and dE/dU, where all have the frequencies ``trap``.

    The lattice holds only their distances. The centre of mass adds ω/2 on each axis.
    """
    by_frequency = {omega: RelativeAxis(masses, omega, improvement.quartic) for omega in {*trap}}
    axes = [by_frequency[omega] for omega in trap]
    exchanges = [x for x in itertools.product((1, -1), repeat=len(axes)) if math.prod(x) < 0]
    best = math.inf, 0.0
    # The level is odd along the widest axis, unless a tight dimer leaves the third in an s wave.
    for odd in (np.argmin(trap), None):
        parities = [-1 if number == odd else 1 for number in range(len(axes))]
        products = [
            [[x.spectra[a, b]] for x, a, b in zip(axes, exchange, parities, strict=True)]
            for exchange in exchanges
        ]
        lines = map(RelativeAxis.half_line, axes, parities)
        hops = [improvement.pair_hop * line.T @ _step(len(line)) @ line for line in lines]
        kernel = Kernel(2 * U, products, hops)  # the third particle meets either of the others
        if best[0] >= kernel.free or kernel.eigenvalue(kernel.free - best[0]) > 1:
            best = min(best, kernel.ground_state())
    return best[0] + sum(trap) / 2, 2 * best[1]
