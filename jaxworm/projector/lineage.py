"""Follow one population's lines of descent, at all projection times at once.

A stretch of level ℓ is 2^ℓ stages, and two make one of the next level. Each level looks at its
last five stretches, and measures in the middle one. The two before it give back the growth that
resampling took away, which removes the bias of a finite population, and carry the signs. The two
after it walk the measurements forward, which removes the bias of the guide. So the projection
time of a level is two stretches.
"""

from typing import NamedTuple

import numpy as np

from jaxworm.base.layout import Layout
from jaxworm.base.tree import Tree
from jaxworm.projector.interface import Arrays, Kind
from jaxworm.stats.autocorrelation import Floats
from jaxworm.stats.bins import Bins

REACH = 2  # stretches on either side of the one that is measured
WINDOW = 2 * REACH + 1
MAX_LEVELS = 20
MAX_SNAPSHOTS = 8  # of a stretch
TOTAL_BINS = 128
MAX_LOG = 200.0  # a level whose growth gets here is of no use, but must not overflow

# The columns of a level's totals. The measurements' sums follow.
BEFORE, AFTER, UNSIGNED, MIXED, WEIGHT, LOG, LOG_SQUARED, WINDOWS, LINES, SUMS = range(10)


def profile_bins(entries: int) -> int:
    return 128 if entries <= 2**9 else 64 if entries <= 2**12 else 32


class Stretch(NamedTuple):
    """Arrays over walkers follow the line of descent of each walker that is left at the end."""

    log_growth: float
    ancestors: np.ndarray
    signs: Floats
    sums: Floats
    energies: Floats  # at the end
    first_probes: Floats  # at the start. The first probe is the constant 1
    last_probes: Floats
    snapshots: np.ndarray  # [snapshot, …, walker], evenly spaced

    def then(self, later: "Stretch") -> "Stretch":
        line = later.ancestors
        snapshots = np.concatenate([self.snapshots[..., line], later.snapshots])
        return Stretch(
            self.log_growth + later.log_growth,
            self.ancestors[line],
            self.signs[line] * later.signs,
            self.sums[:, line] + later.sums,
            later.energies,
            self.first_probes[:, line],
            later.last_probes,
            snapshots[1::2] if len(snapshots) > MAX_SNAPSHOTS else snapshots,
        )


STRETCH = Layout("log_growth ancestors signs sums energies first_probes last_probes snapshots")


class Level:
    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.recent: list[Stretch] = []
        self.count = 0  # of stretches so far
        self.totals = Bins(1, TOTAL_BINS, 1)
        self.profiles = Bins(1, profile_bins(kind.profile_entries), 1)
        # Sums of the probes' products at one time and across a stretch, and of lines of descent.
        self.memory: Arrays = {}

    def add(self, stretch: Stretch) -> None:
        self.count += 1
        self.recent.append(stretch)
        self._remember(stretch)
        if len(self.recent) == WINDOW:
            self._measure()
            del self.recent[0]

    def _remember(self, stretch: Stretch) -> None:
        first, last = stretch.first_probes, stretch.last_probes
        families = np.bincount(stretch.ancestors)
        found = {
            "together": (first @ first.T + last @ last.T) / 2,
            "across": first @ last.T,
            "lines": np.array(len(stretch.ancestors) ** 2 / (families @ families)),
        }
        self.memory = {name: self.memory.get(name, 0) + x for name, x in found.items()}

    def _measure(self) -> None:
        window, middle = self.recent, self.recent[REACH]
        logs = np.cumsum([stretch.log_growth for stretch in window])
        growth = np.exp(np.clip(logs, -MAX_LOG, MAX_LOG)) / len(middle.signs)
        signs, line = [window[0].signs], np.arange(len(middle.signs))
        for stretch in window[1:]:
            signs.append(signs[-1][stretch.ancestors] * stretch.signs)
        for stretch in window[:REACH:-1]:
            line = stretch.ancestors[line]
        # What each walker at the end of the middle stretch is worth, by its descendants.
        worth = growth[-1] * np.bincount(line, signs[-1], len(line))

        totals = np.empty(SUMS + len(middle.sums))
        totals[BEFORE] = growth[REACH - 1] * signs[REACH - 1].sum()
        totals[AFTER] = growth[REACH] * signs[REACH].sum()
        totals[UNSIGNED] = growth[REACH - 1] * len(line)
        totals[MIXED] = growth[REACH - 1] * (signs[REACH - 1] @ window[REACH - 1].energies)
        totals[WEIGHT], totals[WINDOWS] = worth.sum(), 1
        totals[LOG], totals[LOG_SQUARED] = logs[-1], logs[-1] ** 2
        families = np.bincount(line)
        totals[LINES] = len(line) ** 2 / (families @ families)
        totals[SUMS:] = middle.sums @ worth
        self.totals.add({"totals": totals[None]}, 1)
        if self.kind.profile_entries:
            sums = self.kind.profiles(middle.snapshots, worth) | {"weight": np.array(worth.sum())}
            self.profiles.add({name: x[None] for name, x in sums.items()}, 1)

    def sums(self, complete: bool) -> Arrays:
        """Each with a first axis of length 1, for the population."""
        found = {name: x[None] for name, x in self.memory.items()} | self.totals.filled()
        if complete:
            found |= {f"profile {name}": x for name, x in self.profiles.filled().items()}
        return found

    def save(self) -> Tree:
        columns = Stretch._make(map(np.array, zip(*self.recent, strict=True)))
        return {
            "count": self.count,
            "recent": STRETCH.save(columns),
            "totals": self.totals.save(),
            "profiles": self.profiles.save(),
            "memory": {name: np.array(x) for name, x in self.memory.items()},
        }

    def load(self, saved: Tree) -> None:
        self.count, self.memory = saved["count"], dict(saved["memory"])
        columns = Stretch(**STRETCH.fields(saved["recent"]))
        self.recent = [Stretch(*row) for row in zip(*columns, strict=True)]
        self.totals.load(saved["totals"])
        self.profiles.load(saved["profiles"])


class Lineage:
    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.levels: list[Level] = []

    def add(self, stretch: Stretch) -> None:
        for depth in range(MAX_LEVELS):
            if depth == len(self.levels):
                self.levels.append(Level(self.kind))
            level = self.levels[depth]
            level.add(stretch)
            if level.count % 2:
                return
            stretch = level.recent[-2].then(stretch)

    def save(self) -> Tree:
        return {str(depth): level.save() for depth, level in enumerate(self.levels)}

    def load(self, saved: Tree) -> None:
        self.levels = [Level(self.kind) for _ in saved]
        for depth, level in enumerate(self.levels):
            level.load(saved[str(depth)])
