"""The task continuum, against exact energies and against other Monte Carlo methods."""

import math

import numpy as np

import jaxworm as jw
from validation import figures
from validation.cache import Cache, Sample
from validation.published import Keys, cases, printed, source
from validation.report import Report

UNITARY: Keys = {"dimension": 3, "mass": [1, 1], "scattering_length": "inf"}
AUXILIARY_FIELDS = "5.050(24)"
FIXED_NODE = {(2, 2): "5.051(9)", (3, 2): "7.61(1)", (3, 3): "8.64(3)"}
BERTSCH = "0.369(2)", "0.372(2)"
FILLED = 33
FREE_IN_THE_BOX = 2 * (6 * 1 + 12 * 2 + 8 * 3 + 6 * 4) / 2  # of side 2π


def describe_gas(job: Keys) -> str:
    place = next((name for name in ("box", "trap") if name in job), "free space")
    coupling = f"g = {job['U']:g}" if "U" in job else "unitarity"
    numbers, masses = "+".join(map(str, job["particles"])), job["mass"]
    return f"{job['dimension']}D {place}; {numbers}; m = {masses[0]:.3g}, {masses[1]:g}; {coupling}"


def _quality(job: Keys, sample: Sample) -> list[str]:
    words = "{}: χ² = {chi_squared:.1f} for {freedom} degrees of freedom."
    return [words.format(describe_gas(job), **row) for row in sample.table("fit")[:1]]


def exact_values(cache: Cache) -> Report:
    checks, remarks = [], []
    for job, exact in cases("continuum"):
        energy, hard = exact["ground_energy"], job["dimension"] == 3 and job["particles"] == [2, 1]
        sample = cache.continuum(
            job, 1200 if hard else 300, (0.01 if hard else 0.003) * abs(energy)
        )
        other = jw.Estimate(energy, exact.get("uncertainty", 0))
        checks.append(sample.check(describe_gas(job), "ground_energy", other=other))
        remarks += _quality(job, sample)
    return Report("Zero range", source("continuum"), checks, figures.z_scores(checks), remarks)


def trap(cache: Cache) -> Report:
    checks, remarks = [], []
    for numbers, bound in FIXED_NODE.items():
        job, upper = UNITARY | {"trap": 1, "particles": list(numbers)}, printed(bound)
        sample = cache.continuum(job, 600, (0.005 if numbers == (2, 2) else 0.02) * upper.mean)
        case, limits = describe_gas(job), (0.0, float(upper.mean + upper.error))
        checks.append(sample.check(f"{case}; below {bound}", "ground_energy", limits=limits))
        if numbers == (2, 2):
            checks.append(sample.check(case, "ground_energy", other=printed(AUXILIARY_FIELDS)))
        remarks += _quality(job, sample)
    text = (
        "Energies in ħω. The upper bounds have a fixed node: von Stecher, Greene and Blume, "
        "[arXiv:0801.2747](https://arxiv.org/abs/0801.2747). The other value is from Alhassid, "
        "Bertsch and Fang, [arXiv:0706.4085](https://arxiv.org/abs/0706.4085)."
    )
    return Report("Unitarity in a trap", text, checks, remarks=remarks)


def bertsch(cache: Cache) -> Report:
    job = UNITARY | {"box": 2 * math.pi, "particles": [FILLED, FILLED]}
    sample = cache.continuum(job, 3600, 0.005 * 0.37 * FREE_IN_THE_BOX)
    infinite = 0.3 * 2 * FILLED * np.cbrt(3 * FILLED / (4 * math.pi)) ** 2
    frees = {"in the same box": FREE_IN_THE_BOX, "of an infinite gas of that density": infinite}
    checks = []
    for (words, free), published in zip(frees.items(), BERTSCH[::-1], strict=True):
        ratio = figures.in_units(sample.get("ground_energy"), free)
        known: Keys = {"ours": ratio, "other": printed(published), "bound": 0.015 * 0.37}
        checks.append(sample.check(f"over the free energy {words}", "ground_energy", **known))
    text = (
        f"{FILLED}+{FILLED} fermions in a box at unitarity. The energy is divided by that of free "
        f"particles in the continuum, in two ways: {FREE_IN_THE_BOX:g} and {infinite:.2f} times "
        "ħ²(2π/L)²/m. The other values, also by two definitions, are from He, Li, Lu and Lee, "
        "[arXiv:1910.01257](https://arxiv.org/abs/1910.01257)."
    )
    fitted = [row for row in sample.table("lattices") if row["fitted"]]
    ratios = (figures.in_units(row["ground_energy"], FREE_IN_THE_BOX) for row in fitted)
    listed = "; ".join(f"{row['sites']}: {x}" for row, x in zip(fitted, ratios, strict=True))
    remarks = [
        *_quality(job, sample),
        *[f"The lattices give, by the first definition: {listed}."] * bool(fitted),
    ]
    return Report("The Bertsch parameter", text, checks, remarks=remarks)
