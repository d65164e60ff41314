"""Whether the quoted errors are true: many seeds of one job, each with its own warm-up."""

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

import jaxworm as jw
from validation import figures
from validation.cache import Cache, Sample
from validation.checks import Check
from validation.published import Keys, cases
from validation.report import Report, describe
from validation.sections.ring import BETA, ring
from validation.sections.zero_range import describe_gas

TOLERANCE = 0.25  # of the ratio of scatter to quoted error, over 100 seeds
QUICK_SEEDS = 4


def _repeated(cache: Cache, task: str, job: Keys, seeds: int, steps: float) -> list[Sample]:
    budget = {"steps": int(steps * cache.time_factor)}
    return [
        cache.sample(task, job | {"seed": seed, "chains": 2}, budget, {})
        for seed in range(1, (seeds if cache.thorough else QUICK_SEEDS) + 1)
    ]


def compare(case: str, name: str, samples: list[Sample], exact: float | None) -> list[Check]:
    """The bias and the scatter of all the runs, trusted or not."""
    found = [estimate for sample in samples if (estimate := sample.get(name))]
    started = any(sample.result for sample in samples)
    finished = all(sample.finished for sample in samples)
    mean = ratio = bound = None
    sigmas = 3.3  # a chance of 1 in 1000
    # A run that gave no number cannot be left out without biasing the rest.
    if len(found) == len(samples) or (len(found) > 1 and not finished):
        means, errors = np.array([(x.mean, x.error) for x in found]).T
        # The ladder's bound on the thermal remainder does not average out.
        results = [sample.result for sample in samples if sample.result]
        systematic = np.mean([result.systematic.get(name, 0) for result in results])
        mean = jw.Estimate(means.mean(), np.hypot(stats.sem(means), systematic))
        spread = (2 * (len(found) - 1)) ** -0.5  # of the ratio, if the errors are true
        ratio = jw.Estimate(means.std(ddof=1) / np.sqrt(np.mean(errors**2)), spread)
        if len(found) >= 100:
            sigmas, bound = TOLERANCE / spread, TOLERANCE / 2
    state: Keys = {"started": started, "finished": finished}
    return [
        Check(case, f"{name}, mean", mean, exact=exact, **state),
        Check(
            case, f"{name}, scatter / error", ratio, exact=1, sigmas=sigmas, bound=bound, **state
        ),
    ]


def _untrusted(case: str, samples: list[Sample]) -> str:
    results = [sample.result for sample in samples if sample.result and sample.finished]
    count = sum(not result.trusted for result in results)
    steps = f" of {results[0].steps:.1e} steps" if results else ""
    return f"{case}: {count} of {len(results)} runs{steps} are marked untrusted."


def _histogram(axes: Axes, samples: list[Sample], name: str, exact: float, title: str) -> None:
    scores = [(x.mean - exact) / x.error for s in samples if (x := s.get(name)) and x.error]
    axes.hist(np.clip(scores, -4.9, 4.9), np.linspace(-5, 5, 21).tolist())
    grid = np.linspace(-5, 5, 200)
    axes.plot(grid, 0.5 * len(scores) * stats.norm.pdf(grid), label="normal", **figures.EXACT)
    figures.label(axes, "(energy − exact) / error", "runs", title)


def repulsion(cache: Cache) -> Report:
    job, case = ring(5, 25, 0.8) | {"beta": BETA}, "5+5; m̄ = 0.8; γ = 25"
    samples = [cache.run(job | {"seed": seed}, 120) for seed in range(1, 6)]
    checks = [x.check(f"seed {n}", "energy", needs_trust=True) for n, x in enumerate(samples, 1)]
    for name in ("energy", "double_occupancy"):
        checks += compare(case, name, samples, None)
    text = (
        "Five seeds of `jaxworm run --shape 40 --mbar 0.8 --gamma 25 --particles 5,5 --beta 100 "
        "--seconds 120`, the hardest point of the paper. Each must be trusted."
    )
    return Report("Error bars at strong repulsion", text, checks)


def thermal(cache: Cache) -> Report:
    small, (cold, ground) = cases("paper_small_lattices"), cases("ring_ground_states")[4]
    systems = {
        "grand canonical ring": (*small[0], 4e6),
        "cube": (*small[4], 4e6),
        "3+3 at β = 500": (cold | {"beta": 500}, {"energy": ground["ground_energy"]}, 4e7),
    }
    checks, shares = [], []
    figure, panels = figures.panels(3)
    for axes, (title, (job, exact, steps)) in zip(panels, systems.items(), strict=True):
        samples = _repeated(cache, "run", job, 100, steps)
        for name, value in exact.items():
            checks += compare(describe(job), name, samples, value)
        shares.append(_untrusted(title, samples))
        _histogram(axes, samples, "energy", exact["energy"], title)
    text = (
        f"Seeds 1 to {len(samples)} of three jobs. Over 100 seeds the standard deviation of the "
        "results must be within 25% of the root mean square of their errors. Untrusted runs are "
        "counted too. At β = 500 the exact value is that of the ground state."
    )
    return Report("Error bars of thermal runs", text, checks, figure, shares)


def ladder(cache: Cache) -> Report:
    job, values = cases("ring_ground_states")[4]
    exact, samples = values["ground_energy"], _repeated(cache, "ground-state", job, 20, 1.5e8)
    figure, (axes,) = figures.panels()
    figures.points(axes, enumerate((sample.get("ground_energy") for sample in samples), 1))
    axes.axhline(exact, label="exact", **figures.EXACT)
    axes.locator_params(axis="x", integer=True)
    figures.label(axes, "seed", "ground-state energy")
    text = (
        f"Seeds 1 to {len(samples)} of a short `ground_state` run. The ratio of scatter to quoted "
        "error must be 1 within 3.3 times its own uncertainty. The error of the mean includes the "
        "runs' bound on the thermal remainder, which they share."
    )
    checks = compare(describe(job), "ground_energy", samples, exact)
    return Report("Error bars of the ladder", text, checks, figure, [_untrusted("ladder", samples)])


def continuum(cache: Cache) -> Report:
    checks, shares = [], []
    for job, exact in cases("continuum")[6:8]:
        samples, case = _repeated(cache, "continuum", job, 10, 3e8), describe_gas(job)
        checks += compare(case, "ground_energy", samples, exact["ground_energy"])
        shares.append(_untrusted(case, samples))
    text = (
        f"Seeds 1 to {len(samples)} of two gases whose lattices are all sampled. The ratio is "
        "judged as for the ladder. The errors include that of the series, which the runs share, so "
        "the ratio may lie below 1."
    )
    return Report("Error bars of the continuum", text, checks, remarks=shares)
