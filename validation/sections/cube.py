"""Three dimensions: the sign, and four particles at unitarity."""

import math

import jaxworm as jw
from validation import figures
from validation.cache import Cache, Sample
from validation.checks import SIGMAS, Check, derived
from validation.published import PAPER, Keys, cases, printed
from validation.report import Claim, Report, describe
from validation.sections import pairs

BOSONS: Keys = {"shape": [8, 8, 8], "mass": [1, 1], "U": -3.957, "particles": [2, 2]}
FERMIONS: Keys = BOSONS | {"statistics": "fermion"}
BETA = 30
COLD_ERRORS = {BETA: 0.011, 50: 0.007}  # of the energy at ε = 0.01, by β
UNITARITY = PAPER["unitarity"]
NOT_COLD = "The formula holds only as β → ∞, so its distance from the exact value is a bias."


def _cold_bosons(cache: Cache) -> Sample:
    return cache.run(BOSONS | {"beta": BETA}, 600, energy=0.003)


def _ground_bosons(cache: Cache) -> Sample:
    return cache.projected(BOSONS, 120, 1e-4)


def bosons(cache: Cache) -> Report:
    job, values = cases("unitarity")[0]
    exact, case = values["ground_energy"], describe(job)
    ladder, projected = (
        cache.ground_state(job, 300, ground_energy=0.005),
        cache.projected(job, 120, 5e-4),
    )
    thermal = _cold_bosons(cache).check(
        describe(BOSONS | {"beta": BETA}),
        "energy",
        paper=UNITARITY["boson_energy"],
        needs_trust=True,
    )
    # A thermal energy is an upper limit.
    limits = thermal.ours and (-math.inf, thermal.ours.mean + SIGMAS * thermal.ours.error)
    ground = _ground_bosons(cache).check(
        f"{describe(BOSONS)}; projector", "ground_energy", limits=limits, needs_trust=True
    )
    checks = [
        ladder.check(f"{case}; ladder", "ground_energy", exact=exact),
        projected.check(f"{case}; projector", "ground_energy", exact=exact, needs_trust=True),
        thermal,
        ground,
    ]
    text = (
        "L = 4 against Lanczos iteration. At L = 8 the worm stands beside the paper's "
        "extrapolation to ε = 0, and the ground state must not lie above it."
    )
    paper, ours = f"⟨E⟩ = {thermal.paper} at β = {BETA}", f"{thermal.ours}; E₀ = {ground.ours}"
    claim = Claim("2+2 at unitarity, bosons", paper, ours, [thermal, ground])
    return Report("Bosons at unitarity", text, checks, claims=[claim])


