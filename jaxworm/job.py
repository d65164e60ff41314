"""A job: the model, the ensemble, the budget and the task, validated as a whole."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jaxworm import units
from jaxworm.base.literals import jsonable, show
from jaxworm.errors import InputError
from jaxworm.inputs import rules as job_rules
from jaxworm.inputs.scans import read_scan
from jaxworm.keys import METHODS, MODEL_KEYS, TASKS, canonical, lookup, override
from jaxworm.keys.fields import MAX_ENERGY, refusal, validate_all
from jaxworm.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    """Build one with ``Job.from_dict``. A scan shows the model and ensemble of its first point."""

    task: str
    model: Model
    _given: dict[str, Any]
    gamma: float | None = None
    beta: float | None = None
    betas: tuple[float, ...] | None = None
    particles: tuple[Any, ...] | None = None  # a number, or else a window, for every species
    mu: tuple[float, ...] | None = None
    epsilon: tuple[float, ...] = ()  # empty in continuous time
    seconds: float | None = None
    steps: int | None = None
    target_error: float | None = None
    seed: int | None = None
    chains: int | None = None
    cores: int | None = None
    output: Path | None = None
    overwrite: bool = False
    checkpoint_seconds: float = 60.0
    observables: tuple[str, ...] = ()
    method: str | None = None  # None only for run
    degeneracy: int = 1
    scan: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    _points: tuple[tuple[dict[str, Any], Job], ...] = ()

    @staticmethod
    def from_dict(values: Mapping[str, Any], task: str = "run") -> Job:
        """Validate flat job keys, or raise InputError. A value of None leaves its key unset."""
        known_task = lookup(task, TASKS) if isinstance(task, str) else None
        if known_task is None:
            raise refusal("task", task, "is not known", f"Give one of {', '.join(TASKS)}.")
        if not isinstance(values, Mapping):
            raise refusal("job", values, "is not a mapping", "Give keys and their values.")
        named = canonical(values)
        scanned = named.pop("scan", None)
        given = validate_all(named)
        job_rules.check_task(known_task, given)
        scan = {} if scanned is None else read_scan(scanned)
        return _scan_job(known_task, given, scan) if scan else _single_job(known_task, given)

    def to_dict(self) -> dict[str, Any]:
        """The keys that are set, as strict JSON. ``from_dict`` makes an equal job of them."""
        return jsonable(self._given)

    def replace(self, **changes: Any) -> Job:
        """A validated copy. None unsets a key; a value displaces its alternatives and its scan."""
        return Job.from_dict(override(self._given, changes), self.task)

    def points(self) -> list[tuple[dict[str, Any], Job]]:
        """Each point's scanned values, and its job without scan and output.

        The last key varies fastest. A job without a scan is its own single point.
        """
        if not self.scan:
            return [({}, self.replace(output=None))]
        return [(jsonable(values), job) for values, job in self._points]

    @property
    def windows(self) -> tuple[tuple[int, int], ...]:
        """The lowest and highest particle number of each species, both included."""
        if self.particles is None:
            return ((0, self.model.sites),) * self.model.species
        return tuple(n if isinstance(n, tuple) else (n, n) for n in self.particles)

    @property
    def fixed_numbers(self) -> bool:
        return all(low == high for low, high in self.windows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((self.task, self.model, self.beta, self.seed))

    def _identity(self) -> tuple[Any, ...]:
        return (self.task, self.to_dict(), list(self.scan))

    def __repr__(self) -> str:
        keywords = (f"{name}={show(value)}" for name, value in self.to_dict().items())
        return f"Job({self.task!r}, {', '.join(keywords)})"


def _single_job(task: str, given: dict[str, Any]) -> Job:
    model_keys = {name: given[name] for name in MODEL_KEYS if name in given}
    others = {name: value for name, value in given.items() if name not in MODEL_KEYS}
    others.setdefault("method", next(iter(METHODS[task]), None))
    others["observables"] = tuple(dict.fromkeys(given.get("observables", ())))
    others["output"] = _output(given)
    job = Job(task, Model(**model_keys), given, **others)
    job_rules.check_numbers(job)
    job_rules.check_times(job)
    job_rules.check_observables(job)
    if job.gamma is not None:
        job = replace(job, model=Model(**model_keys, U=_coupling(job, job.gamma)))
    return job


def _output(given: dict[str, Any]) -> Path | None:
    return Path(os.path.expanduser(given["output"])) if "output" in given else None


def _coupling(job: Job, gamma: float) -> float:
    if job.model.species == 1:
        fix = "Drop it or give two masses."
        raise refusal("gamma", gamma, "couples two species, but there is one", fix)
    if not job.fixed_numbers:
        fix = "Give fixed particles, or U instead of gamma."
        raise refusal("gamma", gamma, "needs fixed numbers, as U = gamma * N / sites", fix)
    U = units.coupling(gamma, sum(low for low, _ in job.windows), job.model.sites)
    if abs(U) > MAX_ENERGY:
        raise refusal("gamma", gamma, f"makes U = {U:g}", f"Keep U within {MAX_ENERGY:g} of 0.")
    return U


@contextlib.contextmanager
def at_point(values: Mapping[str, Any]) -> Iterator[None]:
    """Make a refusal name the scan point, if there is one, that has these values."""
    try:
        yield
    except InputError as error:
        if not values:
            raise
        where = ", ".join(f"{name} = {show(jsonable(x))}" for name, x in values.items())
        raise InputError(f"scan point {where}: {error}") from None


def _scan_job(task: str, given: dict[str, Any], scan: dict[str, tuple[Any, ...]]) -> Job:
    job_rules.check_task(task, scan)
    points = []
    for combination in itertools.product(*scan.values()):
        values = dict(zip(scan, combination, strict=True))
        with at_point(values):
            points.append((values, _single_job(task, override(given, values | {"output": None}))))
    return replace(
        points[0][1],
        _given=given | {"scan": scan},
        output=_output(given),
        scan=scan,
        _points=tuple(points),
    )
