"""Which temperatures a tempered chain visits, and what the path through them costs.

The straight branch raises the temperature, which frees whatever a barrier holds. It cannot free two
species that must hop together, as tight pairs do: when it is warm enough for a worm to make such
double hops, they are too rare to be made. So with a strong coupling there is a second branch, on
which β falls as λ and the diagonal energy as λ too. That keeps βt²/U, and so the number of double
hops, while it unbinds them. It cannot replace the first, since it may reorder the states.
"""

import math
from itertools import pairwise

import numpy as np

from jaxworm.base.arrays import Floats
from jaxworm.worm import freezing
from jaxworm.worm.driver.tuning import choose_cutoff, first_guess
from jaxworm.worm.ensemble import Ensemble, Path

SPACING = 1.5  # between neighbours, in standard deviations of the logarithm of their weights' ratio
MAX_LENGTH = 1024  # on each branch
LOOSE = 6  # β × the scaled energies, below which the particle numbers are loose
UNBOUND = 4  # β × the scaled energies, where the second branch turns toward the hottest temperature
AFFORDABLE_LENGTH = 64  # on the straight branch; a round trip grows as their fourth power
AFFORDABLE_RUNG = 2**17  # steps of a round trip. A ladder has dozens of rungs to warm up


def most_hops(ensemble: Ensemble) -> float:
    """About the hops of a closed configuration, were nothing to hold the particles."""
    carriers = ensemble.carriers
    free = carriers * (1 - carriers / ensemble.h.sites)
    return float(ensemble.beta * ensemble.hop_rates @ free)


def round_trip_steps(ensemble: Ensemble) -> float:
    """The number of hops has to diffuse down to 0 and back."""
    return 4 * most_hops(ensemble) ** 2


def choose_temperatures(ensemble: Ensemble) -> tuple[Floats, Floats, int]:
    """The β and the scale along a ``Path`` to where no barrier is left, and its ``hottest``."""
    span = freezing.energy_span(ensemble)
    cold, hot = np.log([[ensemble.beta] * 2, [min(ensemble.beta, 1 / span)] * 2])
    logs = straight = _spaced(ensemble, [cold, hot])
    shrink = max(ensemble.hop_rates.min() / span, math.sqrt(UNBOUND / (ensemble.beta * span)))
    if freezing.is_strongly_coupled(freezing.pinned(ensemble)) and shrink < 1:
        unbound = cold + np.log([shrink, shrink**2])
        logs = np.concatenate([straight, _spaced(ensemble, [hot, unbound, cold])[1:-1]])
    beta = ensemble.beta * np.exp(logs[:, 0] - cold[0])
    return beta, np.exp(logs[:, 1] - logs[:, 0]), len(straight) - 1


def _spaced(ensemble: Ensemble, corners: list[Floats]) -> Floats:
    """At least two points (ln β, ln (β × scale)), along straight lines through the corners.

    Their spacing is set by the variance of the hops, and of the energy in units of temperature.
    """
    fine = np.concatenate([np.linspace(a, b, 129) for a, b in pairwise(corners)])
    hops = most_hops(ensemble) * np.exp(fine[1:, 0]) / ensemble.beta
    rises = np.diff(fine, axis=0) ** 2
    lengths = np.sqrt(hops * rises.max(axis=1) + (ensemble.carriers.sum() + 1) * rises[:, 1])
    distance = np.append(0, np.cumsum(lengths))
    count = int(np.clip(math.ceil(distance[-1] / SPACING) + 1, 2, MAX_LENGTH))
    marks = np.linspace(0, distance[-1], count)
    return np.stack([np.interp(marks, distance, column) for column in fine.T], axis=1)


def is_affordable(ensemble: Ensemble) -> bool:
    if ensemble.both_sectors and round_trip_steps(ensemble) > AFFORDABLE_RUNG:
        return False
    return choose_temperatures(ensemble)[2] < AFFORDABLE_LENGTH


def first_path(ensemble: Ensemble, betas: Floats, scales: Floats, hottest: int) -> Path:
    """With a guess of each μ, and no weights yet.

    The hot ones allow one particle more or fewer: nothing else moves a species that hardly hops.
    """
    h, beta, scale = ensemble.h, betas[:, None], scales[:, None]
    windows = np.tile(ensemble.windows, (len(beta), 1, 1))
    loose = (beta * scale * freezing.energy_span(ensemble) < LOOSE) & ensemble.mobile
    loose[0] = False
    windows = np.clip(windows + loose[..., None] * np.array([-1, 1]), 0, h.sites)
    # A worm that begins in a false minimum stays open for a time exponential in its cutoff.
    longest = np.clip(4 / (scale * freezing.energy_span(ensemble)), beta / 4, beta)
    cutoff = np.minimum(choose_cutoff(h, ensemble.beta, ensemble.windows), longest)
    numbers = np.mean(ensemble.windows, axis=1)
    entropy = np.log((h.sites - numbers + 0.5) / (numbers + 0.5))
    mu = first_guess(ensemble, scale) - entropy / beta
    return Path(betas, scales, mu, mu, cutoff, windows, 0 * betas, hottest)


def hotter(path: Path) -> list[int]:
    """The temperatures nearest to ¾, ½, ¼, … of the job's β, which show what is too rare there."""
    betas = path.beta[: path.hottest + 1]
    halvings = math.ceil(math.log2(betas[0] / betas[-1]))
    wanted = np.log([0.75, *(0.5**n for n in range(1, halvings + 1))])
    nearest = np.abs(np.log(betas[1:] / betas[0]) - wanted[:, None]).argmin(axis=1)
    return sorted(set((1 + nearest).tolist()))
