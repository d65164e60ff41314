"""Choose what changes a chain's speed but none of its averages: the reach and the worm's μ."""

import functools
from typing import Any

import jax
import numpy as np
import optax

from jaxworm.model import Model
from jaxworm.physics import lattice
from jaxworm.worm.driver.measurements import Sums
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels.interface import Floats

TOLERANCE = 0.2  # of the reach: how far a worm may lean beyond its window, on average


def choose_reach(
    model: Model, beta: float, windows: tuple[tuple[int, int], ...]
) -> tuple[float, ...]:
    """Long enough to wrap the box, or the winding freezes; no longer, or worms stay open long.

    A head gets round by passing from one worldline to the next, at about the speed of sound.
    """
    reach = []
    for hopping, (low, high) in zip(model.hopping, windows, strict=True):
        carriers = max(1, min(high, model.sites - low))
        spacing = (model.sites / carriers) ** (1 / model.dimension)
        reach.append(min(beta, spacing * max(model.shape) / (12 * hopping)))
    return tuple(reach)


def first_guess(ensemble: Ensemble) -> Floats:
    """A mean-field μ for the middle of each window; far off for a species that cannot move."""
    model = ensemble.model
    numbers = np.mean(ensemble.windows, axis=1)
    others = (numbers[::-1] if model.species == 2 else 0 * numbers) / model.sites
    guess = []
    for species, energies in enumerate(np.sort(lattice.site_energies(model), axis=1)):
        band = 2 * model.dimension * model.hopping[species]
        filling = numbers[species] / model.sites
        curve = -np.cos(np.pi * filling) if model.dimension == 1 else 2 * filling - 1
        mu = (
            energies[max(round(numbers[species]) - 1, 0)] + band * curve + model.U * others[species]
        )
        if filling in (0, 1):
            mu = energies[-round(filling)] + (2 * filling - 1) * (abs(model.U) + 4 * band)
        guess.append(mu)
    return np.array(guess)


@functools.cache
def _rprop() -> Any:
    """Steps of at least 1, which grow while the slope keeps its sign. Its size is not needed."""
    rule = optax.scale_by_rprop(
        1.0, eta_minus=0.5, eta_plus=1.25, min_step_size=1, max_step_size=1e9
    )
    return jax.jit(rule.update)


class Tuner:
    """Moves μ until a worm leans neither above its window nor below, which keeps worms short.

    With ``balance``, or at a fixed number, μ is free. In a window it stays at the user's value,
    unless that pins the head to a wall, where it would never come back to close.
    """

    def __init__(self, ensemble: Ensemble, balance: bool) -> None:
        model = ensemble.model
        low, high = np.array(ensemble.windows).T
        self.wanted, guess = np.array(ensemble.mu), first_guess(ensemble)
        self.free = (low == high) | balance
        self.balanced = self.free & (low < high)
        # The passages that give the density matrix are not kept by sector, to be reweighted.
        movable = self.free | ("momentum" not in ensemble.observables)
        self.moves = movable & (high > 0) & (low < model.sites) & (high - low < model.sites)
        self.moves |= self.balanced
        self.mu = np.where(self.free, guess, self.wanted)
        self.centre = (low + high) / 2
        # In a dilute gas a worm seldom finds a worldline to erase, so nearly every round leans
        # upward. Without a tolerance μ would sink until that species no longer moved.
        tolerance = TOLERANCE * np.array(ensemble.reach)
        self.half_width = np.where(self.balanced, 0, ensemble.beta * (high - low) / 2 + tolerance)
        self.unit = 0.1 / np.where(low == high, ensemble.reach, ensemble.beta)
        scale = 0.05 * abs(model.U) + 0.01 * model.dimension * np.array(model.hopping)
        self.sizes = np.maximum(scale / self.unit, 1).astype(np.float32)
        self.last = np.zeros(model.species, dtype=np.float32)

    def slope(self, sums: Sums) -> Floats:
        """For each species +1 if μ is too high, −1 if too low, and 0 if right or unknown."""
        excess = np.abs(sums["stray"]) > self.half_width * sums["steps"]
        homeward = np.where(self.free | (sums["steps"] == 0), 0, np.sign(self.mu - self.wanted))
        slope = np.where(excess, np.sign(sums["stray"]), homeward)
        if sums["closures"] >= 8:
            sectors = np.sign(sums["sampled_number"] - self.centre * sums["closures"])
            slope = np.where(self.balanced, sectors, slope)
        return slope * self.moves

    def update(self, slope: Floats) -> None:
        state = optax.ScaleByRpropState(self.sizes, self.last)
        _, state = _rprop()(np.float32(slope), state)
        # The state holds this round's step. The update that optax returns lags one behind.
        self.sizes, self.last = (np.array(x, dtype=np.float32) for x in state)
        moved = self.mu - self.unit * self.last
        passed = ~self.free & ((moved - self.wanted) * (self.mu - self.wanted) < 0)
        self.mu = np.where(passed, self.wanted, moved)

    def recentre(self, mus: Floats, slopes: Floats) -> None:
        """After an epoch whose rounds had these μ and slopes.

        The chains answer late, so μ swings about its goal. Go to the middle, with smaller steps.
        """
        late = len(mus) // 4
        swung = (slopes[late:] > 0).any(axis=0) & (slopes[late:] < 0).any(axis=0)
        self.mu = np.where(swung & self.free, mus[late:].mean(axis=0), self.mu)
        smaller = np.clip(mus[late:].std(axis=0) / (8 * self.unit), 1, self.sizes)
        travelling = np.abs(slopes[-late:].mean(axis=0)) == 1
        self.sizes = np.where(travelling & ~swung, self.sizes, smaller).astype(np.float32)

    def save(self) -> dict[str, Any]:
        return {"mu": self.mu, "sizes": self.sizes, "last": self.last}

    def load(self, saved: dict[str, Any]) -> None:
        self.mu, self.sizes, self.last = saved["mu"], saved["sizes"], saved["last"]
