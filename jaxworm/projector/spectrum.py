"""Find the lowest level, where the walkers are measured against several trial states.

The signed sums are then matrices, between a trial state at the start of a history and one later.
Their generalized eigenvectors tell the levels apart, whatever their symmetry, as in Ceperley and
Bernu, J. Chem. Phys. 89, 6316 (1988). Along one level's vectors the sums are numbers again, and
are judged as those of a single trial state are. What a rival level may change goes into the error.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats
from jaxworm.projector import ancestry, verdict
from jaxworm.projector.interface import Basis
from jaxworm.projector.projection import Projection
from jaxworm.projector.verdict import ENERGY, Verdict
from jaxworm.stats import Estimate

JUDGED = 4  # of the levels, the lowest so many. The rest can only be rivals


class Level(NamedTuple):
    vectors: Floats  # [trial state, vector]: several, if symmetry makes it degenerate
    projections: list[Projection]
    energies: list[Estimate]  # at the projection times that have one

    @property
    def floor(self) -> float:
        """What it is above, if a doubling of the time leaves at most twice what it has changed."""
        floor = -np.inf
        for early, late in pairwise(self.energies * (2 if len(self.energies) == 1 else 1)):
            noise = thresholds.RIVAL_ERRORS * late.error
            own = late.mean - noise - 2 * max(early.mean - late.mean, 0)
            floor = own if late.mean + noise < floor else max(floor, own)  # it had only looked flat
        return float(floor)


def _ceiling(energy: Estimate) -> float:
    """A level does not win by being noisy."""
    return float(energy.mean + 2 * energy.error)


def _leading(matrix: Floats, least: float) -> Floats:
    """The eigenvectors that have this share of the largest eigenvalue, scaled to make it 1."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > max(least * values.max(initial=0), 0)
    return vectors[:, kept] / np.sqrt(values[kept])


def _levels(projections: Sequence[Projection], depth: int, basis: Basis) -> Iterator[Level]:
    totals = projections[depth].sums["matrices"].sum(axis=(0, 1))
    columns = ancestry.UNSIGNED, ancestry.BEFORE, ancestry.AFTER
    start, before, after = (basis.symmetrized(x + x.T) for x in totals[list(columns)])
    vectors = _leading(start, thresholds.DEPENDENT)
    vectors = vectors @ _leading(vectors.T @ before @ vectors, thresholds.DECAYED)
    growths, mixing = np.linalg.eigh(vectors.T @ after @ vectors)
    for own in np.split(vectors @ mixing, np.flatnonzero(np.diff(growths) > 1e-7) + 1, axis=1):
        along = [projection.along(own) for projection in projections] if own.size else []
        if known := list(takewhile(lambda each: each.has_energy, along)):
            yield Level(own, along, [each.energy.estimate() for each in known])


def _lowest(levels: list[Level]) -> tuple[Level, Verdict] | None:
    likely = sorted(levels, key=lambda level: min(map(_ceiling, level.energies)))[:JUDGED]
    judged = [(level, found) for level in likely if (found := verdict.judge(level.projections))]
    return min(judged, key=lambda each: _ceiling(each[1].estimates[ENERGY]), default=None)


def _has_decayed(rival: Level, lowest: Level) -> bool:
    """A lower state in it would keep its weight from falling so far behind."""
    both = zip(rival.projections, lowest.projections[: len(lowest.energies)], strict=False)
    return any(_ceiling(own.sign) < thresholds.DECAYED * best.sign.mean for own, best in both)


def judge(projections: Sequence[Projection], basis: Basis) -> tuple[Verdict, Floats] | None:
    """The verdict on the lowest level, and its vectors. None while that has no estimate."""
    if not projections or projections[0].histories < thresholds.FEWEST_HISTORIES:
        return None
    best = _lowest(levels := list(_levels(projections, 0, basis)))
    if best and best[1].chosen.depth > 1:  # a later time mixes like symmetries better
        later = list(_levels(projections, best[1].chosen.depth - 1, basis))
        if better := _lowest(later):
            best, levels = better, later
    if best is None:
        return None
    lowest, found = best
    rests = dict.fromkeys(found.estimates, 0.0)
    for rival in (x for x in levels if x is not lowest and not _has_decayed(x, lowest)):
        if (below := found.estimates[ENERGY].mean - rival.floor) > 0:
            reached = rival.projections[: min(found.chosen.depth + 1, len(rival.energies))]
            known = [projection for projection in reached if projection.sign_is_resolved]
            theirs = known[-1].estimates if known else {}
            shifts = {name: abs(x.mean - found.estimates[name].mean) for name, x in theirs.items()}
            for name, shift in (shifts | {ENERGY: below}).items():
                rests[name] = max(rests[name], float(shift) / thresholds.RIVAL_ERRORS)
    estimates = {
        name: Estimate(own.mean, np.hypot(own.error, rests[name]), own.tau)
        for name, own in found.estimates.items()
    }
    return found._replace(estimates=estimates), lowest.vectors
