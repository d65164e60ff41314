"""What a job gives back: estimates, and the reasons, if any, not to trust them."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from decimal import Decimal
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxworm.keys import suggestion

if TYPE_CHECKING:
    from jaxworm.job import Job

FORMAT = 1  # of the JSON object and of the result file


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A mean, its standard error and its autocorrelation time: floats, or arrays of one shape."""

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
        return np.array2string(
            positions, formatter={"int": lambda i: _bracketed(mean[i], error[i])}
        )

    __repr__ = __str__

    def __format__(self, specification: str) -> str:
        """A float's format, as in ``.3f``, applies to the mean; any other to mean(error)."""
        numeric = specification.endswith(tuple("eEfFgG%"))
        return format(self.mean if numeric else str(self), specification)


def systematic_name(observable: str) -> str:
    """Its entry in ``Result.arrays`` for the part of the error that more steps cannot lower."""
    is_energy = observable in ("energy", "ground_energy")
    return "systematic_error" if is_energy else f"systematic_error_{observable}"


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


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a job. Each observable is also an attribute, as in ``result.energy``.

    A warning is a reason not to trust the numbers; a note only explains them. A scan has one of
    ``points`` for each of ``job.points()``. ``arrays`` holds the data for pictures.
    """

    job: Job
    observables: dict[str, Estimate]
    steps: int = 0
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    timing: dict[str, float] = field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    points: tuple[Result, ...] = ()
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    interrupted: bool = False

    def __post_init__(self) -> None:
        for name in ("warnings", "notes", "points"):
            vars(self)[name] = tuple(vars(self)[name])

    @property
    def trusted(self) -> bool:
        """Whether there are numbers, and no warning about any of them."""
        has_numbers = bool(self.observables or self.points)
        return has_numbers and not self.warnings and all(point.trusted for point in self.points)

    def __getattr__(self, name: str) -> Estimate:
        if name.startswith("_") or "observables" not in vars(self):
            raise AttributeError(name)
        if name in self.observables:
            return self.observables[name]
        if self.points and not self.observables:
            offer = "It is a scan: look in result.points or result.to_pandas()."
        else:
            offer = f"It has {', '.join(self.observables) or 'no observables'}."
            offer += suggestion(name, self.observables)
        raise AttributeError(
            " ".join([f"This result has no {name}.", offer, *self.notes, *self.warnings])
        )

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.observables]

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: strict JSON, with None for a number that is not finite."""
        from jaxworm.export import to_dict

        return to_dict(self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table of ``to_pandas`` as a CSV file, which replaces any file at ``path``."""
        from jaxworm.export import write_csv

        write_csv(self, path)

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each scan point, and for each entry of an array."""
        from jaxworm.export import to_pandas

        return to_pandas(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the pictures that fit the result, and save them if ``path`` is given."""
        return import_module("jaxworm.plots").plot(self, path)

    def __str__(self) -> str:
        from jaxworm.display import as_text

        return as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from jaxworm.display import as_html

        return as_html(self)
