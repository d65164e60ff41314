"""Exact averages in the paper's ensemble at a finite time step ε (arXiv:1812.05080, section III).

Within one time slice each particle walks a self-avoiding path from the site where it arrives to
the site where it leaves, and closed loops of hops may cover the sites that remain. Summing over
both gives one matrix per species between sets of occupied sites. Their Kronecker product, times
the weights W_m and W_I of the time links, is the transfer matrix T, and Z = Tr T^L_T.

Sets of sites are bit masks.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np
from scipy.linalg import eigh
from scipy.special import logsumexp

from jaxworm_reference.system import System

Windows = Sequence[tuple[int, int]]

# At either limit a sector takes about a minute.
MAX_DIMENSION = 6_000
MAX_PATH_SETS = 20_000_000
MAX_SITES = 62  # a set of sites fits an int64


def count_slices(beta: float, epsilon: float) -> int:
    """L_T = β/ε, which must be a whole number."""
    slices = max(round(beta / epsilon), 1)
    if not math.isclose(slices * epsilon, beta, rel_tol=1e-9):
        raise ValueError(f"beta/epsilon must be a whole number: try epsilon = {beta / slices:.12g}")
    return slices


def thermal_bytes(system: System, windows: Windows) -> int:
    """A generous estimate of the memory `thermal` needs; ValueError if it could not finish."""
    sites = system.sites
    if len(windows) != system.species or not all(0 <= a <= b <= sites for a, b in windows):
        raise ValueError(f"each species needs one window (low, high) within 0 to {sites}")
    if sites > MAX_SITES:
        raise ValueError(f"the transfer matrix takes at most {MAX_SITES} sites, not {sites}")
    dimension = math.prod(max(math.comb(sites, n) for n in range(a, b + 1)) for a, b in windows)
    if dimension > MAX_DIMENSION:
        raise ValueError(
            f"the transfer matrix would have {dimension:,} rows, and at most {MAX_DIMENSION:,} "
            "are feasible: use fewer sites or particles"
        )
    path_sets = sum(_bound_path_sets(system, n) for n in range(max(b for _, b in windows) + 1))
    if path_sets > MAX_PATH_SETS:
        raise ValueError(
            "the transfer matrix would sum too many paths within one time slice: "
            "use fewer sites or particles"
        )
    return 6 * 8 * dimension**2 + 100 * path_sets


def _bound_path_sets(system: System, paths: int) -> int:
    """Bounds how many (starts, ends, sites covered) so many disjoint paths can have."""
    sites = system.sites
    if len(system.shape) == 1:  # the ends fix the paths, but for the way round the ring
        return 3 * math.comb(sites, paths) ** 2
    return sum(
        math.comb(sites, paths)
        * math.comb(paths, moved)
        * math.comb(sites - paths, moved)
        * 2 ** (sites - paths - moved)
        for moved in range(min(paths, sites - paths) + 1)
    )


def thermal(
    system: System,
    beta: float,
    epsilon: float,
    windows: Windows,
    mu: Sequence[float] | None = None,
) -> dict[str, float]:
    """Averages over the sectors within `windows`, one inclusive (low, high) per species.

    The hops of closed spatial loops count in the weight, but not in the energy or the sign.
    """
    system.require_box("the transfer matrix")
    thermal_bytes(system, windows)
    slices = count_slices(beta, epsilon)
    bosons = _average(system, epsilon, slices, windows, mu, exchange=1)
    if not system.fermions:
        return bosons
    fermions = _average(system, epsilon, slices, windows, mu, exchange=-1)
    log_sign = fermions["log_partition"] - bosons["log_partition"]
    return fermions | {
        "sign": math.exp(log_sign),
        "boson_energy": bosons["energy"],
        "sign_corrected_energy": bosons["energy"] - log_sign / beta,
    }


def _average(
    system: System,
    epsilon: float,
    slices: int,
    windows: Windows,
    mu: Sequence[float] | None,
    exchange: int,
) -> dict[str, float]:
    paths = _count_paths(system, max(high for _, high in windows), exchange)
    matrices = [
        {n: _slice_matrices(system, paths[n], n, t * epsilon, loops) for n in range(low, high + 1)}
        for t, (low, high) in zip(system.hopping, windows, strict=True)
        for loops in [_loop_sum(system, t * epsilon)]
    ]
    chemical = np.zeros(system.species) if mu is None else np.asarray(mu, float)
    log_scales, traces = [], []
    for numbers in itertools.product(*matrices):
        sector = [matrices[species][n] for species, n in enumerate(numbers)]
        log_scale, trace = _sector_traces(system, epsilon, slices, numbers, sector)
        log_scales.append(log_scale + epsilon * slices * (chemical @ numbers))
        traces.append([*trace, *(trace[0] * n for n in numbers)])
    log_scale = logsumexp(log_scales)
    totals = np.exp(np.array(log_scales) - log_scale) @ np.array(traces)
    if totals[0] <= 0:
        raise ValueError("the signs cancel: the fermions' partition function is not positive")
    hops, pairs, potential, *means = (totals[1:] / totals[0]).tolist()

    kinetic = -hops / epsilon + 2 * len(system.shape) * float(np.dot(system.hopping, means))
    result = {"energy": kinetic + system.U * pairs + potential, "kinetic_energy": kinetic}
    result |= {"n_up": means[0], "n_total": sum(means)}
    if system.species == 2:
        result |= {"n_down": means[1], "double_occupancy": pairs}
    if mu is not None:
        result["grand_energy"] = result["energy"] - float(chemical @ means)
    if system.potential is not None:
        result["potential_energy"] = potential
    return result | {"log_partition": float(log_scale) + math.log(totals[0])}


def _sector_traces(
    system: System,
    epsilon: float,
    slices: int,
    numbers: Sequence[int],
    matrices: Sequence[tuple[np.ndarray, np.ndarray]],
) -> tuple[float, list[float]]:
    """ln c, and Z/c times the means of 1 and of one slice's hops, pairs and potential; μ = 0."""
    filled = [
        np.array([[mask >> x & 1 for x in range(system.sites)] for mask in _basis(system, n)])
        for n in numbers
    ]
    field = np.zeros((system.species, system.sites))
    if system.potential is not None:
        field += system.potential
    potential = reduce(np.add.outer, [n @ v for n, v in zip(filled, field, strict=True)]).ravel()
    pairs = (filled[0] @ filled[1].T).ravel() if system.species == 2 else np.zeros_like(potential)
    diagonal = (
        potential + system.U * pairs + 2 * len(system.shape) * np.dot(system.hopping, numbers)
    )

    # Half of each time link's weight on either side makes T symmetric: paths can be reversed.
    half = np.exp(-epsilon * (diagonal - diagonal.min()) / 2)

    def joined(factors: Sequence[np.ndarray]) -> np.ndarray:
        return half[:, None] * reduce(np.kron, factors) * half

    weights = [weight for weight, _ in matrices]
    values, vectors = eigh(joined(weights), overwrite_a=True, driver="evd")
    largest = np.abs(values).max()
    other_slices = (values / largest) ** (slices - 1)
    all_slices = other_slices * values / largest
    probability = vectors**2 @ all_slices
    rest = (vectors * other_slices) @ vectors.T / largest
    hops = sum(
        np.vdot(rest, joined([*weights[:species], with_hops, *weights[species + 1 :]]))
        for species, (_, with_hops) in enumerate(matrices)
    )
    log_scale = slices * (math.log(largest) - epsilon * diagonal.min())
    return log_scale, [all_slices.sum(), hops, probability @ pairs, probability @ potential]


