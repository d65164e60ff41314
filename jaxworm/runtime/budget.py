"""When sampling stops."""

import math

import numpy as np

from jaxworm.base.warnings import RunWarning, WarningKind, kind_of
from jaxworm.job import Job
from jaxworm.keys.methods import METHODS
from jaxworm.keys.table import BUDGET_KEYS
from jaxworm.result import Result
from jaxworm.results.record import Timing, headline

# With target_error alone, a run gives up after sampling in vain for so long, and for so many
# times its warm-up. One that is only too short gets SHORT_GRACE times as long.
PATIENCE_SECONDS, PATIENCE_WARMUPS, SHORT_GRACE = 30, 20, 10
NO_HEADWAY = RunWarning(
    "The run made no headway toward target_error, and gave up. Mend the other warnings, or give "
    "seconds or steps to go on regardless.",
    WarningKind.NO_HEADWAY,
)
_UNCONVERGED = {WarningKind.TOO_SHORT, WarningKind.UNSETTLED, WarningKind.STUCK, WarningKind.SIGN}


def fraction_spent(job: Job, steps: int, timing: Timing) -> float:
    """Of the seconds or of the steps, whichever is more."""
    by_steps = steps / job.steps if job.steps else 0.0
    return max(by_steps, timing.charged(job) / job.seconds if job.seconds else 0.0)


def warmup_spent(job: Job, timing: Timing) -> float:
    """Warm-up may take half of the seconds that compilation has left."""
    if not job.seconds:
        return 0.0
    return 2 * timing.warmup_seconds / max(job.seconds - timing.compile_seconds, 1e-9)


def fraction_of_target(job: Job, result: Result) -> float:
    """1 or more once the target is met by an error that can be believed, or cannot be met."""
    estimate = headline(result)
    if not job.target_error or estimate is None:
        return 0.0
    systematic = float(result.systematic.get(job.headline, 0.0))
    systematic *= not METHODS[job.method].refines
    statistical = math.sqrt(max(estimate.error**2 - systematic**2, 0))
    # Once the statistical part is this far below the target, more steps will not help.
    error = min(estimate.error, 4 * statistical)
    fraction = (job.target_error / error) ** 2 if error else math.inf
    return min(fraction, 0.99) if is_unconverged(result) else fraction


def is_unconverged(result: Result) -> bool:
    """Whether it has no error that could be believed, though more steps might bring one."""
    return headline(result) is None or any(kind_of(x) in _UNCONVERGED for x in result.warnings)


def gives_up(result: Result, timing: Timing, last_converged: float) -> bool:
    """Whether to end a run that nothing else would. It last converged after so long a time."""
    if result.job.seconds or result.job.steps or not is_unconverged(result):
        return False
    patience = max(PATIENCE_SECONDS, PATIENCE_WARMUPS * timing.warmup_seconds, 2 * last_converged)
    only_short = headline(result) and set(map(kind_of, result.warnings)) == {WarningKind.TOO_SHORT}
    return timing.sampling_seconds >= patience * (SHORT_GRACE if only_short else 1)


def is_spent(job: Job, result: Result) -> bool:
    """Whether the result has reached any part of the job's budget, or is exact."""
    if not is_unconverged(result) and not any(np.any(x.error) for x in result.observables.values()):
        return True
    same_budget = all(getattr(job, key) == getattr(result.job, key) for key in BUDGET_KEYS)
    if same_budget and WarningKind.NO_HEADWAY in map(kind_of, result.warnings):
        return True
    spent = fraction_spent(job, result.steps, Timing(**result.timing))
    return max(spent, fraction_of_target(job, result)) >= 1
