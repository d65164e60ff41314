"""Other lattices, soft cores, more species and longer ranges, against outside results."""

import jaxworm as jw
from validation import figures
from validation.cache import Cache, Sample
from validation.published import Keys, cases, printed, source
from validation.report import Report, describe

HEISENBERG: Keys = {"shape": [16, 16], "hopping": [1], "neighbour_U": 2, "particles": [128]}
BOSE_HUBBARD: Keys = {
    "shape": [8, 8],
    "hopping": [1],
    "U": 17,
    "statistics": "soft-boson",
    "particles": [64],
    "walkers": 4096,
}


def exact_values(cache: Cache) -> Report:
    checks = []
    for job, exact in cases("models"):
        energy = exact["ground_energy"]
        sample = cache.projected(job, 60, max(1e-4 * abs(energy), 1e-3))
        checks.append(sample.check(describe(job), "ground_energy", exact=energy, needs_trust=True))
    return Report("Further models", source("models"), checks, figures.z_scores(checks))


def _per_site(sample: Sample, unit: float, constant: float) -> jw.Estimate | None:
    found = sample.get("ground_energy")
    return found and jw.Estimate(found.mean / unit - constant, found.error / unit)


def heisenberg(cache: Cache) -> Report:
    unit, bound = 2 * 16**2, 1e-4
    sample = cache.projected(HEISENBERG, 600, bound / 2 * unit)
    known: Keys = {"ours": _per_site(sample, unit, 1.5), "other": printed("-0.669976(7)")}
    check = sample.check("16×16; Σ S·S per site", "ground_energy", bound=bound, **known)
    text = (
        "Hard-core bosons at half filling with `neighbour_U` = 2t are the antiferromagnet of spin "
        "½: on M sites, H = 2t Σ S·S + 3tM. The other value is from Sandvik, "
        "[cond-mat/9707123](https://arxiv.org/abs/cond-mat/9707123)."
    )
    return Report("The Heisenberg model", text, [check])


def bose_hubbard(cache: Cache) -> Report:
    unit, bound, upper = 8**2, 2e-4, printed("-0.53804(2)")
    sample = cache.projected(BOSE_HUBBARD, 600, bound * unit)
    case, known = (
        "64 on 8×8; U = 17t; per site",
        {"ours": _per_site(sample, unit, 4), "bound": bound},
    )
    limits = -4.0, float(upper.mean + upper.error)
    checks = [
        sample.check(case, "ground_energy", other=printed("-0.5375(4)"), **known),
        sample.check(f"{case}; below {upper}", "ground_energy", limits=limits, **known),
    ]
    text = (
        "Near the transition to the Mott insulator, and without the constant 4t. A Jastrow state "
        "is a poor guide there, so the run has 4096 `walkers`. The other value "
        "and the variational bound are from Denis and Carleo, "
        "[arXiv:2404.07869](https://arxiv.org/abs/2404.07869)."
    )
    return Report("The Bose–Hubbard model", text, checks)
