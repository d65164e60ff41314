"""The lowest level of a sparse symmetric matrix and its states, also if the diagonal is huge.

Lanczos iteration is slow, and loses digits, in proportion to the width of the spectrum. So it works
on S (H − E) S, where the diagonal matrix S shrinks the dear states. The lowest eigenvalue of that
is 0 just if E is the lowest level of H, and the energy of its state is a far better E.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

DENSE_STATES = 200  # below this, a dense solver beats Lanczos
LANCZOS_VECTORS = 20
MAX_DEGENERACY = 12  # states that are searched for; a dense solver finds all
STIFF = 3  # a diagonal up to this many times the hopping's reach is left as it is
# All of these are relative to the hopping's reach.
TOLERANCES = (1e-4, 1e-7, 1e-10, 1e-13)
SAME_LEVEL = 1e-10
# For each tolerance it gives up after so many restarts, and so many restarts × states.
MAX_RESTARTS, MAX_WORK = 1500, 2 * 10**8


class Level(NamedTuple):
    energy: float
    error: float  # of the energy: 0 if it is right to rounding
    states: list[np.ndarray]  # orthonormal; none if they cannot all be found or told apart
    degeneracy: int  # without states, it is at least this
    blur: np.ndarray  # a state is off by this diagonal matrix times a vector no longer than 1


class Matrix:
    """H = diagonal + hops. ``reach`` bounds the sum of absolute values in a row of ``hops``."""

    def __init__(
        self, diagonal: np.ndarray, hops: Callable[[np.ndarray], np.ndarray], reach: float
    ) -> None:
        self.diagonal, self.hops, self.reach, self.size = diagonal, hops, reach, len(diagonal)
        self.scale = np.maximum((diagonal - diagonal.min()) / (STIFF * reach), 1) ** -0.5
        self.stiff = bool(self.scale.min() < 1)

    def energy(self, state: np.ndarray) -> float:
        return float(state @ (self.diagonal * state + self.hops(state)) / (state @ state))

    def shrunk(self, energy: float, vector: np.ndarray) -> np.ndarray:
        """S (H − E) S on a vector."""
        state = self.scale * vector
        return self.scale * ((self.diagonal - energy) * state + self.hops(state))

    def lowest(
        self, energy: float, start: np.ndarray, tolerance: float, without: list[np.ndarray]
    ) -> np.ndarray | None:
        """The lowest eigenvector of ``shrunk`` but for these, or None if it takes too long."""
        # ARPACK's tolerance is relative and it can miss a level at zero, so all is moved below.
        ceiling = ((self.diagonal - energy) * self.scale**2).max() + 2 * self.reach

        def apply(vector: np.ndarray) -> np.ndarray:
            found = self.shrunk(energy, vector) - ceiling * vector
            for other in without:
                found += ceiling * (other @ vector) * other
            return found

        try:
            _, vectors = scipy.sparse.linalg.eigsh(
                scipy.sparse.linalg.LinearOperator((self.size,) * 2, apply, dtype=float),
                k=1,
                which="SA",
                v0=start,
                ncv=LANCZOS_VECTORS,
                tol=tolerance * self.reach / ceiling,
                maxiter=max(MAX_RESTARTS, MAX_WORK // self.size),
            )
        except scipy.sparse.linalg.ArpackNoConvergence:
            return None
        return vectors[:, 0]


def lowest_level(matrix: Matrix, start: np.ndarray, search: bool) -> Level:
    """``start`` must overlap the level. Unless ``search``, the level is taken to have one state."""
    if matrix.size <= DENSE_STATES:
        return _dense(matrix)
    vector, energy, residual = start, matrix.energy(matrix.scale * start), math.inf
    for tolerance in TOLERANCES if matrix.stiff else TOLERANCES[1::2]:
        for _ in range(20):
            if (better := matrix.lowest(energy, vector, tolerance, [])) is None:
                break
            vector, energy = better, matrix.energy(matrix.scale * better)
            residual = float(np.linalg.norm(matrix.shrunk(energy, vector)))
            if residual < 10 * tolerance * matrix.reach:
                break
        if better is None:
            if residual > 10 * TOLERANCES[1] * matrix.reach:
                raise ValueError("the lowest levels lie too close together for Lanczos iteration")
            return Level(energy, 10 * residual, [], 1, matrix.scale)
    vectors, gap = _partners(matrix, energy, vector) if search else ([vector], matrix.reach / 1000)
    return _level(matrix, energy, vectors, residual, gap)


def _partners(matrix: Matrix, energy: float, first: np.ndarray) -> tuple[list[np.ndarray], float]:
    """All vectors of the level, and the gap above it. That is 0 if the search has failed."""
    vectors, random = [first], np.random.default_rng(1)
    while len(vectors) <= MAX_DEGENERACY:
        vector = random.standard_normal(matrix.size)
        for tolerance in TOLERANCES[1:]:
            if (found := matrix.lowest(energy, vector, tolerance, vectors)) is None:
                return vectors, 0.0
            vector, gap = found, float(found @ matrix.shrunk(energy, found))
            if gap > max(100 * tolerance, SAME_LEVEL) * matrix.reach:
                return vectors, gap
        vectors.append(vector)
    return vectors, 0.0


def _dense(matrix: Matrix) -> Level:
    energy = matrix.diagonal.min()
    hops = np.array([matrix.hops(row) for row in np.eye(matrix.size)])
    for _ in range(8 if matrix.stiff else 1):
        shifted = hops + np.diag(matrix.diagonal - energy)
        values, vectors = scipy.linalg.eigh(shifted * np.outer(matrix.scale, matrix.scale))
        energy = matrix.energy(matrix.scale * vectors[:, 0])
    count = np.count_nonzero(values < values[0] + SAME_LEVEL * matrix.reach)
    gap = values[count] - values[0] if count < matrix.size else matrix.reach
    return _level(matrix, energy, list(vectors.T[:count]), 1e-15 * matrix.reach, gap)


def _level(
    matrix: Matrix, energy: float, vectors: list[np.ndarray], residual: float, gap: float
) -> Level:
    if not gap:
        return Level(energy, 0.0, [], len(vectors), matrix.scale)
    states = np.linalg.qr(np.stack(vectors, axis=1) * matrix.scale[:, None])[0]
    return Level(energy, 0.0, list(states.T), len(vectors), matrix.scale * residual / gap)
