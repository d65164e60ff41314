"""Run a job's points, with progress and checkpoints."""

import math
import signal
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

from jaxworm.base.arrays import Tree
from jaxworm.base.paths import as_argument
from jaxworm.errors import Interrupted, SaveError
from jaxworm.job import Job
from jaxworm.result import Result
from jaxworm.results import files
from jaxworm.results.record import Timing, headline, total_timing
from jaxworm.rules.between_keys import cautions
from jaxworm.rules.needs import hints
from jaxworm.runtime import budget
from jaxworm.runtime.choice import lanes_of, new_study
from jaxworm.runtime.pacing import Pacer
from jaxworm.runtime.progress import Display, describe
from jaxworm.runtime.signals import Signals
from jaxworm.sampling import cluster, programs

NOT_RUN = "Nothing has been sampled yet. Wait for a checkpoint, or resume the run."


class Runner:
    """``results`` and ``states`` are those of an earlier checkpoint, by point.

    It takes ``states`` over, and drops each entry before it makes the next. With ``steps`` each
    point begins anew instead, and repeats its state for a budget of its own.
    """

    def __init__(
        self,
        job: Job,
        progress: bool,
        results: Sequence[Result] = (),
        states: Tree | None = None,
        steps: Sequence[int] = (),
    ) -> None:
        self.job, self.states, self.repeats = job, states or {}, bool(steps)
        self.points = [point for _, point in job.points()]
        if steps:
            budgets = zip(self.points, steps, strict=True)
            self.points = [point.replace(steps=max(n, 1)) for point, n in budgets]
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
        self.waiting = deque(i for i, result in enumerate(self.results) if result.interrupted)
        self.begun: dict[int, Pacer] = {}  # the points that are under way

    def run(self) -> Result:
        with self.signals, self.display:
            remarks = (text for point in self.points for text in (*cautions(point), *hints(point)))
            for text in dict.fromkeys(remarks):
                self.display.say(text)
            self._save()  # so that a run killed before its first checkpoint can be resumed
            lanes = lanes_of(self.job, len(self.waiting))
            while self.waiting and not self.stopped:
                self._run_lanes(lanes)
                self._save(last=not self.waiting or bool(self.stopped))
        if self.stopped:
            name, output = signal.Signals(self.stopped).name, self.job.output
            sequel = f" Continue with: jaxworm resume {as_argument(output)}" if output else ""
            raise Interrupted(f"stopped by {name}.{sequel}", self.result(), self.stopped)
        return self.result()

    def result(self) -> Result:
        if not self.job.scan:
            return replace(self.results[0], job=self.job)
        points = tuple(self.results)
        steps, timing = sum(point.steps for point in points), total_timing(points)
        interrupted = any(point.interrupted for point in points)
        return Result(self.job, {}, steps, timing=timing, points=points, interrupted=interrupted)

    def _run_lanes(self, lanes: int) -> None:
        """Run so many points at a time, until all are done or a checkpoint or a stop is due."""
        if lanes == 1:
            self._run_lane()
        else:
            # SciPy loads its parts at their first use, which two threads must not do at once.
            for part in ("scipy.sparse.csgraph", "scipy.special"):
                import_module(part)
            with programs.executor(lanes, "jaxworm-point") as pool:
                for lane in [pool.submit(self._run_lane) for _ in range(lanes)]:
                    lane.result()
        self.waiting.extendleft(sorted(self.begun, reverse=True))

    def _run_lane(self) -> None:
        while not self.stopped:
            try:
                index = self.waiting.popleft()
            except IndexError:
                return
            if not self._try_point(index):
                return
            self.begun.pop(index, None)

    def _try_point(self, index: int) -> bool:
        try:
            return self._run_point(index)
        except Exception as error:
            # In a cluster the others would wait for ever for a process that moved on.
            if not self.job.scan or isinstance(error, SaveError) or cluster.size() > 1:
                self.waiting.clear()
                raise
            warning = f"This point failed ({type(error).__name__}: {error}). Resume to retry it."
            failed = replace(self.results[index], warnings=(warning,), interrupted=False)
            self.results[index] = failed
            return True

    def _run_point(self, index: int) -> bool:
        """Whether it has ended, or else pauses for a checkpoint."""
        if (pacer := self.begun.get(index)) is None:
            programs.free_programs()
            study = new_study(self.points[index], index)
            if str(index) in self.states:
                (study.follow if self.repeats else study.load)(self.states[str(index)])
            timing = Timing(**self.results[index].timing)
            pacer = self.begun[index] = Pacer(study, timing, self.signals, self.begun.__len__)
            if not pacer.compile():
                self.stopped = pacer.stopped
                return True
        ended = bool(pacer.stopped)
        while not ended:
            ended = self._run_slice(index, pacer) >= 1 or bool(pacer.stopped)
            if pacer.save_due:
                break
        self._record(index, pacer)
        self.stopped = self.stopped or pacer.stopped
        return ended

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
        done = count - len(self.waiting) - len(self.begun)
        has_estimate = headline(result) is not None
        self.display.show(text, (done + min(fraction, 1)) / count, has_estimate)
        return fraction

    def _record(self, index: int, pacer: Pacer) -> None:
        result = pacer.result()
        if self.job.output is not None:
            self.states.pop(str(index), None)  # or two checkpoints would be in memory
            try:
                self.states[str(index)] = pacer.study.save()
            except MemoryError:
                problem = f"cannot write {self.job.output}: the memory ran out. Lower chains."
                raise SaveError(problem, result) from None
        self.results[index] = result

    def _save(self, last: bool = True) -> None:
        if self.job.output is None:
            return
        problem = ""
        if cluster.is_leader():
            try:
                files.write(self.job.output, self.result(), {"points": self.states})
            except SaveError as error:
                # A reader on Windows costs a checkpoint, and need not cost the run.
                problem = "" if isinstance(error, files.InUse) and not last else str(error)
        if problem := cluster.gather_one(problem)[0]:
            raise SaveError(problem, self.result())
        self.save_at = time.monotonic() + self.job.checkpoint_seconds
