"""Choose what changes a chain's speed but none of its averages: the reach and the worm's μ."""

import functools
from typing import Any

import jax
import numpy as np
import optax
from numpy.typing import ArrayLike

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


def first_guess(ensemble: Ensemble, scale: Floats | float = 1.0) -> Floats:
    """A mean-field μ for the middle of each window; far off for a species that cannot move."""
    model, band = ensemble.model, ensemble.hop_rates
    filling = np.mean(ensemble.windows, axis=1) / model.sites
    energies = np.sort(lattice.site_energies(model), axis=1)
    last = np.maximum(np.round(filling * model.sites).astype(int) - 1, 0)
    diagonal = energies[np.arange(model.species), last] + model.U * filling[::-1] * ensemble.mobile
    curve = -np.cos(np.pi * filling) if model.dimension == 1 else 2 * filling - 1
    far_off = (2 * filling - 1) * (abs(model.U) + 4 * band)
    return scale * diagonal + np.where(ensemble.mobile, band * curve, far_off)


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
    In a tempered ensemble its arrays have a first axis for the heats.
    """

    def __init__(self, ensemble: Ensemble, balance: bool) -> None:
        model = ensemble.model
        low, high = np.array(ensemble.windows).T
        self.wanted, guess = (
            np.array(ensemble.mu),
            np.array(ensemble.mu_guess or first_guess(ensemble)),
        )
        beta, reach = np.array(ensemble.beta), np.array(ensemble.reach)
        if heats := ensemble.heats:
            beta, reach, guess = heats.beta[:, None], heats.reach, heats.mu
            self.wanted = heats.scale[:, None] * self.wanted
        self.free = (low == high) | balance
        self.balanced = self.free & (low < high)
        # The passages that give the density matrix are not kept by sector, to be reweighted.
        movable = self.free | ("momentum" not in ensemble.observables)
        self.moves = movable & ensemble.mobile & (high - low < model.sites)
        self.moves |= self.balanced
        self.mu = np.where(self.free, guess, self.wanted)
        self.centre = (low + high) / 2
        # In a dilute gas a worm seldom finds a worldline to erase, so nearly every round leans
        # upward. Without a tolerance μ would sink until that species no longer moved.
        self.tolerance = TOLERANCE * reach
        self.half_width = beta * (high - low) / 2
        self.unit = 0.1 / np.where(low == high, reach, beta)
        coupling = abs(model.U) * (heats.scale[:, None] if heats else 1)
        scale = 0.05 * coupling + 0.01 * model.dimension * np.array(model.hopping)
        if ensemble.mu_guess and not heats:
            scale = np.minimum(scale, 8 * self.unit)
        self.sizes = np.maximum(scale / self.unit, 1).astype(np.float32)
        self.last = np.zeros_like(self.sizes)

    def lean(self, stray: Floats, steps: Floats, strict: ArrayLike = False) -> Floats:
        """For each species +1 if μ is too high, −1 if too low, and 0 if right or unknown."""
        tolerance = np.where(strict, 0, self.tolerance)
        beyond = np.abs(stray) > np.where(self.balanced, 0, self.half_width + tolerance) * steps
        # A μ that has left the user's goes back if worms lean from the wall into the window.
        away = np.sign(self.mu - self.wanted) * ~self.free
        homeward = away * (away * stray > (tolerance - self.half_width) * steps)
        return np.where(beyond, np.sign(stray), homeward) * self.moves

    def slope(self, sums: Sums) -> Floats:
        """The lean; but for a balanced species, toward which sector its closures lean."""
        slope = self.lean(sums["stray"], sums["steps"])
        if sums["closures"] >= 8:
            sectors = np.sign(sums["sampled_number"] - self.centre * sums["closures"])
            slope = np.where(self.balanced, sectors, slope)
        return slope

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
