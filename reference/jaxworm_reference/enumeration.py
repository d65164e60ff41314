"""Every worldline configuration of a tiny space-time lattice (arXiv:1812.05080, section III).

A configuration is ``exits[species][time][site]``: the way by which the particle leaves that site.
It is a spatial direction (a hop within the slice), UP (to the next slice), or EMPTY. As many
particles enter a site as leave it, and none hops straight back along the link that it came by.
Hops may close into a loop within one slice. Such a loop has its weight, but is no worldline: it
adds nothing to the particle number, the energy or the sign.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxworm_reference.system import System
from jaxworm_reference.transfer_matrix import Windows, count_slices

UP, EMPTY = 6, 7  # after the directions of up to three axes

Slice = tuple[int, ...]
Configuration = tuple[tuple[Slice, ...], ...]


class Counts(NamedTuple):
    particles: tuple[int, ...]
    hops: tuple[int, ...]  # of worldlines
    loop_hops: tuple[int, ...]
    pairs: int  # n_I: time links that both species occupy
    potential: float  # V summed over the occupied time links
    sign: int  # of the worldlines' permutation


def count(system: System, configuration: Configuration) -> Counts:
    """Follow every worldline once round the time axis."""
    particles, hops, sign = [], [], 1
    for slices in configuration:
        positions = [site for site, way in enumerate(slices[-1]) if way == UP]
        particles.append(len(positions))
        hops.append(0)
        for exits, particle in itertools.product(slices, range(len(positions))):
            while exits[positions[particle]] != UP:
                site = system.neighbour(positions[particle], exits[positions[particle]])
                assert site is not None, "a hop through a wall"
                positions[particle] = site
                hops[-1] += 1
        sign *= (-1) ** sum(a > b for a, b in itertools.combinations(positions, 2))
    ways = np.array(configuration)
    up = ways == UP
    return Counts(
        particles=tuple(particles),
        hops=tuple(hops),
        loop_hops=tuple(((ways < UP).sum(axis=(1, 2)) - hops).tolist()),
        pairs=int(up.all(axis=0).sum()) if system.species == 2 else 0,
        potential=0.0 if system.potential is None else float(np.vdot(up.sum(1), system.potential)),
        sign=sign,
    )


def weight(
    system: System, epsilon: float, configuration: Configuration, mu: Sequence[float] | None = None
) -> float:
    """The bosonic weight Ω: W_h for each hop, W_m for each time link, W_I for each shared one."""
    total = 1.0
    for species, slices in enumerate(configuration):
        for time, exits in enumerate(slices):
            for site, way in enumerate(exits):
                if way == UP:
                    energy = system.site_energy(species, site) - (0 if mu is None else mu[species])
                    if species == 1 and configuration[0][time][site] == UP:
                        energy += system.U
                    total *= math.exp(-epsilon * energy)
                elif way != EMPTY:
                    total *= epsilon * system.hopping[species]
    return total


def configurations(system: System, slices: int, windows: Windows) -> Iterator[Configuration]:
    """All configurations whose particle numbers lie in `windows`, each (low, high) inclusive."""
    above = _slices_by_arrivals(system)

    def stacks(height: int, first: tuple[int, ...]) -> list[tuple[Slice, ...]]:
        partial: list[tuple[tuple[Slice, ...], tuple[int, ...]]] = [((), first)]
        for _ in range(height):
            partial = [((*s, exits), top) for s, below in partial for exits, top in above[below]]
        return [stack for stack, top in partial if top == first]

    return itertools.product(
        *(
            [s for first in above if low <= len(first) <= high for s in stacks(slices, first)]
            for low, high in windows
        )
    )


def _slices_by_arrivals(
    system: System,
) -> dict[tuple[int, ...], list[tuple[Slice, tuple[int, ...]]]]:
    """The valid slices of one species, with the sites left upward, by the sites fed from below."""
    sites = range(system.sites)
    links = [
        {way: y for way in system.directions if (y := system.neighbour(x, way)) is not None}
        for x in sites
    ]
    found = defaultdict(list)
    for exits in itertools.product(*([EMPTY, UP, *links[x]] for x in sites)):
        hops = [(way, links[x][way]) for x, way in enumerate(exits) if way < UP]
        targets = {y for _, y in hops}
        if len(targets) == len(hops) and all(exits[y] not in (EMPTY, way ^ 1) for way, y in hops):
            arrivals = tuple(x for x in sites if exits[x] != EMPTY and x not in targets)
            found[arrivals].append((exits, tuple(x for x in sites if exits[x] == UP)))
    return found


def measure(
    system: System, beta: float, configuration: Configuration, mu: Sequence[float] | None = None
) -> dict[str, float]:
    """The estimators of one configuration, not yet multiplied by its sign."""
    counts, slices = count(system, configuration), len(configuration[0])
    numbers = counts.particles
    pairs, potential = counts.pairs / slices, counts.potential / slices
    at_rest = 2 * len(system.shape) * float(np.dot(system.hopping, numbers))
    kinetic = at_rest - sum(counts.hops) / beta
    values = {"energy": kinetic + system.U * pairs + potential, "kinetic_energy": kinetic}
    values |= {"n_up": numbers[0], "n_total": sum(numbers)}
    if system.species == 2:
        values |= {"n_down": numbers[1], "double_occupancy": pairs}
    if mu is not None:
        values["grand_energy"] = values["energy"] - float(np.dot(mu, numbers))
    if system.potential is not None:
        values["potential_energy"] = potential
    if system.fermions:
        values["sign"] = counts.sign
    return values


def thermal(
    system: System,
    beta: float,
    epsilon: float,
    windows: Windows,
    mu: Sequence[float] | None = None,
) -> dict[str, float]:
    """The averages of `transfer_matrix.thermal`, one configuration at a time."""
    system.require_box("the enumeration")
    signed: dict[str, float] = defaultdict(float)
    partition = boson_partition = boson_energy = 0.0
    for configuration in configurations(system, count_slices(beta, epsilon), windows):
        omega = weight(system, epsilon, configuration, mu)
        values = measure(system, beta, configuration, mu)
        sign = values.pop("sign", 1)
        partition += sign * omega
        boson_partition += omega
        boson_energy += omega * values["energy"]
        for name, value in values.items():
            signed[name] += sign * omega * value
    result = {name: total / partition for name, total in signed.items()}
    if system.fermions:
        result["sign"] = partition / boson_partition
        result["boson_energy"] = boson_energy / boson_partition
        result["sign_corrected_energy"] = result["boson_energy"] - math.log(result["sign"]) / beta
    return result | {"log_partition": math.log(partition)}
