"""Sampled points, kept as result files so that a run can be stopped, continued and shared.

A file's name is a digest of its job, and so is its seed: nobody picks one. The budget is no part
of the name, so a larger budget extends the run.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

import jaxworm as jw
from jaxworm.keys.table import MODEL_KEYS
from jaxworm.results.record import Timing, headline
from validation.checks import Check
from validation.published import Keys
from validation.report import quality

# A quick point is capped by steps, so that a busy machine gives the same result, only later.
QUICK_STEPS = 200_000  # for each second of the thorough cap
LEAST_STEPS = {"run": 2e6, "ground-state": 1.5e7, "continuum": 5e8}
QUICK_SECONDS = 20  # for the few whose warm-up alone is long
QUICK_ERROR = 10  # times the thorough bounds
MARGIN = 0.95  # the share of a bound to aim at
CHECKPOINT_SECONDS = 20


def split(job: Keys) -> tuple[jw.Model, Keys]:
    model = jw.Model(**{key: value for key, value in job.items() if key in MODEL_KEYS})
    return model, {key: value for key, value in job.items() if key not in MODEL_KEYS}


def solve(job: Keys, **more: Any) -> jw.Result:
    model, keys = split(job | more)
    return jw.solve(model, **keys)


def digest(task: str, job: Keys) -> str:
    """The same for 1 and 1.0, for lists and tuples, and for any order of the keys."""
    plain = json.loads(json.dumps(job), parse_int=float, parse_float=lambda x: round(float(x), 12))
    return hashlib.sha256(json.dumps([task, plain], sort_keys=True).encode()).hexdigest()[:12]


def seed_of(task: str, job: Keys) -> int:
    return job.get("seed", int(digest(task, job), 16))


@dataclass(frozen=True)
class Sample:
    """A point's result so far, if any, and the errors that were asked of it."""

    result: jw.Result | None
    finished: bool = False
    bounds: Mapping[str, float] = field(default_factory=dict)
    quick: bool = False

    def get(self, name: str) -> jw.Estimate | None:
        return self.result.observables.get(name) if self.result else None

    def table(self, name: str) -> list[dict[str, Any]]:
        return [dict(row) for row in self.result.tables.get(name, [])] if self.result else []

    def quality(self, case: str) -> list[str]:
        """Of the first fit: that of the energy, over all of its points."""
        return [quality(case, x["chi_squared"], x["freedom"]) for x in self.table("fit")[:1]]

    def check(self, case: str, name: str, **details: Any) -> Check:
        """A quick run may be too short for its system, provided that it says so."""
        known: dict[str, Any] = {
            "ours": self.get(name),
            "bound": self.bounds.get(name),
            "warnings": self.result.warnings if self.result else (),
            "may_refuse": self.quick,
            "started": self.result is not None,
            "finished": self.finished,
        }
        return Check(case, name, **known | details)


