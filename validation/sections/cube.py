"""Three dimensions: the sign, and four particles at unitarity."""

import jaxworm as jw
from validation import figures
from validation.cache import Cache, Sample
from validation.published import PAPER, Keys, cases, printed
from validation.report import Report, describe

BOSONS: Keys = {"shape": [8, 8, 8], "mass": [1, 1], "U": -3.957, "particles": [2, 2]}
FERMIONS: Keys = BOSONS | {"statistics": "fermion"}
LADDER: Keys = FERMIONS | {"seed": 1}
UNITARITY = PAPER["unitarity"]
NOT_COLD = "The formula holds only as β → ∞, so its distance from the exact value is a bias."


def _cold_bosons(cache: Cache) -> Sample:
    return cache.run(BOSONS | {"beta": 30}, 300, energy=0.003)


def bosons(cache: Cache) -> Report:
    job, exact = cases("unitarity")[0]
    small = cache.ground_state(job, 120, ground_energy=0.005)
    case = describe(BOSONS | {"beta": 30})
    checks = [
        small.check(describe(job), "ground_energy", exact=exact["ground_energy"]),
        _cold_bosons(cache).check(case, "energy", paper=UNITARITY["boson_energy"]),
    ]
    text = "L = 4 against Lanczos iteration, and L = 8 against the paper's extrapolation to ε = 0."
    return Report("Bosons at unitarity", text, checks)


def sign_against_number(cache: Cache) -> Report:
    checks, numbers = [], (2, 3, 4, 6, 8, 10)
    figure, (axes,) = figures.panels()
    for length, beta, colour in ((8, 5, "C0"), (12, 12, "C3"))[: 2 if cache.thorough else 1]:
        found = []
        for number in numbers:
            job: Keys = FERMIONS | {"shape": [length] * 3, "U": 4, "beta": beta}
            job["particles"] = [number - number // 2, number // 2]
            sample = cache.run(job, max(1, number - 3))
            found.append(sample.check(describe(job), "sign", exact=1 if number == 2 else None))
        checks += found
        signs = zip(numbers, (check.ours for check in found), strict=True)
        figures.points(axes, signs, color=colour, fmt="o-", label=f"L = {length}, β = {beta}")
    axes.set_ylim(0.005, 1.3)
    axes.set_yscale("log")
    figures.label(axes, "N", "⟨S⟩")
    text = "The paper plots these at ε = 0.01 and prints no numbers. Ours are at ε = 0."
    return Report("The sign in three dimensions", text, checks, figure)


def time_steps(cache: Cache) -> Report:
    figure, (left, middle, right) = figures.panels(3)
    table = {int(beta): value for beta, value in UNITARITY["by_beta"].items()}
    checks = [
        cache.run(BOSONS | {"beta": beta, "epsilon": 0.01}, 12).check(
            f"β = {beta}; ε = 0.01", "energy", paper=value
        )
        for beta, value in table.items()
    ]
    figures.points(left, zip(table, (check.ours for check in checks), strict=True))
    figures.points(left, zip(table, map(printed, table.values()), strict=True), **figures.PAPER)
    figures.label(left, "β", "bosonic ⟨E⟩", "ε = 0.01")

    epsilons = {"epsilon": [0.0025, 0.005, 0.01]}
    energy = cache.run(BOSONS | {"beta": 30} | epsilons, 60), _cold_bosons(cache)
    sign = cache.run(FERMIONS | {"beta": 6} | epsilons, 20), _signed(cache, 6)
    for axes, name, beta, (stepped, continuous) in (
        (middle, "energy", 30, energy),
        (right, "sign", 6, sign),
    ):
        paper = UNITARITY["boson_energy"] if name == "energy" else None
        other = continuous.get(name)
        checks.append(stepped.check(f"β = {beta}; ε → 0", name, other=other, paper=paper))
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
    return Report("Time steps at unitarity", text, checks, figure)


def _signed(cache: Cache, beta: float) -> Sample:
    return cache.run(FERMIONS | {"beta": beta}, beta**2 / 8)


def fermions(cache: Cache) -> Report:
    exact, name = cases("unitarity")[2][1]["ground_energy"], "sign_corrected_energy"
    samples = {beta: _signed(cache, beta) for beta in (4, 6, 8, 11, 15)}
    ladder = cache.ground_state(LADDER, 1800)
    known = {"exact": exact, "rounding": 5e-5, "may_refuse": True}
    paper = UNITARITY["fermion_energy"]
    checks = [ladder.check("ladder", "ground_energy", paper=paper, sigmas=3, **known)]
    for beta, sample in samples.items():
        checks.append(sample.check(f"β = {beta}", "sign"))
        checks.append(sample.check(f"β = {beta}", name, explanation=NOT_COLD, **known))
    cold = cache.run(FERMIONS | {"beta": 30}, 10)
    checks.append(cold.check("β = 30", "sign", paper=UNITARITY["sign"]))

    figure, (left, right) = figures.panels(2)
    figures.points(left, [(beta, sample.get("sign")) for beta, sample in samples.items()])
    figures.points(left, [(30, printed(UNITARITY["sign"]))], **figures.PAPER)
    left.set_yscale("log")
    figures.label(left, "β", "⟨S⟩")
    formula = [(beta, sample.get(name)) for beta, sample in samples.items()]
    figures.points(right, formula, label="⟨E⟩ − ln⟨S⟩/β")
    rungs = [(row["beta"], row["ground_energy"]) for row in ladder.table("temperatures")]
    figures.points(right, rungs, color="C3", label="ladder")
    figures.points(right, [(30, printed(paper))], **figures.PAPER)
    right.axhline(exact, label="exact", **figures.EXACT)
    figures.label(right, "β", "fermion energy")

    estimates = [("the ladder", ladder.get("ground_energy"))]
    estimates += [(f"the formula at β = {beta}", value) for beta, value in formula]
    biases = (f"{what}, {jw.Estimate(x.mean - exact, x.error)}" for what, x in estimates if x)
    remarks = [f"Each estimate minus the exact {exact}: {'; '.join(biases)}."]
    if ladder.result and ladder.result.notes:
        remarks.append(f"The ladder's own account: {' '.join(ladder.result.notes)}")
    text = (
        "2+2 fermions at L = 8, whose exact energy is from Bour et al., Phys. Rev. A 83, 063619. "
        "The paper's sign at β = 30 is out of reach of these runs. We give the ladder, with half "
        "an hour in a thorough run, and the paper's formula ⟨E⟩ − ln⟨S⟩/β where the sign can be "
        "measured."
    )
    return Report("Fermions at unitarity", text, checks, figure, remarks)
