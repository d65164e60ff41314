"""Follow one population's lines of descent, at all projection times at once.

A segment of depth d is 2^d blocks, and two make one of the next depth. The last five segments are
a *history*, which is measured in the middle one. The two before it give back the growth that
resampling took away, which removes the bias of a finite population, and carry the signs. The two
after it walk the measurements forward, which removes the bias of the trial state. So the
projection time is two segments. See Calandra Buonaura and Sorella, arXiv:cond-mat/9802020.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxworm.base.arrays import Arrays, Floats, Tree
from jaxworm.base.layout import Layout
from jaxworm.projector.interface import Profiles
from jaxworm.stats.bins import Bins

LAG = 2  # segments on either side of the one that is measured
HISTORY = 2 * LAG + 1
MAX_PROJECTIONS = 20
MAX_SNAPSHOTS = 8  # of a segment
TOTAL_BINS, MATRIX_BINS = 128, 64  # against one trial state, and against several
MAX_LOG = 200.0  # a projection whose growth gets here is of no use, but must not overflow

# The columns of a projection's totals. The measurements' sums follow.
BEFORE, AFTER, UNSIGNED, CONTROL, WEIGHT, LOG, LOG_SQUARED, HISTORIES, LINES, SUMS = range(10)
# Against several trial states the columns before this one are matrices, and the sums follow here.
SIGNED = WEIGHT + 1


def profile_bins(entries: int) -> int:
    return 128 if entries <= 2**9 else 64 if entries <= 2**12 else 32


class Segment(NamedTuple):
    """Arrays over walkers follow the line of descent of each walker that is left at the end."""

    log_growth: float
    ancestors: np.ndarray
    signs: Floats
    sums: Floats
    # By walker at the start: the signed weight of its descendants, less what their local energies
    # make of it. The mean is 0 whatever the walker, so this is a control variate for the growth.
    controls: Floats
    first_modes: Floats  # at the start. The first slow mode is the constant 1
    last_modes: Floats
    snapshots: np.ndarray  # [snapshot, …, walker], evenly spaced
    first_overlaps: Floats  # [state, walker] with several trial states; else without rows
    last_overlaps: Floats

    def then(self, later: "Segment") -> "Segment":
        line = later.ancestors
        snapshots = np.concatenate([self.snapshots[..., line], later.snapshots])
        inherited = np.bincount(self.ancestors, self.signs * later.controls, len(line))
        return Segment(
            self.log_growth + later.log_growth,
            self.ancestors[line],
            self.signs[line] * later.signs,
            self.sums[:, line] + later.sums,
            self.controls + math.exp(min(self.log_growth, MAX_LOG)) * inherited,
            self.first_modes[:, line],
            later.last_modes,
            snapshots[1::2] if len(snapshots) > MAX_SNAPSHOTS else snapshots,
            self.first_overlaps[:, line],
            later.last_overlaps,
        )


SEGMENT = Layout(
    "log_growth ancestors signs sums controls first_probes:first_modes last_probes:last_modes "
    "snapshots"
)
OVERLAPS = Layout("first_overlaps last_overlaps")  # saved only with several trial states


class ProjectionSums:
    def __init__(self, counter: Profiles | None, bins: int = TOTAL_BINS) -> None:
        self.counter = counter
        self.recent: list[Segment] = []
        self.count = 0  # of segments so far
        self.totals = Bins(1, bins, 1)
        self.profiles = Bins(1, profile_bins(counter.entries if counter else 0), 1)
        # Sums of the slow modes' products, at one time and across a segment; and of the lines.
        self.memory: Arrays = {}

    def add(self, segment: Segment) -> None:
        self.count += 1
        self.recent.append(segment)
        self._remember(segment)
        if len(self.recent) == HISTORY:
            self._measure()
            del self.recent[0]

    def _remember(self, segment: Segment) -> None:
        first, last = segment.first_modes, segment.last_modes
        families = np.bincount(segment.ancestors)
        found = {
            "together": (first @ first.T + last @ last.T) / 2,
            "across": first @ last.T,
            "lines": np.array(len(segment.ancestors) ** 2 / (families @ families)),
        }
        self.memory = {name: self.memory.get(name, 0) + x for name, x in found.items()}

    def _measure(self) -> None:
        history, middle = self.recent, self.recent[LAG]
        logs = np.cumsum([segment.log_growth for segment in history])
        growth = np.exp(np.clip(logs, -MAX_LOG, MAX_LOG)) / len(middle.signs)
        signs, line = [history[0].signs], np.arange(len(middle.signs))
        for segment in history[1:]:
            signs.append(signs[-1][segment.ancestors] * segment.signs)
        for segment in history[:LAG:-1]:
            line = segment.ancestors[line]
        # What each walker at the end of the middle segment is worth, by its descendants.
        worth = growth[-1] * np.bincount(line, signs[-1], len(line))

        totals = np.empty(SUMS + len(middle.sums))
        totals[BEFORE] = growth[LAG - 1] * signs[LAG - 1].sum()
        totals[AFTER] = growth[LAG] * signs[LAG].sum()
        totals[UNSIGNED] = growth[LAG - 1] * len(line)
        totals[CONTROL] = growth[LAG - 1] * (signs[LAG - 1] @ middle.controls)
        totals[WEIGHT], totals[HISTORIES] = worth.sum(), 1
        totals[LOG], totals[LOG_SQUARED] = logs[-1], logs[-1] ** 2
        families = np.bincount(line)
        totals[LINES] = len(line) ** 2 / (families @ families)
        totals[SUMS:] = middle.sums @ worth
        found = {"totals": totals}
        if len(middle.last_overlaps):
            found["matrices"] = self._matrices(growth, line)
        self.totals.add({name: x[None] for name, x in found.items()}, 1)
        if self.counter:
            sums = self.counter.count(middle.snapshots, worth) | {"weight": np.array(worth.sum())}
            self.profiles.add({name: x[None] for name, x in sums.items()}, 1)

    def _matrices(self, growth: Floats, to_middle: np.ndarray) -> Floats:
        """[column, later state, first state]. The walkers' overlaps take the place of signs."""
        history = self.recent
        firsts = [history[0].first_overlaps]
        for segment in history[1:]:
            firsts.append(firsts[-1][:, segment.ancestors])
        lasts = [size * each.last_overlaps for size, each in zip(growth, history, strict=True)]
        before, after, whole = (lasts[n] @ firsts[n].T for n in (LAG - 1, LAG, -1))
        start = growth[LAG - 1] * firsts[LAG - 1] @ firsts[LAG - 1].T
        sums = history[LAG].sums[:, None, to_middle] * lasts[-1] @ firsts[-1].T
        return np.array([before, after, start, 0 * start, whole, *sums])

    def sums(self, complete: bool) -> Arrays:
        """Each with a first axis of length 1, for the population."""
        found = {name: x[None] for name, x in self.memory.items()} | self.totals.filled()
        if complete:
            found |= {f"profile {name}": x for name, x in self.profiles.filled().items()}
        return found

    def save(self) -> Tree:
        columns = Segment._make(map(np.array, zip(*self.recent, strict=True)))
        several = columns.last_overlaps.size
        return {
            "count": self.count,
            "recent": SEGMENT.save(columns) | (OVERLAPS.save(columns) if several else {}),
            "totals": self.totals.save(),
            "profiles": self.profiles.save(),
            "memory": {name: np.array(x) for name, x in self.memory.items()},
        }

    def load(self, saved: Tree) -> None:
        self.count, self.memory = saved["count"], dict(saved["memory"])
        columns = SEGMENT.fields(saved["recent"])
        none = columns["first_modes"][:, :0]
        columns |= dict.fromkeys(OVERLAPS.attributes, none) | OVERLAPS.fields(saved["recent"])
        self.totals.load(saved["totals"])
        if "controls" not in columns:  # an older file, whose column holds local energies
            columns["controls"] = np.zeros_like(columns["signs"])
            for totals in self.totals.arrays.values():
                totals[:, :, CONTROL] = 0
        self.recent = list(map(Segment, *(columns[name] for name in Segment._fields)))
        self.profiles.load(saved["profiles"])


class Ancestry:
    def __init__(self, profiles: Profiles | None, bins: int = TOTAL_BINS) -> None:
        self.profiles, self.bins = profiles, bins
        self.projections: list[ProjectionSums] = []

    def add(self, segment: Segment) -> None:
        for depth in range(MAX_PROJECTIONS):
            if depth == len(self.projections):
                self.projections.append(ProjectionSums(self.profiles, self.bins))
            projection = self.projections[depth]
            projection.add(segment)
            if projection.count % 2:
                return
            segment = projection.recent[-2].then(segment)

    def save(self) -> Tree:
        return {str(depth): projection.save() for depth, projection in enumerate(self.projections)}

    def load(self, saved: Tree) -> None:
        self.projections = [ProjectionSums(self.profiles, self.bins) for _ in saved]
        for depth, projection in enumerate(self.projections):
            projection.load(saved[str(depth)])
