"""A mean with its error, and how it is printed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A mean, its standard error and its autocorrelation time: floats, or arrays of one shape.

    They are the attributes ``mean``, ``error`` and ``tau``. ``estimate[index]`` picks entries of an
    array, and ``float(estimate)`` is the mean.
    """

    mean: Any
    error: Any
    tau: Any = 0.0

    def __post_init__(self) -> None:
        shape = np.shape(self.mean)
        for name, value in list(vars(self).items()):
            if shape:
                value = np.array(np.broadcast_to(value, shape), dtype=np.float64)
                value.flags.writeable = False
            vars(self)[name] = value if shape else float(value)

    def __getitem__(self, index: Any) -> Estimate:
        return Estimate(self.mean[index], self.error[index], self.tau[index])

    def __float__(self) -> float:
        return float(self.mean)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and all(
            np.array_equal(value, vars(other)[name], equal_nan=True)
            for name, value in vars(self).items()
        )

    def __str__(self) -> str:
        if not np.ndim(self.mean):
            return _bracketed(self.mean, self.error)
        mean, error = self.mean.ravel(), self.error.ravel()
        positions = np.arange(mean.size).reshape(self.mean.shape)
        formatter: Any = {"int": lambda i: _bracketed(mean[i], error[i])}
        return np.array2string(positions, formatter=formatter)

    __repr__ = __str__

    def __format__(self, specification: str) -> str:
        """A float's format, as in ``.3f``, applies to the mean; any other to mean(error)."""
        numeric = specification.endswith(tuple("eEfFgG%"))
        return format(self.mean if numeric else str(self), specification)


def _bracketed(mean: float, error: float) -> str:
    """1.2346(12) for 1.23456 ± 0.00123."""
    if error == 0:
        return f"{mean + 0.0:.12g}"
    if not (math.isfinite(mean) and math.isfinite(error)):
        return f"{mean:.6g}({error:.2g})"
    digits, exponent = f"{error:.1e}".split("e")
    last = int(exponent) - 1  # the power of ten of the last digit shown
    size = max(Decimal(mean).adjusted() if mean else last, last + 1)
    if size - last > 15:
        return f"{mean:.15g} ± {error:.1e}"
    power = size if last > 0 or size < -5 else 0
    decimals = power - last
    bracket = digits if decimals == 1 else digits.replace(".", "")
    suffix = f"e{power:+03d}" if power else ""
    return f"{Decimal(mean).scaleb(-power):z.{decimals}f}({bracket}){suffix}"
