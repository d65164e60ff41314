"""Measure jaxworm's speed: ``python -m validation.benchmark [PART…]``.

The cost of an observable is its error² × the seconds spent sampling: CPU seconds on a CPU, wall
seconds on an accelerator. Run it on an idle machine. It fails if results disagree, and never
because something is slow.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from typing import Annotated

import jax
import numpy as np
import typer
from scipy.stats import chi2

import jaxworm as jw
from validation import earlier, ground_state_speed, peers
from validation.watched import COMMAND, watch
from validation.workloads import WORKLOADS, Workload

OBSERVABLES = ("grand_energy", "n_total")
MAX_Z, MIN_P = 4, 1e-3
RING = WORKLOADS["ring"]

Run = tuple[dict[str, jw.Estimate], float]  # the estimates, and the seconds that they took


def seconds_of(timing: dict[str, float]) -> float:
    return timing["sampling_cpu_seconds" if jax.default_backend() == "cpu" else "sampling_seconds"]


def nanoseconds(result: jw.Result) -> float:
    return 1e9 * seconds_of(result.timing) / result.steps


def cost(runs: Sequence[Run], name: str) -> jw.Estimate:
    costs = [found[name].error ** 2 * seconds for found, seconds in runs]
    return jw.Estimate(np.mean(costs), np.std(costs, ddof=1) / math.sqrt(len(costs)))


def pooled(runs: Sequence[Run], name: str) -> jw.Estimate:
    return peers.pooled([found[name] for found, _ in runs])


def scatter(runs: Sequence[Run], name: str) -> float:
    """χ² of the runs about their mean."""
    centre = pooled(runs, name).mean
    return sum(((found[name].mean - centre) / found[name].error) ** 2 for found, _ in runs)


def against_alps(seconds: int, seeds: int) -> bool:
    """Both programs in turn, on one core."""
    if not peers.installed("pyalps", "alps"):
        return True
    from validation import alps

    print(
        "| workload | observable | ALPS's cost | ours | ratio | z of the means | scatter / error |"
    )
    print("|---|---|---|---|---|---|---|")
    sound = True
    for label, workload in WORKLOADS.items():
        theirs: dict[str, list[Run]] = {alps.best_code(workload, n): [] for n in OBSERVABLES}
        ours = []
        for seed in range(1, seeds + 1):
            for code, runs in theirs.items():
                runs.append(alps.simulate(workload, code, seconds, seed))
            result = workload.run(seconds=seconds, seed=seed, cores=1)
            ours.append((result.observables, seconds_of(result.timing)))
        for name in OBSERVABLES:
            best = theirs[alps.best_code(workload, name)]
            a, b = cost(best, name), cost(ours, name)
            spread = math.hypot(a.error / a.mean, b.error / b.mean)
            ratio = jw.Estimate(a.mean / b.mean, a.mean / b.mean * spread)
            x, y = pooled(best, name), pooled(ours, name)
            z, chi_squared = (x.mean - y.mean) / math.hypot(x.error, y.error), scatter(ours, name)
            sound &= abs(z) < MAX_Z and chi2.sf(chi_squared, seeds - 1) > MIN_P
            match = math.sqrt(chi_squared / (seeds - 1))
            print(
                f"| {label} | {name} | {a} | {b} | {ratio} | {z:+.1f} | {match:.2f} |", flush=True
            )
    return sound


def steps(seconds: int, seeds: int) -> bool:
    """The time of a step in each kernel, and what it buys."""
    short = max(2, seconds // 3)
    alone, together = (RING.run(seconds=short, seed=1, cores=n, chains=2) for n in (1, 2))
    rates = [result.steps / result.timing["sampling_seconds"] for result in (alone, together)]
    print(f"ring, one core: {nanoseconds(alone):.0f} ns per step")
    print(f"ring, two cores: {nanoseconds(together):.0f} ns per step per core, ", end="")
    print(f"and {rates[1] / rates[0]:.2f} times the steps per second")
    large = RING._replace(shape=(400,), beta=1000).run(seconds=short, seed=1)
    print(f"ring × 100 in space-time volume, all cores: {nanoseconds(large):.0f} ns per step")
    discrete = RING.run(seconds=seconds, seed=1, cores=1, epsilon=0.01)
    print(f"ring at ε = 0.01 (10,000 slices), one core: {nanoseconds(discrete):.0f} ns per step")
    for label, result in (("continuous", alone), ("discrete", discrete)):
        costs = (result.observables[n].error ** 2 * seconds_of(result.timing) for n in OBSERVABLES)
        print("{} kernel: cost {:.2g} for the grand energy, {:.2g} for N".format(label, *costs))
    return True


def flags(workload: Workload) -> list[str]:
    lists = {name: getattr(workload, name) for name in ("shape", "mass", "mu")}
    named = [f"--{name}={','.join(map(str, values))}" for name, values in lists.items()]
    return [*named, "-U", str(workload.U), f"--beta={workload.beta}"]


def scaling(seconds: int, seeds: int) -> bool:
    """A sweep has a number of steps proportional to sites × β, so the time per step is the test."""
    print("| workload | ns per step | at 10 β | peak MiB | at 10 β |\n|---|---|---|---|---|")
    for label, workload in WORKLOADS.items():
        sizes = (workload, workload._replace(beta=10 * workload.beta))
        runs = [watch(f"run {' '.join(flags(size))} --seconds=2") for size in sizes]
        cells = [*(run.nanoseconds for run in runs), *(run.peak for run in runs)]
        print("|", " | ".join([label, *(f"{x:.0f}" for x in cells)]), "|")
    box = "--shape=32,32,32 --mass=1,1 -U 4 --particles=10,10 --beta=50 --chains=2 --seconds=5"
    run = watch(f"run {box}")
    print(
        f"32³, 10+10, β = 50: {run.peak:.0f} MiB for two chains, {run.nanoseconds:.0f} ns per step"
    )
    return True


def start(seconds: int, seeds: int) -> bool:
    """From the launch of a new process."""
    for label, arguments in (("--help", ["--help"]), ("a refusal", ["run", "--shape=1"])):
        begin = time.perf_counter()
        subprocess.run([*COMMAND, *arguments], capture_output=True, check=False)
        print(f"{label}: {time.perf_counter() - begin:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        for label in ("first", "second"):
            waited, timing = _first_estimate(folder)
            parts = "compiling: {compile_seconds:.1f} s, warm-up: {warmup_seconds:.1f} s"
            print(f"the first estimate of a {label} run: {waited:.2f} s; {parts.format(**timing)}")
    return True


def _first_estimate(cache: str) -> tuple[float, dict[str, float]]:
    """The seconds until the ring has one, and the run's timing."""
    command = [*COMMAND, "run", *flags(RING), "--seconds=2", "--json"]
    folder = {"JAX_COMPILATION_CACHE_DIR": cache, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    begin, pipe = time.perf_counter(), subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, env=os.environ | folder) as process:
        next(line for line in process.stderr or () if b"energy" in line)
        waited = time.perf_counter() - begin
        return waited, json.loads(process.communicate()[0])["timing"]


