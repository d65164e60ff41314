"""The task continuum, against exact energies and against other Monte Carlo methods."""

import jaxworm as jw
from validation import figures
from validation.cache import Cache
from validation.published import Keys, cases, printed, source
from validation.report import Report

UNITARY: Keys = {"dimension": 3, "mass": [1, 1], "scattering_length": "inf"}
AUXILIARY_FIELDS = "5.050(24)"
FIXED_NODE = {(2, 2): "5.051(9)", (3, 2): "7.61(1)", (3, 3): "8.64(3)"}


def describe_gas(job: Keys) -> str:
    place = next((name for name in ("box", "trap") if name in job), "free space")
    coupling = f"g = {job['U']:g}" if "U" in job else "unitarity"
    numbers, masses = "+".join(map(str, job["particles"])), job["mass"]
    return f"{job['dimension']}D {place}; {numbers}; m = {masses[0]:.3g}, {masses[1]:g}; {coupling}"


def exact_values(cache: Cache) -> Report:
    checks, remarks = [], []
    for job, exact in cases("continuum"):
        energy, hard = exact["ground_energy"], job["dimension"] == 3 and job["particles"] == [2, 1]
        sample = cache.continuum(
            job, 1200 if hard else 300, (0.01 if hard else 0.003) * abs(energy)
        )
        other = jw.Estimate(energy, exact.get("uncertainty", 0))
        checks.append(sample.check(describe_gas(job), "ground_energy", other=other))
        remarks += sample.quality(describe_gas(job))
    return Report("Zero range", source("continuum"), checks, figures.z_scores(checks), remarks)


def trap(cache: Cache) -> Report:
    checks, remarks = [], []
    for numbers, bound in FIXED_NODE.items():
        job, upper = UNITARY | {"trap": 1, "particles": list(numbers)}, printed(bound)
        sample = cache.continuum(job, 1800, (0.005 if numbers == (2, 2) else 0.02) * upper.mean)
        case, limits = describe_gas(job), (0.0, float(upper.mean + upper.error))
        checks.append(sample.check(f"{case}; below {bound}", "ground_energy", limits=limits))
        if numbers == (2, 2):
            checks.append(sample.check(case, "ground_energy", other=printed(AUXILIARY_FIELDS)))
        remarks += sample.quality(describe_gas(job))
    text = (
        "Energies in ħω. The upper bounds have a fixed node: von Stecher, Greene and Blume, "
        "[arXiv:0801.2747](https://arxiv.org/abs/0801.2747). The other value is from Alhassid, "
        "Bertsch and Fang, [arXiv:0706.4085](https://arxiv.org/abs/0706.4085)."
    )
    return Report("Unitarity in a trap", text, checks, remarks=remarks)
