"""How far the free energy F(β) = −ln Z(β)/β still lies below the ground-state energy E₀.

Two temperatures tell. S = β (F(β) − F(β/2)) is the second Rényi entropy at β/2, and

    0 ≤ E₀ − F(β) ≤ S/β

holds for any spectrum. With g ground states, write Z(β/2) = g + y in units of their weight. The
other levels then add at most y² to Z(β), and the most when they are one level. So while
S < ln(g + 1), the rest beyond ln(g)/β is at most ln(1 + y²/g)/β, with S = ln((g + y)²/(g + y²)).
"""

import math
from typing import NamedTuple

from jaxworm.base import thresholds
from jaxworm.base.warnings import RunWarning, WarningKind
from jaxworm.job import Job
from jaxworm.stats import Estimate


class Remainder(NamedTuple):
    """β (E₀ − F) lies within ``shift`` ± ``error``."""

    shift: float
    error: float
    degeneracy: int


def largest_rest(entropy: float, degeneracy: int) -> float:
    """The bound on β (E₀ − F) − ln g."""
    excess = math.exp(min(entropy, 700)) / degeneracy
    if excess <= 1:
        return 0.0
    if excess >= 1 + 1 / degeneracy:
        return math.log(excess)
    # The smaller root of (g + y)² = excess × g × (g + y²).
    g = degeneracy
    y = g * (excess - 1) / (1 + math.sqrt(max(1 - (excess * g - 1) * (excess - 1), 0)))
    return math.log1p(y**2 / g)


def remainder(entropy: Estimate, degeneracy: int) -> Remainder:
    """The middle of the allowed range, and half its width at one error more of entropy.

    The bound rises steeply toward ln(g + 1), so three errors must also cover three of the entropy.
    """
    rest, least = largest_rest(entropy.mean, degeneracy), max(entropy.mean, math.log(degeneracy))
    near, far = (largest_rest(least + n * entropy.error, degeneracy) for n in (1, 3))
    error = max(near / 2, (far - rest / 2) / 3)
    return Remainder(math.log(degeneracy) + rest / 2, error, degeneracy)


def plateau(colder: Estimate, warmer: Estimate) -> Remainder | None:
    """The remainder, if the entropy has settled at ln g for a whole g above 1.

    Levels closer than about 1/β look degenerate. A spread Δ among them lowers the entropy by
    (βΔ/2)², and the lowest lies at most √(g − 1) Δ below their mean. That goes into the error.
    """
    degeneracy = round(math.exp(min(colder.mean, 20)))
    if degeneracy < 2:
        return None
    log_g, spacing = math.log(degeneracy), math.log1p(1 / degeneracy)
    shares = thresholds.PLATEAU_COLDER, thresholds.PLATEAU_WARMER
    for entropy, share in zip((colder, warmer), shares, strict=True):
        near = abs(entropy.mean - log_g) <= share * spacing + 2 * entropy.error
        if entropy.error > thresholds.PLATEAU_ERROR * spacing or not near:
            return None
    # Higher levels raise the entropy and may hide that. The warmer entropy bounds their weight.
    hidden = 2 * largest_rest(warmer.mean + warmer.error, degeneracy)
    deficit = max(log_g - colder.mean + hidden, 0) + colder.error
    hidden_splitting = math.sqrt((degeneracy - 1) * deficit)  # half of its bound
    shift, error, _ = remainder(colder, degeneracy)
    return Remainder(shift, math.hypot(error, hidden_splitting), degeneracy)


class GroundEstimate(NamedTuple):
    """What one ladder and the warmer ones before it say."""

    beta: float
    free_energy: Estimate
    entropy: Estimate
    remainder: Remainder
    warnings: list[RunWarning]

    @property
    def ground_energy(self) -> Estimate:
        shift, error, _ = self.remainder
        free = self.free_energy
        error = math.hypot(free.error, error / self.beta)
        return Estimate(free.mean + shift / self.beta, error, free.tau)

    def remarks(self, job: Job, signed: bool, cools: bool) -> tuple[list[RunWarning], list[str]]:
        """Warnings and notes on the thermal remainder, of a ladder that still ``cools`` or not."""
        beta, free, entropy, (shift, error, degeneracy), _ = self
        notes = [
            f"From the free energy at beta = {beta:g}, with {shift / beta:.2g} ± "
            f"{error / beta:.2g} added for the thermal remainder."
        ]
        if degeneracy > job.degeneracy:
            notes.append(
                f"The entropy has settled at ln {degeneracy}: the ground state is taken to be "
                f"{degeneracy}-fold. If symmetry says so, set degeneracy for a smaller error."
            )
        warnings = []
        if entropy.mean - thresholds.WARM_ERRORS * entropy.error > math.log(degeneracy + 1):
            fixed = job.beta and not cools
            remedy = "Raise beta, or leave it out." if fixed else "Run four times as long."
            kind = WarningKind.TOO_SHORT if cools else WarningKind.OTHER
            if signed and not cools:
                kind = WarningKind.SIGN_LIMITS_BETA
                remedy = "The sign limits beta. If the ground state is degenerate, set degeneracy."
            warnings.append(
                RunWarning(
                    f"The system is not cold at beta = {beta:g}: the entropy at half that is "
                    f"{entropy}. All that is known is that the ground-state energy lies between "
                    f"{free.mean:.5g} and {free.mean + entropy.mean / beta:.5g}, which the error "
                    f"covers. {remedy}",
                    kind,
                )
            )
        highest = entropy.mean + thresholds.LOW_ENTROPY_ERRORS * entropy.error
        if highest < math.log(degeneracy) - 1e-9:
            warnings.append(
                RunWarning(
                    f"The entropy, {entropy}, is less than the ln {degeneracy} of the ground "
                    "states alone. Lower degeneracy, or run longer."
                )
            )
        return warnings, notes
