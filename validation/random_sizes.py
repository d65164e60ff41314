"""Random jobs of the sizes that users bring, whose answers are still known.

They are free particles on a long chain, two to four interacting ones on a large lattice, and
interacting fermions on a ring, which the Bethe ansatz solves.
"""

import math

import numpy as np

from validation import random_jobs
from validation.published import Keys, cases
from validation.random_jobs import pick, sites_of

MASSES = [1, 1], [1, 1], [1.732, 0.577], [2.583, 0.387]
CHAINS = [[32], [48], [64], [96]]
FEW_BODIES = {(1, 1): [[20, 20], [7, 7, 7]], (2, 1): [[8, 8]], (2, 2): [[6, 5]]}
SHORT_CHAINS = [((2, 1), 48), ((3, 1), 24), ((2, 2), 22), ((3, 2), 17), ((4, 1), 18)]


def exact_method(job: Keys) -> str:
    """For a large or a listed job."""
    if not job["U"]:
        return "free"
    return "bethe" if len(job["shape"]) == 1 else "diagonalization"


def _open_box(rng: np.random.Generator, shape: list[int]) -> Keys:
    """With a trap, disorder, or a tilted wave whose wells are nearly alike."""
    keys: Keys = {"shape": shape, "mass": MASSES[rng.integers(len(MASSES))], "boundary": "open"}
    height, kind = random_jobs.spread(rng, 0.15, 1.5), rng.integers(3)
    if kind == 0:
        return keys | {"trap": round(math.sqrt(8 * height) / max(shape), 4)}
    potential = rng.uniform(-1, 1, shape)
    if kind == 1:
        x = np.indices(shape)[0] / shape[0]
        potential = np.cos(2 * np.pi * rng.integers(2, 4) * x) + 0.05 * x
    return keys | {"potential": (height * potential).round(3).tolist()}


def _coupling(rng: np.random.Generator) -> float:
    return round(rng.uniform(0.3, 5) * int(rng.choice([-1, 1])), 2)


def _free_chain(rng: np.random.Generator) -> Keys:
    keys = _open_box(rng, pick(rng, CHAINS))
    return keys | {"U": 0, "particles": rng.integers(3, sites_of(keys) // 6 + 1, 2).tolist()}


def _thermal(rng: np.random.Generator) -> Keys:
    if rng.random() < 2 / 3:
        return _free_chain(rng) | {"beta": int(rng.choice([5, 40]))}
    pair = {"U": _coupling(rng), "particles": [1, 1], "beta": int(rng.choice([10, 30]))}
    return _open_box(rng, [6, 6]) | pair


def _few_bodies(rng: np.random.Generator) -> Keys:
    numbers = list(FEW_BODIES)[rng.integers(len(FEW_BODIES))]
    keys = _open_box(rng, pick(rng, FEW_BODIES[numbers])) | {"particles": list(numbers)}
    if numbers == (2, 2) and rng.random() < 0.7:
        return keys | {"statistics": "fermion", "U": -abs(_coupling(rng))}
    return keys | {"U": _coupling(rng)}


def _ring(rng: np.random.Generator) -> Keys:
    keys: Keys = {"shape": pick(rng, [[40], [60]]), "mass": [1, 1], "statistics": "fermion"}
    number, coupling = int(rng.integers(5, 16)), round(_coupling(rng) / 2, 2)
    # Under repulsion an even number is an open shell, whose sign is lost at this size.
    return keys | {"U": coupling, "particles": [number | (coupling > 0)] * 2}


def large(rng: np.random.Generator) -> Keys:
    """In the proportions of the listed jobs."""
    if rng.random() < 3 / 8:
        return _thermal(rng)
    draw = (_free_chain, _few_bodies, _few_bodies, _ring)[rng.integers(4)]
    return draw(rng) | {"method": "projector"}


def listed(number: int) -> Keys:
    """The jobs of the data's ``real_sizes``, in turn."""
    jobs = cases("real_sizes")
    job = jobs[number % len(jobs)][0]
    return job if "beta" in job else job | {"method": "projector"}


def few_on_a_chain(rng: np.random.Generator) -> Keys:
    """Those whose trial state has three-body terms, from mild to harsh."""
    numbers, longest = SHORT_CHAINS[rng.integers(len(SHORT_CHAINS))]
    sites, root = int(rng.integers(16, longest + 1)), random_jobs.spread(rng, 1, 6)
    keys: Keys = {"shape": [sites], "mass": [round(root, 3), round(1 / root, 3)]}
    keys |= {"mass": [1, 1]} if rng.random() < 0.3 else {}
    if rng.random() < 0.5:
        keys |= {"boundary": "open", "trap": round(random_jobs.spread(rng, 0.01, 0.5), 3)}
    keys |= {"U": round(random_jobs.spread(rng, 0.2, 15), 2) * int(rng.choice([-1, 1]))}
    keys |= {"observables": ["density", "correlations"]} if rng.random() < 0.5 else {}
    return keys | {"particles": rng.permutation(numbers).tolist(), "method": "projector"}
