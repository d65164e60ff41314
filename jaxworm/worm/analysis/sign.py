"""Whether the fermion sign allows an answer."""

import math

from jaxworm.base import thresholds
from jaxworm.physics.sign import is_sign_free
from jaxworm.stats.doubts import Doubt, Kind
from jaxworm.stats.estimate import Estimate
from jaxworm.worm.ensemble import Ensemble

ONE_BY_THEOREM = "The sign is 1 by theorem: no permutation of these worldlines is odd."


def is_one(ensemble: Ensemble) -> bool:
    return is_sign_free(ensemble.model, ensemble.windows)


def is_resolved(sign: Estimate) -> bool:
    return bool(sign.mean > thresholds.MIN_SIGN_ERRORS * sign.error)


def unresolved_warning(sign: Estimate, steps: int, seconds: float) -> Doubt:
    """With the time to measure the sign to 10%, were it as large as the data allow."""
    largest = max(sign.mean, 0) + 2 * sign.error
    factor = max(2, math.ceil((10 * sign.error / largest) ** 2)) if largest else 100
    return Doubt(
        f"The average sign, {sign}, cannot be told from zero, so no fermion value is given. "
        f"To know it to 10% would take at least {factor} times this run ({factor * steps:.0e} "
        f"steps, {factor * seconds:.0f} s), and far more if it is much smaller than its error. "
        "It falls exponentially with beta: lower beta or the number of particles.",
        Kind.SIGN,
    )
