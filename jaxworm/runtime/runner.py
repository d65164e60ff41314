"""Run a job's points one after the other, with progress and checkpoints."""

import math
import signal
import time
from collections.abc import Sequence
from dataclasses import replace

from jaxworm.base.tree import Tree
from jaxworm.errors import Interrupted, SaveError
from jaxworm.job import Job
from jaxworm.result import Result
from jaxworm.results import files
from jaxworm.results.record import Timing, headline, total_timing
from jaxworm.runtime import budget
from jaxworm.runtime.choice import new_study
from jaxworm.runtime.pacing import Pacer
from jaxworm.runtime.progress import Display, describe
from jaxworm.runtime.signals import Signals
from jaxworm.sampling import cluster

NOT_RUN = "Nothing has been sampled yet. Wait for a checkpoint, or resume the run."


class Runner:
    """``results`` and ``states`` are those of an earlier checkpoint, by point.

    ``steps`` gives each point a budget of its own, to repeat a result.
    """

    def __init__(
        self,
        job: Job,
        progress: bool,
        results: Sequence[Result] = (),
        states: Tree | None = None,
        steps: Sequence[int] = (),
    ) -> None:
        self.job, self.states = job, dict(states or {})
        self.points = [point for _, point in job.points()]
        if steps:
            self.points = [
                point.replace(steps=max(n, 1)) for point, n in zip(self.points, steps, strict=True)
            ]
        results = results or [Result(point, {}, warnings=(NOT_RUN,)) for point in self.points]
        self.results = [
            replace(result, job=point, interrupted=not budget.is_spent(point, result))
            for point, result in zip(self.points, results, strict=True)
        ]
        self.display = Display(progress and cluster.is_leader())
        # Running estimates cost time, so they are made only if they serve.
        self.reviews = cluster.gather_one(progress)[0] or bool(job.target_error)
        self.signals = Signals()
        self.stopped = 0  # the signal that all processes have agreed to stop for
        self.save_at = math.inf

    def run(self) -> Result:
        with self.signals, self.display:
            self._save()  # so that a run killed before its first checkpoint can be resumed
            for index, result in enumerate(self.results):
                if result.interrupted and not self.stopped:
                    self._try_point(index)
            self._save()
        if self.stopped:
            name, output = signal.Signals(self.stopped).name, self.job.output
            sequel = f" Continue with: jaxworm resume {output}" if output else ""
            raise Interrupted(f"stopped by {name}.{sequel}", self.result(), self.stopped)
        return self.result()

    def result(self) -> Result:
        if not self.job.scan:
            return replace(self.results[0], job=self.job)
        points = tuple(self.results)
        steps, timing = sum(point.steps for point in points), total_timing(points)
        interrupted = any(point.interrupted for point in points)
        return Result(self.job, {}, steps, timing=timing, points=points, interrupted=interrupted)

    def _try_point(self, index: int) -> None:
        try:
            self._run_point(index)
        except Exception as error:
            # In a cluster the others would wait for ever for a process that moved on.
            if not self.job.scan or isinstance(error, SaveError) or cluster.size() > 1:
                raise
            warning = f"This point failed ({type(error).__name__}: {error}). Resume to retry it."
            failed = replace(self.results[index], warnings=(warning,), interrupted=False)
            self.results[index] = failed

    def _run_point(self, index: int) -> None:
        study = new_study(self.points[index], index)
        if str(index) in self.states:
            study.load(self.states[str(index)])
        pacer = Pacer(study, Timing(**self.results[index].timing), self.signals)
        if pacer.compile():
            while not pacer.stopped and self._run_slice(index, pacer) < 1:
                if pacer.save_due and not pacer.stopped:
                    self._record(index, pacer)
                    self._save()
            self._record(index, pacer)
        self.stopped = pacer.stopped

    def _run_slice(self, index: int, pacer: Pacer) -> float:
        """Return how much of the point's budget is then spent."""
        pacer.advance(self.save_at)
        if not (self.reviews and pacer.review_due) or pacer.stopped:
            return pacer.fraction
        result = pacer.review()
        fraction = max(pacer.fraction, budget.fraction_of_target(pacer.job, result))
        text, count = describe(result), len(self.points)
        if self.job.scan:
            text = f"point {index + 1} of {count}: {text}"
        has_estimate = headline(result) is not None
        self.display.show(text, (index + min(fraction, 1)) / count, has_estimate)
        return fraction

    def _record(self, index: int, pacer: Pacer) -> None:
        result = pacer.result()
        if self.job.output is not None:
            self.states[str(index)] = pacer.study.save()
        self.results[index] = result

    def _save(self) -> None:
        if self.job.output is None:
            return
        problem = ""
        if cluster.is_leader():
            try:
                files.write(self.job.output, self.result(), {"points": self.states})
            except SaveError as error:
                problem = str(error)
        if problem := cluster.gather_one(problem)[0]:
            raise SaveError(problem, self.result())
        self.save_at = time.monotonic() + self.job.checkpoint_seconds
