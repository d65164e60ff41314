"""Combine independent runs of one job."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Tree
from jaxworm.base.literals import jsonable
from jaxworm.base.paths import PathLike, resolved
from jaxworm.base.warnings import RunWarning, WarningKind, as_warning
from jaxworm.errors import InputError
from jaxworm.keys.methods import METHODS
from jaxworm.keys.table import COUPLINGS, RUN_KEYS, keys_in
from jaxworm.results import files
from jaxworm.results.record import Record, total_timing
from jaxworm.stats import Estimate, fits

MERGED = "Merged from independent runs, weighted by their steps."


def merge_files(paths: Sequence[PathLike], output: PathLike | None) -> tuple[Record, Tree]:
    """The merged result, and the state to store with it in ``output``."""
    if len(paths) < 2:
        raise InputError(f"merge was given {len(paths)} of the two or more files that it needs.")
    if output is not None and resolved(output) in map(resolved, paths):
        raise InputError(f"output = {output}: merge reads this file. Choose another name.")
    results: list[Record] = []
    owners: dict[int, PathLike] = {}
    for path in paths:
        result, state = files.read(path)
        if results and (differing := _differences(results[0], result)):
            raise InputError(
                f"{path} and {paths[0]} differ in {', '.join(differing)}. "
                "Merge only runs of one job."
            )
        for seed in state.get("merged_seeds", [result.job.seed]):
            if seed in owners:
                raise InputError(
                    f"{path} and {owners[seed]} share the seed {seed}, and so their samples. "
                    "Merge only runs with different seeds."
                )
            owners[seed] = path
        results.append(result)
    return _merge(results), {"merged_seeds": list(owners)}


def _differences(first: Record, second: Record) -> list[str]:
    def physics(result: Record) -> dict[str, object]:
        job = result.job
        names = (name for name in keys_in("ensemble", "task") if name not in COUPLINGS)
        found = {name: getattr(job, name) for name in names}
        found |= {"scan": jsonable(job.scan), "observables": set(job.observables)}
        return found | {"task": job.task, "the model": job.system}

    one, other = physics(first), physics(second)
    return [name for name in one if one[name] != other[name]]


def _merge(results: Sequence[Record]) -> Record:
    """Weighted by steps. Weights from the errors would favour runs that underestimate theirs."""
    steps = sum(result.steps for result in results)
    job, timing = results[0].job.replace(**dict.fromkeys(RUN_KEYS)), total_timing(results)
    if results[0].points:
        points = tuple(map(_merge, zip(*(result.points for result in results), strict=True)))
        return Record(job, {}, steps, timing=timing, points=points)

    runs = enumerate(results, 1)
    warnings = [as_warning(text).at(f"In run {n}") for n, run in runs for text in run.warnings]
    usable = [result for result in results if result.observables and result.steps]
    weights = np.array([result.steps for result in usable], float)
    weights /= weights.sum() or 1
    observables, shared = {}, {}
    for name in usable[0].observables if usable else ():
        # Keeping only the runs whose sign happened to be resolved would bias the mean.
        if any(name not in result.observables for result in usable):
            continue
        if METHODS[job.method].own_beta and name != job.headline:
            continue
        estimates = [result.observables[name] for result in usable]
        none = np.zeros_like(estimates[0].error)
        systematic = np.array([result.systematic.get(name, 0) + none for result in usable])
        observables[name], p = _average(estimates, weights, systematic)
        if systematic.any():
            shared[name] = np.tensordot(weights, systematic, 1)
        if name == job.headline and p < thresholds.POOR_FIT:
            text = f"The runs disagree on {name} (p = {p:.0e}). Run each for longer."
            warnings.append(RunWarning(text, WarningKind.UNSETTLED))
    common = [note for note in results[0].notes if all(note in r.notes for r in results)]
    notes = (*(note for note in common if note != MERGED), MERGED)
    return Record(job, observables, steps, tuple(warnings), notes, timing, systematic=shared)


def _average(
    estimates: Sequence[Estimate], weights: np.ndarray, systematic: np.ndarray
) -> tuple[Estimate, float]:
    """The mean, whose systematic error does not average out, and the p-value of the spread."""
    means, errors, taus = map(np.array, zip(*map(astuple, estimates), strict=True))
    mean = means[0] + np.tensordot(weights, means - means[0], 1)
    statistical = np.tensordot(weights**2, errors**2 - systematic**2, 1)
    error = np.sqrt(np.maximum(statistical, 0) + np.tensordot(weights, systematic, 1) ** 2)
    p = 1.0
    if not mean.ndim:
        constant = fits.fit_line(np.zeros_like(means), means, errors)
        p = fits.p_value(constant.chi_squared, len(means) - 1)
    return Estimate(mean, error, taus.max(axis=0)), p
