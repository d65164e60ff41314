"""The paper's two ways to a ground state, on 3+3 particles at γ = −3."""

from itertools import pairwise

import numpy as np
from scipy.special import expit

import jaxworm as jw
from validation import figures
from validation.cache import Cache
from validation.published import PAPER, cases, printed
from validation.report import Report
from validation.sections.ring import PER_FREE_GAS, bethe, free_gas, ring

RANGES = {"40-80": [40, 50, 60, 70, 80], "70-500": [70, 100, 150, 250, 500]}
TOO_WARM = (
    "Over this range ⟨E⟩ holds several decays, and one exponential that fits them extrapolates "
    "to the wrong limit. The paper chose the range to show that."
)
SECTORS = ("1+0", "1+1", "2+1", "2+2", "3+2", "3+3")
# From the transfer matrix of one particle of each species at ε = 0.01.
FIRST_DISCRETE_STEP = -0.037437


def fit(cache: Cache) -> Report:
    job, unit, checks = ring(3, -3), free_gas(3), []
    exact = bethe(job) / unit
    figure, panels = figures.panels(2)
    for axes, (span, betas) in zip(panels, RANGES.items(), strict=True):
        sample = cache.ground_state(job | {"method": "fit", "betas": betas}, 60)
        ours, paper = figures.in_units(sample.get("ground_energy"), unit), PAPER["method_1"][span]
        why = TOO_WARM if span == "40-80" else ""
        case = f"β from {betas[0]} to {betas[-1]}"
        details = {"exact": exact, "paper": paper, "explanation": why, "paper_explanation": why}
        checks.append(sample.check(case, "E/E_FG", ours=ours, **details))
        rows = [(row["beta"], row["energy"]) for row in sample.table("temperatures")]
        figures.points(axes, rows, unit)
        if ours:
            whole, grid = sample.table("fit")[0], np.linspace(betas[0], betas[-1], 100)
            decay = whole["amplitude"] * np.exp(-whole["rate"] * grid) / unit
            axes.plot(grid, ours.mean + decay, color="C0", linewidth=1)
            low, high = ours.mean - ours.error, ours.mean + ours.error
            axes.axhspan(low, high, color="C0", alpha=0.15, label="our limit")
        axes.axhline(printed(paper).mean, color="C1", linestyle="--", label="the paper's limit")
        axes.axhline(exact, label="Lieb–Wu", **figures.EXACT)
        figures.label(axes, "β", PER_FREE_GAS, case)
    text = (
        'Equal masses. `method="fit"` fits E₀ + A exp(−Bβ) over each of the two ranges of the '
        "paper, with a minute each in a thorough run."
    )
    return Report("Method I", text, checks, figure)


def ladder(cache: Cache) -> Report:
    job = ring(3, -3, 0.5)
    continuous = cache.ground_state(job | {"method": "ratio", "beta": 1000}, 90)
    discrete = cache.ground_state(job | {"epsilon": 0.01, "beta": 500}, 150)
    levels = [0, *(exact["ground_energy"] for _, exact in cases("ring_ground_states")[:5])]
    rungs = [f"{below} to {above}" for below, above in pairwise(SECTORS)]
    at_zero = {row["rung"]: row["difference"] for row in continuous.table("rungs")}
    at_step = {row["rung"]: row["difference"] for row in discrete.table("rungs")}
    paper, steps = PAPER["method_2"], np.diff(levels)

    checks = [
        continuous.check("ε = 0", rung, ours=at_zero.get(rung), exact=float(step))
        for rung, step in zip(rungs, steps, strict=True)
    ]
    checks.append(continuous.check("ε = 0", "ground_energy", exact=levels[-1]))
    for rung, value in zip(rungs, paper["steps"], strict=True):
        exact = FIRST_DISCRETE_STEP if rung == rungs[0] else None
        ours = at_step.get(rung)
        checks.append(discrete.check("ε = 0.01", rung, ours=ours, exact=exact, paper=value))
    checks.append(discrete.check("ε = 0.01", "ground_energy", paper=paper["sum"]))

    figure, (left, right) = figures.panels(2)
    for index, rung in enumerate(rungs):
        rows = [(r["mu"], r["ratio"]) for r in continuous.table("ratios") if r["rung"] == rung]
        if rows:
            figures.points(left, rows, color=f"C{index}", label=rung)
            mu = np.linspace(rows[0][0] - 1e-3, rows[-1][0] + 1e-3, 50)
            left.plot(mu, expit(1000 * (mu - at_zero[rung].mean)), f"C{index}", linewidth=1)
    figures.label(left, "μ", "R", "ε = 0, β = 1000")
    right.axhline(0, **figures.EXACT)
    theirs = dict(zip(rungs, map(printed, paper["steps"]), strict=True))
    for offset, found, style in (
        (-0.15, at_zero, {"label": "ε = 0"}),
        (0, at_step, {"label": "ε = 0.01", "color": "C3"}),
        (0.15, theirs, figures.PAPER | {"label": "paper, ε = 0.01"}),
    ):
        shifts = [
            (index + offset, jw.Estimate(x.mean - steps[index], x.error))
            for index, rung in enumerate(rungs)
            if (x := found.get(rung))
        ]
        figures.points(right, shifts, 1e-3, **style)
    right.set_xticks(range(5), SECTORS[1:])
    figures.label(right, "step to", "(step − exact step at ε = 0) × 1000")
    text = (
        "m̄ = 0.5. Each step adds one particle. At ε = 0 we fit R(μ) as the paper does "
        '(`method="ratio"`), at β = 1000. At ε = 0.01 we run the plain ladder, at β = 500. A step '
        "is a difference of free energies, and equals that of the ground states only if both "
        "sectors are cold. The paper's sum lies 0.0019 above the exact energy at ε = 0, many times "
        "its error: it is not extrapolated in ε."
    )
    return Report("Method II", text, checks, figure)
