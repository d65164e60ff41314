"""A warning: its text for the reader, and its kind for the code."""

import math
from enum import StrEnum
from typing import Self


class WarningKind(StrEnum):
    TOO_SHORT = "too short"  # more steps will cure it
    UNSETTLED = "unsettled"  # the chains drift or disagree; more steps may cure it
    STUCK = "stuck"  # something has not moved that should have
    SIGN = "sign"  # the fermion sign is lost
    SIGN_LIMITS_BETA = "sign limits beta"  # it is known, but would be lost if colder
    NO_HEADWAY = "no headway"  # a run toward target_error has given up
    OTHER = "other"


class RunWarning(str):
    """A reason not to trust a result, with the remedy. To users it is a plain string."""

    kind: WarningKind

    def __new__(cls, text: str, kind: WarningKind = WarningKind.OTHER) -> Self:
        warning = super().__new__(cls, text)
        warning.kind = kind
        return warning

    def at(self, place: str) -> "RunWarning":
        """The same warning, said of one part of a result."""
        return RunWarning(f"{place}: {self}", self.kind)


def too_short(sequel: str, factor: float, otherwise: str = "") -> RunWarning:
    """``factor`` is about how many times as long it should be. ``otherwise`` is another cure."""
    rounded = float(f"{math.ceil(max(factor, 2)):.2g}")
    advice = f"Run about {rounded:,.0f} times as long{', or ' * bool(otherwise)}{otherwise}."
    return RunWarning(f"The run is too short{sequel} {advice}", WarningKind.TOO_SHORT)


def as_warning(text: str) -> RunWarning:
    return text if isinstance(text, RunWarning) else RunWarning(text)


def kind_of(text: str) -> WarningKind:
    return as_warning(text).kind
