"""Random jobs that diagonalization can solve, from mild to harsh."""

import math
from collections.abc import Sequence

import numpy as np

from validation.published import Keys

SHAPES = [[n] for n in (2, 3, 4, 4, 5, 5, 6, 6, 7, 8, 9, 10, 12)]
SHAPES += [[2, 2], [3, 2], [3, 2], [4, 2], [3, 3], [4, 3], [2, 2, 2], [3, 2, 2]]
LARGER_SHAPES = [[4, 4], [5, 4], [6, 6], [8, 2], [3, 3, 3]]
CELL_SITES = {"honeycomb": [2], "kagome": [3]}
MAX_RATIO, MAX_COUPLING, MAX_BETA = 1e4, 40, 60
WALKERS = (16, 16, 24, 32, 64, 100, 256, 2048)
MAX_OPEN_SITES = 6  # where all particle numbers have to be solved


def spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform in the logarithm, to three digits."""
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def pick(rng: np.random.Generator, options: Sequence[list[int]]) -> list[int]:
    return options[int(rng.integers(len(options)))]


def array_shape(keys: Keys) -> list[int]:
    return [*keys["shape"], *CELL_SITES.get(keys.get("lattice", ""), [])]


def sites_of(keys: Keys) -> int:
    return math.prod(array_shape(keys))


def model(rng: np.random.Generator, most_sites: int = 12, most_ratio: float = MAX_RATIO) -> Keys:
    """A third have ordinary masses and couplings; the others may be extreme in any way."""
    harsh = rng.random() < 2 / 3
    shape = pick(rng, [shape for shape in SHAPES if math.prod(shape) <= most_sites])
    light = spread(rng, 0.4, 1.5)
    ratio = spread(rng, 1, most_ratio if harsh and rng.random() < 0.5 else min(4, most_ratio))
    keys: Keys = {"shape": shape, "mass": [light]}
    if rng.random() < 0.85:
        keys["mass"] = rng.permutation([light, float(f"{light * ratio:.3g}")]).tolist()
        size = spread(rng, 1, MAX_COUPLING) if harsh else spread(rng, 0.2, 4)
        keys["U"] = float(size * rng.choice([-1, 1]))
    keys["boundary"] = [str(rng.choice(["periodic", "open"])) for _ in shape]
    keys["statistics"] = str(rng.choice(["boson", "fermion"], p=[0.65, 0.35]))
    return with_landscape(rng, keys, harsh)


def with_landscape(rng: np.random.Generator, keys: Keys, harsh: bool) -> Keys:
    height, landscape = spread(rng, 0.3, 4 if harsh else 1), rng.integers(5)
    shape = array_shape(keys)
    if landscape == 0:  # disorder, now and then of another kind for each species
        layers = [len(keys["mass"])] if rng.random() < 0.3 else []
        keys["potential"] = rng.uniform(-height, height, [*layers, *shape]).round(2).tolist()
    elif landscape == 1:  # two wells of nearly one depth
        wells = np.zeros(math.prod(shape))
        wells[rng.choice(wells.size, 2, replace=False)] = -height * rng.uniform(1.3, 1.5, 2)
        keys["potential"] = wells.round(2).reshape(shape).tolist()
    elif landscape == 2 and "bonds" not in keys:  # a trap that is so high at the edge
        keys["trap"] = float(f"{math.sqrt(8 * height / max(keys['mass'])) / max(shape):.3g}")
    return keys


def particles(rng: np.random.Generator, keys: Keys, most_states: int) -> list[int]:
    """Seldom an empty or a full species."""
    sites = sites_of(keys)
    while True:
        edge = rng.random() < 0.1
        numbers = rng.integers(1 - edge, sites + edge, len(keys["mass"])).tolist()
        if math.prod(math.comb(sites, n) for n in numbers) <= most_states:
            return numbers


def thermal(rng: np.random.Generator) -> Keys:
    """Half at fixed numbers, and a quarter each in windows and grand canonical."""
    ensemble = str(rng.choice(["fixed", "windows", "grand"], p=[0.5, 0.25, 0.25]))
    keys = model(rng, 12 if ensemble == "fixed" else MAX_OPEN_SITES)
    return with_ensemble(rng, keys, ensemble)


def with_ensemble(rng: np.random.Generator, keys: Keys, ensemble: str) -> Keys:
    keys["beta"] = spread(rng, 0.5, 8) if rng.random() < 0.3 else spread(rng, 4, MAX_BETA)
    numbers, sites = particles(rng, keys, 900), sites_of(keys)
    if ensemble == "fixed":
        keys["particles"] = numbers
    else:
        # Somewhere in the band, which the other species may shift by up to U.
        bands = 2 * len(keys["shape"]) / np.array(keys["mass"])
        shift = keys.get("U", 0) * rng.uniform(0, 1) + rng.normal(0, 0.3, len(bands))
        keys["mu"] = (bands * rng.uniform(0, 1, len(bands)) + shift).round(2).tolist()
    if ensemble == "windows":
        keys["particles"] = [[max(n - 1, 0), min(n + int(rng.integers(2)), sites)] for n in numbers]
    if rng.random() < 0.25:
        keys["observables"] = ["density", "correlations"]
    return keys


def untempered(rng: np.random.Generator) -> Keys:
    """Heavy or strongly coupled on a uniform lattice, where only the warnings guard the result."""
    while abs((keys := thermal(rng)).get("U", 0)) < 4 and max(keys["mass"]) < 30:
        pass
    uniform = {key: x for key, x in keys.items() if key not in ("boundary", "potential", "trap")}
    return uniform | {"tempering": "off"}


def discrete(rng: np.random.Generator) -> Keys:
    """The same in discrete time, on lattices that the transfer matrix can solve."""
    while math.prod((keys := thermal(rng))["shape"]) > MAX_OPEN_SITES:
        pass
    keys.pop("observables", None)
    return keys | {"epsilon": keys["beta"] / max(8, round(keys["beta"] / 0.05))}


def ground_state(rng: np.random.Generator) -> Keys:
    keys = model(rng)
    return keys | {"particles": particles(rng, keys, 20_000)}


def ordinary(rng: np.random.Generator, most_states: int) -> Keys:
    """A few particles on up to 36 sites, at mass ratios to 10 and |U| to 4, some in a potential."""
    while True:
        shape = [int(rng.integers(10, 31))] if rng.random() < 0.65 else pick(rng, LARGER_SHAPES)
        numbers = rng.integers(1, 4, 2).tolist()
        if math.prod(math.comb(math.prod(shape), n) for n in numbers) <= most_states:
            break
    mbar = round(rng.uniform(0, 0.82), 2) * (rng.random() < 0.75)
    keys: Keys = {"shape": shape, "mass": [round(1 + mbar, 2), round(1 - mbar, 2)]}
    keys |= {"U": float(spread(rng, 0.3, 4) * rng.choice([-1, 1])), "particles": numbers}
    if (landscape := rng.integers(5)) == 0:
        keys |= {"boundary": ["open"], "trap": round(spread(rng, 1, 4) / max(shape), 3)}
    elif landscape == 1:
        keys["potential"] = (spread(rng, 0.1, 0.8) * rng.uniform(-1, 1, shape)).round(2).tolist()
    return keys


def ordinary_ground(rng: np.random.Generator) -> Keys:
    return ordinary(rng, 100_000)


def ordinary_projected(rng: np.random.Generator) -> Keys:
    return ordinary_ground(rng) | {"method": "projector"}


def ordinary_thermal(rng: np.random.Generator) -> Keys:
    return ordinary(rng, 2500) | {"beta": spread(rng, 1, 40)}


def paired(rng: np.random.Generator) -> Keys:
    """Attractive fermions with a sign, in equal numbers. The mass ratio is 1, or up to 10."""
    while True:
        keys = model(rng, most_ratio=10)
        if len(keys["mass"]) == 1:
            continue
        sites, ring = math.prod(keys["shape"]), len(keys["shape"]) == 1
        pairs = int(rng.integers(sites))
        signed = pairs > 1 and not (ring and (pairs % 2 or keys["boundary"] == ["open"]))
        if signed and math.comb(sites, pairs) ** 2 <= 50_000:
            break
    if rng.random() < 0.25:
        keys["mass"] = keys["mass"][:1] * 2
    changes = {"U": -abs(keys["U"]), "statistics": "fermion", "particles": [pairs, pairs]}
    return keys | changes | projector(rng) | profiles(rng)


def _any_numbers(rng: np.random.Generator, sign: int) -> Keys:
    """Two species of fermions that both move, with a sign, at mass ratios to 10."""
    while True:
        keys = model(rng, most_ratio=10)
        sites, chain = math.prod(keys["shape"]), len(keys["shape"]) == 1
        if len(keys["mass"]) == 1 or (chain and keys["boundary"] == ["open"]):
            continue
        numbers = rng.integers(1, sites, 2).tolist()
        signed = any(n > 1 and not (chain and n % 2) for n in numbers)
        small = math.prod(math.comb(sites, n) for n in numbers) <= 50_000
        if signed and small and keys["U"] and (sign > 0 or numbers[0] != numbers[1]):
            break
    if rng.random() < 0.25:
        keys["mass"] = keys["mass"][:1] * 2
    changes = {"U": sign * abs(keys["U"]), "statistics": "fermion", "particles": numbers}
    return keys | changes | projector(rng) | profiles(rng)


def unequal(rng: np.random.Generator) -> Keys:
    return _any_numbers(rng, -1)


def repulsive(rng: np.random.Generator) -> Keys:
    return _any_numbers(rng, +1)


def sign_free(rng: np.random.Generator) -> Keys:
    """For the guided walkers: fermions that would have a sign become bosons."""
    keys = ground_state(rng)
    shape, sites = keys["shape"], math.prod(keys["shape"])
    exchanged = [n for n in keys["particles"] if 1 < n < sites]
    if len(shape) == 1:
        exchanged = [n for n in exchanged if n % 2 == 0 and keys["boundary"] == ["periodic"]]
    if exchanged:
        keys["statistics"] = "boson"
    contact = ["contact"] if len(shape) == 1 and len(keys["mass"]) == 2 else []
    return keys | projector(rng) | {"observables": ["density", "correlations", *contact]}


def profiles(rng: np.random.Generator) -> Keys:
    """Half of the jobs of determinants ask for them, since they take half of the time."""
    return {"observables": ["density", "correlations"]} if rng.random() < 0.5 else {}


def projector(rng: np.random.Generator) -> Keys:
    """A third of the jobs set ``walkers``, and half of those to 32 or fewer."""
    walkers = {"walkers": int(rng.choice(WALKERS))} if rng.random() < 1 / 3 else {}
    return {"method": "projector"} | walkers
