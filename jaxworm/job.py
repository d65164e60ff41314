"""A job: the model, the ensemble, the budget and the task, validated as a whole."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from jaxworm import units
from jaxworm.base.literals import jsonable, show
from jaxworm.errors import InputError
from jaxworm.keys import Values, canonical, lookup, override
from jaxworm.keys.fields import validate_all
from jaxworm.keys.methods import TASKS, methods_of
from jaxworm.keys.refusals import refusal
from jaxworm.keys.scans import read_scan
from jaxworm.keys.table import KEYS, MAX_ENERGY, MODEL_KEYS
from jaxworm.model import ONE_SPECIES, model_of
from jaxworm.rules.between_keys import check_point, check_task
from jaxworm.rules.needs import check_needs
from jaxworm.rules.point import Point
from jaxworm.rules.zero_range import check_gas, gas_of


@dataclass(frozen=True, eq=False, repr=False)
class Job(Point):
    """Build one with ``Job.from_dict``. A scan shows the model and ensemble of its first point."""

    _given: Values
    _points: tuple[tuple[Values, Job], ...] = ()

    @staticmethod
    def from_dict(values: Mapping[str, object], task: str = "run") -> Job:
        """Validate flat job keys, or raise InputError. A value of None leaves its key unset."""
        known_task = lookup(task, TASKS) if isinstance(task, str) else None
        if known_task is None:
            raise refusal("task", task, "is not known", f"Give one of {', '.join(TASKS)}.")
        if not isinstance(values, Mapping):
            raise refusal("job", values, "is not a mapping", "Give keys and their values.")
        return job_of(known_task, {}, values)

    def to_dict(self) -> Values:
        """The keys that are set, as strict JSON. ``from_dict`` makes an equal job of them."""
        return jsonable(self._given)

    def replace(self, **changes: object) -> Job:
        """A validated copy. None unsets a key; a value displaces its alternatives and its scan."""
        return job_of(self.task, self._given, changes)

    def points(self) -> list[tuple[Values, Job]]:
        """Each point's scanned values, and its job without scan and output.

        The last key varies fastest. A potential or graph that has a name is shown by that.
        A job without a scan is its own single point.
        """
        if not self.scan:
            return [({}, self.replace(output=None))]
        return [(jsonable(values), job) for values, job in self._points]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((self.task, self.system, self.beta, self.seed))

    def _identity(self) -> tuple[object, ...]:
        return (self.task, self.to_dict(), list(self.scan))

    def __repr__(self) -> str:
        keywords = (f"{name}={show(value)}" for name, value in self.to_dict().items())
        return f"Job({self.task!r}, {', '.join(keywords)})"


def job_of(task: str, valid: Values, changes: Mapping[str, object]) -> Job:
    """The job of keys that were validated before, with changes. Only the changes are read."""
    named = canonical(changes)
    scanned = named.pop("scan", None)
    new = validate_all(named)
    check_task(task, new)
    if scanned is not None or "scan" in canonical(changes):
        new["scan"] = None if scanned is None else read_scan(scanned) or None
    values = override(valid, named | new)
    given = {name: values[name] for name in KEYS if name in values}
    return _scan_job(task, given) if "scan" in given else _single_job(task, given)


def _single_job(task: str, given: Values) -> Job:
    others = {name: value for name, value in given.items() if name not in MODEL_KEYS}
    others.setdefault("method", next(iter(methods_of(task)), None))
    others["observables"] = tuple(dict.fromkeys(given.get("observables", ())))
    others["output"] = _output(given)
    if task == "continuum":
        check_gas(job := Job(task, gas_of(given), given, **others))
        return job
    job = Job(task, model_of(given), given, **others)
    check_point(job, given)
    for name, convert in (("gamma", _gamma_coupling), ("scattering_length", _scattering_coupling)):
        if (value := given.get(name)) is None:
            continue
        if job.model.species == 1:
            raise refusal(name, value, *ONE_SPECIES)
        if not (job.hamiltonian.has_only_U and job.hamiltonian.lattice.is_box):
            problem = "is defined only for two species with a hard core and U, on a cubic lattice"
            raise refusal(name, value, problem, "Give U instead.")
        if abs(U := convert(job, value)) > MAX_ENERGY:
            raise refusal(name, value, f"makes U = {U:g}", f"Keep U within {MAX_ENERGY:g} of 0.")
        job = replace(job, system=model_of(given | {"U": U}))
    check_needs(job)
    return job


def _output(given: Values) -> Path | None:
    return Path(os.path.expanduser(given["output"])) if "output" in given else None


def _gamma_coupling(job: Job, gamma: float) -> float:
    if not job.fixed_numbers:
        fix = "Give fixed particles, or U instead of gamma."
        raise refusal("gamma", gamma, "needs fixed numbers, as U = gamma * N / sites", fix)
    return units.coupling(gamma, sum(job.numbers), job.model.sites)


def _scattering_coupling(job: Job, length: float) -> float:
    if job.model.dimension == 2:
        problem = "is offered only in one and three dimensions"
        raise refusal("scattering_length", length, problem, "Give U instead.")
    up, down = job.model.mass
    return units.scattering_coupling(length, up, down, job.model.dimension)


@contextlib.contextmanager
def at_point(values: Mapping[str, object]) -> Iterator[None]:
    """Make a refusal name the scan point, if there is one, that has these values."""
    try:
        yield
    except InputError as error:
        if not values:
            raise
        where = ", ".join(f"{name} = {show(jsonable(x))}" for name, x in values.items())
        raise InputError(f"scan point {where}: {error}") from None


def _scan_job(task: str, given: Values) -> Job:
    labels, points = given["scan"], []
    scan = {key: tuple(x.values()) if isinstance(x, dict) else x for key, x in labels.items()}
    try:
        check_task(task, scan)
    except InputError as error:
        raise InputError(f"scan: {error}") from None
    every = (itertools.product(*each.values()) for each in (labels, scan))
    for shown, values in zip(*every, strict=True):
        place = dict(zip(scan, shown, strict=True))
        with at_point(place):
            changes = dict(zip(scan, values, strict=True)) | {"output": None, "scan": None}
            points.append((place, _single_job(task, override(given, changes))))
    first = points[0][1]
    return replace(first, _given=given, output=_output(given), scan=scan, _points=tuple(points))
