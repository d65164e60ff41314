"""Run one study against the clock, in slices short enough for a prompt stop.

The clock decides when a study stops, never what it does next.
"""

import operator
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxworm.result import Result
from jaxworm.results.record import Timing, headline
from jaxworm.rules.between_keys import cautions
from jaxworm.runtime import budget
from jaxworm.runtime.signals import Signals, in_background
from jaxworm.sampling import cluster
from jaxworm.sampling.study import Study

SLICE_SECONDS = 0.25  # between looks at the clock and at signals
REVIEW_SECONDS = 0.5  # between running estimates, at least
REVIEW_SHARE = 0.05  # of the time, at most


class Pacer:
    """Every process of a cluster must take the same turns, so all follow the leader's clock."""

    def __init__(
        self, study: Study, timing: Timing, signals: Signals, points: Callable[[], int]
    ) -> None:
        """``points`` tells how many are under way, which are charged the CPU time equally."""
        self.study, self.job, self.signals, self._points = study, study.job, signals, points
        # The leader holds the CPU time of earlier runs.
        self.timing = timing if cluster.is_leader() else timing._replace(sampling_cpu_seconds=0.0)
        self.pace = 1e6  # steps per second
        self.stopped = 0  # the signal that any process has received
        self.review_due = self.save_due = False
        self.exhausted = False  # whether the study has no step left to take
        self._review_at, self._last_converged, self._gave_up = 0.0, 0.0, False
        self._wall, self._cpu = time.monotonic(), time.process_time()

    @property
    def fraction(self) -> float:
        """Of the seconds or the steps that the job may spend; all, once no more would help."""
        if self._gave_up or self.exhausted:
            return 1.0
        return budget.fraction_spent(self.job, self.study.steps, self.timing)

    def compile(self) -> bool:
        """False if a signal cut it short. The study is then of no more use."""
        work = self.study.compile
        if cluster.size() > 1:
            work()  # the others wait for this process
        elif not self.signals.wait(in_background(work)):
            self.stopped = self.signals.received
            return False
        self._charge("compile")
        self._agree(save_due=False)
        return True

    def advance(self, save_at: float) -> None:
        """Run one slice, and find out whether a review, a checkpoint or a stop is due."""
        warm, begin = self.study.warm, time.monotonic()
        steps = self.study.advance(self._slice_steps(warm))
        self.exhausted = warm and not steps
        self.pace = min(steps / max(time.monotonic() - begin, 1e-6), 4 * self.pace)
        self._charge("sampling" if warm else "warmup")
        self._agree(save_due=time.monotonic() >= save_at)

    def _slice_steps(self, warm: bool) -> int:
        job, steps = self.job, self.pace * SLICE_SECONDS
        if warm and job.steps:
            steps = min(steps, job.steps - self.study.steps)
        if warm and job.seconds:
            steps = min(steps, self.pace * (job.seconds - self.timing.charged(job)))
        return max(int(steps), 1)

    def _charge(self, phase: str) -> None:
        """Add the time since the last charge to a phase."""
        wall, cpu = time.monotonic(), time.process_time()
        spent = {f"{phase}_seconds": wall - self._wall}
        share = 1 / self._points() if phase == "sampling" else 0
        added = Timing(**spent, sampling_cpu_seconds=share * (cpu - self._cpu))
        self.timing = Timing(*map(operator.add, self.timing, added))
        self._wall, self._cpu = wall, cpu

    def _agree(self, save_due: bool) -> None:
        review_due, (*times, cpu) = time.monotonic() >= self._review_at, self.timing
        own = np.array([self.signals.received, review_due, save_due, self.pace, *times], float)
        views = [part["view"].tolist() for part in cluster.gather({"view": own})]
        self.stopped = int(max(view[0] for view in views))
        _, review_due, save_due, self.pace, *leader_times = views[0]
        self.review_due, self.save_due = bool(review_due), bool(save_due)
        self.timing = Timing._make([*leader_times, cpu])
        self.study.seconds = self.timing.sampling_seconds
        self.study.warmup_spent = budget.warmup_spent(self.job, self.timing)

    def review(self) -> Result:
        """The running estimate. The longer its analysis takes, the later the next is due."""
        begin = time.monotonic()
        result = self.study.conclude(complete=False)
        if budget.fraction_of_target(self.job, result) >= 1:
            result = self.study.conclude(complete=True)  # its profiles may need longer
        if not budget.is_unconverged(result):
            self._last_converged = self.timing.sampling_seconds
        self._gave_up = budget.gives_up(result, self.timing, self._last_converged)
        pause = max(REVIEW_SECONDS, (time.monotonic() - begin) / REVIEW_SHARE)
        self._review_at = begin + pause if self.study.steps else 0.0
        return result

    def result(self) -> Result:
        result = self.study.conclude(complete=True)
        estimate, target, notes = headline(result), self.job.target_error, result.notes
        if target and estimate is not None and estimate.error > target:
            notes += (f"The error is above target_error = {target:g}.",)
        cpu = sum(cluster.gather_one(self.timing.sampling_cpu_seconds))
        timing = self.timing._replace(sampling_cpu_seconds=cpu)._asdict()
        warnings = cautions(self.job) + result.warnings + (budget.NO_HEADWAY,) * self._gave_up
        result = replace(result, notes=notes, warnings=warnings, timing=timing)
        return replace(
            result, interrupted=not (self.exhausted or budget.is_spent(self.job, result))
        )
