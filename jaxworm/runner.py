"""Run a job's points against the clock: budgets, progress, checkpoints and signals.

Only this module knows the time. It decides when a study stops, never what the study does next.
"""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxworm import budget, files
from jaxworm.driver import cluster
from jaxworm.errors import InputError, Interrupted, SaveError
from jaxworm.job import Job
from jaxworm.progress import Display
from jaxworm.result import Result
from jaxworm.studies.choice import new_study
from jaxworm.studies.study import Study

SLICE_SECONDS = 0.25  # between looks at the clock and at signals
TIMING = ("compile_seconds", "warmup_seconds", "sampling_seconds", "sampling_cpu_seconds")
NOT_RUN = "This point has not been run. Resume the scan."


class Runner:
    """``results`` and ``states`` are those of an earlier checkpoint, by point."""

    def __init__(
        self,
        job: Job,
        progress: bool,
        results: Sequence[Result] = (),
        states: dict[str, Any] | None = None,
        steps: Sequence[int] = (),
    ) -> None:
        self.job, self.states = job, dict(states or {})
        self.points = job.points()
        if steps:  # a budget for each point, to repeat a result
            pairs = zip(self.points, steps, strict=True)
            self.points = [(values, point.replace(steps=max(n, 1))) for (values, point), n in pairs]
        self.results = [
            replace(results[index], job=point, interrupted=False)
            if results
            else Result(point, {}, warnings=(NOT_RUN,))
            for index, (_, point) in enumerate(self.points)
        ]
        self.display = Display(progress and cluster.is_leader())
        self.signal = 0  # as received here; `stopped` is what all processes have agreed on
        self.stopped = 0
        self.saved_at = time.monotonic()

    def run(self) -> Result:
        with self._catching_signals(), self.display:
            for index, (_, point) in enumerate(self.points):
                if not self.stopped and not budget.is_spent(point, self.results[index]):
                    self._try_point(index)
            self._save()
        if self.stopped:
            name = signal.Signals(self.stopped).name
            output = self.job.output
            sequel = f" Continue with: jaxworm resume {output}" if output else ""
            raise Interrupted(f"stopped by {name}.{sequel}", self.result(), self.stopped)
        return self.result()

    def result(self) -> Result:
        pairs = zip(self.points, self.results, strict=True)
        unfinished = any(not budget.is_spent(point, r) for (_, point), r in pairs)
        interrupted = unfinished and (bool(self.stopped) or not self.job.scan)
        if not self.job.scan:
            return replace(self.results[0], job=self.job, interrupted=interrupted)
        timing = {name: sum(r.timing.get(name, 0.0) for r in self.results) for name in TIMING}
        steps, points = sum(r.steps for r in self.results), tuple(self.results)
        return Result(self.job, {}, steps, timing=timing, points=points, interrupted=interrupted)

    @contextlib.contextmanager
    def _catching_signals(self) -> Iterator[None]:
        def note(number: int, _: Any) -> None:
            self.signal = number

        # Only the main thread may set handlers.
        numbers = (signal.SIGINT, signal.SIGTERM)
        in_main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, note) for number in numbers if in_main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _try_point(self, index: int) -> None:
        try:
            self._run_point(index)
        except Exception as error:
            # In a cluster the others would wait for ever for a process that moved on.
            if not self.job.scan or isinstance(error, SaveError) or cluster.size() > 1:
                raise
            warning = f"This point failed ({type(error).__name__}: {error}). Resume to retry it."
            self.results[index] = replace(self.results[index], warnings=(warning,))

    def _run_point(self, index: int) -> None:
        job = self.points[index][1]
        timing = dict.fromkeys(TIMING, 0.0) | self.results[index].timing
        study = new_study(job, index)
        if str(index) in self.states:
            study.load(self.states[str(index)])
        clock = _Clock(timing)
        study.current().compile()
        clock.charge("compile")
        pace, reviewed = 1e6, 0.0  # steps per second; when the estimate was last worked out
        while True:
            simulation = study.current()
            phase, done = "sampling" if simulation.warm else "warmup", simulation.chains.step
            steps = int(pace * SLICE_SECONDS)
            if simulation.warm and job.steps:
                steps = min(steps, job.steps - study.steps)
            if job.seconds:
                left = job.seconds - budget.seconds_spent(job, timing)
                steps = min(steps, int(pace * left)) if simulation.warm else steps
            study.advance(steps)
            elapsed = clock.charge(phase)
            measured = (simulation.chains.step - done) * simulation.chains.count / elapsed
            study.seconds = timing["sampling_seconds"]

            now = time.monotonic()
            review = now - reviewed > 0.5 and (self.display.shown or job.target_error)
            save = job.checkpoint_seconds <= now - self.saved_at and self.job.output is not None
            # Every process must take the same turn, so the leader's clock rules.
            own = [min(measured, 4 * pace), review or False, save, self.signal, *timing.values()]
            agreed = np.array(
                [part["own"] for part in cluster.gather({"own": np.array(own, float)})]
            )
            pace, review, save, _, *times = agreed[0].tolist()
            self.stopped = int(agreed[:, 3].max())
            timing.update(zip(TIMING[:3], times, strict=False))

            fraction = budget.fraction_spent(job, study.steps, timing)
            if review:
                fraction = self._review(index, study, fraction)
                # Analysis may take a twentieth of the time.
                reviewed = (
                    now + max(0, 20 * (time.monotonic() - now) - 0.5) - 0.5 * (not study.steps)
                )
            finished = fraction >= 1 or self.stopped
            if finished or save:
                self._record(index, study, timing)
            if finished:
                return
            if save:
                self._save()

    def _review(self, index: int, study: Study, fraction: float) -> float:
        """Show the running estimate, and return how much of the budget is spent."""
        values, job = self.points[index]
        result = study.conclude(complete=False)
        fraction = max(fraction, budget.fraction_of_target(job, result))
        estimate = budget.headline(result)
        text = "warming up" if not study.current().warm else "sampling"
        if estimate is not None:
            text = f"{'energy' if job.task == 'run' else 'ground energy'} {estimate}"
        elif "sign" in result.observables:
            text = f"sign {result.sign}, not yet told from zero"
        if values:
            text = f"point {index + 1} of {len(self.points)}: {text}"
        self.display.show(text, (index + min(fraction, 1)) / len(self.points), estimate is not None)
        return fraction

    def _record(self, index: int, study: Study, timing: dict[str, float]) -> None:
        result = study.conclude(complete=True)
        estimate, target = budget.headline(result), study.job.target_error
        notes = result.notes
        if target and estimate is not None and estimate.error > target:
            notes += (f"The error is above target_error = {target:g}.",)
        # Each process counts its own CPU time; the record holds the sum.
        cpu = sum(cluster.gather_one(timing["sampling_cpu_seconds"]))
        self.results[index] = replace(result, notes=notes, timing=timing | {TIMING[3]: cpu})
        if self.job.output is not None:
            self.states[str(index)] = study.save()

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
        self.saved_at = time.monotonic()


class _Clock:
    """Charges the time since it was last asked to a phase."""

    def __init__(self, timing: dict[str, float]) -> None:
        self.timing, self.wall, self.cpu = timing, time.perf_counter(), time.process_time()
        if not cluster.is_leader():
            timing["sampling_cpu_seconds"] = 0.0

    def charge(self, phase: str) -> float:
        wall, cpu = time.perf_counter(), time.process_time()
        elapsed = max(wall - self.wall, 1e-9)
        self.timing[f"{phase}_seconds"] += elapsed
        if phase == "sampling":
            self.timing["sampling_cpu_seconds"] += cpu - self.cpu
        self.wall, self.cpu = wall, cpu
        return elapsed


@contextlib.contextmanager
def refusing_together() -> Iterator[None]:
    """If one process refuses the job in this block, all do."""
    problem = ""
    try:
        yield
    except InputError as error:
        problem = str(error)
    if problem := next(filter(None, cluster.gather_one(problem)), ""):
        raise InputError(problem)
