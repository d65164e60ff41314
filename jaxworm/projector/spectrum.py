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
import scipy.linalg

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats
from jaxworm.base.warnings import too_short
from jaxworm.projector import ancestry, verdict
from jaxworm.projector.interface import Basis
from jaxworm.projector.projection import Projection
from jaxworm.projector.verdict import ENERGY, Verdict
from jaxworm.stats import Estimate

JUDGED = 4  # of the levels, the lowest so many. The rest can only be rivals
SAME_LEVEL = 1e-7  # what rounding leaves of a difference that symmetry forbids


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

    @property
    def falls_ever_faster(self) -> bool:
        """As it does while a lower state, which it hardly overlaps, begins to take over."""
        if len(self.energies) < 3:
            return False
        first, second, last = self.energies[-3:]
        before = max(first.mean - second.mean, 0)
        return bool(second.mean - last.mean > before + thresholds.RIVAL_ERRORS * last.error)


def _ceiling(energy: Estimate) -> float:
    """A level does not win by being noisy."""
    return float(energy.mean + 2 * energy.error)


def _leading(matrix: Floats, least: float) -> Floats:
    """The eigenvectors that have this share of the largest eigenvalue, scaled to make it 1."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > max(least * values.max(initial=0), 0)
    return vectors[:, kept] / np.sqrt(values[kept])


def _total(projection: Projection, column: int, basis: Basis) -> Floats:
    """One of the matrices, over all bins, and with every symmetry that its mean has."""
    total = projection.sums["matrices"][:, :, column].sum(axis=(0, 1))
    return basis.symmetrized(total + total.T)


def _levels(projections: Sequence[Projection], depth: int, basis: Basis) -> list[Level]:
    """By the vectors of this depth, and the likeliest to be lowest first."""
    columns = ancestry.UNSIGNED, ancestry.BEFORE, ancestry.AFTER
    start, before, after = (_total(projections[depth], column, basis) for column in columns)
    vectors = _leading(start, thresholds.DEPENDENT)
    vectors = vectors @ _leading(vectors.T @ before @ vectors, thresholds.DECAYED)
    growths, mixing = np.linalg.eigh(vectors.T @ after @ vectors)
    levels, ends = [], np.flatnonzero(np.diff(growths) > SAME_LEVEL) + 1
    for own in np.split(vectors @ mixing, ends, axis=1):
        along = [projection.along(own) for projection in projections] if own.size else []
        if known := list(takewhile(lambda each: each.has_energy, along)):
            levels.append(Level(own, along, [each.energy.estimate() for each in known]))
    return sorted(levels, key=lambda level: min(map(_ceiling, level.energies)))


def _lowest(levels: list[Level]) -> tuple[Level, Verdict] | None:
    likely = levels[:JUDGED]
    judged = [(level, found) for level in likely if (found := verdict.judge(level.projections))]
    return min(judged, key=lambda each: _ceiling(each[1].estimates[ENERGY]), default=None)


def _has_decayed(rival: Level, lowest: Level) -> bool:
    """A lower state in it would keep its weight from falling so far behind."""
    both = zip(rival.projections, lowest.projections[: len(lowest.energies)], strict=False)
    return any(_ceiling(own.sign) < thresholds.DECAYED * best.sign.mean for own, best in both)


def _mixtures(
    lowest: Level, rival: Level, chosen: Projection, reference: int, vertices: Floats
) -> Iterator[Projection]:
    """Noise turns the vectors of like symmetry into each other, by its size over their gap."""
    coupling = rival.vectors.T @ vertices @ lowest.vectors
    if rival.vectors.shape == lowest.vectors.shape and abs(coupling).max() > SAME_LEVEL:
        one, other = (x.energies[: reference + 1][-1] for x in (lowest, rival))
        noise = thresholds.RIVAL_ERRORS * np.hypot(one.error, other.error)
        most = min(noise / (abs(other.mean - one.mean) + 1e-300), np.pi / 2)
        partners = rival.vectors @ scipy.linalg.polar(coupling)[0]
        for angle in most * np.array([-1, -0.5, 0.5, 1]):
            yield chosen.along(np.cos(angle) * lowest.vectors + np.sin(angle) * partners)


def judge(projections: Sequence[Projection], basis: Basis) -> tuple[Verdict, Floats] | None:
    """The verdict on the lowest level, and its vectors. None while that has no estimate."""
    if not projections or projections[0].histories < thresholds.FEWEST_HISTORIES:
        return None
    best, reference = _lowest(levels := _levels(projections, 0, basis)), 0
    if best and (depth := best[1].chosen.depth - 1) > 0:  # like symmetries part better there
        later = _levels(projections, depth, basis)
        if better := _lowest(later):
            best, levels, reference = better, later, depth
    if best is None:
        return None
    lowest, found = best
    rivals = [x for x in levels if x is not lowest and not _has_decayed(x, lowest)]
    if any(rival.falls_ever_faster for rival in rivals):
        found.warnings.append(too_short(": another level is still falling, and may end lower.", 4))

    energy, chosen = found.estimates[ENERGY].mean, projections[found.chosen.depth]
    vertices = _total(chosen, ancestry.SIGNED, basis)
    others = [y for x in rivals[:JUDGED] for y in _mixtures(lowest, x, chosen, reference, vertices)]
    others += [
        x.projections[: len(x.energies)][: chosen.depth + 1][-1] for x in rivals if x.floor < energy
    ]
    estimates = {}
    for name, own in found.estimates.items():
        shifts = [abs(x.estimates[name].mean - own.mean) for x in others if x.sign_is_resolved]
        shifts = [energy - rival.floor for rival in rivals] if name == ENERGY else shifts
        rest = max([0, *shifts]) / thresholds.RIVAL_ERRORS
        estimates[name] = Estimate(own.mean, np.hypot(own.error, rest), own.tau)
    return found._replace(estimates=estimates), lowest.vectors
