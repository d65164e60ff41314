"""Settle what a job leaves open, check that it can run, claim its file, and run it."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from importlib.metadata import version

from threadpoolctl import threadpool_limits

from jaxworm.base.arrays import Tree
from jaxworm.base.forks import check_not_forked
from jaxworm.base.paths import PathLike, check_result_file
from jaxworm.errors import InputError
from jaxworm.job import Job
from jaxworm.keys import Values
from jaxworm.keys.methods import METHODS
from jaxworm.keys.table import BUDGET_KEYS
from jaxworm.result import Result, as_result
from jaxworm.results import files
from jaxworm.results.record import Timing
from jaxworm.runtime import budget, choice
from jaxworm.runtime.runner import Runner
from jaxworm.sampling import cluster, programs


@contextlib.contextmanager
def _entry() -> Iterator[None]:
    """Around all that uses JAX."""
    check_not_forked()
    with programs.default_settings():
        yield


def _serial_blas(job: Job) -> contextlib.AbstractContextManager[object]:
    """The chains have the cores. BLAS's own threads would spin beside them, and slow each call."""
    choice.study_class(job)  # a BLAS must be loaded to be limited, and SciPy has its own
    return threadpool_limits(1, "blas")


@_entry()
def start(job: Job, progress: bool) -> Result:
    """Run a new job."""
    _check_same(job.task, job.to_dict())
    if not any(getattr(job, key) for key in BUDGET_KEYS):
        job = job.replace(seconds=METHODS[job.method].seconds)
    if job.seed is None:
        # Small enough for JSON readers that hold numbers as doubles.
        job = job.replace(seed=cluster.gather_one(secrets.randbits(53))[0])
    if job.chains is None:
        points = [point for _, point in job.points()]
        job = job.replace(chains=choice.default_chains(points, job.cores))
    with contextlib.ExitStack() as stack:
        stack.enter_context(_serial_blas(job))
        with cluster.refusing_together():
            choice.check_sizes(job)
            if job.output is not None and cluster.is_leader():
                stack.enter_context(files.claim(job.output, job.overwrite))
        return Runner(job, progress).run()


@_entry()
def resume(path: PathLike, progress: bool, changes: Values) -> Result:
    """Continue the run in a file, with validated changes to its budget."""
    _check_same("resume", changes)
    with contextlib.ExitStack() as stack:
        with cluster.refusing_together():
            check_result_file(path)
            if cluster.is_leader():
                stack.enter_context(files.claim(path, overwrite=True))
        with cluster.refusing_together():
            saved, state = _read(path, "resumed")
            job = _changed(saved, changes).replace(output=os.fspath(path))
            stack.enter_context(_serial_blas(job))
            choice.check_sizes(job)
        _check_same("resume", saved.job.to_dict() | {"the steps in the file": saved.steps})
        return Runner(job, progress, saved.points or [saved], state["points"]).run()


@_entry()
def repeat(path: PathLike, progress: bool) -> Result:
    """Run the job in a file again, for the steps that it took."""
    _check_same("repeat", {})
    with cluster.refusing_together():
        saved, state = _read(path, "repeated")
        steps = [point.steps for point in saved.points or [saved]]
        if not any(steps):
            raise InputError(f"result file {path}: it holds no samples yet. Resume it instead.")
        unset = dict.fromkeys(("seconds", "target_error", "output", "cores"))
        job = saved.job.replace(steps=max(steps), **unset)
        choice.check_sizes(job)
    _check_same("repeat", job.to_dict())
    with _serial_blas(job):
        return Runner(job, progress, states=state["points"], steps=steps).run()


def _check_same(command: str, keys: Values) -> None:
    """Only the cores, and the name by which a host knows the file, may differ in a cluster."""
    if cluster.size() == 1:
        return
    own = {"cores": None, "overwrite": None, "output": "given" if "output" in keys else None}
    cluster.check_same({"the command": command, "jaxworm": version("jaxworm")} | keys | own)


def _changed(saved: Result, changes: Values) -> Job:
    """A new budget replaces the old one whole. It counts from the start of the run."""
    new_budget = {key: changes.get(key) for key in BUDGET_KEYS}
    if not any(new_budget.values()):
        job = saved.job.replace(**changes)
        if not any(getattr(job, key) for key in BUDGET_KEYS):
            raise InputError("resume needs a budget. Give seconds, steps or target_error.")
        return job
    job = saved.job.replace(**changes | new_budget)
    unchanged = all(getattr(job, key) == getattr(saved.job, key) for key in BUDGET_KEYS)
    if not unchanged and all(budget.is_spent(job, point) for point in saved.points or [saved]):
        point = (saved.points or [saved])[0]
        asked = ", ".join(f"{key} = {value:g}" for key, value in new_budget.items() if value)
        raise InputError(
            f"{asked}: the run has already reached that, with {point.steps} steps in "
            f"{Timing(**point.timing).charged(job):.1f} s. "
            "A budget counts from the start of the run: give a larger one."
        )
    return job


def _read(path: PathLike, action: str) -> tuple[Result, Tree]:
    saved, state = files.read(path)
    if "points" not in state:
        raise InputError(
            f"result file {path}: it holds merged results and no chains, so it cannot be "
            f"{action}. Use the files that it was made from."
        )
    return as_result(saved), state
