"""Paired walkers: attractive fermions against exact values, and four of them at unitarity."""

import math

import numpy as np

import jaxworm as jw
from jaxworm.stats import fits
from validation import figures
from validation.cache import Cache, Sample
from validation.checks import Check
from validation.published import Keys, cases, printed, source
from validation.report import Report, describe, quality

FOUR: Keys = {"particles": [2, 2], "statistics": "fermion"}
SQUARE_ERROR = 0.006  # of the published value on 8×8
CONTINUUM = "0.211(2)"
ERRORS = {4: 3e-4, 6: 2e-4, 8: 1.5e-4, 10: 1.5e-4, 12: 1.5e-4, 16: 1.5e-4}  # by length
MORE_RATIOS = (2, 4.5, 10)


def listed(cache: Cache, job: Keys) -> Sample:
    bound = 5e-4 if len(job["shape"]) == 3 else 0.015 if job["shape"] == [8, 8] else 1.5e-3
    return cache.projected(job, 600, bound)


def exact_values(cache: Cache) -> Report:
    checks = []
    for job, exact in cases("paired"):
        sample = listed(cache, job)
        for name, value in exact.items():
            sampled = job["shape"] == [8, 8]
            known = {"other": jw.Estimate(value, SQUARE_ERROR)} if sampled else {"exact": value}
            checks.append(sample.check(describe(job), name, **known))
    return Report("Paired walkers", source("paired"), checks, figures.z_scores(checks))


def _free_energy(length: int) -> float:
    """Of 2+2 particles of mass 1: one of each species has the least momentum that is not 0."""
    return 2 - 2 * math.cos(2 * math.pi / length)


def continuum(cache: Cache) -> Report:
    checks, ratios = [], {}
    for length, error in ERRORS.items():
        job = FOUR | {"shape": [length] * 3, "mass": [1, 1], "scattering_length": "inf"}
        sample = cache.projected(job, 600, error)
        checks.append(sample.check(f"L = {length}", "ground_energy"))
        if ratio := figures.in_units(sample.get("ground_energy"), _free_energy(length)):
            ratios[length] = ratio

    figure, (axes,) = figures.panels()
    limit, remarks = None, []
    if len(ratios) == len(ERRORS):
        means, errors = np.array([(x.mean, x.error) for x in ratios.values()]).T
        fit = fits.extrapolate(1 / np.array(list(ratios)), means, errors, range(1, 12), 1.0)
        limit, inverse = jw.Estimate(fit.limit, fit.error), np.linspace(0, 1 / min(ratios))
        axes.plot(inverse, fit.at(inverse), color="C0", linewidth=1)
        remarks += [
            quality("L → ∞", fit.chi_squared, fit.freedom),
            f"The limit's error is {fit.statistical:.2g} from sampling, and {fit.truncation:.2g} "
            "from the series.",
        ]
    published = printed(CONTINUUM)
    checks.append(Check("L → ∞", "E / free energy", limit, other=published, started=bool(limit)))
    figures.points(axes, [(0, limit), *((1 / length, x) for length, x in ratios.items())])
    style: Keys = figures.PAPER | {"label": "Bour et al."}
    figures.points(axes, [(0, published)], **style)
    figures.label(axes, "1/L", "E / free energy")
    text = (
        "2+2 fermions of mass 1 at an infinite scattering length. The energy over that of free "
        "particles on the same lattice is extrapolated by a series in 1/L. The independent value "
        "is from Bour et al., [arXiv:1104.2102](https://arxiv.org/abs/1104.2102)."
    )
    return Report("Unitarity in the continuum", text, checks, figure, remarks)


def mass_ratio(cache: Cache) -> Report:
    jobs = [(job, exact) for job, exact in cases("paired") if job["shape"] == [8, 8, 8]]
    jobs += [(jobs[0][0] | {"mass": [(1 + r) / 2, (1 + 1 / r) / 2]}, {}) for r in MORE_RATIOS]
    checks, ratios, signs = [], [], []
    for job, exact in sorted(jobs, key=lambda case: case[0]["mass"]):
        sample, ratio = listed(cache, job), job["mass"][0] / job["mass"][1]
        case = f"m↑/m↓ = {ratio:.3g}"
        checks.append(sample.check(case, "ground_energy", exact=exact.get("ground_energy")))
        signs.append(sample.check(case, "sign"))
        ratios.append(ratio)
    figure, (axes,) = figures.panels()
    figures.points(axes, zip(ratios, (check.ours for check in checks), strict=True))
    solved = [(r, check.exact) for r, check in zip(ratios, checks, strict=True) if check.exact]
    axes.plot(*zip(*solved, strict=True), "x", label="contact solver", **figures.EXACT)
    figures.label(axes, "m↑/m↓", "E")
    rows = [check for pair in zip(checks, signs, strict=True) for check in pair]
    text = (
        "2+2 fermions on 8³ sites, at the reduced mass ½ and U = −3.957. The sign is that at the "
        "projection time that each run chose."
    )
    return Report("Unitarity at unequal masses", text, rows, figure)
