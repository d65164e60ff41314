"""Guided walkers in plain Python: the twin of ``jaxworm.projector.guided``, written to be read.

exp(−τH) turns any positive state into the ground state, if no hop has a sign. With a positive
guide ψ, the matrix ψ(y) ⟨y| −H |x⟩ / ψ(x) is that of a random walk whose walkers multiply:

- a walker x hops to y at the rate t ψ(y)/ψ(x);
- its weight grows at the rate −E_L(x), where the local energy E_L = Hψ/ψ is the diagonal energy
  less the sum of those rates.

The total weight then grows as exp(−τE₀), whatever the guide. The better the guide, the less E_L
varies, and the less noise there is.

A walker is a tuple of (species, site), one for each particle. Bosons without a hard core need
nothing more: the ground state of particles that can be told apart is symmetric by itself. Where
there is no sign, hops may be taken at their absolute values.
"""

import itertools
import math
import random
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from jaxworm_reference.system import System

Particle = tuple[int, int]
Walker = tuple[Particle, ...]

LEEWAY = 3.0  # the factor by which the hazard may differ from the total rate


class Guide(NamedTuple):
    """ln ψ is the sum of ``pair`` over all pairs of particles, and of ``site`` over each one."""

    pair: Callable[[Particle, Particle], float]
    site: Callable[[Particle], float]

    def log(self, walker: Walker) -> float:
        pairs = itertools.combinations(walker, 2)
        return sum(self.pair(a, b) for a, b in pairs) + sum(map(self.site, walker))


def hops(system: System, guide: Guide, walker: Walker) -> Iterator[tuple[Walker, float]]:
    """Where each possible hop leads, and its rate: particle by particle, and by direction."""
    for index, (species, site) in enumerate(walker):
        for direction in system.directions:
            link = system.link(site, direction)
            if link and (system.is_soft(species) or (species, link.target) not in walker):
                after = (*walker[:index], (species, link.target), *walker[index + 1 :])
                ratio = math.exp(guide.log(after) - guide.log(walker))
                yield after, system.hopping[species] * abs(link.factor) * ratio


def double_occupancy(walker: Walker) -> int:
    """The pairs that share a site: of unlike species, unless there is only one."""
    lone = len({species for species, _ in walker}) == 1
    pairs = itertools.combinations(walker, 2)
    return sum(x == y and (a != b or lone) for (a, x), (b, y) in pairs)


def diagonal_energy(system: System, walker: Walker) -> float:
    alone = sum(system.site_energy(species, site) for species, site in walker)
    for (a, x), (b, y) in itertools.combinations(walker, 2):
        if x == y:
            alone += system.coupling(a, b)
        elif system.neighbour_U:
            alone += system.neighbour_U * system.between_sites[x, y]
    return alone


def local_energy(system: System, guide: Guide, walker: Walker) -> float:
    return diagonal_energy(system, walker) - sum(rate for _, rate in hops(system, guide, walker))


class Step(NamedTuple):
    walker: Walker
    wait: float
    log_weight: float


def step(
    system: System,
    guide: Guide,
    walker: Walker,
    shift: float,
    left: float,
    when: float,
    which: float,
) -> Step:
    """Wait, and then hop unless the time ``left`` has run out. ``when`` and ``which`` are uniform.

    A path that waits for w and then hops has the weight exp(−excess × w) × that hop's rate, where
    the excess is the diagonal energy less ``shift``. It is drawn with the probability
    hazard × exp(−hazard × w) × that hop's share of the total rate, and carries the ratio of the
    two. Any hazard will do. With the excess itself, the ratio does not depend on the wait. The
    hazard is kept near the total rate, but never so far above a positive excess that a long wait
    would gain more than a factor e.
    """
    targets, rates = zip(*hops(system, guide, walker), strict=True)
    total, excess = sum(rates), diagonal_energy(system, walker) - shift
    least = min(total / LEEWAY, abs(excess) + 1 / left)
    hazard = min(max(excess, least), total * LEEWAY)
    wait = -math.log(when) / hazard
    if wait >= left:
        return Step(walker, left, (hazard - excess) * left)
    choice = sum(edge <= which * total for edge in itertools.accumulate(rates[:-1]))
    return Step(targets[choice], wait, (hazard - excess) * wait + math.log(total / hazard))


def comb(weights: Sequence[float], offset: float) -> list[int]:
    """Systematic resampling: the parents are whoever lies under each of evenly spaced teeth."""
    edges = list(itertools.accumulate(weights))
    teeth = ((tooth + offset) * edges[-1] / len(weights) for tooth in range(len(weights)))
    return [sum(edge <= tooth for edge in edges[:-1]) for tooth in teeth]


class Generation(NamedTuple):
    """One interval of a population."""

    growth: float  # the mean weight, which resampling sets back to 1
    parents: list[int]  # of each walker after resampling
    doubles: list[float]  # of each walker before resampling, integrated over the interval


def generations(
    system: System, guide: Guide, walkers: Sequence[Walker], span: float, shift: float, seed: int
) -> Iterator[Generation]:
    """Move the walkers for a time ``span`` and resample them, for ever."""
    generator = random.Random(seed)
    while True:
        moved, weights, doubles = [], [], []
        for walker in walkers:
            left, log_weight, integral = span, 0.0, 0.0
            while left > 0:
                when, which = 1 - generator.random(), generator.random()
                after, wait, gain = step(system, guide, walker, shift, left, when, which)
                integral += wait * double_occupancy(walker)
                walker, left, log_weight = after, left - wait, log_weight + gain
            moved.append(walker)
            weights.append(math.exp(log_weight))
            doubles.append(integral)
        parents = comb(weights, generator.random())
        walkers = [moved[parent] for parent in parents]
        yield Generation(sum(weights) / len(weights), parents, doubles)


def estimates(
    history: Sequence[Generation], span: float, shift: float, reach: int
) -> tuple[float, float]:
    """The ground state's energy and double occupancy, projected over ``reach`` intervals.

    Setting the weight back to 1 favours the unlucky populations, which biases everything by
    1/walkers. Multiplying the last growths back in undoes that. And the walkers are distributed as
    ψ₀ψ, not as ψ₀². A walker's descendants number ψ₀/ψ in the long run, so counting its
    measurement once for each of them makes up for the guide.
    """
    before = after = weight = doubles = 0.0
    for now in range(reach, len(history) - reach):
        past = math.prod(each.growth for each in history[now - reach : now])
        before += past
        after += past * history[now].growth

        future = history[now : now + reach + 1]
        ancestors: Sequence[int] = range(len(history[now].parents))
        for each in reversed(future):
            ancestors = [each.parents[walker] for walker in ancestors]
        whole = past * math.prod(each.growth for each in future)
        weight += whole
        doubles += whole * sum(history[now].doubles[x] for x in ancestors) / len(ancestors)
    return shift - math.log(after / before) / span, doubles / weight / span
