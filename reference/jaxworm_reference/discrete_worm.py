"""The directed worm of arXiv:1812.05080, section IV, one space-time site at a time.

Each species stores two things at each site: `exits`, the way its particle leaves (as in
`enumeration`), and `entries`, the way that particle was travelling when it came. A worm is a
worldline with two loose ends. Its tail is a site with an exit but no entry, and stays put. Its
head sits on a link and is about to enter a site, either forward, laying worldline, or backward,
erasing it. The other species is frozen meanwhile. There are two moves:

* `reconnect`: a forward head finds the site occupied. It takes over the site's exit, and goes
  backward along the entry that it displaced. The weight is unchanged, so this always happens.
* `choose_exit`: otherwise the head has brought a particle to the site, or holds the one that is
  there. It picks a new exit. UP or a hop sends it forward; EMPTY sends it back along the entry.

Beginning and ending are the same two moves with EMPTY as the entry. A worm begins as a forward
head that comes from nowhere, and it ends when it is sent back to nowhere.

Run backward, each move is a move of the same kind, and weight × probability is the same both
ways. So a whole worm and its reverse are in detailed balance, and the closed configurations are
sampled with their weights Ω. Measure after every worm, also after one that changed nothing.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxworm_reference.enumeration import EMPTY, UP, Configuration
from jaxworm_reference.system import System
from jaxworm_reference.transfer_matrix import Windows, count_slices

WORD = 2**32  # random numbers are whole numbers below this
CERTAIN = 2**31  # chances are rounded to whole numbers up to this, as the JAX kernel's are


def group_probabilities(up: float, hop: float, hops: int) -> np.ndarray:
    """P[a, b] among the exits EMPTY (weight 1), UP (weight `up`) and `hops` hops (`hop` each).

    Detailed balance says that the flow W_a P_ab is symmetric. A flow from an exit to itself is a
    bounce: the head turns round and undoes its work. With the hops lumped into one exit, three
    flows free of bounces exist if the three weights can be the sides of a triangle. If they
    cannot, the two lighter exits flow wholly into the heaviest, which keeps the excess (the
    paper's table I). When that is the lump, the excess can pass from one hop to another.
    """
    lump = hops * hop
    empty_up = max(0.0, min(1.0, up, (1 + up - lump) / 2))
    empty_lump, up_lump = min(1 - empty_up, lump), min(up - empty_up, lump)
    excess = max(0.0, lump - 1 - up)

    flow = np.zeros((2 + hops, 2 + hops))
    flow[0, 0], flow[1, 1] = max(0.0, 1 - up - lump), max(0.0, up - 1 - lump)
    flow[0, 1] = flow[1, 0] = empty_up
    if hops:
        flow[0, 2:] = flow[2:, 0] = empty_lump / hops
        flow[1, 2:] = flow[2:, 1] = up_lump / hops
        flow[2:, 2:] = excess if hops == 1 else excess * (1 - np.eye(hops)) / (hops * (hops - 1))
    return flow / np.array([1, up] + [hop] * hops)[:, None]


class Head(NamedTuple):
    species: int
    time: int  # with `site`, where the head is about to enter
    site: int
    arrival: int | None  # the way that a forward head travels; None for a backward head


class DiscreteWorm:
    """One Markov chain. It starts from straight worldlines, as few as `windows` allows.

    The occupied time links of a species, N L_T when no worm is open, may stray up to `reach`
    beyond its window. As `reach` < L_T, no worm can close outside the window. At fixed numbers
    μ changes no average, only how far the worms travel.
    """

    def __init__(
        self,
        system: System,
        beta: float,
        epsilon: float,
        windows: Windows,
        mu: Sequence[float] | None = None,
        reach: int | None = None,
    ) -> None:
        system.require_box("the discrete worm")
        self.system, self.epsilon, self.windows = system, epsilon, windows
        self.slices = count_slices(beta, epsilon)
        self.mu = [0.0] * system.species if mu is None else mu
        self.reach = self.slices - 1 if reach is None else reach
        if not 0 < self.reach < self.slices:
            raise ValueError("the worm needs 0 < reach < beta/epsilon")
        self.neighbours = [
            {way: y for way in system.directions if (y := system.neighbour(x, way)) is not None}
            for x in range(system.sites)
        ]
        straight = [(UP,) * low + (EMPTY,) * (system.sites - low) for low, _ in windows]
        self.load(tuple((exits,) * self.slices for exits in straight))

    def load(self, configuration: Configuration) -> None:
        """Continue from a closed configuration."""
        self.head: Head | None = None
        self.surveyed = 0
        self.exits = np.array(configuration)  # [species, time, site]
        self.entries = np.full_like(self.exits, EMPTY)
        for species, time, site in np.argwhere(self.exits != EMPTY).tolist():
            way = self.exits[species, time, site]
            self.entries[species, *self.ahead(time, site, way)] = way
        self.links = (self.exits == UP).sum(axis=(1, 2))

    @property
    def configuration(self) -> Configuration:
        return tuple(tuple(map(tuple, slices)) for slices in self.exits.tolist())

    def closures(self, steps: int, rng: np.random.Generator) -> Iterator[Configuration]:
        """Take so many steps, and yield the configuration that each worm leaves."""
        for _ in range(steps):
            self.step(*rng.integers(WORD, size=2).tolist())
            if self.head is None:
                yield self.configuration

    def step(self, first: int, second: int) -> None:
        """Place a new worm, or move the head through one site, given two random words."""
        if self.head is None:
            # A worm and its reverse begin at the same site, so the slight bias of % cancels.
            spot = first % (self.system.species * self.system.sites)
            site, species = divmod(spot, self.system.species)
            self.head = Head(species, second % self.slices, site, arrival=EMPTY)
        elif self.is_blocked(self.head):
            if self.surveyed < self.survey_length(self.head):
                self.surveyed += 1
            else:
                self.surveyed = 0
                self.reconnect(self.head)
        else:
            chances = self.exit_probabilities(self.head)
            hops = [way for way, chance in chances.items() if way < UP and chance > 0]
            if first // 2 < round(CERTAIN * chances[EMPTY]):
                self.choose_exit(self.head, EMPTY)
            elif first // 2 < round(CERTAIN * (chances[EMPTY] + chances[UP])):
                self.choose_exit(self.head, UP)
            else:  # the hops that can be chosen are equally likely
                self.choose_exit(self.head, hops[(second >> 3) * len(hops) >> 29])

    def is_blocked(self, head: Head) -> bool:
        return head.arrival is not None and self.exits[head[:3]] != EMPTY

    def survey_length(self, head: Head) -> int:
        """The steps that the JAX kernel spends to learn whether `reconnect` makes or breaks a loop.

        It follows the hops that leave the head's site, and goes twice round a loop. That changes
        no worldline: waiting for it only keeps the two on the same random numbers.
        """
        species, time, site, _ = head
        hops = 0
        while (way := self.exits[species, time, site]) != UP:
            site, hops = self.neighbours[site][way], hops + 1
            if site == head.site:
                return 2 * hops
        return hops + 1 if hops else 0

    def reconnect(self, head: Head) -> None:
        displaced = int(self.entries[head[:3]])
        self.entries[head[:3]] = head.arrival
        self.retreat(head, displaced)

    def entry(self, head: Head) -> int:
        """The way by which the particle that the head holds came to its site."""
        return int(self.entries[head[:3]]) if head.arrival is None else head.arrival

    def exit_probabilities(self, head: Head) -> dict[int, float]:
        """The chance of each new exit. A wall, or the link just come by, offers no hop."""
        species, time, site, _ = head
        hops = [way for way in self.neighbours[site] if way != self.entry(head) ^ 1]
        energy = self.system.site_energy(species, site) - self.mu[species]
        if self.system.species == 2 and self.exits[1 - species, time, site] == UP:
            energy += self.system.U
        table = group_probabilities(
            up=math.exp(-self.epsilon * energy),
            hop=self.epsilon * self.system.hopping[species],
            hops=len(hops),
        )
        ways = [EMPTY, UP, *hops]
        return dict(zip(ways, table[ways.index(self.exits[head[:3]])].tolist(), strict=True))

    def choose_exit(self, head: Head, way: int) -> None:
        species, time, site, _ = head
        entry, old = self.entry(head), int(self.exits[head[:3]])
        low, high = self.windows[species]
        links = self.links[species] + (way == UP) - (old == UP)
        if low * self.slices - self.reach <= links <= high * self.slices + self.reach:
            self.links[species] = links
        else:  # a state of weight zero: like any rejection, a bounce keeps the balance
            way = old
        self.exits[head[:3]] = way
        if way == EMPTY:
            self.entries[head[:3]] = EMPTY
            self.retreat(head, entry)
        else:
            self.entries[head[:3]] = entry
            self.head = Head(species, *self.ahead(time, site, way), arrival=way)

    def retreat(self, head: Head, entry: int) -> None:
        """Send the head backward along `entry`. At the tail there is none, and the worm ends."""
        species, time, site, _ = head
        if entry == EMPTY:
            self.head = None
        elif entry == UP:
            self.head = Head(species, (time - 1) % self.slices, site, arrival=None)
        else:
            self.head = Head(species, time, self.neighbours[site][entry ^ 1], arrival=None)

    def ahead(self, time: int, site: int, way: int) -> tuple[int, int]:
        return ((time + 1) % self.slices, site) if way == UP else (time, self.neighbours[site][way])
