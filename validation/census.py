"""``python -m validation.census``: seeded random jobs against exact values.

A method joins with a row in ``SURVEYS``. Job number n is drawn and run with the seed n.
"""

import faulthandler
import json
import multiprocessing
import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
import typer

import jaxworm as jw
from jaxworm.keys.table import MODEL_KEYS
from validation import random_jobs, random_models, random_sizes
from validation.published import Keys

MAX_Z = 5
PRECISION = 1e-6  # of the kernels' 32 bits, relative to a value and at least to 1
SAMPLER_KEYS = ("method", "tempering", "walkers")  # of a job, but not of its exact solution


class Survey(NamedTuple):
    draw: Callable[[int], Keys]  # from the seed
    seconds: float
    least_trusted: float = 0.0  # of the jobs without a sign
    honest_errors: bool = False  # whether the energy's z must have an rms near 1
    least_trusted_signed: float | None = 0.0  # None if they count with the others
    exact_method: Callable[[Keys], str] = lambda job: "diagonalization"


def _seeded(draw: Callable[[np.random.Generator], Keys]) -> Callable[[int], Keys]:
    return lambda seed: draw(np.random.default_rng(seed))


_LARGE = partial(
    Survey,
    seconds=15,
    least_trusted=0.9,
    least_trusted_signed=None,
    exact_method=random_sizes.exact_method,
)
SURVEYS = {
    "worm": Survey(_seeded(random_jobs.thermal), 2, 0.95, honest_errors=True),
    "untempered": Survey(_seeded(random_jobs.untempered), 2),
    "discrete": Survey(_seeded(random_jobs.discrete), 2),
    "ladder": Survey(_seeded(random_jobs.ground_state), 5),
    "guided": Survey(_seeded(random_jobs.sign_free), 10, 0.9, honest_errors=True),
    "chains": Survey(_seeded(random_sizes.few_on_a_chain), 10),
    "paired": Survey(
        _seeded(random_jobs.paired), 15, honest_errors=True, least_trusted_signed=0.85
    ),
    "unequal": Survey(_seeded(random_jobs.unequal), 15, least_trusted_signed=0.7),
    "repulsive": Survey(_seeded(random_jobs.repulsive), 15, least_trusted_signed=0.5),
    "models": Survey(_seeded(random_models.ground_state), 10, 0.9, honest_errors=True),
    "metastable": Survey(_seeded(random_models.metastable), 10),
    "lattices": Survey(_seeded(random_models.thermal), 2, 0.9, honest_errors=True),
    "large": _LARGE(_seeded(random_sizes.large)),
    "real-sizes": _LARGE(random_sizes.listed),
}


def task_of(job: Keys) -> str:
    return "run" if "beta" in job else "ground-state"


class Outcome(NamedTuple):
    command: str
    signed: bool  # whether it may have a sign
    warnings: tuple[str, ...]
    scores: dict[str, float]  # z of each observable; of an array, that of its worst entry
    energy_z: float | None  # None without a number, and NaN for one that is all but exact
    default_walkers: bool = True
    thermal: bool = True

    @property
    def is_wrong(self) -> bool:
        """Whether trusted or not. Written so that NaN is wrong."""
        return not all(abs(z) <= MAX_Z for z in self.scores.values())

    @property
    def outliers(self) -> dict[str, float]:
        """Those of a trusted result. Written so that NaN is one."""
        far = {name: z for name, z in self.scores.items() if not abs(z) <= MAX_Z}
        return {} if self.warnings else far


def z_score(found: jw.Estimate, exact: jw.Estimate) -> float:
    """Of the worst entry. The error of an exact value is a bound, so it is taken off once."""
    difference = found.mean - exact.mean
    difference = np.ravel(difference - np.clip(difference, -exact.error, exact.error))
    scores = difference / np.ravel(np.hypot(found.error, PRECISION * (1 + abs(exact.mean)) / MAX_Z))
    return float(scores[np.abs(scores).argmax()])


def command_of(task: str, keys: Keys) -> str:
    def text(value: object) -> str:
        if isinstance(value, list) and not isinstance(value[0], list):
            return ",".join(map(str, value))
        return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))

    flags = (f"--{name}={text(value)}" for name, value in keys.items())
    return shlex.join(["jaxworm", task, *flags])


def _is_all_but_exact(result: jw.Result, name: str) -> bool:
    """Under an exact guide the error is mostly a bound on rounding, and z is not Gaussian."""
    found = result.observables[name]
    bounded = found.error <= 2 * result.systematic.get(name, 0)
    return bool(bounded and found.error <= PRECISION * (1 + abs(found.mean)))


def split(job: Keys) -> tuple[Keys, Keys]:
    """The keys of the model, and the others."""
    model = {key: job[key] for key in MODEL_KEYS if key in job}
    return model, {key: value for key, value in job.items() if key not in model}


def solved(job: Keys, method: str = "diagonalization") -> jw.Result:
    model, keys = split(job)
    asked = {name: x for name, x in keys.items() if name not in SAMPLER_KEYS}
    return jw.solve(jw.Model(**model), method=method, **asked)


def examine(name: str, options: Keys, seed: int) -> Outcome:
    """Run the survey's job with this seed, with the budget and the like in ``options``."""
    survey = SURVEYS[name]
    job = survey.draw(seed)
    exact, keys = solved(job, survey.exact_method(job)), split(job)[1]
    model, thermal = exact.job.model, task_of(job) == "run"
    sample = jw.run if thermal else jw.ground_state
    result = sample(model, seed=seed, progress=False, **keys | options)
    shared = [name for name in exact.observables if name in result.observables]
    scores = {name: z_score(result.observables[name], exact.observables[name]) for name in shared}
    energy = "energy" if thermal else "ground_energy"
    energy_z = scores.get(energy)
    if energy_z is not None and _is_all_but_exact(result, energy):
        energy_z = np.nan
    return Outcome(
        command_of(task_of(job), job | options | {"seed": seed}),
        not model.hamiltonian.is_sign_free(result.job.windows),
        tuple(map(str, result.warnings)),
        scores,
        energy_z,
        "walkers" not in job,
        thermal,
    )


