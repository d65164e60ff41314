"""Continuous time against diagonalization."""

from validation import figures
from validation.cache import Cache
from validation.published import PAPER, cases, source
from validation.report import Claim, Report, describe, largest_z


def paper_table(cache: Cache) -> Report:
    checks = []
    printed = PAPER["small_lattices"]["0"]
    for (job, exact), paper in zip(cases("paper_small_lattices"), printed, strict=True):
        energy = 0.02 if len(job["shape"]) == 3 else 0.005
        sample = cache.run(job, 600, energy=energy, n_up=0.005, n_down=0.005)
        checks += [
            sample.check(describe(job), name, exact=value, paper=paper[name], rounding=5e-5)
            for name, value in exact.items()
        ]
    text = "The second appendix table. The paper extrapolates to ε = 0; we sample there."
    claim = Claim("Lattices of 4 to 8 sites", "18 exact values", largest_z(checks), checks)
    return Report("Small lattices", text, checks, figures.z_scores(checks), claims=[claim])


def thermal(cache: Cache) -> Report:
    checks = []
    for job, exact in cases("canonical_and_fermions") + cases("outside"):
        if "beta" in job:
            bound = 0.01 if job.get("statistics") == "fermion" else 0.005
            sample = cache.run(job, 300, **dict.fromkeys(exact, bound))
            checks += [sample.check(describe(job), name, exact=x) for name, x in exact.items()]
    text = (
        "The last two cases are from the test suites of ALF and DSQSS, shifted by 2dt per "
        "particle. The others are from full diagonalization with QuSpin."
    )
    return Report("Fixed numbers and fermions", text, checks, figures.z_scores(checks))


def fermion_ground_states(cache: Cache) -> Report:
    checks = []
    for job, exact in cases("outside") + cases("unitarity")[1:2]:
        if "beta" not in job:
            sample = cache.ground_state(job, 60)
            value = exact["ground_energy"]
            checks.append(
                sample.check(describe(job), "ground_energy", exact=value, sigmas=3, may_refuse=True)
            )
    text = (
        "In these systems the sign dies before they are cold. A result must either cover the "
        "exact value within three errors, or be marked untrusted with its reason. "
        f"{source('outside')} The cube is from Lanczos iteration."
    )
    return Report("Fermion ground states", text, checks)
