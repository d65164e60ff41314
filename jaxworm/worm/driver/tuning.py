"""Choose what changes a chain's speed but none of its averages: the cutoff and the worm's μ."""

import numpy as np
from numpy.typing import ArrayLike

from jaxworm.base.arrays import Arrays, Floats
from jaxworm.physics import Hamiltonian, Windows
from jaxworm.worm import freezing
from jaxworm.worm.ensemble import Ensemble

TOLERANCE = 0.2  # of the cutoff: how far a worm may lie beyond its window, on average
GUESSED_STEP = 2  # in a tuner's units


def choose_cutoff(h: Hamiltonian, beta: float, windows: Windows) -> tuple[float, ...]:
    """Long enough to wrap the box, or the winding freezes; no longer, or worms stay open long.

    A head gets round by passing from one worldline to the next, at about the speed of sound.
    """
    cutoff = []
    for hopping, (low, high) in zip(h.hopping, windows, strict=True):
        carriers = max(1, min(high, h.sites - low))
        spacing = (h.sites / carriers) ** (1 / h.lattice.dimension)
        cutoff.append(min(beta, spacing * max(h.lattice.widths) / (12 * hopping)))
    return tuple(cutoff)


def first_guess(ensemble: Ensemble, scale: Floats | float = 1.0) -> Floats:
    """A mean-field μ for the middle of each window; far off for a species that cannot move."""
    h, band = ensemble.h, ensemble.hop_rates
    filling = np.mean(ensemble.windows, axis=1) / h.sites
    energies = np.sort(h.site_energies(), axis=1)
    last = np.maximum(np.round(filling * h.sites).astype(int) - 1, 0)
    diagonal = energies[np.arange(len(h.species)), last] + h.U * filling[::-1] * ensemble.mobile
    curve = -np.cos(np.pi * filling) if h.lattice.dimension == 1 else 2 * filling - 1
    far_off = (2 * filling - 1) * (abs(h.U) + 4 * band)
    return scale * diagonal + np.where(ensemble.mobile, band * curve, far_off)


class Tuner:
    """Finds the μ that the worms are run at: under tempering, one for each temperature.

    A worm that mostly makes its species' worldlines longer, or shorter, than its window allows
    stays open for long. At a fixed number μ changes no average, and is moved
    until there is no such imbalance. In a window it leaves the job's value only as far as it must.
    Where ``both_sectors`` of a window are wanted, it is moved until they are visited equally.
    """

    def __init__(self, ensemble: Ensemble) -> None:
        h, path = ensemble.h, ensemble.path
        low, high = np.array(ensemble.windows).T
        beta, cutoff, scale = np.array(ensemble.beta), np.array(ensemble.cutoff), np.array(1.0)
        guess = np.array(ensemble.mu_guess or first_guess(ensemble))
        if path:
            beta, scale = path.beta[:, None], path.scale[:, None]
            cutoff, guess = path.cutoff, path.mu
        self.wanted = scale * ensemble.mu  # the job's own
        # By species: whose μ the job does not fix, whose sectors are balanced, whose μ moves.
        self.free = (low == high) | ensemble.both_sectors
        self.balanced = self.free & (low < high)
        # The density matrix is not summed sector by sector, so it could not be reweighted in μ.
        movable = self.free | ("momentum" not in ensemble.observables)
        self.moves = movable & ensemble.mobile & (high - low < h.sites) | self.balanced
        # A μ far outside the band would trap the first worm: approach it from within.
        remote = self.moves & (np.ptp(freezing.pinned(ensemble).windows, axis=1) == 0)
        self.mu = np.where(self.free | remote, guess, self.wanted)
        self.centre, self.half_width = (low + high) / 2, beta * (high - low) / 2
        # In a dilute gas a worm seldom finds a worldline to erase, so nearly every round has an
        # excess. Without a tolerance μ would sink until that species no longer moved.
        self.tolerance = TOLERANCE * cutoff
        self.unit = 0.1 / np.where(low == high, cutoff, beta)  # changes a worm's weight by 10%
        first = 0.05 * (abs(h.U) * scale) + 0.01 * h.lattice.dimension * np.array(h.hopping)
        # From a good guess, long steps would only make μ swing, as cold chains follow it late.
        self.longest = GUESSED_STEP if ensemble.mu_guess and not path else np.inf
        # The size of the next step, and the last step taken, both in units.
        self.sizes = np.clip(first / self.unit, 1, self.longest).astype(np.float32)
        self.last = np.zeros_like(self.sizes)

    def imbalance(self, excess: Floats, steps: Floats, strict: ArrayLike = False) -> Floats:
        """For each species +1 if μ is too high, −1 if too low, and 0 if right or unknown."""
        tolerance = np.where(strict, 0, self.tolerance)
        beyond = np.abs(excess) > np.where(self.balanced, 0, self.half_width + tolerance) * steps
        # A μ that has left the user's goes back if worms tend from the bound into the window.
        away = np.sign(self.mu - self.wanted) * ~self.free
        homeward = away * (away * excess > (tolerance - self.half_width) * steps)
        return np.where(beyond, np.sign(excess), homeward) * self.moves

    def slope(self, sums: Arrays) -> Floats:
        """The imbalance; but for a balanced species, toward which sector its closures tend."""
        slope = self.imbalance(sums["excess"], sums["steps"])
        if sums["closures"] >= 8:
            sectors = np.sign(sums["sampled_number"] - self.centre * sums["closures"])
            slope = np.where(self.balanced, sectors, slope)
        return slope

    def update(self, slope: Floats) -> None:
        """By Rprop: a step grows while the slope keeps its sign. At a turn it halves, and waits."""
        trend, sizes = slope * self.last, np.minimum(self.sizes, self.longest)
        scaled = np.clip(np.where(trend > 0, 1.25 * sizes, sizes / 2), 1, 1e9)
        self.sizes = np.where(trend == 0, sizes, scaled).astype(np.float32)
        self.last = np.where(trend < 0, 0, self.sizes * np.sign(slope)).astype(np.float32)
        moved = self.mu - self.unit * self.last
        passed = ~self.free & ((moved - self.wanted) * (self.mu - self.wanted) < 0)
        self.mu = np.where(passed, self.wanted, moved)

    def recentre(self, mus: Floats, slopes: Floats) -> None:
        """After an epoch of warm-up, whose rounds had these μ and slopes.

        The chains follow a change of μ with a delay, so μ overshoots and swings about its goal.
        Put it in the middle of the swing, and make its steps smaller unless it is still on its way.
        """
        late = len(mus) // 4
        swung = (slopes[late:] > 0).any(axis=0) & (slopes[late:] < 0).any(axis=0)
        self.mu = np.where(swung & self.free, mus[late:].mean(axis=0), self.mu)
        smaller = np.clip(mus[late:].std(axis=0) / (8 * self.unit), 1, self.sizes)
        travelling = np.abs(slopes[-late:].mean(axis=0)) == 1
        self.sizes = np.where(travelling & ~swung, self.sizes, smaller).astype(np.float32)
