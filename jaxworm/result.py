"""What a job gives back: estimates, and the reasons, if any, not to trust them."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxworm.keys import suggestion
from jaxworm.stats.estimate import Estimate

if TYPE_CHECKING:
    from jaxworm.job import Job

FORMAT = 1  # of the JSON object and of the result file


def systematic_name(observable: str) -> str:
    """Its entry in ``Result.arrays`` for the part of the error that more steps cannot lower."""
    is_energy = observable in ("energy", "ground_energy")
    return "systematic_error" if is_energy else f"systematic_error_{observable}"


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
        from jaxworm.results.export import to_dict

        return to_dict(self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table of ``to_pandas`` as a CSV file, which replaces any file at ``path``."""
        from jaxworm.results.export import write_csv

        write_csv(self, path)

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each scan point, and for each entry of an array."""
        from jaxworm.results.export import to_pandas

        return to_pandas(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the pictures that fit the result, and save them if ``path`` is given."""
        return import_module("jaxworm.results.plots").plot(self, path)

    def __str__(self) -> str:
        from jaxworm.results.display import as_text

        return as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from jaxworm.results.display import as_html

        return as_html(self)
