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
    """The outcome of a job. Each observable is also an attribute, as in ``result.energy``.

    A warning is a reason not to trust the numbers; a note only explains them. A scan has one of
    ``points`` for each of ``job.points()``. ``arrays`` holds the data for pictures, and
    ``systematic`` the part of an observable's error that more steps cannot lower.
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
        """A DataFrame with a row for each scan point, and for each entry of an array."""
        return export.to_pandas(self)

    def to_xarray(self) -> Dataset:
        """A Dataset with the scanned keys and the lattice as named axes."""
        return labelled.to_xarray(self)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the pictures that fit the result, and save them if ``path`` is given."""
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
