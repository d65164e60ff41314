"""What one Markov chain samples."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxworm.model import Model
from jaxworm.stats.autocorrelation import Floats

Windows = tuple[tuple[int, int], ...]  # (low, high) for each species, both included


class Heats(NamedTuple):
    """The ensembles that a tempered chain moves between. Heat 0 is the job's own.

    Each has the Hamiltonian's hopping, and its diagonal times ``scale``. Up to ``hottest`` the
    scale is 1. Any further heats lead back to heat 0 by another way, and close a ring.
    Each array has the heats on its first axis, and the species on its second.
    """

    beta: Floats
    scale: Floats
    mu: Floats
    worm_mu: Floats  # what the head's rates are made of; a toll at each number makes up the rest
    reach: Floats
    windows: NDArray[np.int64]  # [heat, species, (low, high)]
    log_weight: Floats  # the heat is visited in proportion to exp(log_weight) × its Z
    hottest: int = 0

    @property
    def ways(self) -> list[NDArray[np.int64]]:
        """The heats in order from the hottest to heat 0, for each way there."""
        straight, round_about = (
            np.arange(self.hottest, -1, -1),
            np.arange(self.hottest, len(self.beta)),
        )
        return [straight, np.append(round_about, 0)] if len(round_about) > 1 else [straight]


@dataclass(frozen=True)
class Ensemble:
    """The weight exp(−β(H − μN)), over particle numbers within ``windows``.

    An open worm may add or remove up to ``reach`` of worldline, in units of time, beyond its
    species' window. Neither the reach, nor μ at a fixed number, nor tempering changes any average.
    """

    model: Model
    beta: float
    windows: Windows
    mu: tuple[float, ...]
    reach: tuple[float, ...]
    epsilon: float | None = None  # None in continuous time
    observables: tuple[str, ...] = ()
    tempering: str = "auto"  # what the job asks for
    both_sectors: bool = False  # whether μ is left to warm-up, to visit both numbers of a window
    mu_guess: tuple[float, ...] | None = None  # where to begin the search for a free μ
    heats: Heats | None = field(default=None, compare=False)  # if a kernel is to temper
    gates: int | None = None  # of a saved grid in continuous time; otherwise the kernel chooses

    @property
    def confined(self) -> bool:
        """Whether a window leaves out any particle number."""
        return any(window != (0, self.model.sites) for window in self.windows)

    @property
    def mobile(self) -> NDArray[np.bool_]:
        """For each species, whether it may have both particles and holes."""
        low, high = np.array(self.windows).T
        return (high > 0) & (low < self.model.sites)

    @property
    def carriers(self) -> Floats:
        """For each species, the most particles or holes that it may have, whichever are fewer."""
        low, high = np.array(self.windows).T
        return np.minimum(np.minimum(high, self.model.sites - low), self.model.sites / 2)

    @property
    def hop_rates(self) -> Floats:
        """For each species, the rate at which a lone particle hops."""
        return 2 * self.model.dimension * np.array(self.model.hopping)

    def all_heats(self) -> Heats:
        """Without tempering there is one."""
        own = (self.beta, 1.0, self.mu, self.reach, self.windows, 0.0)
        beta, scale, mu, reach, windows, log_weight = (np.array([value]) for value in own)
        return self.heats or Heats(beta, scale, mu, mu, reach, windows, log_weight)
