"""Paired walkers in plain Python: projection in continuous time for two species of fermions.

Expand exp(−τH) in U. Each term is free evolution, broken by vertices −U n_↑x n_↓x, and both take
a Slater determinant to a determinant. So a walker is one determinant for each species, with the
orbitals A[orbital, site] and B[orbital, site].

The trial state is the BCS state (Σ_xy φ_xy c†_↑x c†_↓y)^N |0⟩ / N!. Its overlap with a walker is
det M, where M = A φ Bᵀ. A walker of weight w stands for the state w |A, B⟩ / det M, so the sum of
the weights is the trial state's overlap with the projected state, and falls as exp(−τE).

**Unpaired particles** each have an orbital χ of their own in the trial state. Give the other
species a further site for each, which is always filled and which H never touches, and let χ be the
pair function between that site and the lattice. Then all formulas stay. If χ is complex, as a plane
wave is, the walkers stay real and their weights get a phase.

**Repulsion** would give each vertex a minus sign. So write U n_↑n_↓ = U n_↑ − U n_↑(1 − n_↓): the
first term is free, and the second is an attraction between a ↑ particle and a ↓ hole. Any share
of U may be written with the species exchanged.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from jaxworm_reference.fock import Basis
from jaxworm_reference.system import Improvement, System


class Walker(NamedTuple):
    up: np.ndarray
    down: np.ndarray


def pinned(orbitals: np.ndarray, site: int, target: int | None = None) -> np.ndarray:
    """n_x on a determinant; or, with a target y, c†_y c_x.

    Adding one orbital to another changes nothing. So eliminate x from all orbitals but one, and
    what n_x keeps of that one is its part on x.
    """
    kept = int(np.argmax(abs(orbitals[:, site])))
    height = orbitals[kept, site]
    result = orbitals - np.outer(orbitals[:, site] / height, orbitals[kept])
    result[kept, site if target is None else target] = height
    return result


def vertex(walker: Walker, site: int) -> Walker:
    """n_↑x n_↓x on a walker."""
    return Walker(pinned(walker.up, site), pinned(walker.down, site))


def orthonormal(walker: Walker) -> Walker:
    """The same state but for a factor, which cancels against the overlap."""
    return Walker(*(np.linalg.qr(orbitals.T)[0].T for orbitals in walker))


class PairedWalk:
    def __init__(
        self,
        system: System,
        pairing: np.ndarray,
        unpaired: tuple[ArrayLike, ArrayLike] = ((), ()),
    ) -> None:
        """`pairing` is φ[up site, down site], and `unpaired` has χ[orbital, site] by species."""
        self.U, self.pairing = system.U, pairing
        self.unpaired = [np.reshape(orbitals, (-1, len(pairing))) for orbitals in unpaired]
        # Basis numbers the places of one particle from the last site to the first.
        self.free = [Basis(system, s, 1).hamiltonian.toarray()[::-1, ::-1] for s in (0, 1)]

    def bordered(self, walker: Walker) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A, B and φ, with the further sites after those of the lattice."""
        up, down = self.unpaired
        pairing = np.block([[self.pairing, up.T], [down, np.zeros((len(down), len(up)))]])
        a = scipy.linalg.block_diag(walker.up, np.eye(len(down)))
        return a, scipy.linalg.block_diag(walker.down, np.eye(len(up))), pairing

    def overlap(self, walker: Walker) -> Any:
        """A float, or a complex number if the trial state is complex; and so is all below."""
        a, b, pairing = self.bordered(walker)
        return np.linalg.det(a @ pairing @ b.T).item()

    def vertex(self, walker: Walker, site: int) -> Walker:
        return vertex(walker, site)

    def evolved(self, walker: Walker, time: float) -> Walker:
        """exp(−time H) on a walker, without the vertices."""
        up, down = (scipy.linalg.expm(-time * free) for free in self.free)
        return Walker(walker.up @ up, walker.down @ down)

    def _occupations(self, walker: Walker) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """⟨trial| O |walker⟩ / ⟨trial|walker⟩ for n_↑x, n_↓x and n_↑x n_↓x, by Wick's theorem."""
        a, b, pairing = self.bordered(walker)
        p, q = b @ pairing.T, a @ pairing
        inverse, sites = np.linalg.inv(a @ p.T), len(self.pairing)

        def joined(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return np.sum(left[:, :sites] * (inverse @ right[:, :sites]), axis=0)

        pairs = joined(b, a) * (np.diag(self.pairing) - joined(p, q))
        return joined(p, a), joined(b, q), joined(p, a) * joined(b, q) + pairs

    def rates(self, walker: Walker) -> np.ndarray:
        """Of a vertex at each site: its share of −H between the trial state and the walker."""
        return -self.U * self._occupations(walker)[2]

    def local_energy(self, walker: Walker) -> Any:
        """⟨trial| H |walker⟩ / ⟨trial|walker⟩."""
        a, b, pairing = self.bordered(walker)
        up, down = (
            np.pad(h, (0, n - len(h))) for h, n in zip(self.free, pairing.shape, strict=True)
        )
        # Free evolution lowers M at this rate, and so log det M at the trace below.
        fall = a @ (up @ pairing + pairing @ down) @ b.T
        free = np.trace(np.linalg.solve(a @ pairing @ b.T, fall))
        return (free - self.rates(walker).sum()).item()

    def walk(
        self, walker: Walker, time: float, hazard: float, rng: np.random.Generator
    ) -> tuple[Walker, Any, int]:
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
            weight *= total * (rates[site] / abs(rates[site])) / hazard
            walker, vertices = orthonormal(self.vertex(later, site)), vertices + 1


class RepulsiveWalk(PairedWalk):
    """The expansion for U > 0. Vertex x is n_↑x (1 − n_↓x), and vertex sites + x its mirror image.

    They take the `shares` of U, which add up to 1.
    """

    def __init__(
        self,
        system: System,
        pairing: np.ndarray,
        unpaired: tuple[ArrayLike, ArrayLike] = ((), ()),
        shares: tuple[float, float] = (0.75, 0.25),
    ) -> None:
        super().__init__(system, pairing, unpaired)
        self.couplings = self.U * np.array(shares)
        for species, coupling in enumerate(self.couplings):
            self.free[species] = self.free[species] + coupling * np.eye(system.sites)

    def vertex(self, walker: Walker, site: int) -> Walker:
        """1 − n_x takes the site out of every orbital."""
        mirrored, site = divmod(site, len(self.pairing))
        elsewhere = np.arange(len(self.pairing)) != site
        if mirrored:
            return Walker(walker.up * elsewhere, pinned(walker.down, site))
        return Walker(pinned(walker.up, site), walker.down * elsewhere)

    def rates(self, walker: Walker) -> np.ndarray:
        up, down, both = self._occupations(walker)
        return np.concatenate([self.couplings[0] * (up - both), self.couplings[1] * (down - both)])


class ImprovedWalk(PairedWalk):
    """With the terms of an `Improvement`. Each vertex has a number, and is one of `moves`."""

    def __init__(
        self,
        system: System,
        improvement: Improvement,
        pairing: np.ndarray,
        unpaired: tuple[ArrayLike, ArrayLike] = ((), ()),
    ) -> None:
        super().__init__(system, pairing, unpaired)
        links, hop = system.links(), improvement.pair_hop
        # As (the pair's site, its next site, their share of U).
        self.moves = [(x, x, 1 - len(system.directions) * hop) for x in range(system.sites)]
        self.moves += [move for x, y, _ in links for move in ((x, y, hop), (y, x, hop))]
        for axis in range(len(system.shape)):
            h = 2 * np.eye(system.sites)
            for x, y, _ in (link for link in links if link[2] == axis):
                h[x, y] -= 1
                h[y, x] -= 1
            for species, hopping in enumerate(system.hopping):
                self.free[species] = self.free[species] + hopping * improvement.quartic * h @ h

    def vertex(self, walker: Walker, site: int) -> Walker:
        x, y, _ = self.moves[site]
        return Walker(pinned(walker.up, x, y), pinned(walker.down, x, y))

    def rates(self, walker: Walker) -> np.ndarray:
        """By their definition, where the compiled walkers use Wick's theorem."""
        after = [x[2] * self.overlap(self.vertex(walker, n)) for n, x in enumerate(self.moves)]
        return -self.U * np.array(after) / self.overlap(walker)
