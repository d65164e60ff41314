"""The theory of Bardeen, Cooper and Schrieffer, Phys. Rev. 108, 1175 (1957).

It gives the trial state its first shape.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq


class MeanField(NamedTuple):
    chemical_potential: float
    gap: float

    def exponent(self, levels: np.ndarray) -> np.ndarray:
        """−log of a level's amplitude v/u in the paired state."""
        return np.arcsinh((levels - self.chemical_potential) / self.gap)

    def filling(self, levels: np.ndarray) -> np.ndarray:
        return (1 - np.tanh(self.exponent(levels))) / 2


def mean_field(levels: np.ndarray, pairs: int, coupling: float) -> MeanField:
    """``levels`` ascend. ``coupling`` takes a pair from one to another: |U|/V in a box."""
    spread = levels[-1] - levels[0] + coupling * len(levels)

    def at_gap(gap: float) -> MeanField:
        def excess(mu: float) -> float:
            return float(MeanField(mu, gap).filling(levels).sum()) - pairs

        margin = gap * len(levels)
        return MeanField(brentq(excess, levels[0] - margin, levels[-1] + margin), gap)

    def gain(log_gap: float) -> float:
        mu, gap = at_gap(math.exp(log_gap))
        return coupling * float(np.sum(0.5 / np.hypot(levels - mu, gap))) - 1

    # A closed shell has no gap at weak coupling. This one gives its first order in U instead.
    shell = (levels[pairs] - levels[pairs - 1]) / 2
    least = math.log(coupling * (shell + coupling / 4)) / 2
    return at_gap(math.exp(brentq(gain, least, math.log(spread)) if gain(least) > 0 else least))
