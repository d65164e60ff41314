"""The paper's ring of 40 sites."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

import jaxworm as jw
from jaxworm.results.record import table
from validation import figures
from validation.cache import Cache, solve
from validation.checks import Check, signed_sum
from validation.published import Keys, cases, source
from validation.report import Claim, Report, describe

SITES, BETA = 40, 100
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
        sample = cache.ground_state(job, 600, ground_energy=0.005 * abs(exact))
        sampled.append(sample.check(describe(job), "ground_energy", exact=exact))
        if job["mass"] == [1, 1]:
            ours, case = jw.Estimate(round(bethe(job), 10), 0), f"{describe(job)}; Bethe solver"
            solved.append(Check(case, "ground_energy", ours, exact=exact, rounding=5.1e-9))
    text = f"The ladder, to 0.5%. The exact values: {source('ring_ground_states')}"
    return Report("Ground states on the ring", text, sampled + solved, figures.z_scores(sampled))


def _thermal_and_ground(
    cache: Cache, job: Keys, case: str, errors: tuple[float, float], exact: float | None = None
) -> tuple[Check, Check]:
    """The worm at the paper's β, and the projector. Each sets a limit on the other."""
    ground, warm = cache.projected(job, 120, errors[1]), job | {"beta": BETA}
    thermal = cache.run(warm, 180, energy=errors[0])
    known: Keys = {"exact": bethe(job) if job["mass"][0] == job["mass"][1] else exact}
    if known["exact"] is None:
        orders = table(solve(job, method="perturbation"), "orders")
        known = {"limits": (-np.inf, sum(row["term"] for row in orders[:2]))}
    cold = ground.check(case, "ground_energy", needs_trust=True, **known)
    floor = cold.exact or (cold.ours and cold.ours.mean)
    limits = floor and (floor, floor + sum(job["particles"]) / (2 * BETA))
    return thermal.check(case, "energy", limits=limits, needs_trust=True), cold


def _draw(axes: Axes, x: tuple[float, ...], rows: list[tuple[Check, Check]], unit: float) -> None:
    thermal, ground = ([*zip(x, (row[n].ours for row in rows), strict=True)] for n in (0, 1))
    figures.points(axes, thermal, unit, label=f"worm, β = {BETA}")
    figures.points(
        axes, ground, unit, color="C3", fmt="_", markersize=14, label="projector, ground state"
    )


def repulsion(cache: Cache) -> Report:
    unit, gammas, rows = free_gas(5), (1, 2.5, 6.2, 12, 25), {}
    figure, panels = figures.panels(2)
    for axes, mbar in zip(panels, (0, 0.8), strict=True):
        rows[mbar] = [
            _thermal_and_ground(cache, ring(5, x, mbar), f"m̄ = {mbar}; γ = {x}", (0.01, 0.001))
            for x in gammas
        ]
        if not mbar:
            curve = np.geomspace(0.2, 26, 20)
            jobs = [ring(5, gamma) for gamma in curve]
            axes.plot(curve, energies(jobs, "bethe") / unit, label="Lieb–Wu", **figures.EXACT)
            axes.plot(curve, energies(jobs, "gaudin-yang") / unit, "k:", label="Gaudin–Yang")
        weak = np.linspace(0, 9 if mbar else 5, 20)
        second = energies((ring(5, gamma, mbar) for gamma in weak), "perturbation")
        axes.plot(weak, second / unit, "C2--", label="second order")
        _draw(axes, gammas, rows[mbar], unit)
        figures.label(axes, "γ", PER_FREE_GAS, f"$\\bar m$ = {mbar}")

    equal, unequal = ([check for pair in rows[mbar] for check in pair] for mbar in (0, 0.8))
    second_order = float(energies([ring(5, 2.5, 0.8)], "perturbation")[0])
    perturbative = replace(
        rows[0.8][1][1],
        case="m̄ = 0.8; γ = 2.5; within 2% of second order",
        limits=(0.98 * second_order, 1.02 * second_order),
    )
    # Flat would be a rise of 0. A tenth is far beyond the errors.
    strong, stronger = (pair[0] for pair in rows[0.8][-2:])
    rise = signed_sum(
        "m̄ = 0.8; γ from 12 to 25", "rise", [stronger, strong], (1, -1), limits=(0.1, np.inf)
    )
    warm, cold = rows[0][-1]
    claims = [
        Claim(
            "5+5, equal masses",
            "follows the Bethe ansatz to strong repulsion",
            f"at γ = 25, ⟨E⟩ = {warm.ours} and E₀ = {cold.ours}; Bethe {cold.exact:.5f}",
            equal,
        ),
        Claim(
            "5+5, m̄ = 0.8",
            "follows second order to γ ≈ 3",
            f"at γ = 2.5, E₀ = {perturbative.ours}; second order {second_order:.3f}",
            [perturbative],
        ),
        Claim(
            "The same, strong repulsion",
            "does not flatten",
            f"⟨E⟩ = {strong.ours} at γ = 12, {stronger.ours} at 25",
            [*unequal, rise],
        ),
    ]
    text = (
        f"5+5 particles, with E_FG = {unit:.5f}. The paper plots ⟨E⟩ at β = 100 and prints no "
        "numbers. `energy` is that, by the worm, and `ground_energy` is by the projector. Both "
        "must be trusted. No exact ⟨E⟩ is known: it must lie above the ground state, by no more "
        "than the N/2β of a classical gas. At m̄ = 0.8 the ground state must also lie below first "
        "order in U."
    )
    return Report("Repulsion", text, [*equal, *unequal, perturbative, rise], figure, claims=claims)


