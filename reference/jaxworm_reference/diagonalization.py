"""Exact thermal averages and ground states in continuous time, sector by sector."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from jaxworm_reference import correlations
from jaxworm_reference.fock import LANCZOS_VECTORS, Sector
from jaxworm_reference.lowest_levels import Level
from jaxworm_reference.system import NAMES, System

OBSERVABLES = (
    "density",
    "correlations",
    "contact",
    "winding",
    "compressibility",
    "specific_heat",
    "momentum",
)
GROUND_OBSERVABLES = OBSERVABLES[:3]
_NEGLIGIBLE = 1e-16  # a share of Z that rounding would lose
_COUNTLESS = 2**128  # states; the memory estimates stop counting here

Windows = Sequence[Sequence[int]]


def thermal(
    system: System,
    beta: float,
    windows: Windows,
    mu: Sequence[float] | None = None,
    observables: Collection[str] = (),
) -> dict[str, float | np.ndarray]:
    """Averages with the weight exp(−β(H − μN)), over particle numbers within `windows`.

    `windows` holds an inclusive (low, high) for each species; (0, sites) is grand canonical.
    `observables` names groups from `OBSERVABLES`, to add to the energies and particle numbers.
    """
    _check_windows(system, windows)
    _check_observables(system, observables, OBSERVABLES)
    if mu is not None and len(mu) != system.species:
        raise ValueError(f"mu needs one entry for each of the {system.species} species")
    chemical = np.zeros(system.species) if mu is None else np.array(mu, dtype=float)

    log_z, mean = _ensemble(system, beta, windows, chemical, observables)
    result = _totals(system, mean)
    if mu is not None:
        result["grand_energy"] = mean["energy"] - chemical @ mean["number"]
    result |= _groups(system, beta, mean, observables)
    if bosons := _without_signs(system):
        log_z_boson, boson = _ensemble(bosons, beta, windows, chemical, ())
        result["sign"] = math.exp(log_z - log_z_boson)
        result["boson_energy"] = boson["energy"]
        result["sign_corrected_energy"] = boson["energy"] - (log_z - log_z_boson) / beta
    return {name: value if np.ndim(value) else float(value) for name, value in result.items()}


def _without_signs(system: System) -> System | None:
    """Bosons with positive hops; or None, if the system is that already."""
    kinds = [system.kind(species) for species in range(system.species)]
    negative = any(factor < 0 for *_, factor in system.bonds)
    if not ("fermion" in kinds or system.antiperiodic_axes or negative):
        return None
    statistics = ["boson" if kind == "fermion" else kind for kind in kinds]
    bonds = [(x, y, abs(factor)) for x, y, factor in system.bonds]
    return replace(system, statistics=statistics, antiperiodic_axes=(), bonds=bonds)


def ground_energy(system: System, particles: Sequence[int]) -> float:
    """The lowest level of H at fixed particle numbers, by Lanczos iteration."""
    _check_windows(system, [(n, n) for n in particles])
    return Sector(system, particles).ground_energy()


class GroundState(NamedTuple):
    """A degenerate level is averaged over. If its states are out of reach, only the energy is."""

    values: dict[str, float | np.ndarray]  # rounded to the digits that are right
    degeneracy: int  # at least this, if there is only the energy
    energy_error: float  # 0 unless close levels could not be told apart


def ground_state(
    system: System, particles: Sequence[int], observables: Collection[str] = ()
) -> GroundState:
    """`ground_energy`, its parts, and the groups of `GROUND_OBSERVABLES` that are asked for."""
    return ground_state_with_errors(system, particles, observables)[0]


def ground_state_with_errors(
    system: System, particles: Sequence[int], observables: Collection[str] = ()
) -> tuple[GroundState, dict[str, float]]:
    """`ground_state`, and a bound on how far each of its rounded values is from the true one."""
    _check_windows(system, [(n, n) for n in particles])
    _check_observables(system, observables, GROUND_OBSERVABLES)
    sector = Sector(system, particles)
    level = sector.lowest_level()
    found = {"ground_energy": _rounded(level.energy, level.error)}
    if level.states:
        found |= _ground_observables(sector, particles, level, observables)
    values = {name: value for name, (value, _) in found.items()}
    errors = {name: error for name, (_, error) in found.items()}
    return GroundState(values, level.degeneracy, level.error), errors


def _ground_observables(
    sector: Sector, particles: Sequence[int], level: Level, observables: Collection[str]
) -> dict[str, tuple[Any, float]]:
    system, values = sector.system, {}

    def expected(apply: Callable[[np.ndarray], np.ndarray]) -> tuple[float, float]:
        """An operator's mean, and how far the blur of the states can move it."""
        images = [(state, apply(state)) for state in level.states]
        mean = float(np.mean([state @ image for state, image in images]))
        moved = (np.linalg.norm(level.blur * (image - mean * state)) for state, image in images)
        return mean, 2 * float(max(moved))

    band = system.coordination * float(np.dot(system.hopping, particles))
    hopping, error = expected(sector.hop)
    values["kinetic_energy"] = _rounded(band + hopping, error + 1e-15 * band)
    if system.potential is not None:
        both = enumerate(zip(sector.bases, system.potential, strict=True))
        potential = np.ravel(sum(sector.spread(b.occupied @ np.array(v), s) for s, (b, v) in both))
        values["potential_energy"] = _rounded(*expected(lambda state: potential * state))
    if not system.has_only_U:
        values["interaction_energy"] = _rounded(*expected(lambda state: sector.interaction * state))
    doubles, error = expected(lambda state: sector.double_occupancy.ravel() * state)
    if system.counts_as_double(0, system.species - 1):
        values["double_occupancy"] = _rounded(doubles, error)

    joint = sum(state**2 for state in level.states) / len(level.states)
    mean = _occupancies(sector, np.reshape(joint, sector.shape), observables)
    for name, value in _groups(system, math.inf, mean | {"number": particles}, observables).items():
        if name != "contact":
            values[name] = _rounded(value, 2 * level.blur.max())
        elif (scaled := error * (system.U / sum(system.hopping)) ** 2) < 0.01 * max(value, 1):
            values[name] = _rounded(value, scaled)
    return values


