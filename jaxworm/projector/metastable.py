"""States between which the walkers do not tunnel, such as two places of a tight cluster.

Only selection can then find the lower one, and resampling also removes states by chance. So tuning
favours whichever is rare, and a state that outlasts most lines of descent must not be lost later.
"""

import numpy as np
import scipy.linalg

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats, Indices, Tree

# A state that holds a share p of the walkers has a squared score of (1 − p)/p in its slow mode. So
# this favours it up to a share of 1/4, and hardly touches a Gaussian mode.
COMMON_SCORE = 3.0
MOST_COPIES = 3.0  # in a round. A state that loses more than that is plainly the higher one
FARTHEST = 3.0  # of a slow mode, so that no single walker makes up its variance


def rebalanced(random: np.random.Generator, modes: Floats) -> Indices:
    """The parents of a population in which rare states are less so, from [mode, walker]."""
    deviations = modes - modes.mean(axis=1, keepdims=True)
    squares = deviations**2 / (modes.var(axis=1, keepdims=True) + thresholds.FADED)
    edges = np.clip(squares.max(axis=0, initial=0) / COMMON_SCORE, 1, MOST_COPIES).cumsum()
    points = (np.arange(len(edges)) + random.random()) * edges[-1] / len(edges)
    return np.minimum(np.searchsorted(edges, points, side="right"), len(edges) - 1)


class Survivors:
    """A population's slow modes after tuning, at the last time when it had many lines of descent.

    What had died out by then was selected against. What dies later may do so by chance.
    """

    def __init__(self) -> None:
        self.kinship = 0.0  # one over the effective number of lines of descent since tuning
        self.together: Floats = np.empty((0, 0))  # the means of the modes' products

    @property
    def open(self) -> bool:
        return self.kinship * thresholds.FEWEST_LINES < 1

    def see(self, modes: Floats) -> None:
        """From [mode, walker], of which the first is the constant 1."""
        if self.open:
            clipped = np.clip(modes, -FARTHEST, FARTHEST)
            self.together = clipped @ clipped.T / modes.shape[1]

    def resampled(self, spread: float, count: int) -> None:
        self.kinship += spread / count

    def save(self) -> Tree:
        return {"kinship": self.kinship, "together": self.together}

    def load(self, saved: Tree | None) -> None:
        """A file before format 5 has none, and it may then be too late to look."""
        self.kinship = saved["kinship"] if saved else 1.0
        self.together = saved["together"] if saved else np.empty((0, 0))


def _covariance(together: Floats) -> Floats:
    means = together / together[0, 0]
    return (means - np.outer(means[0], means[0]))[1:, 1:]


def floored_covariance(together: Floats) -> Floats:
    """Of the slow modes, from their sums of products. One that has died out keeps some variance."""
    return _covariance(together) + thresholds.FADED * np.eye(len(together) - 1)


def shrinkage(survivors: Floats, sampled: Floats) -> float:
    """The largest factor by which a slow mode's variance has shrunk. Both are sums of products."""
    later = floored_covariance(sampled)
    return float(scipy.linalg.eigvalsh(_covariance(survivors), later).max(initial=0))
