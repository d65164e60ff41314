"""Paired walkers in plain Python: projection in continuous time for attractive fermions.

Expand exp(−τH) in U. Each term is free evolution, broken by vertices −U n_↑x n_↓x, and both take
a Slater determinant to a determinant. So a walker is one determinant for each species, with the
orbitals A[orbital, site] and B[orbital, site].

The guide is the paired state (Σ_xy φ_xy c†_↑x c†_↓y)^N |0⟩ / N!. Its overlap with a walker is
det M, where M = A φ Bᵀ. A walker of weight w stands for the state w |A, B⟩ / det M, so the sum of
the weights is the guide's overlap with the projected state, and falls as exp(−τE).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jaxworm_reference.fock import Basis
from jaxworm_reference.system import System


class Walker(NamedTuple):
    up: np.ndarray
    down: np.ndarray


def pinned(orbitals: np.ndarray, site: int) -> np.ndarray:
    """n_x on a determinant.

    Adding one orbital to another changes nothing. So eliminate x from all orbitals but one, and
    what n_x keeps of that one is its part on x.
    """
    kept = int(np.argmax(abs(orbitals[:, site])))
    height = orbitals[kept, site]
    result = orbitals - np.outer(orbitals[:, site] / height, orbitals[kept])
    result[kept, site] = height
    return result


def vertex(walker: Walker, site: int) -> Walker:
    """n_↑x n_↓x on a walker."""
    return Walker(pinned(walker.up, site), pinned(walker.down, site))


def orthonormal(walker: Walker) -> Walker:
    """The same state but for a factor, which cancels against the overlap."""
    return Walker(*(np.linalg.qr(orbitals.T)[0].T for orbitals in walker))


class PairedWalk:
    def __init__(self, system: System, pairing: np.ndarray) -> None:
        """`pairing` is φ[up site, down site]."""
        self.U, self.pairing = system.U, pairing
        # Basis numbers the places of one particle from the last site to the first.
        self.free = [Basis(system, s, 1).hamiltonian.toarray()[::-1, ::-1] for s in (0, 1)]

    def overlap(self, walker: Walker) -> float:
        return float(np.linalg.det(walker.up @ self.pairing @ walker.down.T))

    def evolved(self, walker: Walker, time: float) -> Walker:
        """exp(−time H) on a walker, with U left out."""
        up, down = (scipy.linalg.expm(-time * free) for free in self.free)
        return Walker(walker.up @ up, walker.down @ down)

    def rates(self, walker: Walker) -> np.ndarray:
        """−U ⟨guide| n_↑x n_↓x |walker⟩ / ⟨guide|walker⟩ for each site, by Wick's theorem."""
        a, b = walker
        p, q = b @ self.pairing.T, a @ self.pairing
        inverse = np.linalg.inv(a @ p.T)

        def joined(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return np.sum(left * (inverse @ right), axis=0)

        densities = joined(p, a) * joined(b, q)
        pairs = joined(b, a) * (np.diag(self.pairing) - joined(p, q))
        return -self.U * (densities + pairs)

    def local_energy(self, walker: Walker) -> float:
        """⟨guide| H |walker⟩ / ⟨guide|walker⟩."""
        a, b = walker
        # Free evolution lowers M at this rate, and so log det M at the trace below.
        fall = a @ (self.free[0] @ self.pairing + self.pairing @ self.free[1]) @ b.T
        free = np.trace(np.linalg.solve(a @ self.pairing @ b.T, fall))
        return float(free - self.rates(walker).sum())

    def walk(
        self, walker: Walker, time: float, hazard: float, rng: np.random.Generator
    ) -> tuple[Walker, float, int]:
        """One term of exp(−time H). Returns the walker, its weight's factor, and its vertices.

        Vertices are proposed at the constant rate `hazard`, and each factor is a term's size over
        its probability. Any hazard is exact. One that follows the sum of the rates keeps the
        weights even, which is the compiled walkers' only refinement.
        """
        weight, vertices = 1.0, 0
        while True:
            wait = min(rng.exponential(1 / hazard), time)
            later = self.evolved(walker, wait)
            weight *= self.overlap(later) / self.overlap(walker) * math.exp(hazard * wait)
            if (time := time - wait) == 0:
                return orthonormal(later), weight, vertices
            rates = self.rates(later)
            total = abs(rates).sum()
            site = rng.choice(len(rates), p=abs(rates) / total)
            weight *= math.copysign(total, rates[site]) / hazard
            walker, vertices = orthonormal(vertex(later, site)), vertices + 1
