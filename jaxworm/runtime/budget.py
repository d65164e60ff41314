"""When sampling stops."""

import math

from jaxworm.job import Job
from jaxworm.result import Result
from jaxworm.results.record import Timing, headline
from jaxworm.stats.trust import TOO_SHORT


def fraction_spent(job: Job, steps: int, timing: Timing) -> float:
    """Of the seconds or of the steps, whichever is more."""
    by_steps = steps / job.steps if job.steps else 0.0
    return max(by_steps, timing.charged(job) / job.seconds if job.seconds else 0.0)


def fraction_of_target(job: Job, result: Result) -> float:
    """1 or more once the target is met by an error that can be believed, or cannot be met."""
    estimate = headline(result)
    if not job.target_error or estimate is None:
        return 0.0
    systematic = float(result.systematic.get(job.headline, 0.0))
    statistical = math.sqrt(max(estimate.error**2 - systematic**2, 0))
    # Once the statistical part is this far below the target, more steps will not help.
    error = min(estimate.error, 4 * statistical)
    fraction = (job.target_error / error) ** 2 if error else math.inf
    # A run that stays too short a hundred times past its target stops, and says so.
    unripe = any(TOO_SHORT in warning for warning in result.warnings)
    patient = fraction < 100 or result.steps < 10**8
    return min(fraction, 0.99) if unripe and patient else fraction


def is_spent(job: Job, result: Result) -> bool:
    """Whether the result has reached any part of the job's budget."""
    spent = fraction_spent(job, result.steps, Timing(**result.timing))
    return max(spent, fraction_of_target(job, result)) >= 1
