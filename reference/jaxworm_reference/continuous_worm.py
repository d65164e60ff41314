"""The directed worm in continuous time: the ε → 0 limit of arXiv:1812.05080, section IV.

**Worldlines.** Expand Tr exp(−β(H − μN)) in the hopping. Each term is a set of worldlines that
stand still but for sudden hops, with the weight

    Π_hops (t dτ) × exp(−∫ dτ Σ_particles e),    e = zt + V − μ, and U more for each pair.

**The worm** is a worldline with two loose ends. It starts at the *tail*, which stays put, and
stops at the *head*, which flies forward in time laying worldline, or backward erasing it. So its
species is always present just before the head, and absent just after. The other is frozen.

**Why it balances.** Run a whole worm backward, and you have another worm with the same tail.
Nothing is ever rejected, because each piece and its reverse balance by themselves:

* A flight of length τ multiplies the weight by exp(−eτ). The head lasts that long with the chance
  exp(−rτ), where r is its rate to hop or turn. So r(forward) − r(backward) = e.
* A new hop multiplies the weight by t dτ. The reverse removes it, which is certain once it is met,
  and then tosses a coin for the way on. So a forward head takes each link at the rate
  t × P(backward), and a backward head at t × P(forward).
* A turn is its own reverse, at any rate.

With h = t × links, the two hop rates sum to h, so they are (h ± e)/2 while |e| ≤ h. Beyond that,
turns make up the difference. Turns undo work, and this choice has the fewest.

**Particle number.** Time is cut into equal slabs, whose number is `gates`. The worldlines of a
species pass N × gates slab edges when no worm is open. The head turns round rather than take that
count beyond its window by more than the cutoff, `reach`. As reach < gates, no worm can close
outside the window.

**Expanded ensemble.** To sample fixed numbers N, the windows may be (N, N + 1), if only the worms
that close at N are measured. While a species has its extra particle it gets every worm, so no two
have one at once. Such a worm is then chosen more often than its reverse, by the number of species.
That only divides the weight of all worldlines with an extra particle, as a lower μ would.

**Sign.** Fermions have the same worldlines, times the sign of the permutation that they make in
the time β. `Worldlines.sign` finds it by following them. It can also be kept up to date, as in
the JAX kernel and in `ContinuousWorm.sign`. Join the head to the tail by an imagined line: the
sign is then (−1)^(passages of τ = 0 − loops). A worm begun on an empty site is a new loop, and
one that closes going backward has erased a loop. A hop onto an occupied site splits a loop or
joins two, and so does its reverse, a forward head that removes a hop.

Measure after every worm, also after one that changed nothing.
"""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from jaxworm_reference.system import Link, System

WORD = 2**32  # random numbers are whole numbers below this
FORWARD, BACKWARD = 1, -1
_time = attrgetter("time")


class Event(NamedTuple):
    """A change of one species' occupancy at one site: the tail, or one end of a hop."""

    time: float
    species: int
    link: int | None  # the direction of the hop's other end; None for the tail


