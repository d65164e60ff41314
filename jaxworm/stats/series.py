"""Functions of Monte Carlo means, which carry their fluctuations along to first order."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import ArrayLike

from jaxworm.base.arrays import Floats
from jaxworm.stats.autocorrelation import variance_of_mean
from jaxworm.stats.estimate import Estimate

# A difference this small, relative to its terms, is rounding: the quantity is a constant.
ROUNDING = 1e-11


class Series:
    """A value, and for each independent source its deviations as [chain, bin, *value's shape]."""

    __array_ufunc__ = None  # so that an array on the left leaves the arithmetic to this class

    def __init__(self, value: ArrayLike, deviations: dict[Hashable, Floats] | None = None) -> None:
        self.value, self.deviations = np.asarray(value, dtype=np.float64), deviations or {}

    @staticmethod
    def mean(bins: Floats, source: Hashable, inflation: float = 1) -> Series:
        value = bins.mean(axis=(0, 1))
        return Series(value, {source: _cleaned(bins - value, np.abs(bins)) * inflation})

    def linear(self, function: Callable[[Floats], Floats]) -> Series:
        """Apply a linear function that acts on the last axes only."""
        deviations = {}
        for source, x in self.deviations.items():
            mapped = function(x)
            terms = np.abs(x).reshape(*x.shape[:2], -1).max(axis=2)
            deviations[source] = _cleaned(mapped, _aligned(terms, mapped.ndim - 2))
        return Series(function(self.value), deviations)

    def __getitem__(self, index: int) -> Series:
        return Series(self.value[index], {s: x[:, :, index] for s, x in self.deviations.items()})

    def __add__(self, other: Series | ArrayLike) -> Series:
        other = _series(other)
        return _chain(self.value + other.value, (1, self), (1, other))

    def __mul__(self, other: Series | ArrayLike) -> Series:
        other = _series(other)
        return _chain(self.value * other.value, (other.value, self), (self.value, other))

    def __truediv__(self, other: Series | ArrayLike) -> Series:
        other = _series(other)
        ratio = self.value / other.value
        found = _chain(ratio, (1 / other.value, self), (-ratio / other.value, other))
        # Summing a constant leaves rounding in proportion to it, however alike the bins are.
        size = ratio[None, None]
        return Series(ratio, {s: _cleaned(x, size) for s, x in found.deviations.items()})

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Series | ArrayLike) -> Series:
        return self + _series(other) * -1

    def __rsub__(self, other: Series | ArrayLike) -> Series:
        return self * -1 + other

    def log(self) -> Series:
        return _chain(np.log(self.value), (1 / self.value, self))

    def variances(self) -> dict[Hashable, tuple[Floats, Floats]]:
        """What each source adds to the squared error, and its τ."""
        return {source: variance_of_mean(x) for source, x in self.deviations.items()}

    def estimate(self) -> Estimate:
        """Its τ is that of the sources, weighted by their shares of the squared error."""
        parts = self.variances().values()
        variance = sum((v for v, _ in parts), np.zeros_like(self.value))
        tau = sum(v * tau for v, tau in parts) / np.where(variance > 0, variance, 1)
        return Estimate(self.value, np.sqrt(variance), tau)


def _series(value: Series | ArrayLike) -> Series:
    return value if isinstance(value, Series) else Series(value)


def _aligned(deviations: Floats, dimensions: int) -> Floats:
    """With axes of length one after the first two, to broadcast as the values do."""
    missing = dimensions + 2 - deviations.ndim
    return deviations.reshape(*deviations.shape[:2], *[1] * missing, *deviations.shape[2:])


def _cleaned(deviations: Floats, terms: Floats) -> Floats:
    size, scale = (np.abs(x).max(axis=(0, 1)) for x in (deviations, terms))
    return np.where(size > ROUNDING * scale, deviations, 0)


def _chain(value: Floats, *arguments: tuple[ArrayLike, Series]) -> Series:
    """The chain rule, from each argument and the derivative by it."""
    terms: dict[Hashable, list[Floats]] = {}
    for derivative, argument in arguments:
        for source, x in argument.deviations.items():
            term = _aligned(x, value.ndim) * np.broadcast_to(derivative, value.shape)
            terms.setdefault(source, []).append(term)
    return Series(value, {s: _cleaned(np.sum(x, axis=0), x[0]) for s, x in terms.items()})
