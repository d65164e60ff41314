"""The ground-state energy from ratios of partition functions: the paper's Method II.

With one β for all rungs of a climb the sum from the empty lattice telescopes, so only the target
sector has to be cold. A second climb at β/2 bounds what is left (see ``analysis.cooling``), and β
doubles while that bound matters.
"""

from itertools import pairwise

import numpy as np

from jaxworm.base.memory import available_bytes, size_text
from jaxworm.job import Job
from jaxworm.keys.refusals import refusal
from jaxworm.result import Result
from jaxworm.sampling.study import Resources
from jaxworm.stats import trust
from jaxworm.stats.series import Series
from jaxworm.worm.analysis import cooling, sign
from jaxworm.worm.driver.simulation import chain_bytes, fits_in_memory
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.studies.climb import Climb
from jaxworm.worm.studies.study import WormStudy, ensemble_of
from jaxworm.worm.studies.temperatures import cold_beta, on_grid
from jaxworm.worm.studies.verdict import Verdict

WARMER_SHARE = 0.3  # the steps of the climb at β/2, relative to that at β
MAX_CLIMBS = 12


class Ladder(WormStudy):
    def __init__(self, job: Job, resources: Resources) -> None:
        super().__init__(job, resources)
        self.signed = not sign.is_one(ensemble_of(job, 1.0))
        if job.degeneracy > 1 and not self.signed:
            problem = "without a sign the ground state is unique (Perron and Frobenius)"
            raise refusal("degeneracy", job.degeneracy, problem, "Drop it.")
        beta = job.beta or cold_beta(job, self.signed)
        # A third climb shows whether the entropy has settled on a degeneracy.
        betas = [on_grid(beta / part, job) for part in ((4, 2, 1) if self.signed else (2, 1))]
        if len(set(betas)) < len(betas):
            raise refusal("beta", beta, "has too few time slices to be halved", "Raise it.")
        self.plan["betas"], self.first_beta = betas, betas[-1]

    def check_size(self) -> None:
        """First a lower bound from the smallest rung, since listing a vast ladder takes minutes."""
        job, rungs = self.job, sum(number for number, _ in self.job.windows)
        smallest = ensemble_of(job, self.first_beta, windows=((0, 1),) * job.model.species)
        needed = rungs * self.resources.chains * chain_bytes(smallest)
        if needed > (free := available_bytes()):
            problem = (
                f"a ladder of {rungs:,} rungs needs at least {size_text(needed)} of memory, "
                f"and {size_text(free)} is free"
            )
            raise refusal("particles", job.particles, problem, "Lower them, or set method to fit.")
        super().check_size()

    def _climb(self, beta: float) -> Climb:
        fitted = self.job.method == "ratio" and beta >= self.first_beta
        return Climb(self, beta, self.signed, fitted)

    def _climbs(self) -> list[Climb]:
        return [self._climb(beta) for beta in self.plan["betas"]]

    def ensembles(self) -> dict[str, tuple[Ensemble, bool]]:
        return {name: x for climb in self._climbs() for name, x in climb.ensembles().items()}

    def _verdicts(self) -> list[Verdict]:
        verdicts: list[Verdict] = []
        free = [(climb, climb.free_energy()) for climb in self._climbs()]
        for (warmer, before), (climb, now) in pairwise(free):
            if before is None or now is None:
                continue
            # β (F(β) − F(β/2)), also if an odd number of slices could not be halved exactly.
            entropy = ((now - before) / (1 / warmer.beta - 1 / climb.beta)).estimate()
            remainder = cooling.remainder(entropy, self.job.degeneracy)
            may_be_degenerate = self.signed and self.job.degeneracy == 1
            if may_be_degenerate and verdicts and verdicts[-1].beta == warmer.beta:
                remainder = cooling.plateau(entropy, verdicts[-1].entropy) or remainder
            warnings = warmer.warnings() + climb.warnings()
            verdicts.append(Verdict(climb.beta, now.estimate(), entropy, remainder, warnings))
        return verdicts

    def _should_cool(self) -> bool:
        if self.job.beta or len(self.plan["betas"]) >= MAX_CLIMBS:
            return False
        beta, verdicts = self.plan["betas"][-1], self._verdicts()
        if not verdicts or (top := verdicts[-1]).beta != beta:
            return False
        degeneracy = top.remainder.degeneracy
        # An entropy that may be noise needs more steps, and not a larger β.
        significant = top.entropy.mean - 2.5 * top.entropy.error > np.log(degeneracy)
        rest = cooling.largest_rest(top.entropy.mean, degeneracy)
        average_sign = (self._climb(beta).average_sign() or Series(0)).estimate()
        colder = [ensemble for ensemble, _ in self._climb(2 * beta).ensembles().values()]
        return (
            significant
            and rest > beta * top.free_energy.error + 1e-9
            # Doubling β about squares the sign.
            and average_sign.mean**2 > 2 * average_sign.error
            and fits_in_memory(colder, self.resources)
        )

    def revise(self) -> dict[str, float]:
        if self._should_cool():
            self.plan["betas"] = [*self.plan["betas"], 2 * self.plan["betas"][-1]]
            return {}
        coldest = self._climbs()[::-1][: 3 if self.signed else 2]
        return {
            name: share * WARMER_SHARE**depth
            for depth, climb in enumerate(coldest)
            for name, share in climb.shares().items()
        }

    def conclude(self, complete: bool) -> Result:
        verdicts = self._verdicts()
        if not verdicts:
            warnings = [text for climb in self._climbs()[1::-1] for text in climb.warnings()]
            return Result(self.job, {}, self.steps, trust.condensed(warnings))
        best = min(
            verdicts, key=lambda v: (v.ground_energy.error * (3 if v.warnings else 1), -v.beta)
        )
        climb = self._climb(best.beta)
        warnings, notes = best.remarks(self.job, self.signed)
        found = {"ground_energy": best.ground_energy, "free_energy": best.free_energy}
        if self.job.model.fermions:
            found["sign"] = (climb.average_sign() or Series(1)).estimate()
            notes += [] if self.signed else [sign.ONE_BY_THEOREM]
        temperatures = [
            {"beta": v.beta, "free_energy": v.free_energy, "entropy": v.entropy}
            | {"ground_energy": v.ground_energy}
            for v in verdicts
        ]
        return Result(
            self.job,
            found,
            self.steps,
            trust.condensed([*warnings, *best.warnings]),
            tuple(notes),
            tables=climb.tables() | {"temperatures": temperatures} if complete else {},
            systematic={"ground_energy": best.remainder.error / best.beta},
        )
