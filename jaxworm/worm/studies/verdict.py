"""What the free energies at β and at β/2 say of the ground state."""

import math
from typing import NamedTuple

from jaxworm.job import Job
from jaxworm.stats.estimate import Estimate
from jaxworm.worm.analysis import cooling


class Verdict(NamedTuple):
    """What one ladder and the warmer ones before it say."""

    beta: float
    free_energy: Estimate
    entropy: Estimate
    remainder: cooling.Remainder
    warnings: list[str]

    @property
    def ground_energy(self) -> Estimate:
        shift, error, _ = self.remainder
        free = self.free_energy
        return Estimate(
            free.mean + shift / self.beta, math.hypot(free.error, error / self.beta), free.tau
        )

    def remarks(self, job: Job, signed: bool) -> tuple[list[str], list[str]]:
        """Warnings and notes on the thermal remainder."""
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
        if entropy.mean - 2 * entropy.error > math.log(degeneracy + 1):
            remedy = "Raise beta, or leave it out." if job.beta else "Run longer."
            if signed:
                remedy = "The sign limits beta. If the ground state is degenerate, set degeneracy."
            warnings.append(
                f"The system is not cold at beta = {beta:g}: the entropy at half that is {entropy}."
                f" All that is known is that the ground-state energy lies between {free.mean:.5g} "
                f"and {free.mean + entropy.mean / beta:.5g}, which the error covers. {remedy}"
            )
        if entropy.mean + 4 * entropy.error < math.log(degeneracy) - 1e-9:
            warnings.append(
                f"The entropy, {entropy}, is less than the ln {degeneracy} of the ground states "
                "alone. Lower degeneracy, or run longer."
            )
        return warnings, notes
