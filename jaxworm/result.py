"""What a job gives back: estimates, and the reasons, if any, not to trust them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from jaxworm.base.arrays import Tree
from jaxworm.base.paths import PathLike
from jaxworm.keys import suggestion
from jaxworm.results import export, labelled
from jaxworm.results.record import FORMAT, Record, systematic_name
from jaxworm.stats.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

__all__ = ["FORMAT", "Estimate", "Result", "systematic_name"]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Record):
    """The outcome of a job. It prints as a table, in a notebook too.

    Attributes:
        observables: An ``Estimate`` for each name. Each is also an attribute: ``result.energy``.
        warnings: The reasons not to trust the numbers.
        notes: Remarks that only explain them.
        systematic: By observable, the part of its error that more steps cannot lower.
        points: For a scan, one ``Result`` for each point.
        tables: The rows behind a ladder, a projection, a fit or an extrapolation.
        job: What was asked. Its attributes are the keys, and ``job.model`` is the ``Model``.
        steps: The steps after warm-up, over all chains.
        timing: The seconds spent on compilation, warm-up and sampling.
        interrupted: Whether a signal ended the run early.
        arrays: The data for pictures.
    """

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
        words = f"This result has no {name}.", offer, *self.notes, *self.warnings
        raise AttributeError(" ".join(words))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.observables]

    def to_dict(self) -> Tree:
        """What ``--json`` prints: strict JSON, with None for a number that is not finite."""
        return export.to_dict(self)

    def to_csv(self, path: PathLike) -> None:
        """Write the table of ``to_pandas`` as a CSV file, which replaces any file at ``path``."""
        export.write_csv(self, path)

    def to_pandas(self) -> Any:
        """A row for each scan point and each entry of an array. It needs the extra ``pandas``."""
        return export.to_pandas(self)

    def to_xarray(self) -> Dataset:
        """The scanned keys and the lattice become named axes. It needs the extra ``xarray``."""
        return labelled.to_xarray(self)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the pictures that fit the result, and save them if ``path`` is given.

        The figure is headed by the job and its warnings. It needs the extra ``plot``.
        """
        from jaxworm.results.plots import plot

        return plot(self, path)

    def __str__(self) -> str:
        from jaxworm.results.display import as_text

        return as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from jaxworm.results.display import as_html

        return as_html(self)


def as_result(record: Record) -> Result:
    """A record that was read or merged, with the methods that users call."""
    return replace(Result(**vars(record)), points=tuple(map(as_result, record.points)))