@dataclass
class Worldlines:
    system: System
    beta: float
    at_zero: list[list[bool]]  # [species][site]: the occupancy at τ = 0
    events: list[list[Event]]  # [site], in order of time

    def occupied(self, species: int, site: int, time: float) -> bool:
        """The occupancy just before `time`."""
        earlier = self.events[site][: bisect_left(self.events[site], time, key=_time)]
        return self.at_zero[species][site] ^ (sum(e.species == species for e in earlier) % 2 == 1)

    def stretches(self, site: int) -> Iterator[tuple[float, list[bool]]]:
        """The length of each stretch between a site's events, and its occupancies."""
        times = [0, *map(_time, self.events[site]), self.beta]
        for begin, end in pairwise(times):
            yield end - begin, [self.occupied(s, site, end) for s in range(self.system.species)]

    def follow(self, species: int, site: int) -> tuple[int, np.ndarray]:
        """Where the particle that starts at `site` is at τ = β, and its steps along each axis."""
        time, steps = 0.0, np.zeros(len(self.system.shape))
        while True:
            later = self.events[site][bisect_right(self.events[site], time, key=_time) :]
            hop = next((event for event in later if event.species == species), None)
            if hop is None:
                return site, steps
            assert hop.link is not None, "a worm is open"
            steps += self.link(site, hop.link).step
            time, site = hop.time, self.across(site, hop.link)

    def link(self, site: int, direction: int) -> Link:
        link = self.system.link(site, direction)
        assert link is not None
        return link

    def across(self, site: int, link: int) -> int:
        return self.link(site, link).target

    def winding(self, species: int) -> np.ndarray:
        starts = np.flatnonzero(self.at_zero[species]).tolist()
        steps = sum((self.follow(species, x)[1] for x in starts), np.zeros(len(self.system.shape)))
        return steps / np.array(self.system.shape)

    def sign(self) -> int:
        """Of the permutation: −1 for each two particles of a species that end in swapped order."""
        swaps = 0
        for species, row in enumerate(self.at_zero):
            ends = [self.follow(species, site)[0] for site in np.flatnonzero(row).tolist()]
            swaps += sum(a > b for i, a in enumerate(ends) for b in ends[i + 1 :])
        return (-1) ** swaps

    def boundary_sign(self) -> int:
        """−1 for each hop across an antiperiodic edge. Bosons have this sign too."""
        hops = [(x, e.link) for x, row in enumerate(self.events) for e in row if e.link is not None]
        # Each hop has an event at both its ends.
        return (-1) ** (sum(self.link(*hop).factor < 0 for hop in hops) // 2)

    def measure(self) -> dict[str, float]:
        """Estimators on closed worldlines. Average them with their signs as the weight."""
        system, numbers = self.system, [sum(row) for row in self.at_zero]
        potential = pairs = 0.0
        for site in range(system.sites):
            for length, present in self.stretches(site):
                pairs += length / self.beta * (sum(present) == 2)
                if system.potential is not None:
                    felt = sum(v[site] for v, n in zip(system.potential, present, strict=True) if n)
                    potential += length / self.beta * felt
        # Each hop brings a factor t, so ⟨hopping term⟩ = −(t/β) ∂ ln Z/∂t = −⟨hops⟩/β.
        hops = sum(map(len, self.events)) // 2
        at_rest = system.coordination * float(np.dot(system.hopping, numbers))
        kinetic = at_rest - hops / self.beta
        return dict(zip(("n_up", "n_down"), numbers, strict=False)) | {
            "energy": kinetic + potential + system.U * pairs,
            "kinetic_energy": kinetic,
            "potential_energy": potential,
            "double_occupancy": pairs,
            "hops": hops,
        }


@dataclass
class Head:
    species: int
    site: int
    time: float
    bin: int  # tells the two sides of a bin's edge apart
    way: int  # FORWARD or BACKWARD


class ContinuousWorm:
    """One Markov chain. It starts from straight worldlines, as few as `windows` allows.

    At fixed numbers μ changes no average, only how far the worms travel. The head stops at the
    edges of `bins` equal bins, a multiple of `gates`. A clock has no memory, so more stops change
    no average either: they are where the JAX kernel passes to another row of its storage.
    """

    def __init__(
        self,
        system: System,
        beta: float,
        windows: Sequence[tuple[int, int]],
        mu: Sequence[float] | None = None,
        gates: int = 4,
        reach: Sequence[int] | None = None,
        expanded: bool = False,
    ) -> None:
        if system.bonds or not system.has_only_U:
            raise ValueError("the worm takes one or two hard-core species with U, on a lattice")
        self.system, self.beta, self.windows = system, beta, windows
        self.mu = [0.0] * system.species if mu is None else mu
        self.gates, self.bins, self.expanded = gates, gates, expanded
        self.reach = [max(gates - 1, 1)] * system.species if reach is None else reach
        for window, beyond in zip(windows, self.reach, strict=True):
            if beyond < 1 or (beyond >= gates and tuple(window) != (0, system.sites)):
                raise ValueError("the worm needs 0 < reach < gates")
        self.links = [
            [link for link in system.directions if system.neighbour(site, link) is not None]
            for site in range(system.sites)
        ]
        self.straighten([[site < low for site in range(system.sites)] for low, _ in windows])

    def straighten(self, occupied: list[list[bool]]) -> None:
        """Start afresh from straight worldlines on the occupancies [species][site]."""
        self.lines = Worldlines(self.system, self.beta, occupied, [[] for _ in self.links])
        self.edges = [self.gates * sum(row) for row in occupied]
        self.head: Head | None = None
        self.sign = 1

    def closures(self, steps: int, rng: np.random.Generator) -> Iterator[Worldlines]:
        """Take so many steps, and yield the worldlines that each worm leaves, before the next."""
        for first, second in rng.integers(WORD, size=(steps, 2)).tolist():
            self.step(first, second)
            if self.head is None:
                yield self.lines

    def step(self, first: int, second: int) -> None:
        """Place a new worm, or fly and make one move, given two random words."""
        uniform = (second >> 8) / 2**24  # as many bits as the JAX kernel's floats hold
        if self.head is None:
            # A worm and its reverse have the same tail, so the slight bias of % cancels.
            gate, site = divmod(first // 2 % (self.gates * self.system.sites), self.system.sites)
            self.begin(self.next_species(first), site, (gate + uniform) / self.gates)
        else:
            self.fly(self.head, -math.log((first + 0.5) / WORD), uniform)

    def away(self) -> list[int]:
        """The species whose closed worldlines have the extra particle of an expanded ensemble."""
        extra = [
            sum(row) > low for row, (low, _) in zip(self.lines.at_zero, self.windows, strict=True)
        ]
        return np.flatnonzero(extra).tolist() if self.expanded else []

    def next_species(self, word: int) -> int:
        return next(iter(self.away()), word % self.system.species)

    def energy(self, species: int, site: int, time: float) -> float:
        """e, the cost per time of a particle here."""
        paired = self.system.species == 2 and self.lines.occupied(1 - species, site, time)
        return self.system.site_energy(species, site) - self.mu[species] + self.system.U * paired

    def rates(self, head: Head, energy: float) -> tuple[float, float]:
        """The head's rate to hop, and its rate to turn round."""
        h, climb = self.system.hopping[head.species] * len(self.links[head.site]), head.way * energy
        return min(max((h + climb) / 2, 0), h), max(climb - h, 0)

    def backward_chance(self, head: Head, energy: float) -> float:
        h = self.system.hopping[head.species] * len(self.links[head.site])
        return min(max((h + energy) / (2 * h), 0), 1)

    def next_stop(self, head: Head) -> tuple[float, Event | None]:
        """When the head meets the next event on its way, or else the edge of its bin."""
        edge = self.beta * (head.bin + (head.way == FORWARD)) / self.bins
        for event in self.lines.events[head.site][:: head.way]:
            if head.way * head.time < head.way * event.time <= head.way * edge:
                return event.time, event
        return edge, None

    def begin(self, species: int, site: int, fraction: float) -> None:
        """Lay a new worldline if the site is empty, and else cut the one that is there."""
        time = fraction * self.beta
        way = BACKWARD if self.lines.occupied(species, site, time) else FORWARD
        insort(self.lines.events[site], Event(time, species, None), key=_time)
        self.head = Head(species, site, time, int(fraction * self.bins), way)
        self.sign *= -way

    def fly(self, head: Head, exponential: float, uniform: float) -> None:
        """Go on until the clock rings or something is in the way. Up to there, e is constant."""
        stop, event = self.next_stop(head)
        energy = self.energy(head.species, head.site, (head.time + stop) / 2)
        hop_rate, turn_rate = self.rates(head, energy)
        rate = hop_rate + turn_rate
        if exponential < rate * abs(stop - head.time):
            head.time += head.way * exponential / rate
            links = self.links[head.site]
            choice, fraction = divmod(uniform * len(links), 1)
            if fraction < hop_rate / rate:
                self.hop(head, links[int(choice)])
            else:
                self.turn(head)
            return
        head.time = stop
        if event is None:
            self.cross(head, uniform)
        elif event.species != head.species:
            pass  # e has changed, so the next flight draws a new clock
        elif event.link is None:
            self.close(head, event)
        else:
            self.remove_hop(head, event.link, uniform)

    def hop(self, head: Head, link: int) -> None:
        """On an occupied site the new worldline takes over the old one's future.

        The head is then the end of the old one's past, and can only erase it.
        """
        target = self.lines.across(head.site, link)
        head.way = BACKWARD if self.lines.occupied(head.species, target, head.time) else FORWARD
        insort(self.lines.events[head.site], Event(head.time, head.species, link), key=_time)
        insort(self.lines.events[target], Event(head.time, head.species, link ^ 1), key=_time)
        head.site = target
        self.sign *= head.way

    def turn(self, head: Head) -> None:
        head.way = -head.way

    def remove_hop(self, head: Head, link: int, coin: float) -> None:
        """Whichever way the head goes, the hop that it meets arrives here. Go to its source."""
        source = self.lines.across(head.site, link)
        self.lines.events[head.site].remove(Event(head.time, head.species, link))
        self.lines.events[source].remove(Event(head.time, head.species, link ^ 1))
        self.sign *= -head.way
        head.site = source
        chance = self.backward_chance(head, self.energy(head.species, source, head.time))
        head.way = BACKWARD if coin < chance else FORWARD

    def passing_chance(self, head: Head) -> float:
        """At a gate's edge: 0 if the count would pass its limit, and else 1."""
        (low, high), reach = self.windows[head.species], self.reach[head.species]
        edges = self.edges[head.species] + head.way
        return float(low * self.gates - reach <= edges <= high * self.gates + reach)

    def cross(self, head: Head, uniform: float = 0.0) -> None:
        """Pass into the next bin, unless its edge is a gate's and the count is at its limit."""
        edge = head.bin + (head.way == FORWARD)
        if edge % (self.bins // self.gates) == 0:
            if uniform >= self.passing_chance(head):
                return self.turn(head)
            self.edges[head.species] += head.way
        head.bin = (head.bin + head.way) % self.bins
        if edge in (0, self.bins):
            head.time = 0.0 if head.way == FORWARD else self.beta
            self.lines.at_zero[head.species][head.site] = head.way == FORWARD
            self.sign *= -1
        return None

    def close(self, head: Head, tail: Event) -> None:
        self.lines.events[head.site].remove(tail)
        self.head = None
        self.sign *= head.way

    def split_bins(self) -> None:
        """Halve the bins, as the JAX kernel does when a row of its storage is full."""
        self.bins *= 2
        if self.head is not None:
            middle = self.beta * (2 * self.head.bin + 1) / self.bins
            self.head.bin = 2 * self.head.bin + (self.head.time >= middle)