def _rounded(value: Any, error: float) -> tuple[Any, float]:
    """With its error, which the rounding adds to."""
    if error > 1e-100:
        decimals = -math.ceil(math.log10(error))
        value, error = np.round(value, decimals) + 0.0, error + 10.0**-decimals / 2
    return value if np.ndim(value) else float(value), float(error)


def _check_observables(system: System, asked: Collection[str], known: Sequence[str]) -> None:
    if unknown := set(asked) - set(known):
        raise ValueError(f"unknown observables {sorted(unknown)}; choose from {known}")
    if "contact" in asked:
        replace(system, antiperiodic_axes=(), statistics=()).require_box("the contact")
    if "winding" in asked and system.bonds:
        raise ValueError("the winding needs a lattice")
    if "contact" in asked and (len(system.shape), system.species) not in ((1, 2), (3, 2)):
        raise ValueError("the contact needs two species in one dimension or in three")


def thermal_bytes(system: System, windows: Windows, observables: Collection[str] = ()) -> int:
    """About the peak memory of `thermal`, which its largest sector sets."""
    particles = [
        high if system.is_soft(s) else min(max(system.sites // 2, low), high)
        for s, (low, high) in enumerate(windows)
    ]
    states = math.prod(_sizes(system, particles))
    # LAPACK's divide and conquer holds three matrices; a fourth is margin.
    matrices = 7 if "winding" in observables else 5 if "momentum" in observables else 4
    pair_tables = 12 if {"correlations", "momentum"} & set(observables) else 0
    dense = 8 * (matrices * states**2 + pair_tables * int(system.sites) ** 2)
    return dense + ground_bytes(system, particles)


def ground_bytes(system: System, particles: Sequence[int]) -> int:
    """About the peak memory of `ground_state`."""
    sites, sizes = int(system.sites), _sizes(system, particles)
    links = system.coordination or -(-len(system.directions) // sites)
    # Each state of a species has its occupancies and its hops, the hops in several copies.
    bases = 16 * sites**2 if system.neighbour_U else 0
    for species, (size, n) in enumerate(zip(sizes, map(int, particles), strict=True)):
        if system.is_soft(species):
            bases += size * (32 * sites + 60 * links * min(n, sites))
        else:
            bases += size * (2 * sites + 24 * n + 60 * links * min(n, sites - n))
    vectors = 2 * LANCZOS_VECTORS + 18 + (0 if system.has_only_U else system.species**2)
    return 8 * vectors * math.prod(sizes) + bases


def _sizes(system: System, particles: Sequence[int]) -> list[int]:
    """The states of each species."""
    slots = (system.sites + (n - 1) * system.is_soft(s) for s, n in enumerate(particles))
    return list(map(_states, map(int, slots), map(int, particles)))


def _states(sites: int, particles: int) -> int:
    fewer = min(particles, sites - particles)
    # C(V, n) ≥ 2^n for n ≤ V/2, and a binomial of a million digits takes seconds.
    if fewer >= _COUNTLESS.bit_length():
        return _COUNTLESS
    return min(math.comb(sites, particles), _COUNTLESS)


def _check_windows(system: System, windows: Windows) -> None:
    if len(windows) != system.species:
        raise ValueError(f"give particle numbers for each of the {system.species} species")
    most = (math.inf if system.is_soft(s) else system.sites for s in range(system.species))
    if not all(0 <= low <= high <= top for (low, high), top in zip(windows, most, strict=True)):
        raise ValueError(f"particle numbers must satisfy 0 ≤ low ≤ high ≤ {system.sites}")


def _ensemble(
    system: System, beta: float, windows: Windows, mu: np.ndarray, observables: Collection[str]
) -> tuple[float, dict[str, Any]]:
    """ln Z, and the mean of all that `_traces` sums."""
    numbers = itertools.product(*(range(low, high + 1) for low, high in windows))
    lowest = {n: Sector(system, n).ground_energy() - mu @ n for n in numbers}
    # Levels are counted from the lowest of all, so no weight overflows and Z ≥ 1.
    floor = min(lowest.values())
    total: dict[str, Any] = defaultdict(float)
    for particles, level in lowest.items():
        states = math.prod(_sizes(system, particles))
        if states * math.exp(-beta * (level - floor)) < _NEGLIGIBLE:
            continue
        traces = _traces(Sector(system, particles), beta, floor + mu @ particles, observables)
        for name, value in traces.items():
            total[name] += value
    z = total.pop("z")
    return math.log(z) - beta * floor, {name: value / z for name, value in total.items()}


def _traces(
    sector: Sector, beta: float, zero: float, observables: Collection[str]
) -> dict[str, Any]:
    """Tr A exp(−β(H − zero)) over one sector, for each operator A that the results need."""
    energies, states = scipy.linalg.eigh(sector.dense_hamiltonian(), overwrite_a=True, driver="evd")
    levels = energies - zero
    weights = np.exp(-beta * levels)
    z = weights.sum()
    joint = np.einsum("sn,sn,n->s", states, states, weights).reshape(sector.shape)
    number = np.array([basis.particles for basis in sector.bases])
    species = range(len(number))
    traces = _occupancies(sector, joint, observables) | {
        "z": z,
        "energy": weights @ energies,
        "level": weights @ levels,
        "level_squared": weights @ levels**2,
        "number": z * number,
        "number_products": z * np.outer(number, number),
    }
    if "winding" in observables:
        traces["winding"] = np.array(
            [correlations.winding_squared(sector, s, beta, levels, states) for s in species]
        )
    if "momentum" in observables:
        weighted = states * np.sqrt(weights)
        traces["density_matrix"] = np.array(
            [correlations.density_matrix(sector, s, weighted) for s in species]
        )
    return traces


def _occupancies(sector: Sector, joint: np.ndarray, observables: Collection[str]) -> dict[str, Any]:
    """Sums of the diagonal operators, with the weights [up state, down state, …]."""

    def marginal(*kept: int) -> np.ndarray:
        return joint.sum(axis=tuple(axis for axis in range(joint.ndim) if axis not in kept))

    occupied = [basis.occupied for basis in sector.bases]
    species = range(len(occupied))
    sums: dict[str, Any] = {
        "double_occupancy": np.vdot(joint, sector.double_occupancy),
        "interaction": np.vdot(joint, sector.interaction),
        "density": np.array([marginal(s) @ occupied[s] for s in species]),
    }
    if "correlations" in observables:
        for s in species:
            sums[f"{NAMES[s]}_{NAMES[s]}"] = (occupied[s].T * marginal(s)) @ occupied[s]
        for a, b in itertools.combinations(species, 2):
            sums[f"{NAMES[a]}_{NAMES[b]}"] = occupied[a].T @ marginal(a, b) @ occupied[b]
    return sums


def _totals(system: System, mean: dict[str, Any]) -> dict[str, Any]:
    potential = 0.0
    if system.potential is not None:
        potential = np.vdot(np.asarray(system.potential), mean["density"])
    result = {
        "energy": mean["energy"],
        "kinetic_energy": mean["energy"] - potential - mean["interaction"],
        "n_up": mean["number"][0],
        "n_total": mean["number"].sum(),
    }
    result |= {f"n_{name}": number for name, number in zip(NAMES, mean["number"], strict=False)}
    if system.counts_as_double(0, system.species - 1):
        result["double_occupancy"] = mean["double_occupancy"]
    if not system.has_only_U:
        result["interaction_energy"] = mean["interaction"]
    if system.potential is not None:
        result["potential_energy"] = potential
    return result


def _groups(
    system: System, beta: float, mean: dict[str, Any], observables: Collection[str]
) -> dict[str, Any]:
    result = {}
    spins = list(enumerate(NAMES[: system.species]))
    number, density = mean["number"], mean["density"]
    if "density" in observables:
        for s, spin in spins:
            result[f"density_{spin}"] = density[s].reshape(system.array_shape)
    if "correlations" in observables:
        for (a, first), (b, second) in itertools.combinations_with_replacement(spins, 2):
            pair = f"{first}_{second}"
            connected = mean[pair] - np.outer(density[a], density[b])
            result[f"correlation_{pair}"] = correlations.on_lattice(system, mean[pair])
            if not system.bonds:
                factor = correlations.in_momentum_space(system, connected)
                result[f"structure_factor_{pair}"] = factor
    if "contact" in observables:
        reduced_mass = 1 / (2 * sum(system.hopping))
        result["contact"] = (2 * reduced_mass * system.U) ** 2 * mean["double_occupancy"]
    if "winding" in observables:
        for s, spin in spins:
            winding = mean["winding"][s]
            # An absent species has no winding, and is given no superfluid fraction.
            inverse_mass = system.hopping[s] * system.coordination / len(system.shape)
            scale = 1 / (inverse_mass * beta * number[s]) if number[s] else 0.0
            # Between two opposite faces of the lattice.
            widths = system.shape / np.linalg.norm(np.linalg.inv(system.cell.vectors), axis=0)
            result[f"winding_squared_{spin}"] = winding
            result[f"superfluid_fraction_{spin}"] = scale * winding * widths**2
    if "compressibility" in observables:
        response = beta * (mean["number_products"] - np.outer(number, number)) / system.sites
        result["compressibility"] = response.sum()
        for s, spin in spins:
            result[f"compressibility_{spin}"] = response[s, s]
    if "specific_heat" in observables:
        result["specific_heat"] = beta**2 * (mean["level_squared"] - mean["level"] ** 2)
    if "momentum" in observables:
        for s, spin in spins:
            matrix = mean["density_matrix"][s]
            result[f"density_matrix_{spin}"] = correlations.on_lattice(system, matrix, True)
            if not system.bonds:
                occupations = correlations.in_momentum_space(system, matrix, True)
                result[f"momentum_distribution_{spin}"] = occupations
    return result
