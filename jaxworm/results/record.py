"""The plain record beneath ``Result``: all that files, tables and pictures are made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypedDict, cast

import numpy as np

from jaxworm.base.warnings import as_warning
from jaxworm.job import Job
from jaxworm.stats import Estimate

FORMAT = 5  # of the JSON object and of the result file

Row = Mapping[str, object]  # of estimates, numbers and words


class Columns(TypedDict):
    """The columns of the studies' tables that are read again, as for plots. A table has some."""

    rung: str
    observable: str
    beta: float
    epsilon: float
    mu: float
    time: float  # of projection
    energy: Estimate
    free_energy: Estimate
    ground_energy: Estimate
    difference: Estimate  # the free energy that a rung adds
    sum: Estimate
    ratio: Estimate
    term: float  # of an order of perturbation theory
    # Of a fit.
    slope: Estimate
    amplitude: float
    rate: float
    beta_from: float
    beta_to: float
    chi_squared: float
    freedom: float
    # Of a lattice of the continuum.
    spacing: float
    fitted: bool


class Timing(NamedTuple):
    """The entries of a sampled result's ``timing``."""

    compile_seconds: float = 0.0
    warmup_seconds: float = 0.0
    sampling_seconds: float = 0.0
    sampling_cpu_seconds: float = 0.0

    @property
    def wall(self) -> float:
        return self.compile_seconds + self.warmup_seconds + self.sampling_seconds

    def charged(self, job: Job) -> float:
        """The part that counts against the job's ``seconds``."""
        return self.sampling_seconds if job.task == "run" else self.wall


def systematic_name(observable: str) -> str:
    """The name under which ``arrays`` also answers for an entry of ``systematic``."""
    is_energy = observable in ("energy", "ground_energy")
    return "systematic_error" if is_energy else f"systematic_error_{observable}"


class _Arrays(dict[str, np.ndarray]):
    """Systematic errors were entries in format 1, so a look-up by their names still finds them."""

    former: dict[str, np.ndarray]

    def __missing__(self, name: str) -> np.ndarray:
        return self.former[name]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self.former

    def get(self, name, default=None):  # type: ignore[no-untyped-def]
        return super().get(name, self.former.get(name, default))


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The fields of a result. Each warning is a ``RunWarning``; a plain string becomes one."""

    job: Job
    observables: dict[str, Estimate]
    steps: int = 0
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    timing: dict[str, float] = field(default_factory=dict)
    tables: Mapping[str, Sequence[Row]] = field(default_factory=dict)
    points: tuple[Self, ...] = ()
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    interrupted: bool = False
    # By observable, the part of its error that more steps cannot lower.
    systematic: Mapping[str, float | np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        arrays, systematic = _Arrays(self.arrays), dict(self.systematic)
        for name in self.observables:
            if (error := arrays.pop(systematic_name(name), None)) is not None:
                systematic[name] = error
        arrays.former = {systematic_name(name): np.asarray(x) for name, x in systematic.items()}
        warnings = tuple(map(as_warning, self.warnings))
        vars(self).update(warnings=warnings, notes=tuple(self.notes), points=tuple(self.points))
        vars(self).update(arrays=arrays, systematic=systematic)

    @property
    def trusted(self) -> bool:
        """Whether there are numbers, and no warning about any of them."""
        has_numbers = bool(self.observables or self.points)
        return has_numbers and not self.warnings and all(point.trusted for point in self.points)


def headline(result: Record) -> Estimate | None:
    """The estimate that ``target_error`` is about, once there is one."""
    return result.observables.get(result.job.headline)


def table(result: Record, title: str) -> list[Columns]:
    """The rows of a table, or none if the result lacks it."""
    return cast(list[Columns], result.tables.get(title, []))


def total_timing(results: Sequence[Record]) -> dict[str, float]:
    """The times of several sampled results, added up."""
    return {name: sum(each.timing.get(name, 0.0) for each in results) for name in Timing._fields}
