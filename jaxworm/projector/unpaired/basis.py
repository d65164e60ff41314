"""Choose the trial states: those of free particles, or of free pairs, that might be lowest.

A state is known by the ranks of its modes among the levels. Under repulsion it has one set of
ranks for each species. Under attraction the first set is that of the unpaired particles, and the
second is the mode in which one pair's centre of mass moves.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxworm.base.arrays import Floats

Ranks = tuple[tuple[int, ...], ...]
MAX_STATES = 64  # the sums are matrices of this size


class Choice(NamedTuple):
    states: list[Ranks]
    next_cost: float  # of the cheapest that is left out


def _neighbours(state: Ranks, modes: int) -> Iterator[Ranks]:
    """One particle moves to the next rank."""
    for species, ranks in enumerate(state):
        for place, rank in enumerate(ranks):
            for other in {rank - 1, rank + 1} - {-1, modes, *ranks}:
                moved = (*ranks[:place], other, *ranks[place + 1 :])
                yield (*state[:species], moved, *state[species + 1 :])


def _cheapest(
    starts: Sequence[Ranks], cost: Callable[[Ranks], float], modes: int, window: float
) -> Choice:
    """Those within the window, in whole shells unless the first is too large."""
    queue, seen = sorted((cost(state), state) for state in set(starts)), set(starts)
    found: list[tuple[float, Ranks]] = []
    while queue and queue[0][0] <= window and len(found) < MAX_STATES:
        found.append(heapq.heappop(queue))
        for other in set(_neighbours(found[-1][1], modes)) - seen:
            seen.add(other)
            heapq.heappush(queue, (cost(other), other))
    next_cost = queue[0][0] if queue else np.inf
    whole = [state for own, state in found if own < next_cost - 1e-9 * window]
    return Choice(whole or [state for _, state in found], next_cost)


def repulsive(levels: Sequence[Floats], numbers: Sequence[int], window: float) -> Choice:
    """By their free energies. ``levels`` ascend."""

    def energy(state: Ranks) -> float:
        return sum(own[list(ranks)].sum() for own, ranks in zip(levels, state, strict=True))

    seas = tuple(tuple(range(number)) for number in numbers)
    return _cheapest([seas], lambda state: energy(state) - energy(seas), len(levels[0]), window)


def attractive(
    levels: Sequence[Floats], numbers: Sequence[int], window: float, gain: float
) -> Choice:
    """``levels`` are those of both species, and then of a pair.

    Weakly bound pairs fill the lowest levels that are left to them. Tight ones block none, so the
    unpaired particles may sink, as far as the pairs' ``gain`` in energy pays for it.
    """
    (first, second, recoil), (most, pairs) = levels, numbers
    above, lowest = tuple(range(pairs, most)), tuple(range(most - pairs))

    def energies(ranks: tuple[int, ...]) -> Floats:
        left = sorted(set(range(most)) - set(ranks))[:pairs]
        alone = first[list(ranks)].sum()
        return np.array([alone + (first[left] + second[left]).sum(), alone])

    least = np.array([energies(above)[0], energies(lowest)[1]])

    def cost(state: Ranks) -> float:
        weak, tight = energies(state[0]) - least
        return float(max(weak - gain, min(weak, tight)) + recoil[state[1][0]] - recoil[0])

    return _cheapest([(above, (0,)), (lowest, (0,))], cost, len(first), window)
