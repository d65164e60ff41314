"""Find the lowest level, where the walkers are measured against several trial states.

The signed sums are then matrices, between a trial state at the start of a history and one later.
Their generalized eigenvectors tell the levels apart, whatever their symmetry, as in Ceperley and
Bernu, J. Chem. Phys. 89, 6316 (1988). Along one level's vectors the sums are numbers again, and
are judged as those of a single trial state are. What a rival level may change goes into the error.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from itertools import combinations_with_replacement, pairwise, takewhile
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats
from jaxworm.base.warnings import too_short
from jaxworm.projector import ancestry, verdict
from jaxworm.projector.interface import Basis
from jaxworm.projector.projection import Projection
from jaxworm.projector.replicas import Forms
from jaxworm.projector.verdict import ENERGY, Verdict
from jaxworm.stats import Estimate

JUDGED = 4  # of the levels, the lowest so many. The rest can only be rivals
SAME_LEVEL = 1e-7  # what rounding leaves of a difference that symmetry forbids


class Level(NamedTuple):
    vectors: Floats  # [trial state, vector]: several, if symmetry makes it degenerate
    kets: Floats  # the same, for the start of a history alone
    shares: Floats | None  # [ket, vector], of the kets of the forms, if those span it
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
    values, vectors = np.linalg.eigh(matrix + matrix.T)
    kept = values > max(least * values.max(initial=0), 0)
    return vectors[:, kept] / np.sqrt(values[kept])


def _total(projection: Projection, column: int, basis: Basis) -> Floats:
    """One of the matrices, over all bins, and with every symmetry of H."""
    return basis.symmetrized(projection.sums["matrices"][:, :, column].sum(axis=(0, 1)))


def _shares(kets: Floats, before: Floats, forms: Forms | None) -> Floats | None:
    if forms is None:
        return None
    overlaps = forms.kets.T @ before
    shares = np.asarray(np.linalg.lstsq(overlaps @ forms.kets, overlaps @ kets)[0], np.float64)
    spanned = np.trace(shares.T @ overlaps @ kets) / np.trace(kets.T @ before @ kets)
    return shares if thresholds.SPANNED < spanned < 1 / thresholds.SPANNED else None


def _levels(
    projections: Sequence[Projection], depth: int, basis: Basis, forms: Forms | None
) -> list[Level]:
    """By the vectors of this depth, and the likeliest to be lowest first."""
    columns = ancestry.UNSIGNED, ancestry.BEFORE, ancestry.AFTER
    start, before, after = (_total(projections[depth], column, basis) for column in columns)
    vectors = _leading(start, thresholds.DEPENDENT)
    vectors = vectors @ _leading(vectors.T @ before @ vectors, thresholds.DECAYED)
    growths, mixing = np.linalg.eigh(vectors.T @ (after + after.T) @ vectors)
    vectors, levels = vectors @ mixing, []
    ends = np.flatnonzero(np.diff(growths) > SAME_LEVEL) + 1
    for places in np.split(np.arange(len(growths)), ends) if len(growths) else ():
        # The walkers blur the first trial state and not the last, so the matrices are not quite
        # symmetric. The energy does not feel that to first order; a profile would.
        own, rest = vectors[:, places], np.delete(vectors, places, axis=1)
        residual = rest.T @ (after - growths[places[0]] * before)
        kets = own - rest @ np.linalg.lstsq(residual @ rest, residual @ own)[0]
        shares = _shares(kets, before, forms)
        along = [_along(projection, own, shares, forms) for projection in projections]
        if known := list(takewhile(lambda each: each.has_energy, along)):
            levels.append(Level(own, kets, shares, along, [x.energy.estimate() for x in known]))
    return sorted(levels, key=lambda level: min(map(_ceiling, level.energies)))


def _along(
    projection: Projection, vectors: Floats, shares: Floats | None, forms: Forms | None
) -> Projection:
    return projection.along(vectors, forms.mixing(shares) if forms and shares is not None else None)


def _lowest(levels: list[Level]) -> tuple[Level, Verdict] | None:
    likely = levels[:JUDGED]
    judged = [(level, found) for level in likely if (found := verdict.judge(level.projections))]
    return min(judged, key=lambda each: _ceiling(each[1].estimates[ENERGY]), default=None)


def _has_decayed(rival: Level, lowest: Level) -> bool:
    """A lower state in it would keep its weight from falling so far behind."""
    both = zip(rival.projections, lowest.projections[: len(lowest.energies)], strict=False)
    return any(_ceiling(own.sign) < thresholds.DECAYED * best.sign.mean for own, best in both)


def _partners(one: Level, other: Level, vertices: Floats) -> Floats | None:
    """The rotation that aligns the other's vectors with those of the first, if of like symmetry."""
    coupling = other.vectors.T @ (vertices + vertices.T) @ one.vectors
    alike = other.vectors.shape == one.vectors.shape and abs(coupling).max() > SAME_LEVEL
    return scipy.linalg.polar(coupling)[0] if alike else None


