"""Random jobs beyond the paper's model: other lattices and graphs, species and interactions."""

import itertools
import math

import numpy as np

import jaxworm as jw
from jaxworm.keys.table import MODEL_KEYS
from validation import random_jobs
from validation.published import Keys
from validation.random_jobs import MAX_COUPLING, MAX_RATIO, pick, sites_of, spread

SHAPES = {
    "cubic": random_jobs.SHAPES,
    "triangular": [[2, 2], [3, 2], [3, 3], [3, 3], [4, 3], [4, 4], [5, 2]],
    "honeycomb": [[2, 2], [2, 2], [3, 2], [3, 3], [4, 2]],
    "kagome": [[2, 2], [2, 2], [3, 2]],
}
MOST_STATES, MOST_SOFT = 30_000, 12
SIGNED_SHARE = 0.15  # of the ground states


def graph(rng: np.random.Generator) -> Keys:
    """A tree with further bonds, or one with many symmetries; half of them with factors."""
    sites, kind = int(rng.integers(3, 13)), rng.integers(6)
    every = list(itertools.combinations(range(sites), 2))
    tree = [(int(rng.integers(site)), site) for site in range(1, sites)]
    ring = [(site, (site + 1) % sites) for site in range(sites)]
    star = [(0, site) for site in range(1, sites)]
    more = sorted({*tree, *(pair for pair in every if rng.random() < 0.2)})
    bonds = [ring, star, every, tree, more, more][kind]
    sizes = [spread(rng, 0.2, 2) if kind > 2 else 1 for _ in bonds]
    signs = rng.choice([1, -1], len(bonds), p=[0.7, 0.3]) if rng.random() < 0.3 else 1
    factors = (np.array(sizes) if rng.random() < 0.5 else np.ones(len(bonds))) * signs
    rows = [[*bond, factor] for bond, factor in zip(bonds, factors.tolist(), strict=True)]
    return {"shape": [sites], "bonds": rows}


def lattice(rng: np.random.Generator, kind: str) -> Keys:
    shape = pick(rng, SHAPES[kind])
    edges = rng.choice(["periodic", "open", "antiperiodic"], len(shape), p=[0.5, 0.25, 0.25])
    if kind in ("cubic", "triangular"):
        edges[(edges == "antiperiodic") & (np.array(shape) == 2)] = "periodic"
    return {"shape": shape, "lattice": kind, "boundary": edges.tolist()}


def _masses(rng: np.random.Generator, species: int, most_ratio: float) -> list[float]:
    light = spread(rng, 0.4, 1.5)
    ratios = [
        1,
        *(spread(rng, 1, most_ratio) if rng.random() < 0.7 else 1 for _ in range(species - 1)),
    ]
    return [float(f"{light * ratio:.3g}") for ratio in rng.permutation(ratios)]


def _coupling(rng: np.random.Generator, harsh: bool) -> float:
    size = spread(rng, 1, MAX_COUPLING) if harsh else spread(rng, 0.2, 4)
    return float(size * rng.choice([-1, 1]))


def model(rng: np.random.Generator, only_fermions: bool = False) -> Keys:
    """Half have ordinary masses and couplings. ``only_fermions`` is for the determinants."""
    harsh, kind = rng.random() < 0.5, str(rng.choice([*SHAPES, "graph"]))
    keys = graph(rng) if kind == "graph" else lattice(rng, kind)
    species = 2 if only_fermions else int(rng.choice([1, 1, 2, 2, 3, 4]))
    ratio = MAX_RATIO if harsh and rng.random() < 0.3 and not only_fermions else 4
    keys["mass"], kinds = _masses(rng, species, ratio), ["fermion"] * species
    if not only_fermions:
        kinds = rng.choice(["boson", "soft-boson", "fermion"], species, p=[0.4, 0.4, 0.2]).tolist()
    keys["statistics"], soft = kinds, [each == "soft-boson" for each in kinds]
    if species > 1 or soft[0]:
        keys["U"] = _coupling(rng, harsh)
    if species > 1 and not only_fermions and rng.random() < 0.6:
        matrix = np.zeros((species, species))
        for a, b in itertools.combinations_with_replacement(range(species), 2):
            matrix[a, b] = matrix[b, a] = _coupling(rng, harsh) if a != b or soft[a] else 0
        keys["U"] = matrix.tolist()
    if not only_fermions and rng.random() < 0.5:
        keys["neighbour_U"] = float(f"{_coupling(rng, harsh) / 3:.3g}")
        if kind != "graph" and rng.random() < 0.4:
            keys["falloff"] = float(rng.choice([1, 3, 6]))
    return random_jobs.with_landscape(rng, keys, harsh)


