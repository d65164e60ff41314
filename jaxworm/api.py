"""The functions that users call. JAX loads only once the input has passed."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from jaxworm.base.paths import PathLike
from jaxworm.inputs import from_keywords
from jaxworm.job import Job
from jaxworm.keys import canonical
from jaxworm.keys.fields import validate_all
from jaxworm.keys.refusals import refusal
from jaxworm.keys.table import RESUME_KEYS
from jaxworm.model import Model

if TYPE_CHECKING:
    from jaxworm.result import Result


def run(model: Model, *, progress: bool = True, **keys: object) -> Result:
    """Sample thermal averages with the worm algorithm.

    Give ``beta``, and ``particles`` or ``mu`` or both. Sampling stops at the first of ``seconds``,
    ``steps`` and ``target_error``, by default after 10 s. The manual's page "Jobs and commands"
    lists all the keys. Ctrl-C raises ``Interrupted``, whose ``result`` is the estimate so far.
    """
    return execute(from_keywords("run", model, keys), progress)


def ground_state(model: Model, *, progress: bool = True, **keys: object) -> Result:
    """Estimate ``ground_energy`` at fixed ``particles``, by default within 60 s.

    ``method`` is ``"projector"``, which is usually the cheapest, or one of the worm's: ``"ladder"``
    (the default), ``"ratio"`` and ``"fit"``. Those choose β unless ``beta`` is given.
    The other keys are those of ``run``.
    """
    return execute(from_keywords("ground-state", model, keys), progress)


def continuum(*, progress: bool = True, **keys: object) -> Result:
    """Estimate ``ground_energy`` and ``contact`` of two species of fermions at zero range.

    Give ``dimension`` (1 or 3), ``mass``, ``particles`` and ``scattering_length``, or in one
    dimension ``U``; and ``box`` or ``trap``, or neither for a cluster in free space. The units are
    yours, with ħ = 1. The budget is that of ``ground_state``.
    """
    return execute(Job.from_dict(keys, "continuum"), progress)


def solve(model: Model, *, progress: bool = True, **keys: object) -> Result:
    """Solve a small or integrable system exactly: at ``beta``, or else for its ground state.

    ``method`` is ``"diagonalization"`` (the default), ``"free"``, ``"contact"``, ``"bethe"``,
    ``"gaudin-yang"`` or ``"perturbation"``.
    """
    return solve_exactly(from_keywords("exact", model, keys), progress)


def load(path: PathLike) -> Result:
    """Read the result in a file, also while its run goes on."""
    from jaxworm.result import as_result
    from jaxworm.results import files

    return as_result(files.read_result(path))


def resume(path: PathLike, *, progress: bool = True, **changes: object) -> Result:
    """Continue the run in a file.

    ``changes`` may be ``seconds``, ``steps``, ``target_error``, ``cores`` and
    ``checkpoint_seconds``. A new budget counts from the start of the run.
    """
    changes = canonical(changes)
    for name, value in changes.items():
        if name not in RESUME_KEYS:
            fix = f"Start a new run for that; resume takes {', '.join(RESUME_KEYS)}."
            raise refusal(name, value, "cannot change on resume", fix)
    changes |= validate_all(changes)
    from jaxworm.runtime import launch

    return launch.resume(path, progress, changes)


def repeat(path: PathLike, *, progress: bool = True) -> Result:
    """Compute the result in a file again, from its job, seed, chains and steps."""
    from jaxworm.runtime import launch

    return launch.repeat(path, progress)


def merge(
    paths: Sequence[PathLike], *, output: PathLike | None = None, overwrite: bool = False
) -> Result:
    """Combine files of one job that have different seeds, weighted by their steps."""
    if isinstance(paths, str | bytes) or not hasattr(paths, "__iter__"):
        raise refusal("paths", paths, "is not a list", "Give a list of two or more files.")
    from jaxworm.result import as_result
    from jaxworm.results import files, merging

    record, state = merging.merge_files(list(paths), output)
    merged = as_result(record)
    if output is not None:
        with files.claim(output, overwrite):
            files.write(output, merged, state)
    return merged


@contextlib.contextmanager
def join_cluster() -> Iterator[int]:
    """Share the runs in this block among the processes that a launcher such as srun has started.

    Enter it before JAX is first used. It gives this process's rank, which is 0 if it is alone.
    """
    import jax

    from jaxworm.runtime.joining import joined

    with joined():
        yield jax.process_index()


def solve_exactly(job: Job, progress: bool) -> Result:
    """Solve a job. A bar appears only for a solver that reports its progress."""
    from jaxworm import exact
    from jaxworm.runtime.progress import on_demand
    from jaxworm.runtime.watchdog import watchdog

    with watchdog(), on_demand(progress) as report:
        return exact.solve(job, report)


def execute(job: Job, progress: bool) -> Result:
    """Sample a job."""
    from jaxworm.runtime import launch

    return launch.start(job, progress)
