"""One comparison, and the rule that judges it."""

import math
from dataclasses import dataclass
from enum import Enum

import jaxworm as jw
from validation.published import printed

SIGMAS = 4


class Verdict(Enum):
    AGREES = "agrees"
    DOUBTFUL = "agrees, but untrusted"
    SHOWN = "nothing to compare with"
    EXPLAINED = "differs, explained"
    REFUSED = "marked untrusted"
    MISSING = "**not run**"
    UNFINISHED = "**unfinished**"
    SHORT = "**short of its error bound**"
    DISAGREES = "**disagrees**"

    @property
    def fails(self) -> bool:
        return self in (Verdict.MISSING, Verdict.UNFINISHED, Verdict.SHORT, Verdict.DISAGREES)


def z_score(first: jw.Estimate, second: jw.Estimate, rounding: float = 0.0) -> float:
    """The difference beyond the rounding, in units of the combined error."""
    difference = first.mean - second.mean
    if abs(difference) <= rounding + 1e-12:
        return 0.0
    error = math.hypot(first.error, second.error)
    return math.copysign((abs(difference) - rounding) / error if error else math.inf, difference)


@dataclass(frozen=True)
class Check:
    """Ours is compared with ``exact``, else with ``other``, else with ``paper``."""

    case: str
    quantity: str
    ours: jw.Estimate | None
    exact: float | None = None
    other: jw.Estimate | None = None  # an independent estimate
    paper: str | jw.Estimate | None = None
    rounding: float = 0.0  # of the exact value
    bound: float | None = None  # on our error
    sigmas: float = SIGMAS
    explanation: str = ""  # why ours need not agree
    paper_explanation: str = ""  # why the paper's value need not agree with the exact one
    doubts: tuple[str, ...] = ()  # the warnings of the result
    may_refuse: bool = False  # whether to be marked untrusted is an answer
    started: bool = True
    finished: bool = True

    @property
    def paper_estimate(self) -> jw.Estimate | None:
        return printed(self.paper) if isinstance(self.paper, str) else self.paper

    @property
    def z(self) -> float | None:
        exact = None if self.exact is None else jw.Estimate(self.exact, 0)
        reference = exact or self.other or self.paper_estimate
        if self.ours is None or reference is None:
            return None
        return z_score(self.ours, reference, self.rounding)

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
        if self.may_refuse and self.doubts and (differs or wide):
            return Verdict.REFUSED
        if (differs and not self.explanation) or (paper_differs and not self.paper_explanation):
            return Verdict.DISAGREES
        if wide:
            return Verdict.SHORT
        if differs or paper_differs:
            return Verdict.EXPLAINED
        if self.z is None:
            return Verdict.SHOWN
        return Verdict.DOUBTFUL if self.doubts else Verdict.AGREES
