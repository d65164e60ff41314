"""33+33 fermions at unitarity: the limit beside published ones, and two lattices beside a peer."""

import math
from functools import partial

import numpy as np

import jaxworm as jw
from validation import auxiliary_fields, figures
from validation.cache import Cache, Sample, seed_of
from validation.checks import Check
from validation.published import Keys, printed
from validation.report import Report
from validation.sections.zero_range import UNITARY, describe_gas

FILLED = 33
JOB = UNITARY | {"box": 2 * math.pi, "particles": [FILLED, FILLED]}
FREE_IN_THE_BOX = 2 * (6 * 1 + 12 * 2 + 8 * 3 + 6 * 4) / 2
FREE_IF_INFINITE = 0.3 * 2 * FILLED * np.cbrt(3 * FILLED / (4 * math.pi)) ** 2
PUBLISHED = (
    ("in the same box", FREE_IN_THE_BOX, "0.372(2)"),
    ("of an infinite gas of that density", FREE_IF_INFINITE, "0.369(2)"),
)
FIXED_NODE = "0.388(1)"
PEER_LENGTHS, PEER_STEP, PEER_WALKERS, PEER_TIME = (7, 10), 0.03, 32, 50
PEER_BIAS = 0.001  # from that step and that population, in free energies
DISPUTE = (
    "We do not know the cause. The published value is an extrapolation too, from other lattices, "
    "and further lattice calculations and experiments are close to it. Ours rests on energies that "
    "the rows above confirm. They rise as the lattice gets finer, like the exact ones of four "
    "particles, and the finer of the two is already above the published limit."
)
# A known difference should not read as agreement when the error happens to be a little larger.
DISPUTE_SIGMAS = 3


def _peer(length: int, time: float, seed: int) -> tuple[float, float]:
    walk = auxiliary_fields.Walk(length, FILLED, PEER_STEP)
    return auxiliary_fields.ground_energy(walk, PEER_WALKERS, time, seed)


def _beside_the_peer(cache: Cache, sample: Sample, length: int) -> Check:
    time, sites = PEER_TIME / (1 if cache.thorough else 4), f"{length}×{length}×{length}"
    task, job = "auxiliary-fields", {"length": length, "time": time}
    found = cache.computed(task, job, partial(_peer, length, time, seed_of(task, job)))
    free = FREE_IN_THE_BOX * (2 * math.pi / length) ** 2
    rows = {row["sites"]: row.get("ground_energy") for row in sample.table("lattices")}
    known: Keys = {
        "ours": figures.in_units(rows.get(sites), FREE_IN_THE_BOX),
        "other": found and jw.Estimate(found[0] / free, math.hypot(found[1] / free, PEER_BIAS)),
        "bound": 0.002,
        "started": bool(found and sample.result),
    }
    return sample.check(f"{sites} sites; auxiliary fields", "ground_energy", **known)


def parameter(cache: Cache) -> Report:
    sample = cache.continuum(JOB, 3600, 0.005 * 0.37 * FREE_IN_THE_BOX)
    lengths = PEER_LENGTHS[: None if cache.thorough else 1]
    checks = [_beside_the_peer(cache, sample, length) for length in lengths]
    peers = [(1 / length, check.other) for length, check in zip(lengths, checks, strict=True)]

    def limit(case: str, free: float, **known: object) -> Check:
        ours = figures.in_units(sample.get("ground_energy"), free)
        return sample.check(case, "ground_energy", ours=ours, bound=0.015 * 0.37, **known)

    upper, finest = printed(FIXED_NODE), checks[-1].other
    lower = finest.mean * FREE_IN_THE_BOX / FREE_IF_INFINITE if finest else 0
    limits = float(lower), float(upper.mean + upper.error)
    checks.append(limit("the limit, by the second definition", FREE_IF_INFINITE, limits=limits))
    checks += [
        limit(
            f"over the free energy {words}",
            free,
            other=printed(value),
            dispute=DISPUTE,
            sigmas=DISPUTE_SIGMAS,
        )
        for words, free, value in PUBLISHED
    ]

    figure, (axes,) = figures.panels()
    fitted = [row for row in sample.table("lattices") if row["fitted"]]
    points = [(row["spacing"] / JOB["box"], row["ground_energy"]) for row in fitted]
    figures.points(axes, [(0, sample.get("ground_energy")), *points], FREE_IN_THE_BOX)
    if sample.result and "fit_ground_energy" in sample.result.arrays:
        spacings, curve = sample.result.arrays["fit_ground_energy"]
        axes.plot(spacings / JOB["box"], curve / FREE_IN_THE_BOX, color="C0", linewidth=1)
    figures.points(axes, peers, color="C3", fmt="x", label="auxiliary fields")
    style: Keys = figures.PAPER | {"label": "He et al."}
    figures.points(axes, [(0, printed(PUBLISHED[0][2]))], **style)
    figures.label(axes, "1/L", "E / free energy in the box")
    text = (
        f"{FILLED}+{FILLED} fermions in a box at unitarity. The Bertsch parameter is their energy "
        "over that of free particles in the continuum, which is "
        f"{FREE_IN_THE_BOX:g} ħ²(2π/L)²/m in the same box, and {FREE_IF_INFINITE:.2f} at the same "
        "density in an infinite gas. No exact solver reaches so many particles. So two of the "
        "lattices are repeated by `validation/auxiliary_fields.py`, a second Monte Carlo method "
        f"that shares no code with jaxworm. Its error includes {PEER_BIAS} for its time step and "
        "its population. The limit must lie above the finer of the two, and below the fixed-node "
        f"bound {FIXED_NODE} of Schonenberg and Conduit, "
        "[arXiv:1702.01583](https://arxiv.org/abs/1702.01583). **It lies clearly above the last "
        "two values,** which are from He, Li, Lu and Lee, "
        "[arXiv:1910.01257](https://arxiv.org/abs/1910.01257)."
    )
    return Report("The Bertsch parameter", text, checks, figure, sample.quality(describe_gas(JOB)))
