"""The paper's two ways to a ground state, on 3+3 particles at γ = −3."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.special import expit, logit

import jaxworm as jw
from jaxworm.stats import fits
from validation import figures
from validation.cache import QUICK_ERROR, Cache
from validation.checks import Check, derived, signed_sum
from validation.published import PAPER, cases, printed
from validation.report import Claim, Report, quality
from validation.sections.ring import PER_FREE_GAS, bethe, free_gas, ring

RANGES = {"40-80": [40, 50, 60, 70, 80], "70-500": [70, 100, 150, 250, 500]}
TOO_WARM = (
    "Over this range ⟨E⟩ holds several decays, and one exponential that fits them extrapolates "
    "to the wrong limit. The paper chose the range to show that."
)
NUMBERS = ((1, 0), (1, 1), (2, 1), (2, 2), (3, 2), (3, 3))
SECTORS = [f"{up}+{down}" for up, down in NUMBERS]
RUNGS = [f"{below} to {above}" for below, above in pairwise(SECTORS)]
RATIO_BETA, STEP_ERROR = 500, 5e-4
OFFSETS = (-1.2, 0, 1.2)  # of βμ from the step at ε = 0, for the runs at ε = 0.01
# From the transfer matrix of one particle of each species at ε = 0.01.
FIRST_DISCRETE_STEP = -0.037437


def fit(cache: Cache) -> Report:
    job, unit, checks, remarks = ring(3, -3), free_gas(3), [], []
    exact = bethe(job) / unit
    figure, panels = figures.panels(2)
    for axes, (span, betas) in zip(panels, RANGES.items(), strict=True):
        sample = cache.ground_state(job | {"method": "fit", "betas": betas}, 60)
        ours, paper = figures.in_units(sample.get("ground_energy"), unit), PAPER["method_1"][span]
        why = TOO_WARM if span == "40-80" else ""
        case = f"β from {betas[0]} to {betas[-1]}"
        details = {"exact": exact, "paper": paper, "explanation": why, "paper_explanation": why}
        checks.append(sample.check(case, "E/E_FG", ours=ours, **details))
        remarks += sample.quality(case)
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
    claims = [
        Claim(
            f"Method I, {x.case}", f"E₀/E_FG = {x.paper}{end}", f"{x.ours}; exact {exact:.4f}", [x]
        )
        for x, end in zip(checks, (", to show a fit failing", ""), strict=True)
    ]
    return Report("Method I", text, checks, figure, remarks, claims)


class Step(NamedTuple):
    row: Check  # the μ at which R = ½
    ratios: list[tuple[float, jw.Estimate]]  # R by μ
    chi_squared: float | None


def _continuous(cache: Cache) -> tuple[list[Step], Check]:
    """The steps and their sum, from one call."""
    job = ring(3, -3, 0.5) | {"method": "ratio", "beta": RATIO_BETA}
    sample = cache.ground_state(job, 600, ground_energy=1e-3, free_energy=STEP_ERROR)
    rows = {row["rung"]: row for row in sample.table("rungs")}
    steps = [
        Step(
            sample.check("ε = 0", rung, ours=rows.get(rung, {}).get("difference")),
            [(row["mu"], row["ratio"]) for row in sample.table("ratios") if row["rung"] == rung],
            rows.get(rung, {}).get("chi_squared"),
        )
        for rung in RUNGS
    ]
    return steps, sample.check("ε = 0", "ground_energy", needs_trust=True)


def _discrete(cache: Cache, index: int, centre: float) -> Step:
    """By hand, as in the paper: a run in the window of two sectors for each μ, and the fit."""
    below, above = NUMBERS[index : index + 2]
    species = int(above[1] > below[1])
    name, runs, ratios = ("n_up", "n_down")[species], [], []
    for offset in OFFSETS:
        mu = round(centre + offset / RATIO_BETA, 4)
        job = ring(3, -3, 0.5) | {"particles": list(zip(below, above, strict=True))}
        job |= {"mu": [mu * (s == species) for s in (0, 1)], "beta": RATIO_BETA, "epsilon": 0.01}
        runs.append(cache.run(job, 400, energy=0.02, **{name: 0.055}).check("", name))
        if (number := runs[-1].ours) and 0 < (share := number.mean - below[species]) < 1:
            ratios.append((mu, jw.Estimate(share, number.error)))
    critical = chi_squared = None
    if len(ratios) == len(OFFSETS):
        mus, shares, errors = np.array([(mu, x.mean, x.error) for mu, x in ratios]).T
        each = mus - logit(shares) / RATIO_BETA
        errors = errors / (RATIO_BETA * shares * (1 - shares))
        (average, _), chi_squared = fits.fit_line(np.zeros_like(each), each, errors)
        critical = jw.Estimate(average @ each, np.linalg.norm(average * errors))
    return Step(derived("ε = 0.01", RUNGS[index], critical, runs), ratios, chi_squared)


def _draw_fit(axes: Axes, step: Step, colour: str) -> None:
    if critical := step.row.ours:
        mu = critical.mean + np.linspace(-3.5, 3.5, 50) / RATIO_BETA
        axes.plot(mu, expit(RATIO_BETA * (mu - critical.mean)), colour, linewidth=1)
        figures.points(axes, step.ratios, color=colour, label=step.row.case)


def ratios(cache: Cache) -> Report:
    levels = [0, *(exact["ground_energy"] for _, exact in cases("ring_ground_states")[:5])]
    exact, paper = np.diff(levels).tolist(), PAPER["method_2"]
    continuous, ground = _continuous(cache)
    discrete = [_discrete(cache, index, centre) for index, centre in enumerate(exact)]
    bound = STEP_ERROR * (1 if cache.thorough else QUICK_ERROR)
    at_zero, at_step = (
        [replace(step.row, bound=bound, needs_trust=True) for step in steps]
        for steps in (continuous, discrete)
    )
    at_zero = [replace(row, exact=x) for row, x in zip(at_zero, exact, strict=True)]
    at_step = [replace(row, paper=x) for row, x in zip(at_step, paper["steps"], strict=True)]
    at_step[0] = replace(at_step[0], exact=FIRST_DISCRETE_STEP)
    ground = replace(ground, exact=levels[-1])
    total = signed_sum(at_step[0].case, "sum", at_step, [1] * len(at_step), paper=paper["sum"])

    figure, (*panels, last) = figures.panels(6, rows=2)
    for index, axes in enumerate(panels):
        _draw_fit(axes, continuous[index], "C0")
        _draw_fit(axes, discrete[index], "C3")
        axes.locator_params(axis="x", nbins=3)
        figures.label(axes, "μ", "R", RUNGS[index])
    last.axhline(0, **figures.EXACT)
    for offset, found, style in (
        (-0.2, [row.ours for row in at_zero], {"label": "ε = 0"}),
        (0, [row.ours for row in at_step], {"label": "ε = 0.01", "color": "C3"}),
        (0.2, [printed(text) for text in paper["steps"]], figures.PAPER),
    ):
        shifts = [
            (index + offset, jw.Estimate(x.mean - exact[index], x.error))
            for index, x in enumerate(found)
            if x
        ]
        figures.points(last, shifts, 1e-3, **style)
    last.set_xticks(range(5), SECTORS[1:])
    last.margins(y=0.5)  # for the legend
    figures.label(last, "step to", "(step − exact at ε = 0) × 1000")
    text = (
        f"m̄ = 0.5 and β = {RATIO_BETA}. Each step adds one particle, and must be trusted. At ε = 0 "
        'one call of `method="ratio"` measures R(μ) and fits the paper\'s curve. At ε = 0.01 each '
        "value of μ is a run of its own, in the window of two sectors. A step is a difference of "
        "free energies. Bound clusters move so slowly that it may still differ from that of the "
        "ground states by a few 10⁻⁴, but in the sum all cancels except the two ends. The paper's "
        "sum lies 0.0019 above the exact energy, as it is not extrapolated in ε."
    )
    ours = f"{total.ours}; at ε = 0, {ground.ours}, exact {levels[-1]:.5f}"
    checks = [*at_zero, ground, *at_step, total]
    claim = Claim("Method II, ε = 0.01", f"E₀ = {paper['sum']}", ours, checks)
    remarks = [
        quality(f"{row.case}; {row.quantity}", chi_squared, len(points) - 1)
        for row, points, chi_squared in (*continuous, *discrete)
        if chi_squared is not None
    ]
    return Report("Method II", text, checks, figure, remarks, [claim])
