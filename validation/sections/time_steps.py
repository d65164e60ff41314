"""The paper's discrete-time worm against enumeration, the transfer matrix and continuous time."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

import jaxworm as jw
from jaxworm_reference import enumeration
from jaxworm_reference.discrete_worm import DiscreteWorm
from jaxworm_reference.system import System
from validation import figures
from validation.cache import Cache, seed_of, solve
from validation.checks import Check
from validation.published import PAPER, Keys, cases
from validation.report import Claim, Report, describe, largest_z

SIX_DIGITS = 5.01e-7
ANY_NUMBER = [(0, 2), (0, 2)]
PYTHON_WORMS = 100_000
PYTHON_BINS = 50


def _system(job: Keys) -> System:
    return System(job["shape"], [1 / (2 * mass) for mass in job["mass"]], job["U"])


def _enumerated(job: Keys) -> dict[str, float]:
    return enumeration.thermal(_system(job), job["beta"], job["epsilon"], ANY_NUMBER, job["mu"])


def _python_worm(job: Keys, worms: int) -> dict[str, tuple[float, float]]:
    """Means and errors over bins, of which the first is warm-up."""
    system, rng = _system(job), np.random.default_rng(seed_of("python", job))
    worm = DiscreteWorm(system, job["beta"], job["epsilon"], ANY_NUMBER, job["mu"])
    chain = list(worm.closures(worms, rng))
    values = {state: enumeration.measure(system, job["beta"], state) for state in set(chain)}
    found = {}
    for name in ("energy", "n_up", "n_down"):
        series = np.array([values[state][name] for state in chain])
        bins = [part.mean() for part in np.array_split(series, PYTHON_BINS + 1)[1:]]
        found[name] = float(np.mean(bins)), float(stats.sem(bins))
    return found


def _digits(job: Keys, method: str, found: Keys | None, exact: dict[str, float]) -> list[Check]:
    return [
        Check(
            f"{describe(job)}; {method}",
            name,
            jw.Estimate(round(found[name], 8), 0) if found else None,
            exact=value,
            rounding=SIX_DIGITS + 5e-9,
            started=found is not None,
        )
        for name, value in exact.items()
    ]


def two_by_two(cache: Cache) -> Report:
    sampled, python, digits = [], [], []
    worms = PYTHON_WORMS if cache.thorough else PYTHON_WORMS // 10
    for (job, exact), paper in zip(cases("paper_2x2"), PAPER["2x2"]["rows"], strict=True):
        sample = cache.run(job, 180, **dict.fromkeys(exact, 0.001))
        slow = cache.computed("python", job | {"worms": worms}, partial(_python_worm, job, worms))
        for name, value in exact.items():
            sampled.append(sample.check(describe(job), name, exact=value, paper=paper[name]))
            ours = jw.Estimate(*slow[name]) if slow else None
            case, bound = f"{describe(job)}; Python worm", round(25 / worms**0.5, 2)
            python.append(Check(case, name, ours, exact=value, bound=bound, started=bool(slow)))
        found = cache.computed("enumeration", job, partial(_enumerated, job))
        digits += _digits(job, "enumeration", found, exact)
    text = (
        "The first appendix table: two sites and two time slices. The rows are from the JAX "
        f"sampler, then from {worms:,} worms in plain Python, then from enumeration, which must "
        "give all six digits."
    )
    figure = figures.z_scores(sampled + python)
    checks = sampled + python + digits
    claim = Claim("Two sites, two time slices", "15 exact values", largest_z(sampled), checks)
    return Report("The smallest lattice", text, checks, figure, claims=[claim])


def _transfer_matrix(cache: Cache, job: Keys, exact: dict[str, float]) -> list[Check]:
    def compute() -> dict[str, float]:
        return {name: x.mean for name, x in solve(job).observables.items()}

    return _digits(job, "transfer matrix", cache.computed("transfer-matrix", job, compute), exact)


def coarse(cache: Cache) -> Report:
    sampled, digits = [], []
    for job, exact in cases("finite_epsilon"):
        if job["epsilon"] == 0.05:
            sample = cache.run(job, 600, **dict.fromkeys(exact, 0.005))
            sampled += [sample.check(describe(job), name, exact=x) for name, x in exact.items()]
            digits += _transfer_matrix(cache, job, exact)
    text = "At ε = 0.05 the time-step error is large, and the sampler must reproduce it."
    return Report("A coarse time step", text, sampled + digits, figures.z_scores(sampled))


def fine(cache: Cache) -> Report:
    sampled, digits = [], []
    lattices = [job for job, _ in cases("paper_small_lattices")]
    # The warm-up alone takes seconds at these steps, so a quick run has only the first.
    for job, exact in cases("finite_epsilon")[: None if cache.thorough else 2]:
        if job["epsilon"] < 0.05:
            row = lattices.index({key: x for key, x in job.items() if key != "epsilon"})
            paper = PAPER["small_lattices"][str(job["epsilon"])][row]
            sample = cache.run(job, 60)
            sampled += [
                sample.check(describe(job), name, exact=x, paper=paper[name])
                for name, x in exact.items()
            ]
            digits += _transfer_matrix(cache, job, exact)
    text = (
        "The finite-ε columns of the second appendix table, with a minute each in a thorough run. "
        "The cubes are left out: we have no exact values for them at these ε."
    )
    return Report("The time steps of the paper", text, sampled + digits, figures.z_scores(sampled))


def extrapolation(cache: Cache) -> Report:
    checks, remarks = [], []
    figure, panels = figures.panels(3)
    for axes, shape in zip(panels, ([6], [3, 2], [2, 2, 2]), strict=True):
        job: Keys = {"shape": shape, "mass": [1.5, 0.5], "U": -2, "beta": 2, "particles": [2, 1]}
        exact = solve(job).energy.mean
        continuous = cache.run(job, 120, energy=0.005)
        stepped = cache.run(job | {"epsilon": [0.005, 0.01, 0.02]}, 400, energy=0.02)
        extrapolated = stepped.check(f"{describe(job)}; ε → 0", "energy", exact=exact)
        checks += [continuous.check(describe(job), "energy", exact=exact), extrapolated]
        checks.append(replace(extrapolated, exact=None, other=continuous.get("energy")))
        remarks += stepped.quality(extrapolated.case)
        rows = [(row["epsilon"], row.get("energy")) for row in stepped.table("time steps")]
        figures.points(axes, rows, label="discrete time")
        figures.points(axes, [(0, stepped.get("energy"))], color="C2", label="extrapolated")
        figures.points(axes, [(0, continuous.get("energy"))], color="C3", label="continuous")
        if stepped.table("fit"):
            ends, slope = np.array([0, 0.02]), stepped.table("fit")[0]["slope"].mean
            axes.plot(ends, float(stepped.get("energy") or np.nan) + slope * ends, color="C2")
        axes.axhline(exact, label="exact", **figures.EXACT)
        axes.set_xticks([0, 0.01, 0.02])
        figures.label(axes, "ε", "⟨E⟩", f"d = {len(shape)}")
    text = (
        "One call extrapolates ε = 0.02, 0.01 and 0.005 along a line. The result is compared with "
        "diagonalization, and then with the continuous-time sampler. By the transfer matrix, the "
        "curvature that a line leaves out is below 0.007 here."
    )
    return Report("Extrapolation in the time step", text, checks, figure, remarks)
