"""Determinant walkers at unequal numbers and under repulsion, and their densities."""

import numpy as np

import jaxworm as jw
from validation import figures
from validation.cache import Cache, Sample, solve
from validation.checks import Check
from validation.published import Keys, cases, source
from validation.report import Report, describe

CLOSED_SHELL_ERRORS = {4: 5e-4, 8: 5e-3}  # of 5+5 on 4×4, by U
DENSITY_ERROR = 3e-3
UNITARITY: Keys = {"shape": [8, 8, 8], "mass": [1, 1], "scattering_length": "inf"}
BINDING_ERROR = 0.008  # 2% of the smaller binding energy


def _worst_site(sample: Sample, case: str, name: str, exact: list[list[float]]) -> Check:
    found = sample.get(name)
    if found is None:
        return sample.check(case, name)
    site = np.unravel_index(np.argmax(abs(found.mean - exact) / found.error), np.shape(exact))
    ours = jw.Estimate(found.mean[site], found.error[site])
    return sample.check(f"{case}; the worst site", name, ours=ours, exact=np.array(exact)[site])


def _checks(cache: Cache, job: Keys, exact: Keys, **bounds: float) -> list[Check]:
    densities = {name: DENSITY_ERROR for name in exact if name.startswith("density")}
    asked = job | {"method": "projector"} | ({"observables": ["density"]} if densities else {})
    sample, case = cache.ground_state(asked, 120, **bounds or densities), describe(job)
    numbers = (name for name in exact if name not in densities)
    checks = [sample.check(case, name, exact=exact[name]) for name in numbers]
    return checks + [_worst_site(sample, case, name, exact[name]) for name in densities]


def unequal(cache: Cache) -> Report:
    both = cases("unequal") + cases("trimers")
    checks = [x for case in both for x in _checks(cache, *case, ground_energy=0.005)]
    text = f"{source('unequal')} For 2+1 on cubes: {source('trimers')}"
    return Report("Unequal numbers", text, checks, figures.z_scores(checks))


def repulsive(cache: Cache) -> Report:
    checks = []
    for job, exact in cases("repulsive"):
        error = CLOSED_SHELL_ERRORS[job["U"]] if job["particles"] == [5, 5] else 0.01
        checks += _checks(cache, job, exact, ground_energy=error)
    return Report("Repulsive fermions", source("repulsive"), checks, figures.z_scores(checks))


def densities(cache: Cache) -> Report:
    checks = [x for case in cases("paired_profiles") for x in _checks(cache, *case)]
    return Report("Densities of pairs", source("paired_profiles"), checks)


def polaron(cache: Cache) -> Report:
    checks = []
    for number in (19, 33):
        job = UNITARITY | {"particles": [number, 1], "statistics": "fermion"}
        sample = cache.projected(job, 600, BINDING_ERROR)
        found = sample.get("ground_energy")
        free = solve(job, scattering_length=None, method="free").ground_energy.mean
        binding = found and jw.Estimate(free - found.mean, found.error)
        check = sample.check(f"{number}+1; binding energy", "ground_energy", ours=binding)
        checks.append(check)
    text = "One ↓ among ↑ fermions of mass 1, on 8³ sites at an infinite scattering length."
    return Report("The polaron", text, checks)