def particles(rng: np.random.Generator, keys: Keys, most_states: int = MOST_STATES) -> list[int]:
    """Seldom an empty or a full species."""
    sites, soft = sites_of(keys), np.equal(keys["statistics"], "soft-boson")
    for attempt in itertools.count():
        edge, shrink = rng.random() < 0.1, 1 + attempt / 10
        most = np.where(soft, MOST_SOFT + 1, sites + edge) / shrink
        numbers = rng.integers(1 - edge, np.maximum(most.astype(int), 2)).tolist()
        slots = sites + soft * np.subtract(numbers, 1)
        if math.prod(map(math.comb, slots.tolist(), numbers)) <= most_states:
            break
    return numbers


def model_of(keys: Keys) -> jw.Model:
    return jw.Model(**{name: value for name, value in keys.items() if name in MODEL_KEYS})


def ground_state(rng: np.random.Generator) -> Keys:
    """Most have no sign, and the others are two species of fermions with U."""
    signed = rng.random() < SIGNED_SHARE
    while True:
        keys = model(rng, signed)
        numbers, h = particles(rng, keys), model_of(keys).hamiltonian
        if signed and rng.random() < 0.4:
            numbers, keys["U"] = [min(numbers)] * 2, -abs(keys["U"])
        papers = h.lattice.is_box and h.has_only_U and not h.lattice.antiperiodic
        small = not signed or math.prod(math.comb(h.sites, n) for n in numbers) <= MOST_STATES
        if small and not papers and signed != h.is_sign_free(tuple((n, n) for n in numbers)):
            break
    asked = random_jobs.profiles(rng) if signed else {"observables": ["density", "correlations"]}
    return keys | {"particles": numbers} | random_jobs.projector(rng) | asked


def _tight_bosons(rng: np.random.Generator) -> Keys:
    species, shape = int(rng.integers(1, 4)), pick(rng, [[3, 2], [3, 3], [4, 2], [4, 3]])
    keys: Keys = {
        "shape": shape,
        "lattice": str(rng.choice(["cubic", "triangular"])),
        "boundary": rng.choice(["open", "periodic"], 2).tolist(),
        "mass": _masses(rng, species, 2),
        "statistics": rng.choice(["boson", "soft-boson"], species).tolist(),
        "neighbour_U": -spread(rng, 2, 10),
        "potential": rng.uniform(-1, 1, shape).tolist(),
    }
    if species > 1 or keys["statistics"] == ["soft-boson"]:
        keys["U"] = -spread(rng, 4, MAX_COUPLING)
    return keys | {"particles": particles(rng, keys, 4000)}


def _density(keys: Keys, tilt: np.ndarray | float = 0.0) -> np.ndarray:
    """Of all species in the exact ground state, with this added to the potential."""
    tilted = model_of(keys | {"potential": np.add(keys["potential"], tilt)})
    asked = {"particles": keys["particles"], "observables": "density"}
    found = jw.solve(tilted, method="diagonalization", **asked).observables
    return np.sum([x.mean for name, x in found.items() if name.startswith("density")], axis=0)


def metastable(rng: np.random.Generator) -> Keys:
    """A tight cluster in disorder, with two places whose energies differ by 10⁻⁴ to 0.03.

    The potential is tilted against the cluster's place until it is about to leave, or just has.
    """
    while True:
        keys = _tight_bosons(rng)
        first = _density(keys)
        if not all(keys["particles"]) or np.sum((change := first - np.flip(first)) ** 2) < 1:
            continue
        tilt, low, high = change / np.sum(change**2), 0.0, 32.0
        for _ in range(20):
            middle = (low + high) / 2
            stays = np.sum((first - _density(keys, middle * tilt)) * tilt) < 0.2
            low, high = (middle, high) if stays else (low, middle)
        sides = [_density(keys, (low + step) * tilt) for step in (-0.01, 0.01)]
        if np.sum((sides[0] - sides[1]) * tilt) > 0.3:  # it jumps, and does not creep
            break
    tilt *= low + rng.choice([-1, 1]) * spread(rng, 1e-4, 0.03)
    keys["potential"] = (keys["potential"] + tilt).round(6).tolist()
    return keys | random_jobs.projector(rng) | {"observables": ["density", "correlations"]}


def thermal(rng: np.random.Generator) -> Keys:
    """For the worm: the paper's species on the other lattices, or with antiperiodic edges."""
    ensemble = str(rng.choice(["fixed", "windows", "grand"], p=[0.7, 0.15, 0.15]))
    while True:
        keys = random_jobs.model(rng)
        keys = {name: keys[name] for name in keys.keys() - {"potential", "trap"}}
        keys |= lattice(rng, str(rng.choice(list(SHAPES))))
        few = sites_of(keys) * len(keys["mass"]) <= 2 * random_jobs.MAX_OPEN_SITES
        is_new = keys["lattice"] != "cubic" or "antiperiodic" in keys["boundary"]
        if is_new and (few or ensemble == "fixed"):
            break
    keys = random_jobs.with_landscape(rng, dict(sorted(keys.items())), rng.random() < 0.5)
    keys = random_jobs.with_ensemble(rng, keys, ensemble)
    winds = ["winding"] * (set(keys["boundary"]) != {"open"})
    return keys | ({"observables": ["momentum", *winds]} if rng.random() < 0.25 else {})