def _basis(system: System, number: int) -> list[int]:
    return [sum(1 << x for x in c) for c in itertools.combinations(range(system.sites), number)]


def _neighbours(system: System) -> list[list[int]]:
    """Each site's neighbours, once per link."""
    return [
        [y for direction in system.directions if (y := system.neighbour(x, direction)) is not None]
        for x in range(system.sites)
    ]


def _slice_matrices(
    system: System,
    paths: dict[tuple[int, int, int], int],
    number: int,
    hop_weight: float,
    loops: Callable[[int], float],
) -> tuple[np.ndarray, np.ndarray]:
    """One species' weight to cross a slice, and the same with each term times its path hops."""
    index = {mask: i for i, mask in enumerate(_basis(system, number))}
    weights, with_hops = np.zeros((2, len(index), len(index)))
    everywhere = (1 << system.sites) - 1
    for (starts, ends, covered), count in paths.items():
        hops = covered.bit_count() - number
        weight = count * hop_weight**hops * loops(everywhere ^ covered)
        weights[index[starts], index[ends]] += weight
        with_hops[index[starts], index[ends]] += weight * hops
    return weights, with_hops


def _count_paths(system: System, most: int, exchange: int) -> list[dict[tuple[int, int, int], int]]:
    """For 0 to `most` particles, the number of disjoint paths by (starts, ends, sites covered).

    Paths are added in the order of their starts, so each earlier path that ends at a later site
    is one inversion of the permutation, and costs a factor `exchange`.
    """
    neighbours = _neighbours(system)
    counts = [{(0, 0, 0): 1}]
    for _ in range(most):
        growing = {
            (starts | 1 << x, ends, covered | 1 << x, x): count
            for (starts, ends, covered), count in counts[-1].items()
            for x in range(starts.bit_length(), system.sites)
            if not covered >> x & 1
        }
        finished: dict[tuple[int, int, int], int] = defaultdict(int)
        while growing:
            longer: dict[tuple[int, int, int, int], int] = defaultdict(int)
            for (starts, ends, covered, x), count in growing.items():
                inversions = (ends >> x).bit_count()
                finished[starts, ends | 1 << x, covered] += count * exchange**inversions
                for y in neighbours[x]:
                    if not covered >> y & 1:
                        longer[starts, ends, covered | 1 << y, y] += count
            growing = longer
        counts.append(finished)
    return counts


def _count_loops(neighbours: list[list[int]], root: int) -> Counter[int]:
    """The number of directed loops whose lowest site is `root`, by the sites that they cover."""
    loops: Counter[int] = Counter()
    growing = Counter({(1 << root, root): 1})
    while growing:
        longer: Counter[tuple[int, int]] = Counter()
        for (covered, x), count in growing.items():
            # A loop of two sites must come back by another link than it left by.
            ways_back = neighbours[x].count(root) - (covered.bit_count() == 2)
            if ways_back:
                loops[covered] += count * ways_back
            for y in neighbours[x]:
                if y > root and not covered >> y & 1:
                    longer[covered | 1 << y, y] += count
        growing = longer
    return loops


def _loop_sum(system: System, hop_weight: float) -> Callable[[int], float]:
    """The function from a set of free sites to the summed weight of all disjoint loops on it."""
    neighbours = _neighbours(system)
    counts = [_count_loops(neighbours, root) for root in range(system.sites)]
    covers = [np.array(list(count), np.int64) for count in counts]

    @cache
    def total(free: int) -> float:
        if not free:
            return 1.0
        root = (free & -free).bit_length() - 1  # it stays empty, or is a loop's lowest site
        return total(free ^ 1 << root) + sum(
            counts[root][loop] * hop_weight ** loop.bit_count() * total(free ^ loop)
            for loop in covers[root][covers[root] & ~free == 0].tolist()
        )

    return total