PARTS: dict[str, Callable[[int, int], bool]] = {
    "start": start,
    "steps": steps,
    "scaling": scaling,
    "alps": against_alps,
    "ground-state": ground_state_speed.against_peers,
    "hops": ground_state_speed.hops,
    "moves": ground_state_speed.moves,
}


def main(
    parts: Annotated[list[str] | None, typer.Argument(help=f"Any of {', '.join(PARTS)}.")] = None,
    against: Annotated[
        str | None, typer.Option(metavar="COMMIT", help="Instead, compare with an earlier commit.")
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, help="Of each kind, for --against.")] = 30,
    first_seed: Annotated[int, typer.Option(min=0, help="For --against.")] = 0,
    seconds: Annotated[int, typer.Option(min=1, help="Of sampling, per run.")] = 12,
    seeds: Annotated[int, typer.Option(min=2, help="Runs per program and workload.")] = 5,
) -> None:
    known = earlier.BATCHES if against else PARTS
    if unknown := set(parts or ()) - set(known):
        raise typer.BadParameter(f"{', '.join(unknown)}: give any of {', '.join(known)}.")
    if against:
        raise typer.Exit(not earlier.compare(against, parts or list(known), jobs, first_seed))
    jax.numpy.zeros(1).block_until_ready()  # speed must not depend on being JAX's first user
    print(
        f"jax {jax.__version__} on {jax.devices()[0].device_kind}, Python {sys.version.split()[0]}"
    )
    sound = True
    for name in parts or PARTS:
        print(f"\n## {name}")
        sound &= PARTS[name](seconds, seeds)
    if not sound:
        sys.exit("The programs disagree, or jaxworm's errors do not match its scatter.")


if __name__ == "__main__":
    typer.run(main)