def cooling(cache: Cache) -> Report:
    job, unit, betas = ring(5, 6.2), free_gas(5), (10, 20, 40, 100, 200)
    lattice, continuum = bethe(job), energies([job], "gaudin-yang")[0]
    checks = [
        cache.run(job | {"beta": beta}, 8).check(
            f"β = {beta}", "energy", exact=lattice if beta == betas[-1] else None
        )
        for beta in betas
    ]
    ladder = cache.ground_state(job, 600, ground_energy=0.005 * lattice)
    projected = cache.projected(job, 120, 0.001).check("projector", "ground_energy", exact=lattice)
    figure, (axes,) = figures.panels()
    temperatures = 1 / (np.array(betas) * jw.units.fermi_energy(10, SITES))
    thermal = zip(temperatures, (check.ours for check in checks), strict=True)
    figures.points(axes, thermal, unit, label="⟨E⟩")
    figures.points(axes, [(0, projected.ours)], unit, color="C3", label="projector")
    axes.axhline(lattice / unit, label="Lieb–Wu", **figures.EXACT)
    axes.axhline(continuum / unit, color="black", linestyle=":", label="Gaudin–Yang")
    figures.label(axes, "$1\\,/\\,βε_F$", PER_FREE_GAS)
    checks += [ladder.check("ladder", "ground_energy", exact=lattice), projected]
    text = (
        "5+5 equal masses at γ = 6.2. The coldest ⟨E⟩, the ladder and the projector are compared "
        f"with the lattice's ground state. That of the continuum gas is {continuum:.5f}."
    )
    claim = Claim(
        "5+5, cooled",
        "reaches the lattice's energy, not the continuum's",
        f"{projected.ours}; lattice {lattice:.5f}, continuum {continuum:.5f}",
        checks,
    )
    return Report("The approach to the ground state", text, checks, figure, claims=[claim])


def mass_imbalance(cache: Cache) -> Report:
    unit, mbars = free_gas(3), (0, 0.25, 0.5, 0.65, 0.75)
    lanczos = {0.5: cases("ring_ground_states")[4][1]["ground_energy"]}
    rows = [
        _thermal_and_ground(cache, ring(3, -3, x), f"m̄ = {x}", (0.002, 2e-4), lanczos.get(x))
        for x in mbars
    ]
    figure, (axes,) = figures.panels()
    curve = np.linspace(0, 0.8, 17)
    second = energies((ring(3, -3, mbar) for mbar in curve), "perturbation")
    axes.plot(curve, second / unit, "C2--", label="second order")
    exact = np.array([bethe(ring(3, -3)), lanczos[0.5]]) / unit
    axes.plot([0, 0.5], exact, "ks", fillstyle="none", markersize=9, label="exact")
    _draw(axes, mbars, rows, unit)
    figures.label(axes, "$\\bar m$", PER_FREE_GAS)
    offset = signed_sum(
        "m̄ = 0; the paper's 0.009", "⟨E⟩ − E₀", rows[0], (1, -1), limits=(0.0085, 0.0095)
    )
    checks = [*(check for pair in rows for check in pair), offset]
    text = (
        f"3+3 particles at γ = −3, with E_FG = {unit:.5f}. The rows and their limits are as for "
        "repulsion. The paper finds ⟨E⟩ at m̄ = 0 roughly 0.009 above the ground state."
    )
    claim = Claim("3+3 against m̄", "⟨E⟩ − E₀ ≈ 0.009 at m̄ = 0", f"{offset.ours}", checks)
    return Report("Attraction and mass imbalance", text, checks, figure, claims=[claim])