def _examine_or_die(name: str, options: Keys, seed: int) -> Outcome:
    """A job that hangs ends the census, with its traceback."""
    faulthandler.dump_traceback_later(600 + 10 * options.get("seconds", 300), exit=True)
    try:
        return examine(name, options, seed)
    finally:
        faulthandler.cancel_dump_traceback_later()


def summary(survey: Survey, outcomes: Sequence[Outcome]) -> Iterator[tuple[str, bool]]:
    """Each figure in words, and whether it passes."""
    if others := [not each.warnings for each in outcomes if not each.default_walkers]:
        yield f"trusted with walkers set: {sum(others)} of {len(others)}", True
    usual = [each for each in outcomes if each.default_walkers]
    groups = [("in all", {False, True}, survey.least_trusted)]
    if survey.least_trusted_signed is not None:
        groups = [("without a sign", {False}, survey.least_trusted)]
        groups += [("with a sign", {True}, survey.least_trusted_signed)]
    for kind, signs, least in groups:
        if trusted := [not each.warnings for each in usual if each.signed in signs]:
            share = np.mean(trusted)
            yield (
                f"trusted {kind}: {sum(trusted)} of {len(trusted)}, {share:.1%}",
                bool(share >= least),
            )
    scores = np.array([each.energy_z for each in outcomes if not each.warnings], dtype=float)
    if len(scores := scores[np.isfinite(scores)]):
        rms = np.sqrt(np.mean(scores**2))
        text = f"z of {len(scores)} trusted energies: mean {scores.mean():+.2f}, rms {rms:.2f}"
        yield text, bool(not survey.honest_errors or 0.8 <= rms <= 1.2)
    # A thermal job whose sign is lost has numbers, but by design not the fermions' energy.
    missing = [x for x in outcomes if (not x.scores if x.thermal else x.energy_z is None)]
    excused = not survey.least_trusted and all(x.thermal for x in missing)
    yield f"without a number: {len(missing)}", excused or not missing
    worst = max((abs(z) for x in outcomes if not x.warnings for z in x.scores.values()), default=0)
    wrong = sum(bool(each.outliers) for each in outcomes)
    yield f"trusted but beyond {MAX_Z}σ: {wrong}; the largest trusted |z| is {worst:.1f}", not wrong


def by_rule(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """For each warning, how many jobs it flags, and how many wrong ones no other would have."""
    found = [({_rule(text) for text in each.warnings}, each.is_wrong) for each in outcomes]
    yield "flagged  wrong  alone  wrong and alone"
    for rule in sorted(set().union(*(rules for rules, _ in found))):
        hits = [(1, wrong, len(rules) == 1) for rules, wrong in found if rule in rules]
        counts = *np.sum(hits, axis=0), sum(map(all, hits))
        yield "{:7} {:6} {:6} {:6}  {}".format(*counts, rule)


def _rule(warning: str) -> str:
    """The start of a warning, without its numbers and the names of its subject."""
    subject = r"^At [^:]*: |^With [^,]*, |[-+]?\d[\d.,e()+-]*|(?<= )(the )?\w+_\w+|\b(up|down)\b"
    return " ".join(re.sub(subject, "", warning.removeprefix("The run ")).split()[:7])


def main(
    survey: Annotated[str, typer.Argument(help=f"One of {', '.join(SURVEYS)}.")] = "worm",
    jobs: Annotated[int, typer.Option(min=1)] = 100,
    first_seed: Annotated[int, typer.Option(min=0)] = 0,
    seconds: Annotated[float | None, typer.Option(min=0.01, help="For each job.")] = None,
    steps: Annotated[int | None, typer.Option(min=1, help="Instead, to repeat exactly.")] = None,
    workers: Annotated[int, typer.Option(min=1, help="Jobs at a time.")] = 1,
    cores: Annotated[int | None, typer.Option(min=1, help="For each job; by default all.")] = None,
    untrusted: Annotated[bool, typer.Option(help="Also list the untrusted jobs.")] = False,
    rules: Annotated[bool, typer.Option(help="Also count the jobs of each warning.")] = False,
) -> None:
    """Print each outlier as a command, then the share trusted and the spread of z."""
    if survey not in SURVEYS:
        raise typer.BadParameter(f"there is no survey {survey}. Give one of {', '.join(SURVEYS)}.")
    options: Keys = {"steps": steps} if steps else {"seconds": seconds or SURVEYS[survey].seconds}
    options |= {"cores": cores} if cores else {}
    outcomes, seeds = [], range(first_seed, first_seed + jobs)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for outcome in pool.map(partial(_examine_or_die, survey, options), seeds):
            outcomes.append(outcome)
            if outcome.outliers:
                scores = ", ".join(f"{name} {z:+.1f}σ" for name, z in outcome.outliers.items())
                print(f"{outcome.command}\n  trusted, but off: {scores}", flush=True)
            elif untrusted and outcome.warnings:
                print(f"{outcome.command}\n  untrusted: {outcome.warnings[0]}", flush=True)
    if rules:
        print(*by_rule(outcomes), sep="\n")
    figures = list(summary(SURVEYS[survey], outcomes))
    for text, passes in figures:
        print(text + ("" if passes else "  FAILS"))
    raise typer.Exit(not all(passes for _, passes in figures))


if __name__ == "__main__":
    typer.run(main)
