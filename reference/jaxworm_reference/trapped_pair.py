"""The ground state of 1+1 attracting particles, in a potential that is a sum over the axes.

As in `contact_kernels`, the amplitude at contact is an eigenvector of −U G with the eigenvalue 1,
where G = ∫ dτ exp(−τ (H₀ − E)) between sites that hold both particles. At each τ that is a product
of one small matrix for each axis.
"""

import functools
import math

import numpy as np
import scipy.optimize
import scipy.sparse.linalg

from jaxworm_reference.system import PLAIN, Improvement, System

_STEP = 0.45  # of log τ. The trapezoidal rule then errs by exp(−π²/this)
_SHORTEST, _LONGEST = 1e-5, 25.0  # τ, in units of one over the band and over the binding energy


def _along(matrix: np.ndarray, amplitude: np.ndarray, axis: int) -> np.ndarray:
    return np.moveaxis(np.tensordot(matrix, amplitude, (1, axis)), 0, axis)


class TrappedPair:
    def __init__(self, system: System, improvement: Improvement = PLAIN) -> None:
        if system.species != 2 or system.U >= 0:
            raise ValueError("the solver for a pair needs two species and U < 0")
        self.system, self.hop = system, improvement.pair_hop
        self.steps = [self._step(axis) for axis in range(len(system.shape))]
        self.axes = [self._levels(species, improvement.quartic) for species in (0, 1)]
        self.free = sum(levels[0] for axes in self.axes for levels, _ in axes)
        self.band = sum(np.ptp(levels) for axes in self.axes for levels, _ in axes)
        self.amplitude = np.ones(system.sites)

    def _step(self, axis: int) -> np.ndarray:
        """h = 2 − 2 cos k."""
        length = self.system.shape[axis]
        forward = np.eye(length, k=1)
        forward[-1, 0] = axis not in self.system.open_axes
        return 2 * np.eye(length) - forward - forward.T

    def _levels(self, species: int, quartic: float) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each axis, with their modes."""
        system, axes = self.system, range(len(self.steps))
        given = np.zeros(system.sites) if system.potential is None else system.potential[species]
        potential = np.reshape(given, system.shape)
        parts = [potential.mean(axis=tuple(set(axes) - {axis})) for axis in axes]
        parts = [part - potential.mean() * (1 - 1 / len(axes)) for part in parts]
        if not np.allclose(functools.reduce(np.add.outer, parts), potential):
            raise ValueError("the solver for a pair needs a potential that is a sum over the axes")
        kinetic = (system.hopping[species] * (h + quartic * h @ h) for h in self.steps)
        return [np.linalg.eigh(x + np.diag(v)) for x, v in zip(kinetic, parts, strict=True)]

    def _eigenvalue(self, binding: float) -> float:
        first = _SHORTEST / (self.band + binding)
        times = np.exp(np.arange(math.log(first), math.log(_LONGEST / binding) + _STEP, _STEP))
        weights = _STEP * times * np.exp(-binding * times)
        weights[0] /= 1 - math.exp(-_STEP)  # with all shorter times, at which nothing has moved
        factors = [
            np.prod([v * np.exp(-times[:, None, None] * (e - e[0])) @ v.T for e, v in both], axis=0)
            for both in zip(*self.axes, strict=True)
        ]

        def product(flat: np.ndarray) -> np.ndarray:
            terms = np.outer(weights, flat)
            for matrices in factors:  # each turns the first axis into the last
                terms = terms.reshape(len(times), len(matrices[0]), -1).mT @ matrices
            total = terms.sum(axis=0).reshape(self.system.shape)
            moved = sum(_along(h, total, axis) for axis, h in enumerate(self.steps))
            return -self.system.U * (total - self.hop * moved).ravel()

        operator = scipy.sparse.linalg.LinearOperator(
            (self.system.sites,) * 2, product, dtype=float
        )
        (top,), vectors = scipy.sparse.linalg.eigs(
            operator, 1, which="LR", v0=self.amplitude, ncv=min(8, self.system.sites), tol=1e-10
        )
        self.amplitude = abs(vectors[:, 0])
        return float(top.real)

    def ground_state(self) -> tuple[float, float]:
        """The energy, and dE/dU."""
        most = -2 * self.system.U
        root = scipy.optimize.brentq(
            lambda x: 1 / self._eigenvalue(x**2) - 1,
            1e-7 * math.sqrt(most),
            math.sqrt(most),
            rtol=1e-11,
        )
        binding, step = root**2, 3e-4 * root**2
        slope = (self._eigenvalue(binding - step) - self._eigenvalue(binding + step)) / (2 * step)
        return float(self.free - binding), -1 / (self.system.U * slope)
