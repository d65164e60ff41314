"""When sampling stops."""

import math
from collections.abc import Mapping

from jaxworm.job import Job
from jaxworm.result import Estimate, Result
from jaxworm.stats.trust import TOO_SHORT

KEYS = ("seconds", "steps", "target_error")
DEFAULT_SECONDS = {"run": 10.0, "ground-state": 60.0}


def headline(result: Result) -> Estimate | None:
    """The estimate that ``target_error`` is about."""
    return result.observables.get("ground_energy") or result.observables.get("energy")


def seconds_spent(job: Job, timing: Mapping[str, float]) -> float:
    phases = ("sampling",) if job.task == "run" else ("compile", "warmup", "sampling")
    return sum(timing.get(f"{phase}_seconds", 0.0) for phase in phases)


def fraction_spent(job: Job, steps: int, timing: Mapping[str, float]) -> float:
    """Of the seconds or of the steps, whichever is more."""
    by_steps = steps / job.steps if job.steps else 0.0
    return max(by_steps, seconds_spent(job, timing) / job.seconds if job.seconds else 0.0)


def fraction_of_target(job: Job, result: Result) -> float:
    """1 or more once the target is met by an error that can be believed, or cannot be met."""
    estimate = headline(result)
    if not job.target_error or estimate is None:
        return 0.0
    systematic = float(result.arrays.get("systematic_error", 0.0))
    statistical = math.sqrt(max(estimate.error**2 - systematic**2, 0))
    # Once the statistical part is this far below the target, more steps will not help.
    error = min(estimate.error, 4 * statistical)
    fraction = (job.target_error / error) ** 2 if error else math.inf
    # A run that stays too short a hundred times past its target stops, and says so.
    unripe = any(TOO_SHORT in warning for warning in result.warnings)
    patient = fraction < 100 or result.steps < 10**8
    return min(fraction, 0.99) if unripe and patient else fraction


def is_spent(job: Job, result: Result) -> bool:
    spent = fraction_spent(job, result.steps, result.timing)
    return max(spent, fraction_of_target(job, result)) >= 1
