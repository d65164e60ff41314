"""ln Z of each temperature, by thermodynamic integration down from the hottest.

The weight is β^hops exp(−β (scale × the diagonal − μN)), so d ln Z is ⟨hops⟩ d ln β, less
⟨diagonal⟩ d(β scale), plus ⟨N⟩ d(βμ). ``moments`` sums those as [temperature, sector, column].
"""

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxworm.base.arrays import Floats, Indices
from jaxworm.worm.driver.measurements import COUNT, DIAGONAL, HOPS
from jaxworm.worm.ensemble import Ensemble, Path

MIN_CLOSURES = 30  # for a temperature's means to count
OPEN_AHEAD = 3  # temperatures beyond the measured ones, that the chains may enter


def last_chosen(path: Path, chosen: NDArray[np.bool_]) -> Indices:
    """For each temperature the last of the chosen on the branch to it, or else the hottest."""
    source = np.arange(len(chosen))
    for branch in path.branches[::-1]:
        source[branch] = branch[np.maximum.accumulate(np.arange(len(branch)) * chosen[branch])]
    return source


def steps_beyond_open(path: Path, moments: Floats) -> Indices:
    """How far each temperature lies beyond the open ones. The job's waits for every branch."""
    known = moments[..., COUNT].sum(axis=1) >= MIN_CLOSURES
    beyond = np.zeros(len(known), dtype=np.intp)
    for branch in path.branches:
        front = np.flatnonzero(known[branch]).max(initial=-OPEN_AHEAD)
        beyond[branch] = np.maximum(beyond[branch], np.arange(len(branch)) - front - OPEN_AHEAD)
    return beyond


def means(path: Path, sums: Floats) -> Floats:
    """[temperature, column] per closure. An unmeasured one borrows from the last measured."""
    source = last_chosen(path, sums[:, COUNT] >= MIN_CLOSURES)
    found = sums[source] / np.maximum(sums[source, COUNT, None], 1e-9)
    found[:, HOPS] *= path.beta / path.beta[source]
    return found


def log_partition(path: Path, moments: Floats, mean: Floats, mu: Floats) -> Floats:
    """Less that of the hottest, by the trapezoid rule over the ``means``."""
    beta, along = path.beta, []
    slopes = np.column_stack([np.log(beta), -beta * path.scale, beta[:, None] * mu])
    for branch in path.branches:
        middle = (mean[branch[1:], HOPS:] + mean[branch[:-1], HOPS:]) / 2
        along.append(np.append(0, (middle * np.diff(slopes[branch], axis=0)).sum(axis=1).cumsum()))
    # Two branches must agree at the job's own. Each takes half of what they lack, evenly.
    end, is_open = np.mean([logs[-1] for logs in along]), not steps_beyond_open(path, moments)[0]
    found = np.zeros(len(beta))
    for branch, logs in zip(path.branches, along, strict=True):
        found[branch] = logs + is_open * np.linspace(0, end - logs[-1], len(branch))
    return found


def log_sector(ensemble: Ensemble, path: Path, moments: Floats, sector: int) -> Floats:
    """ln Z itself at μ = 0, in the lower or the upper sector of a rung."""
    mean, number = means(path, moments[:, sector]), np.array(ensemble.windows)[:, sector]
    # At the hottest, the count of states and the first orders in β give it.
    states = -scipy.special.gammaln([number + 1, ensemble.h.sites - number + 1]).sum(axis=0).sum()
    hottest = mean[path.hottest]
    energy = path.beta[path.hottest] * hottest[DIAGONAL] - hottest[HOPS] / 2
    return states - energy + log_partition(path, moments, mean, 0 * path.mu)
