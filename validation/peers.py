"""What the comparisons with other programs share."""

import importlib.util
import math
from collections.abc import Sequence
from statistics import fmean

from jaxworm import Estimate
from jaxworm.base.arrays import Floats
from jaxworm.stats.series import Series


def installed(module: str, extra: str) -> bool:
    """If it is not, say which extra has it."""
    if not (found := importlib.util.find_spec(module)):
        print(f'{module} is left out. Install it with: pip install ".[{extra}]"')
    return bool(found)


def estimate(bins: Floats) -> Estimate:
    """The mean of a peer's bins, analysed as ours are: successive ones are correlated."""
    return Series.mean(bins[None], "bins").estimate()


def pooled(estimates: Sequence[Estimate]) -> Estimate:
    """The mean of independent runs."""
    error = math.hypot(*(each.error for each in estimates)) / len(estimates)
    return Estimate(fmean(each.mean for each in estimates), error)
