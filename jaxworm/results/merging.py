"""Combine independent runs of one job."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxworm.base.paths import PathLike, resolved
from jaxworm.errors import InputError
from jaxworm.keys import KEYS
from jaxworm.result import Estimate, Result, systematic_name
from jaxworm.results import files
from jaxworm.stats import fits

MERGED = "Merged from independent runs, weighted by their steps."


def merge_files(paths: Sequence[PathLike], output: PathLike | None, overwrite: bool) -> Result:
    if len(paths) < 2:
        raise InputError(f"merge was given {len(paths)} of the two or more files that it needs.")
    if output is not None and resolved(output) in map(resolved, paths):
        raise InputError(f"output = {output}: merge reads this file. Choose another name.")
    results: list[Result] = []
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
    merged = _merge(results)
    if output is not None:
        with files.claim(output, overwrite):
            files.write(output, merged, {"merged_seeds": list(owners)})
    return merged


def _differences(first: Result, second: Result) -> list[str]:
    def physics(result: Result) -> dict[str, Any]:
        job = result.job
        keys = (name for name, key in KEYS.items() if key.group in ("ensemble", "task"))
        found = {name: getattr(job, name) for name in keys if name != "gamma"}
        found["scan"] = job.to_dict().get("scan")
        return found | {
            "task": job.task,
            "the model": job.model,
            "observables": set(job.observables),
        }

    one, other = physics(first), physics(second)
    return [name for name in one if one[name] != other[name]]


def _merge(results: Sequence[Result]) -> Result:
    """Weighted by steps. Weights from the errors would favour runs that underestimate theirs."""
    steps = sum(result.steps for result in results)
    run_keys = (name for name, key in KEYS.items() if key.group in ("budget", "sampling", "file"))
    job = results[0].job.replace(**dict.fromkeys(run_keys))
    timing = {name: sum(r.timing.get(name, 0.0) for r in results) for name in results[0].timing}
    if results[0].points:
        points = tuple(map(_merge, zip(*(result.points for result in results), strict=True)))
        return Result(job, {}, steps, timing=timing, points=points)

    warnings = [f"In run {i + 1}: {text}" for i, r in enumerate(results) for text in r.warnings]
    usable = [result for result in results if result.observables and result.steps]
    weights = np.array([result.steps for result in usable], float)
    weights /= weights.sum() or 1
    observables, arrays = {}, {}
    for name in usable[0].observables if usable else ():
        # Keeping only the runs whose sign happened to be resolved would bias the mean.
        if any(name not in result.observables for result in usable):
            continue
        # The others belong to a β that each run has chosen for itself.
        if job.task == "ground-state" and name != "ground_energy":
            continue
        estimates = [result.observables[name] for result in usable]
        entry, none = systematic_name(name), np.zeros_like(estimates[0].error)
        systematic = np.array([result.arrays.get(entry, 0) + none for result in usable])
        observables[name], p = _average(estimates, weights, systematic)
        if systematic.any():
            arrays[entry] = np.tensordot(weights, systematic, 1)
        if name in ("energy", "ground_energy") and p < fits.POOR_FIT:
            warnings.append(f"The runs disagree on {name} (p = {p:.0e}). Run each for longer.")
    common = [note for note in results[0].notes if all(note in r.notes for r in results)]
    notes = (*(note for note in common if note != MERGED), MERGED)
    return Result(job, observables, steps, tuple(warnings), notes, timing, arrays=arrays)


def _average(
    estimates: Sequence[Estimate], weights: np.ndarray, systematic: np.ndarray
) -> tuple[Estimate, float]:
    """The mean, whose systematic error does not average out, and the p-value of the spread."""
    means, errors, taus = (
        np.array(column) for column in zip(*(vars(x).values() for x in estimates), strict=True)
    )
    mean = means[0] + np.tensordot(weights, means - means[0], 1)
    statistical = np.tensordot(weights**2, errors**2 - systematic**2, 1)
    error = np.sqrt(np.maximum(statistical, 0) + np.tensordot(weights, systematic, 1) ** 2)
    p = 1.0
    if not mean.ndim:
        level = fits.fit_line(np.zeros_like(means), means, errors)
        p = fits.p_value(level.chi_squared, len(means) - 1)
    return Estimate(mean, error, taus.max(axis=0)), p
