"""What the free energies at β and at β/2 say of the ground state."""

import math
from typing import NamedTuple

from jaxworm.base import thresholds
from jaxworm.job import Job
from jaxworm.stats.doubts import Doubt, Kind
from jaxworm.stats.estimate import Estimate
from jaxworm.worm.analysis import cooling


class Verdict(NamedTuple):
    """What one ladder and the warmer ones before it say."""

    beta: float
    free_energy: Estimate
    entropy: Estimate
    remainder: cooling.Remainder
    warnings: list[Doubt]

    @property
    def ground_energy(self) -> Estimate:
        shift, error, _ = self.remainder
        free = self.free_energy
        return Estimate(
            free.mean + shift / self.beta, math.hypot(free.error, error / self.beta), free.tau
        )

    def remarks(self, job: Job, signed: bool, cools: bool) -> tuple[list[Doubt], list[str]]:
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
            remedy = (
                "Raise beta, or leave it out."
                if job.beta and not cools
                else "Run four times as long."
            )
            if signed and not cools:
                remedy = "The sign limits beta. If the ground state is degenerate, set degeneracy."
            warnings.append(
                Doubt(
                    f"The system is not cold at beta = {beta:g}: the entropy at half that is "
                    f"{entropy}. All that is known is that the ground-state energy lies between "
                    f"{free.mean:.5g} and {free.mean + entropy.mean / beta:.5g}, which the error "
                    f"covers. {remedy}",
                    Kind.TOO_SHORT if cools else Kind.OTHER,
                )
            )
        if (
            entropy.mean + thresholds.LOW_ENTROPY_ERRORS * entropy.error
            < math.log(degeneracy) - 1e-9
        ):
            warnings.append(
                Doubt(
                    f"The entropy, {entropy}, is less than the ln {degeneracy} of the ground "
                    "states alone. Lower degeneracy, or run longer."
                )
            )
        return warnings, notes
