"""Least squares: the straight line in ε, the series in the spacing, and the exponential in β."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats

# Of a series' leading term at the largest x, relative to the scale; and from one power to the next.
PRIOR_SIZES, PRIOR_RATIOS = np.geomspace(1e-6, 1, 31), np.array([0.3, 0.45, 0.67, 1.0])


def weights(errors: Floats) -> Floats:
    """1/σ, where a value without error counts as much as the best of the others."""
    positive = errors[errors > 0]
    return 1 / np.maximum(errors, positive.min() if positive.size else 1e-9)


def p_value(chi_squared: float, freedom: float) -> float:
    return float(scipy.special.chdtrc(freedom, chi_squared)) if freedom > 0 else 1.0


class Line(NamedTuple):
    solver: Floats  # (intercept, slope) = solver @ y
    chi_squared: float


def fit_line(x: Floats, y: Floats, errors: Floats) -> Line:
    solver, chi_squared = _lines(x, y, errors)
    return Line(solver, float(chi_squared))


def _lines(x: Floats, y: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The solver and χ² for each row of x."""
    return _least_squares(np.stack([np.ones_like(x), x], axis=-1), y, weights(errors))


def _least_squares(design: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The solver and χ², for each ``design`` [point, coefficient] and its ``weight`` [point]."""
    solver = np.linalg.pinv(design * weight[..., None]) * weight[..., None, :]
    return solver, np.sum(((design @ solver @ y - y) * weight) ** 2, axis=-1)


class Extrapolation(NamedTuple):
    """y = limit + Σ coefficient × (x/unit)^power."""

    limit: float
    statistical: float
    truncation: float  # the error from the terms that the points leave open
    weights: Floats  # of the points in the limit
    chi_squared: float
    freedom: float  # the points, less the coefficients that they rather than the priors fix
    powers: Floats
    coefficients: Floats
    unit: float

    @property
    def error(self) -> float:
        return float(np.hypot(self.statistical, self.truncation))

    def at(self, x: Floats) -> Floats:
        return self.limit + (x[:, None] / self.unit) ** self.powers @ self.coefficients


def extrapolate(
    x: Floats, y: Floats, errors: Floats, powers: Sequence[float], scale: float
) -> Extrapolation:
    """To x = 0, by a series with more terms than the points can fix. ``errors`` are positive.

    Each coefficient has a Gaussian prior, so none has to be dropped, nor any point: Lepage et al.,
    arXiv:hep-lat/0110175. The priors fall geometrically with the power. Their size, up to
    ``scale``, and their ratio are unknown too, and are averaged over by their likelihood.
    """
    exponents, count, centre = np.array(powers), len(x), y.mean()
    terms = (x[:, None] / x.max()) ** exponents
    sizes, ratios = (each.ravel() for each in np.meshgrid(scale * PRIOR_SIZES, PRIOR_RATIOS))
    widths = sizes[:, None] * ratios[:, None] ** (exponents - exponents[0])
    # The series ends somewhere. What it leaves is noise of the size of its last term.
    noise = np.hypot(errors, widths[:, -1:] * terms[:, -1])
    # A prior is one more point, which says that its coefficient is 0.
    design = np.block(
        [[np.ones((count, 1)), terms], [np.zeros((len(powers), 1)), np.eye(len(powers))]]
    )
    data, weight = np.r_[y - centre, np.zeros(len(powers))], 1 / np.hstack([noise, widths])
    units = np.hstack([noise.min(axis=1, keepdims=True), widths])  # that keep the matrix in scale
    solvers, totals = _least_squares(design * units[:, None], data, weight)
    solvers, scaled = solvers * units[..., None], design * units[:, None] * weight[..., None]
    volume = np.log(np.linalg.svd(scaled, compute_uv=False) / units).sum(axis=1)
    logs = np.log(weight).sum(axis=1) - volume - totals / 2 + np.log(sizes)
    chances = np.exp(logs - logs.max())
    chances /= chances.sum()

    found, own = solvers @ data, solvers[:, :, :count]
    mean, linear = chances @ found, chances @ own[:, 0]
    variance = chances @ (
        ((solvers[:, 0] / weight) ** 2).sum(axis=1) + (found[:, 0] - mean[0]) ** 2
    )
    statistical = float(np.linalg.norm(linear * errors))
    residuals = (found @ design[:count].T - data[:count]) / noise
    return Extrapolation(
        float(centre + mean[0]),
        statistical,
        float(np.sqrt(max(variance - statistical**2, 0))),
        linear,
        float(chances @ (residuals**2).sum(axis=1)),
        max(float(count - chances @ np.einsum("pc,hcp->h", design[:count], own)), 0.0),
        exponents,
        mean[1:],
        float(x.max()),
    )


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