class Spectrum:
    """``forms`` are those that the profiles have been summed with."""

    def __init__(self, projections: list[Projection], basis: Basis, forms: Forms | None) -> None:
        self.projections, self.basis, self.forms = projections, basis, forms
        self.levels: list[Level] = []
        self.reference = 0  # the depth that gave their vectors
        if projections and projections[0].histories >= thresholds.FEWEST_HISTORIES:
            self.levels = _levels(projections, 0, basis, forms)
        self.best = _lowest(self.levels)
        if self.best and (depth := self.best[1].chosen.depth - 1) > 0:
            later = _levels(projections, depth, basis, forms)  # like symmetries part better there
            if better := _lowest(later):
                self.best, self.levels, self.reference = better, later, depth

    @cached_property
    def _vertices(self) -> Floats:
        """A matrix that joins any two levels of like symmetry."""
        assert self.best is not None
        return _total(self.projections[self.best[1].chosen.depth], ancestry.SIGNED, self.basis)

    @cached_property
    def _rivals(self) -> list[Level]:
        assert self.best is not None
        lowest = self.best[0]
        return [x for x in self.levels if x is not lowest and not _has_decayed(x, lowest)]

    @cached_property
    def _unsigned(self) -> Estimate:
        """The energy of the weights without their signs. No level at all lies below it."""
        assert self.best is not None
        return self.projections[self.best[1].chosen.depth].energy.estimate()

    def _floor(self, rival: Level) -> float:
        least = self._unsigned.mean - thresholds.RIVAL_ERRORS * self._unsigned.error
        return max(rival.floor, float(least))

    def _is_undercut(self, energy: Estimate, states: int, depth: int) -> bool:
        """Whether all trial states together, which need no vectors, fall more slowly than this."""
        traces = (projection.along(np.eye(states)) for projection in self.projections[depth:])
        means = (x.energy.estimate() for x in takewhile(lambda each: each.has_energy, traces))
        limit = thresholds.RIVAL_ERRORS
        return any(energy.mean - x.mean > limit * np.hypot(x.error, energy.error) for x in means)

    def _mixtures(self, lowest: Level, rival: Level, chosen: Projection) -> Iterator[Projection]:
        """Noise turns the vectors of like symmetry into each other, by its size over their gap."""
        if (turn := _partners(lowest, rival, self._vertices)) is None:
            return
        one, other = (x.energies[: self.reference + 1][-1] for x in (lowest, rival))
        noise = thresholds.RIVAL_ERRORS * np.hypot(one.error, other.error)
        most = min(noise / (abs(other.mean - one.mean) + 1e-300), np.pi / 2)
        for angle in most * np.array([-1, -0.5, 0.5, 1]):
            cos, sin, shares = np.cos(angle), np.sin(angle) * turn, None
            if lowest.shares is not None and rival.shares is not None:
                shares = cos * lowest.shares + rival.shares @ sin
            yield _along(chosen, cos * lowest.vectors + rival.vectors @ sin, shares, self.forms)

    def verdict(self) -> tuple[Verdict, Floats] | None:
        """On the lowest level, with its vectors. None while that has no estimate."""
        if self.best is None:
            return None
        (lowest, found), rivals = self.best, self._rivals
        warnings = list(found.warnings)
        if any(rival.falls_ever_faster for rival in rivals):
            warnings.append(too_short(": another level is still falling, and may end lower.", 4))
        energy, chosen = found.estimates[ENERGY].mean, self.projections[found.chosen.depth]
        if self._is_undercut(found.estimates[ENERGY], len(lowest.vectors), chosen.depth):
            warnings.append(too_short(" to single out a lower level that the walkers hold.", 4))
        depths = [energy - self._floor(rival) for rival in rivals]
        if omissions := self.basis.omissions(float(energy)):
            if (room := energy - self._unsigned.mean) * chosen.time > thresholds.KEPT_SIGN:
                warnings += omissions
            else:
                depths.append(room)

        others = [y for x in rivals[:JUDGED] for y in self._mixtures(lowest, x, chosen)]
        close = [x for x in rivals if self._floor(x) < energy]
        last = [x.projections[: len(x.energies)][: chosen.depth + 1][-1] for x in close]
        if found.chosen.matrix_elements and not all(x.matrix_elements for x in last):
            warnings.append(too_short(" to tell apart levels whose profiles may differ.", 4))
        resolved, estimates = [x.estimates for x in others + last if x.sign_is_resolved], {}
        for name, own in found.estimates.items():
            shifts = [abs(x[name].mean - own.mean) for x in resolved if name in x]
            rest = reduce(np.maximum, depths if name == ENERGY else shifts, 0.0)
            error = np.hypot(own.error, rest / thresholds.RIVAL_ERRORS)
            estimates[name] = Estimate(own.mean, error, own.tau)
        return found._replace(estimates=estimates, warnings=warnings), lowest.vectors

    def next_forms(self, most: int) -> Forms | None:
        """For so many of the lowest levels, unless the present forms span all that may win."""
        if self.best is None:
            return None
        lowest, found = self.best
        energy = found.estimates[ENERGY].mean
        levels = [lowest, *self._rivals][:most]
        if all(x.shares is not None for x in levels if x is lowest or self._floor(x) < energy):
            return None
        kets = np.hstack([level.kets for level in levels])
        ends = np.cumsum([level.kets.shape[1] for level in levels])
        places, matrices = np.split(np.eye(ends[-1]), ends[:-1], axis=1), []
        for a, b in combinations_with_replacement(range(len(levels)), 2):
            own = np.eye(places[a].shape[1])
            turn = own if a == b else _partners(levels[a], levels[b], self._vertices)
            if turn is not None:
                half = places[b] @ turn @ places[a].T
                matrices.append((half + half.T) / 2)
        return Forms(kets, np.array(matrices))
