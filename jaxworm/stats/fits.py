"""The straight line in ε and the exponential in β."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats


def weights(errors: Floats) -> Floats:
    """1/σ, where a value without error counts as much as the best of the others."""
    positive = errors[errors > 0]
    return 1 / np.maximum(errors, positive.min() if positive.size else 1e-9)


def p_value(chi_squared: float, freedom: int) -> float:
    return float(chdtrc(freedom, chi_squared)) if freedom > 0 else 1.0


class Line(NamedTuple):
    solver: Floats  # (intercept, slope) = solver @ y
    chi_squared: float


def fit_line(x: Floats, y: Floats, errors: Floats) -> Line:
    solver, chi_squared = _lines(x, y, errors)
    return Line(solver, float(chi_squared))


def _lines(x: Floats, y: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The solver and χ² for each row of x."""
    design, weight = np.stack([np.ones_like(x), x], axis=-1), weights(errors)
    solver = np.linalg.pinv(design * weight[:, None]) * weight
    return solver, np.sum(((design @ solver @ y - y) * weight) ** 2, axis=-1)


class Decay(NamedTuple):
    """y = limit + amplitude × exp(−rate × x)."""

    limit: float
    error: float  # of the limit
    amplitude: float
    rate: float
    chi_squared: float
    bounded: bool  # whether the data rule out a decay so slow that the limit is anywhere


def fit_decay(x: Floats, y: Floats, errors: Floats) -> Decay:
    """The error comes from the profile of χ², as the limit is far from linear in the rate."""
    if not errors.any() and np.allclose(y, y[0], rtol=1e-11, atol=0):
        return Decay(float(y[0]), 0.0, 0.0, 0.0, 0.0, True)
    rates = np.geomspace(0.5 / x.max(), 12 / x.min(), 400)
    solvers, excess = _lines(np.exp(-rates[:, None] * (x - x.min())), y, errors)
    limits, heights = (solvers @ y).T
    spreads = np.linalg.norm(solvers[:, 0] * errors, axis=1)
    best = int(excess.argmin())
    chi_squared, excess = float(excess[best]), excess - excess[best]

    def half_width(sigmas: int) -> float:
        allowed = excess <= sigmas**2
        room = spreads[allowed] * np.sqrt(sigmas**2 - excess[allowed])
        return float(np.max(np.abs(limits[allowed] - limits[best]) + room) / sigmas)

    amplitude = heights[best] * np.exp(rates[best] * x.min())
    # Data that are flat within their errors have a limit, whatever the rate.
    flat = fit_line(np.zeros_like(x), y, errors).chi_squared < chi_squared + thresholds.RULED_OUT
    bounded = bool(excess[0] > thresholds.RULED_OUT or flat)
    error = max(half_width(1), half_width(2))
    return Decay(float(limits[best]), error, float(amplitude), rates[best], chi_squared, bounded)