def sign_against_number(cache: Cache) -> Report:
    checks, numbers = [], (2, 3, 4, 6, 8, 10)
    figure, (axes,) = figures.panels()
    for length, beta, colour in ((8, 5, "C0"), (12, 12, "C3"))[: 2 if cache.thorough else 1]:
        found = []
        for number in numbers:
            job: Keys = FERMIONS | {"shape": [length] * 3, "U": 4, "beta": beta}
            job["particles"] = [number - number // 2, number // 2]
            sample = cache.run(job, max(3, number - 3))
            found.append(sample.check(describe(job), "sign", exact=1 if number == 2 else None))
        checks += found
        signs = [
            (n, x.ours) for n, x in zip(numbers, found, strict=True) if x.ours and x.ours.mean > 0
        ]
        figures.points(axes, signs, color=colour, fmt="o-", label=f"L = {length}, β = {beta}")
    axes.set_ylim(0.005, 1.3)
    axes.set_yscale("log")
    figures.label(axes, "N", "⟨S⟩")
    text = "The paper plots these at ε = 0.01 and prints no numbers. Ours are at ε = 0."
    ours = f"⟨S⟩ = {checks[4].ours} at N = 8 and {checks[5].ours} at 10, on 8³"
    claim = Claim("The sign in three dimensions", "is not very severe up to N = 10", ours, checks)
    return Report("The sign in three dimensions", text, checks, figure, claims=[claim])


def _stepped(cache: Cache, beta: int) -> Sample:
    """Discrete time is slow here, so only the cold points are run until they tell."""
    job = BOSONS | {"beta": beta, "epsilon": 0.01}
    return cache.run(job, 600, energy=COLD_ERRORS[beta]) if beta >= BETA else cache.run(job, 12)


def time_steps(cache: Cache) -> Report:
    figure, (left, middle, right) = figures.panels(3)
    table = {int(beta): value for beta, value in UNITARITY["by_beta"].items()}
    checks = [
        _stepped(cache, beta).check(f"β = {beta}; ε = 0.01", "energy", paper=value)
        for beta, value in table.items()
    ]
    figures.points(left, zip(table, (check.ours for check in checks), strict=True))
    figures.points(left, zip(table, map(printed, table.values()), strict=True), **figures.PAPER)
    figures.label(left, "β", "bosonic ⟨E⟩", "ε = 0.01")

    epsilons = {"epsilon": [0.0025, 0.005, 0.01]}
    energy = cache.run(BOSONS | {"beta": 30} | epsilons, 60), _cold_bosons(cache)
    sign = cache.run(FERMIONS | {"beta": 6} | epsilons, 20), _signed(cache, 6)
    remarks = []
    for axes, name, beta, (stepped, continuous) in (
        (middle, "energy", 30, energy),
        (right, "sign", 6, sign),
    ):
        paper = UNITARITY["boson_energy"] if name == "energy" else None
        other = continuous.get(name)
        checks.append(stepped.check(f"β = {beta}; ε → 0", name, other=other, paper=paper))
        remarks += stepped.quality(f"β = {beta}; the line of the energy")
        rows = [(row["epsilon"], row.get(name)) for row in stepped.table("time steps")]
        figures.points(axes, rows, label="discrete time")
        figures.points(axes, [(0, stepped.get(name))], color="C2", label="extrapolated")
        figures.points(axes, [(0, other)], color="C3", label="continuous")
    figures.points(
        middle,
        [(0, printed(UNITARITY["boson_energy"])), (0.01, printed(table[30]))],
        **figures.PAPER,
    )
    for axes in (middle, right):
        axes.set_xticks([0, 0.005, 0.01])
    figures.label(middle, "ε", "bosonic ⟨E⟩", "β = 30")
    figures.label(right, "ε", "⟨S⟩", "β = 6")
    text = (
        "2+2 particles at L = 8: the paper's table against β, and its extrapolations in ε. The "
        "independent values are from continuous time. We extrapolate the sign at β = 6, since at "
        "the paper's β = 30 it is too small to measure in minutes."
    )
    row = checks[list(table).index(BETA)]
    claim = Claim(
        "The bosons at ε = 0.01", f"⟨E⟩ = {row.paper} at β = {BETA}", f"{row.ours}", [row]
    )
    return Report("Time steps at unitarity", text, checks, figure, remarks, [claim])


def _signed(cache: Cache, beta: float) -> Sample:
    return cache.run(FERMIONS | {"beta": beta}, beta**2 / 8)


def _implied_sign(bosons: Check, fermions: Check) -> Check:
    """⟨S⟩ = Z_fermion / Z_boson, were only the two ground states left at the paper's β."""
    sign = None
    if bosons.ours and fermions.ours:
        mean = math.exp(-BETA * (fermions.ours.mean - bosons.ours.mean))
        sign = jw.Estimate(mean, mean * BETA * math.hypot(bosons.ours.error, fermions.ours.error))
    case = f"β = {BETA}; implied by the two ground states, not sampled"
    return derived(case, "sign", sign, [bosons, fermions], paper=UNITARITY["sign"])


def fermions(cache: Cache) -> Report:
    job, values = next(case for case in cases("paired") if case[0] == FERMIONS)
    exact, name, paper = (
        values["ground_energy"],
        "sign_corrected_energy",
        UNITARITY["fermion_energy"],
    )
    ground = pairs.listed(cache, job).check(
        "projector", "ground_energy", exact=exact, paper=paper, needs_trust=True
    )
    implied = _implied_sign(_ground_bosons(cache).check("", "ground_energy"), ground)
    checks, samples = [ground, implied], {beta: _signed(cache, beta) for beta in (4, 6, 8, 11, 15)}
    for beta, sample in samples.items():
        case = f"worm; β = {beta}"
        checks.append(sample.check(case, "sign"))
        checks.append(sample.check(case, name, explanation=NOT_COLD, exact=exact, may_refuse=True))
    cold = cache.run(FERMIONS | {"beta": BETA}, 10)
    checks.append(cold.check(f"worm; β = {BETA}", "sign", paper=UNITARITY["sign"]))

    figure, (left, right) = figures.panels(2)
    figures.points(left, [(beta, x.get("sign")) for beta, x in samples.items()], label="worm")
    figures.points(left, [(BETA, printed(UNITARITY["sign"]))], **figures.PAPER, markersize=9)
    figures.points(left, [(BETA, implied.ours)], color="C3", label="implied by the projectors")
    left.set_yscale("log")
    figures.label(left, "β", "⟨S⟩")
    formula = [(beta, sample.get(name)) for beta, sample in samples.items()]
    figures.points(right, formula, label="worm, ⟨E⟩ − ln⟨S⟩/β")
    figures.points(right, [(BETA, printed(paper))], **figures.PAPER)
    if ground.ours:
        right.axhline(ground.ours.mean, color="C3", linewidth=1, label="projector")
    figures.label(right, "β", "fermion energy")
    text = (
        "2+2 fermions at L = 8. The exact energy is the contact solver's; Bour et al., Phys. Rev. "
        "A 83, 063619, have 0.1042. The worm cannot measure the paper's sign at β = 30 in minutes. "
        "The projectors imply it, as exp(−β (E_fermion − E_boson)), which leaves out the excited "
        "states of both. The other rows are the paper's ⟨E⟩ − ln⟨S⟩/β, where the sign lasts."
    )
    claims = [
        Claim(
            "2+2 at unitarity, fermions",
            f"E₀ = {paper}",
            f"{ground.ours}; exact {exact:.6f}",
            [ground],
        ),
        Claim("Their sign at β = 30", UNITARITY["sign"], f"{implied.ours}, implied", [implied]),
    ]
    return Report("Fermions at unitarity", text, checks, figure, claims=claims)
