"""The paper's ring of 40 sites."""

from collections.abc import Iterable

import numpy as np

import jaxworm as jw
from jaxworm.results.record import table
from validation import figures
from validation.cache import Cache, Sample, solve
from validation.checks import Check
from validation.published import Keys, cases, source
from validation.report import Report, describe

SITES = 40
PER_FREE_GAS = "$E\\,/\\,E_{FG}$"


def ring(each: int, gamma: float, mbar: float = 0.0) -> Keys:
    masses, U = jw.units.masses(mbar), jw.units.coupling(gamma, 2 * each, SITES)
    return {"shape": [SITES], "mass": masses, "U": U, "particles": [each, each]}


def free_gas(each: int) -> float:
    return jw.units.free_gas_energy(2 * each, SITES)


def energies(jobs: Iterable[Keys], method: str) -> np.ndarray:
    return np.array([solve(job, method=method).ground_energy.mean for job in jobs])


def bethe(job: Keys) -> float:
    return float(energies([job], "bethe")[0])


def ground_states(cache: Cache) -> Report:
    sampled, solved = [], []
    for job, values in cases("ring_ground_states"):
        exact = values["ground_energy"]
        sample = cache.ground_state(job, 120, ground_energy=0.005 * abs(exact))
        sampled.append(sample.check(describe(job), "ground_energy", exact=exact))
        if job["mass"] == [1, 1]:
            ours, case = jw.Estimate(round(bethe(job), 10), 0), f"{describe(job)}; Bethe solver"
            solved.append(Check(case, "ground_energy", ours, exact=exact, rounding=5.1e-9))
    text = f"`ground_state` to 0.5%. The exact values: {source('ring_ground_states')}"
    return Report("Ground states on the ring", text, sampled + solved, figures.z_scores(sampled))


def _ground_check(sample: Sample, job: Keys, case: str) -> Check:
    """With unequal masses nothing exact is known, but the energy cannot exceed first order."""
    if job["mass"][0] == job["mass"][1]:
        return sample.check(case, "ground_energy", exact=bethe(job))
    check = sample.check(case, "ground_energy")
    ceiling = sum(row["term"] for row in table(solve(job, method="perturbation"), "orders")[:2])
    if check.ours and check.ours.mean > ceiling:
        return sample.check(f"{case}; above first order", "ground_energy", exact=ceiling)
    return check


def repulsion(cache: Cache) -> Report:
    checks, unit = [], free_gas(5)
    figure, panels = figures.panels(2)
    gammas, curve = (1, 2.5, 6.2, 12, 25), np.geomspace(0.2, 26, 20)
    for axes, mbar in zip(panels, (0, 0.8), strict=True):
        found = []
        for gamma in gammas:
            job = ring(5, gamma, mbar)
            sample = cache.ground_state(job, 30, ground_energy=0.01)
            found.append(_ground_check(sample, job, f"m̄ = {mbar}; γ = {gamma}"))
        checks += found
        figures.points(axes, zip(gammas, (check.ours for check in found), strict=True), unit)
        if not mbar:
            jobs = [ring(5, gamma) for gamma in curve]
            axes.plot(curve, energies(jobs, "bethe") / unit, label="Lieb–Wu", **figures.EXACT)
            axes.plot(curve, energies(jobs, "gaudin-yang") / unit, "k:", label="Gaudin–Yang")
        weak = np.linspace(0, 7 if mbar else 5, 20)
        second = energies((ring(5, gamma, mbar) for gamma in weak), "perturbation")
        axes.plot(weak, second / unit, "C2--", label="second order")
        figures.label(axes, "γ", PER_FREE_GAS, f"$\\bar m$ = {mbar}")
    text = (
        f"5+5 particles, with E_FG = {unit:.5f}. The paper plots ⟨E⟩ at β = 100 and prints no "
        "numbers; we give the ladder's ground state. At m̄ = 0.8 no exact value is known, and the "
        "only test is that the energy stays below first order in U, which is an upper bound."
    )
    return Report("Repulsion", text, checks, figure)


def cooling(cache: Cache) -> Report:
    job, unit, betas = ring(5, 6.2), free_gas(5), (10, 20, 40, 100, 200)
    lattice, continuum = bethe(job), energies([job], "gaudin-yang")[0]
    checks = [
        cache.run(job | {"beta": beta}, 8).check(
            f"β = {beta}", "energy", exact=lattice if beta == betas[-1] else None
        )
        for beta in betas
    ]
    ladder = cache.ground_state(job, 120, ground_energy=0.005 * lattice)
    figure, (axes,) = figures.panels()
    temperatures = 1 / (np.array(betas) * jw.units.fermi_energy(10, SITES))
    thermal = zip(temperatures, (check.ours for check in checks), strict=True)
    figures.points(axes, thermal, unit, label="⟨E⟩")
    figures.points(axes, [(0, ladder.get("ground_energy"))], unit, color="C3", label="ladder")
    axes.axhline(lattice / unit, label="Lieb–Wu", **figures.EXACT)
    axes.axhline(continuum / unit, color="black", linestyle=":", label="Gaudin–Yang")
    figures.label(axes, "$1\\,/\\,βε_F$", PER_FREE_GAS)
    checks.append(ladder.check("ladder", "ground_energy", exact=lattice))
    text = (
        "5+5 equal masses at γ = 6.2. The coldest ⟨E⟩ and the ladder are compared with the "
        f"lattice's ground state. That of the continuum gas is {continuum:.5f}."
    )
    return Report("The approach to the ground state", text, checks, figure)


def mass_imbalance(cache: Cache) -> Report:
    unit, mbars, checks = free_gas(3), (0, 0.25, 0.5, 0.75), []
    lanczos = cases("ring_ground_states")[4][1]["ground_energy"]
    for mbar in mbars:
        job, case = ring(3, -3, mbar), f"m̄ = {mbar}"
        sample = cache.ground_state(job, 25, ground_energy=0.002)
        known = sample.check(case, "ground_energy", exact=lanczos)
        checks.append(known if mbar == 0.5 else _ground_check(sample, job, case))
    figure, (axes,) = figures.panels()
    figures.points(axes, zip(mbars, (check.ours for check in checks), strict=True), unit)
    curve = np.linspace(0, 0.8, 17)
    second = energies((ring(3, -3, mbar) for mbar in curve), "perturbation")
    axes.plot(curve, second / unit, "C2--", label="second order")
    exact = np.array([bethe(ring(3, -3)), lanczos]) / unit
    axes.plot([0, 0.5], exact, "k_", markersize=16, label="exact")
    figures.label(axes, "$\\bar m$", PER_FREE_GAS)
    text = (
        f"3+3 particles at γ = −3, with E_FG = {unit:.5f}. The paper plots ⟨E⟩ at β = 100, which "
        "at m̄ = 0 it finds about 0.009 above the ground state. The ladder has no such offset."
    )
    return Report("Attraction and mass imbalance", text, checks, figure)
