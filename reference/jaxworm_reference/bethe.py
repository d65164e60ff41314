"""Ground energies of equal-mass fermions on a ring, from the nested Bethe ansatz.

With θ(x) = 2 arctan(x/u), the N momenta k and the M spin rapidities λ satisfy

    L k_j + Σ_α θ(s_j − λ_α) = 2π I_j,
    Σ_j θ(λ_α − s_j) − Σ_β θ((λ_α − λ_β)/2) = 2π J_α.

On the lattice s = sin k and u = U/4t (Lieb and Wu); in the continuum s = k and u = mg/2 (Gaudin,
Yang). I is half-odd for odd M, J is half-odd for even N − M, and |J| < (N − M)/2.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import scipy.optimize

Equations = Callable[[np.ndarray, float], np.ndarray]

_TOLERANCE = 1e-10  # on the phases
# Below this |u| rounding spoils the phases, and first order in the coupling is exact to O(u²).
_WEAK = 1e-5


def lieb_wu(length: int, particles: Sequence[int], hopping: float, U: float) -> float:
    """The fermion ground energy on a ring of `length` sites, with 2t per particle included."""
    if length < 2 or hopping <= 0:
        raise ValueError("the ring needs two or more sites and a positive hopping")
    if len(particles) != 2 or not all(0 <= n <= length for n in particles):
        raise ValueError(f"give two particle numbers between 0 and {length}")
    fewer, more = sorted(particles)
    return hopping * (_hubbard(length, fewer, more, U / hopping) + 2 * (fewer + more))


def gaudin_yang(length: float, particles: Sequence[int], mass: float, g: float) -> float:
    """The fermion ground energy of H = Σ p²/2m + g Σ δ(x_↑ − x_↓) on a ring.

    Attraction needs an odd number of each species.
    """
    if length <= 0 or mass <= 0:
        raise ValueError("the length and the mass must be positive")
    if len(particles) != 2 or min(particles) < 0:
        raise ValueError("give two particle numbers, neither negative")
    fewer, more = sorted(particles)
    if g < 0 and fewer > 0 and not fewer % 2 == more % 2 == 1:
        raise ValueError("attraction in the continuum is solved only for odd particle numbers")
    u = mass * g * length / 2  # on a ring of unit length

    def squared_momenta(u: float) -> float:
        if u == 0 or fewer == 0:
            return sum(np.sum(_free_momenta(n) ** 2) for n in particles)
        if u < 0:
            return _paired_squared_momenta(fewer, more, u)
        return min(np.sum(k**2) for k in _candidates(1, fewer, more, u, lattice=False))

    return _linear_if_weak(squared_momenta, u) / (2 * mass * length**2)


def _free_momenta(particles: int) -> np.ndarray:
    return 2 * np.pi * (np.arange(particles) - particles // 2)


def _linear_if_weak(energy: Callable[[float], float], u: float) -> float:
    if 0 < abs(u) < _WEAK:
        return float(energy(0) + abs(u) / _WEAK * (energy(math.copysign(_WEAK, u)) - energy(0)))
    return float(energy(u))


def _hubbard(length: int, fewer: int, more: int, U: float) -> float:
    """The ground energy at t = 1, without the 2t per particle."""
    if U == 0 or fewer == 0 or more == length:
        free = sum(-2 * np.cos(_free_momenta(n) / length).sum() for n in (fewer, more))
        return float(free + U * fewer)
    excess = fewer + more - length
    if length % 2 and (U < 0 or excess > 0):
        raise ValueError(
            "attraction, and filling beyond one half, need a ring of even length: "
            "they are solved by exchanging particles and holes"
        )
    if U < 0:
        return U * fewer + _hubbard(
            length, min(fewer, length - more), max(fewer, length - more), -U
        )
    if excess > 0:
        return U * excess + _hubbard(length, length - more, length - fewer, U)

    def energy(u: float) -> float:
        if u == 0:
            return _hubbard(length, fewer, more, 0)
        return min(-2 * np.cos(k).sum() for k in _candidates(length, fewer, more, u, lattice=True))

    return _linear_if_weak(energy, U / 4)


def _quantum_numbers(fewer: int, more: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The sets (I, J) among which the ground state lies, up to reflection.

    With both numbers odd no hop has a sign, the ground state is unique, and both sets are
    symmetric. Otherwise the spins' momentum 2πΣJ/N acts on the charges as a flux, and the best
    ΣJ changes with the coupling. Each ΣJ is tried with its most compact J, and so is the multiplet
    of next higher spin, which has one rapidity less.
    """
    total = fewer + more
    charges = np.arange(total) - (total - 1) / 2
    if fewer % 2 == more % 2 == 1:
        yield charges, np.arange(fewer) - (fewer - 1) / 2
        return
    for flipped in (fewer, fewer - 1):
        shifts = (0.0, -1.0) if (total + flipped) % 2 else (-0.5,)
        vacancies = np.arange(total - flipped) - (total - flipped - 1) / 2
        for raised in range(flipped * (total - 2 * flipped) + 1):
            # From the lowest block, raise the numbers in turn, the highest first.
            order = np.arange(flipped)
            spins = vacancies[order + (raised + order) // max(flipped, 1)]
            if 0 <= spins.sum() <= total:
                yield from ((charges + shift, spins) for shift in shifts)


def _candidates(
    length: int, fewer: int, more: int, u: float, lattice: bool
) -> Iterator[np.ndarray]:
    """The momenta of each candidate for the repulsive ground state."""
    total = fewer + more
    strong = max(u, 10.0 if lattice else 30.0 * total)
    for charges, spins in _quantum_numbers(fewer, more):
        # As u → ∞ the charges are free, and the spins are near those of dilute magnons.
        momenta = 2 * np.pi * (charges + spins.sum() / total) / length
        guess = np.concatenate([momenta, np.tan(np.pi * spins / total)])
        equations = partial(_real_phases, length, lattice, charges, spins)
        yield _follow(equations, guess, strong, u)[:total]


def _real_phases(
    length: int, lattice: bool, charges: np.ndarray, spins: np.ndarray, roots: np.ndarray, u: float
) -> np.ndarray:
    k, scaled = np.split(roots, [len(charges)])
    # λ grows as u at strong coupling, so the unknowns are λ/(1 + u).
    rapidities = scaled * (1 + u)
    mixed = 2 * np.arctan(np.subtract.outer(np.sin(k) if lattice else k, rapidities) / u)
    magnons = 2 * np.arctan(np.subtract.outer(rapidities, rapidities) / (2 * u))
    return np.concatenate(
        [
            length * k + mixed.sum(axis=1) - 2 * np.pi * charges,
            -mixed.sum(axis=0) - magnons.sum(axis=1) - 2 * np.pi * spins,
        ]
    )


def _paired_squared_momenta(pairs: int, more: int, u: float) -> float:
    """Σk² for attraction at unit length, where each λ binds two momenta k = x ± iy.

    The pairs are not taken to be ideal strings, λ ± i|u|, which they are only for |u| ≫ 1.
    """
    free = _free_momenta(more)
    inner = abs(free) < np.pi * pairs
    weak = min(-u, 1e-2)
    # At weak coupling the pairs sit at the free momenta, with y² = 2|u|.
    guess = np.concatenate([free[inner], np.ones(pairs), free[inner], free[~inner]])
    roots = _follow(partial(_paired_phases, free[inner], free[~inner]), guess, weak, -u)
    k, _, lone = _unpack_pairs(roots, pairs, -u)
    return float(2 * np.sum(k**2).real + np.sum(lone**2))


def _unpack_pairs(roots: np.ndarray, pairs: int, binding: float) -> tuple[np.ndarray, ...]:
    x, scaled, rapidities, lone = np.split(roots, pairs * np.arange(1, 4))
    return x + 1j * scaled * math.sqrt(binding * (2 + binding)), rapidities, lone


def _paired_phases(
    free_paired: np.ndarray, free_lone: np.ndarray, roots: np.ndarray, binding: float
) -> np.ndarray:
    """The Bethe equations at u = −binding, each phase counted from its value at u = 0."""
    k, rapidities, lone = _unpack_pairs(roots, len(free_paired), binding)
    order = np.sign(np.subtract.outer(free_paired, free_paired))
    others = order != 0
    gap = np.subtract.outer(k, rapidities)

    def phase(x: np.ndarray, width: np.ndarray | float, side: np.ndarray) -> np.ndarray:
        return np.where(side != 0, side * np.arctan2(width, side * x), 0.0)

    # Summed over a pair's two momenta and its rapidity, the singular phases within it cancel.
    mixed = 2 * phase(gap.real, binding + gap.imag, order)
    mixed += 2 * phase(gap.real, binding - gap.imag, order)
    magnons = 2 * phase(np.subtract.outer(rapidities, rapidities), 2 * binding, order)
    side = np.sign(np.subtract.outer(free_lone, free_paired))
    passing = 2 * phase(np.subtract.outer(lone, rapidities), binding, side)
    centre = 2 * (k.real - free_paired) + (mixed - mixed.T - magnons).sum(axis=1) - passing.sum(0)

    # The equation for k itself, solved for the small distance from the ideal string.
    ratios = np.divide(gap + 1j * binding, gap - 1j * binding, np.ones_like(gap), where=others)
    own = gap.diagonal()
    distance = own - 1j * binding - np.exp(1j * k) * (own + 1j * binding) * ratios.prod(axis=1)
    distance /= binding
    unbound = lone - free_lone + passing.sum(axis=1)
    return np.concatenate([centre, distance.real, distance.imag, unbound])


def _follow(equations: Equations, guess: np.ndarray, start: float, end: float) -> np.ndarray:
    """The roots at the coupling `end`, followed from `start`, where `guess` is close to them."""

    def solve(guess: np.ndarray, coupling: float) -> np.ndarray | None:
        found = scipy.optimize.root(equations, guess, args=(coupling,), tol=1e-14)
        # Rounding errors in the roots are magnified by 1/u.
        return found.x if abs(found.fun).max() < _TOLERANCE * (1 + 1e-2 / coupling) else None

    roots = solve(guess, start)
    coupling, factor, slope = start, 2.0, np.zeros_like(guess)
    while roots is not None and factor > 1.001:
        if coupling == end:
            return roots
        trial = min(max(end, coupling / factor), coupling * factor)
        found = solve(roots + slope * (trial - coupling), trial)
        if found is None:
            factor = math.sqrt(factor)
        else:
            slope = (found - roots) / (trial - coupling)
            roots, coupling, factor = found, trial, min(factor**1.5, 2.0)
    raise ValueError("the Bethe equations did not converge at this coupling")
