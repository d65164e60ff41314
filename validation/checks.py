"""One comparison, and the rule that judges it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import jaxworm as jw
from jaxworm.base.warnings import WarningKind, kind_of
from validation.published import printed

SIGMAS = 4
# A row without a bound of its own agrees only if its error is at most this share of the reference,
# or so many times the reference's own error.
TELLING_SHARE, TELLING_ERRORS = 0.03, 2


class Verdict(Enum):
    """From the mildest to the worst."""

    AGREES = "agrees"
    DOUBTFUL = "agrees, but untrusted"
    IMPRECISE = "consistent, but imprecise"
    WITHIN = "within its limits"
    SHOWN = "nothing to compare with"
    EXPLAINED = "differs, explained"
    DISPUTED = "differs from a published estimate"
    REFUSED = "marked untrusted"
    SIGN_LOST = "the worm loses its sign"
    MISSING = "not run"
    UNFINISHED = "unfinished"
    SHORT = "short of its error bound"
    UNTRUSTED = "untrusted"
    DISAGREES = "disagrees"

    @property
    def severity(self) -> int:
        return list(Verdict).index(self)

    @property
    def fails(self) -> bool:
        return self.severity >= Verdict.MISSING.severity

    @property
    def markdown(self) -> str:
        return f"**{self.value}**" if self.fails else self.value


def z_score(first: jw.Estimate, second: jw.Estimate, rounding: float = 0.0) -> float:
    """The difference beyond the rounding, in units of the combined error."""
    difference = first.mean - second.mean
    if abs(difference) <= rounding + 1e-12:
        return 0.0
    error = math.hypot(first.error, second.error)
    return math.copysign((abs(difference) - rounding) / error if error else math.inf, difference)


@dataclass(frozen=True)
class Check:
    """Ours is compared with ``exact``, else ``other``, else ``limits``, else ``paper``."""

    case: str
    quantity: str
    ours: jw.Estimate | None
    exact: float | None = None
    other: jw.Estimate | None = None  # an independent estimate
    limits: tuple[float, float] | None = None  # between which the true value lies
    paper: str | jw.Estimate | None = None
    rounding: float = 0.0  # of the exact value
    bound: float | None = None  # on our error
    sigmas: float = SIGMAS
    explanation: str = ""  # why ours need not agree
    dispute: str = ""  # why ``other`` cannot decide whether ours is right
    paper_explanation: str = ""  # why the paper's value need not agree with the exact one
    warnings: tuple[str, ...] = ()  # the warnings of the result
    may_refuse: bool = False  # whether to be marked untrusted is an answer
    needs_trust: bool = False  # whether it is a failure
    started: bool = True
    finished: bool = True

    @property
    def paper_estimate(self) -> jw.Estimate | None:
        return printed(self.paper) if isinstance(self.paper, str) else self.paper

    @property
    def reference(self) -> jw.Estimate | None:
        exact, nearest = None if self.exact is None else jw.Estimate(self.exact, 0), None
        if self.limits and self.ours:
            nearest = jw.Estimate(min(max(self.ours.mean, self.limits[0]), self.limits[1]), 0)
        return exact or self.other or nearest or self.paper_estimate

    @property
    def z(self) -> float | None:
        if self.ours is None or self.reference is None:
            return None
        return z_score(self.ours, self.reference, self.rounding)

    @property
    def is_imprecise(self) -> bool:
        """Whether our error is too large for an agreement to mean much."""
        if self.bound or self.limits or self.ours is None or self.reference is None:
            return False
        share, own = TELLING_SHARE * abs(self.reference.mean), self.reference.error
        return bool(self.ours.error > max(share, TELLING_ERRORS * own))

    @property
    def sign_is_lost(self) -> bool:
        kinds = WarningKind.SIGN, WarningKind.SIGN_LIMITS_BETA
        return any(kind_of(warning) in kinds for warning in self.warnings)

    @property
    def paper_z(self) -> float | None:
        if self.paper_estimate is None or self.exact is None:
            return None
        return z_score(self.paper_estimate, jw.Estimate(self.exact, 0), self.rounding)

    @property
    def verdict(self) -> Verdict:
        # Written so that NaN fails.
        differs = self.z is not None and not abs(self.z) <= self.sigmas
        paper_differs = self.paper_z is not None and not abs(self.paper_z) <= SIGMAS
        wide = self.ours is None or not self.ours.error <= (self.bound or 1e300)
        if not self.started:
            return Verdict.MISSING
        if not self.finished:
            return Verdict.UNFINISHED
        if self.may_refuse and self.warnings and (differs or wide):
            return Verdict.SIGN_LOST if self.sign_is_lost else Verdict.REFUSED
        # Only an estimate can be disputed, and only by a number.
        disputed = self.dispute and self.reference is self.other and math.isfinite(self.z or 0)
        excused = self.explanation or disputed
        if (differs and not excused) or (paper_differs and not self.paper_explanation):
            return Verdict.DISAGREES
        if wide:
            return Verdict.SHORT
        if self.warnings and self.needs_trust and not self.may_refuse:
            return Verdict.UNTRUSTED
        if self.sign_is_lost:
            return Verdict.SIGN_LOST
        if differs or paper_differs:
            return Verdict.DISPUTED if disputed else Verdict.EXPLAINED
        if self.z is None:
            return Verdict.SHOWN
        if self.is_imprecise:
            return Verdict.IMPRECISE
        if self.warnings:
            return Verdict.DOUBTFUL
        return Verdict.WITHIN if self.limits else Verdict.AGREES


def derived(
    case: str, quantity: str, ours: jw.Estimate | None, parts: Sequence[Check], **known: Any
) -> Check:
    """A value that is computed from other rows, and shares their warnings."""
    return Check(
        case,
        quantity,
        ours,
        warnings=tuple(warning for part in parts for warning in part.warnings),
        may_refuse=any(part.may_refuse for part in parts),
        started=all(part.started for part in parts),
        finished=all(part.finished for part in parts),
        **known,
    )


def signed_sum(
    case: str, quantity: str, parts: Sequence[Check], signs: Sequence[int], **known: Any
) -> Check:
    """Of independent rows, if all have a value."""
    found, total = [part.ours for part in parts if part.ours], None
    if len(found) == len(parts):
        mean = sum(sign * x.mean for sign, x in zip(signs, found, strict=True))
        total = jw.Estimate(mean, math.hypot(*(x.error for x in found)))
    return derived(case, quantity, total, parts, **known)