@dataclass(frozen=True)
class Cache:
    folder: Path
    thorough: bool = False
    sampling: bool = True  # if not, it only reads
    cores: int | None = None
    time_factor: float = 1.0

    def path(self, task: str, job: Keys, suffix: str = ".h5") -> Path:
        return self.folder / f"{task}-{digest(task, job)}{suffix}"

    def run(self, job: Keys, seconds: float, **bounds: float) -> Sample:
        """Sample until each named observable is within its bound, or the seconds are spent."""
        return self._timed("run", job, seconds, bounds)

    def ground_state(self, job: Keys, seconds: float, **bounds: float) -> Sample:
        return self._timed("ground-state", job, seconds, bounds)

    def projected(self, job: Keys, seconds: float, error: float) -> Sample:
        return self.ground_state(job | {"method": "projector"}, seconds, ground_energy=error)

    def continuum(self, job: Keys, seconds: float, error: float) -> Sample:
        return self._timed("continuum", job, seconds, {"ground_energy": error})

    def _timed(self, task: str, job: Keys, seconds: float, bounds: dict[str, float]) -> Sample:
        if self.thorough:
            return self.sample(task, job, {"seconds": seconds * self.time_factor}, bounds)
        steps = int(max(seconds * QUICK_STEPS, LEAST_STEPS[task]) * self.time_factor)
        budget = {"steps": steps, "seconds": QUICK_SECONDS * self.time_factor}
        return self.sample(task, job, budget, {name: x * QUICK_ERROR for name, x in bounds.items()})

    def sample(self, task: str, job: Keys, budget: Keys, bounds: dict[str, float]) -> Sample:
        path = self.path(task, job)
        if self.sampling:
            with self._lock(path):
                self._complete(task, job, path, budget, bounds)
        result = jw.load(path) if path.exists() else None
        finished = result is not None and _is_finished(result, budget, bounds)
        return Sample(result, finished, bounds, quick=not self.thorough)

    def _complete(
        self, task: str, job: Keys, path: Path, budget: Keys, bounds: dict[str, float]
    ) -> None:
        options: Keys = {"progress": False, "checkpoint_seconds": CHECKPOINT_SECONDS}
        options |= budget | ({"cores": self.cores} if self.cores else {})
        if path.exists():
            result = jw.load(path)
        else:
            keys = {
                "seed": seed_of(task, job),
                "output": path,
                "target_error": _target(None, bounds),
            }
            result = _start(task, job | options | keys)
        while not _is_finished(result, budget, bounds):
            if target := _target(result, bounds):
                options["target_error"] = target
            result = jw.resume(path, **options)

    def computed(self, task: str, job: Keys, compute: Callable[[], Any]) -> Any:
        """A short computation that has no result file, kept as JSON. None if it is missing."""
        path = self.path(task, job, ".json")
        if self.sampling:
            with self._lock(path):
                if not path.exists():
                    draft = path.with_suffix(".draft")
                    draft.write_text(json.dumps(compute()))
                    draft.replace(path)
        return json.loads(path.read_text()) if path.exists() else None

    def _lock(self, path: Path) -> FileLock:
        """A second instance that needs the same point waits, and then finds it done."""
        self.folder.mkdir(parents=True, exist_ok=True)
        return FileLock(path.with_suffix(".turn"))


def _start(task: str, job: Keys) -> jw.Result:
    if task == "continuum":
        return jw.continuum(**job)
    model, keys = split(job)
    return (jw.run if task == "run" else jw.ground_state)(model, **keys)


def _excess(result: jw.Result, bounds: dict[str, float]) -> float:
    """The largest error, in units of its bound."""
    if not bounds or not bounds.keys() <= result.observables.keys():
        return np.inf
    return max(np.max(result.observables[name].error) / x for name, x in bounds.items())


def _target(result: jw.Result | None, bounds: dict[str, float]) -> float | None:
    """``target_error`` is about the energy: lower it by what the worst observable lacks."""
    asked = bounds.get("ground_energy") or bounds.get("energy")
    if asked is None:
        return None
    if result and (energy := headline(result)) and energy.error:
        excess = _excess(result, bounds)
        asked = min(asked, energy.error / excess if 1 < excess < np.inf else energy.error)
    return MARGIN * asked


def _is_finished(result: jw.Result, budget: Keys, bounds: dict[str, float]) -> bool:
    seconds = Timing(**result.timing).charged(result.job)
    if seconds >= budget.get("seconds", np.inf) or result.steps >= budget.get("steps", np.inf):
        return True
    if result.interrupted or not bounds:
        return False
    capped = seconds >= (result.job.seconds or np.inf) or result.steps >= (
        result.job.steps or np.inf
    )
    if _excess(result, bounds) <= 1:
        return result.trusted or not capped
    # A ladder also stops, short of its target, where more steps would not lower its error.
    target, energy = result.job.target_error or np.inf, headline(result)
    at_limit = energy is not None and energy.error > target and not capped
    return at_limit and target <= (_target(None, bounds) or 0)
