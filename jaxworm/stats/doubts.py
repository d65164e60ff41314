"""A warning: its text for the reader, and its kind for the code."""

import math
from enum import StrEnum
from typing import Self


class Kind(StrEnum):
    TOO_SHORT = "too short"  # more steps will cure it
    UNSETTLED = "unsettled"  # the chains drift or disagree; more steps may cure it
    STUCK = "stuck"  # something has not moved that should have
    SIGN = "sign"  # the fermion sign is lost
    NO_HEADWAY = "no headway"  # a run toward target_error has given up
    OTHER = "other"


class Doubt(str):
    """A reason not to trust a result, with the remedy. To users it is a plain string."""

    kind: Kind

    def __new__(cls, text: str, kind: Kind = Kind.OTHER) -> Self:
        doubt = super().__new__(cls, text)
        doubt.kind = kind
        return doubt

    def at(self, place: str) -> "Doubt":
        """The same doubt, said of one part of a result."""
        return Doubt(f"{place}: {self}", self.kind)


def too_short(sequel: str, factor: float, otherwise: str = "") -> Doubt:
    """``factor`` is about how many times as long it should be. ``otherwise`` is another cure."""
    rounded = float(f"{math.ceil(max(factor, 2)):.2g}")
    advice = f"Run about {rounded:,.0f} times as long{', or ' * bool(otherwise)}{otherwise}."
    return Doubt(f"The run is too short{sequel} {advice}", Kind.TOO_SHORT)


def kind_of(warning: str) -> Kind:
    return warning.kind if isinstance(warning, Doubt) else Kind.OTHER
