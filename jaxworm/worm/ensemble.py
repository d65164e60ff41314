"""What one Markov chain samples."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxworm.base.arrays import Floats
from jaxworm.physics import Hamiltonian, Windows


class Path(NamedTuple):
    """The ensembles that a tempered chain moves between. The first is the job's own.

    Each has the Hamiltonian's hopping, and its diagonal times ``scale``. Up to ``hottest`` the
    scale is 1. Any further ones are a second branch back to the job's own, and close a ring.
    Each array has the temperatures on its first axis, and the species on its second.
    """

    beta: Floats
    scale: Floats
    mu: Floats
    worm_mu: Floats  # in the head's rates. A soft bound at each number makes up the rest
    cutoff: Floats
    windows: NDArray[np.int64]  # [temperature, species, (low, high)]
    log_weight: Floats  # the temperature is visited in proportion to exp(log_weight) × its Z
    hottest: int = 0

    @property
    def branches(self) -> list[NDArray[np.int64]]:
        """The temperatures in order from the hottest to the job's own, for each branch there."""
        straight = np.arange(self.hottest, -1, -1)
        round_about = np.arange(self.hottest, len(self.beta))
        return [straight, np.append(round_about, 0)] if len(round_about) > 1 else [straight]


@dataclass(frozen=True)
class Ensemble:
    """The weight exp(−β(H − μN)), over particle numbers within ``windows``.

    An open worm may add or remove up to ``cutoff`` of worldline, in units of time, beyond its
    species' window. Neither the cutoff, nor μ at a fixed number, nor tempering changes any average.
    """

    h: Hamiltonian
    beta: float
    windows: Windows
    mu: tuple[float, ...]
    cutoff: tuple[float, ...]
    epsilon: float | None = None  # None in continuous time
    observables: tuple[str, ...] = ()
    tempering: str = "auto"  # what the job asks for
    both_sectors: bool = False  # whether μ is left to warm-up, to visit both numbers of a window
    # Whether only the low end of each window is measured, and one species at a time may leave it.
    expanded: bool = False
    mu_guess: tuple[float, ...] | None = None  # where to begin the search for a free μ
    path: Path | None = field(default=None, compare=False)  # if a kernel is to temper
    slabs: int | None = None  # of a saved grid in continuous time; otherwise the kernel chooses

    @property
    def sign_free(self) -> bool:
        return self.h.is_sign_free(self.windows)

    @property
    def confined(self) -> bool:
        """Whether a window leaves out any particle number."""
        return any(window != (0, self.h.sites) for window in self.windows)

    @property
    def mobile(self) -> NDArray[np.bool_]:
        """For each species, whether it may have both particles and holes."""
        low, high = np.array(self.windows).T
        return (high > 0) & (low < self.h.sites)

    @property
    def carriers(self) -> Floats:
        """For each species, the most particles or holes that it may have, whichever are fewer."""
        low, high = np.array(self.windows).T
        return np.minimum(np.minimum(high, self.h.sites - low), self.h.sites / 2)

    @property
    def hop_rates(self) -> Floats:
        """For each species, the rate at which a lone particle hops."""
        return np.array(self.h.hop_rates)

    def whole_path(self) -> Path:
        """Without tempering there is one."""
        own = (self.beta, 1.0, self.mu, self.cutoff, self.windows, 0.0)
        beta, scale, mu, cutoff, windows, log_weight = (np.array([value]) for value in own)
        return self.path or Path(beta, scale, mu, mu, cutoff, windows, log_weight)
