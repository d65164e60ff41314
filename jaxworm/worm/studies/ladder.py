"""The ground-state energy from ratios of partition functions: the paper's Method II.

With one β for all rungs of a climb the sum from the empty lattice telescopes, so only the target
sector has to be cold. A second climb at β/2 bounds what is left (see ``analysis.cooling``). The
ladder starts warm, where a climb is soon done, and β doubles while that bound matters.
"""

from itertools import pairwise

import numpy as np

from jaxworm.base.warnings import RunWarning, too_short
from jaxworm.job import Job
from jaxworm.keys.refusals import refusal
from jaxworm.result import Result
from jaxworm.rules.needs import hints
from jaxworm.sampling import devices
from jaxworm.sampling.study import Resources
from jaxworm.stats import Estimate, Series
from jaxworm.worm.analysis import cooling
from jaxworm.worm.analysis.cooling import GroundEstimate
from jaxworm.worm.driver.memory import chain_bytes, check_memory, fits_in_memory
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.studies.analysed import NOT_BEGUN
from jaxworm.worm.studies.climb import Climb
from jaxworm.worm.studies.findings import ONE_BY_THEOREM
from jaxworm.worm.studies.first_beta import cold_beta, energy_bounds, on_grid
from jaxworm.worm.studies.study import WormStudy, ensemble_of

WARMER_SHARE = 0.3  # the steps of the climb at β/2, relative to that at β
WARM_HOPS = 128  # β × the largest hop rate, at most, for the first answer
CHEAP = 2  # the run's steps over those of the last climb's warm-up
# Cooling gives up the warmer climb, so it is done once the remainder is this part of the error.
FORESIGHT = 1 / 4
MAX_CLIMBS = 24


class Ladder(WormStudy):
    """The study of the methods ``ladder`` and ``ratio``."""

    def __init__(self, job: Job, resources: Resources) -> None:
        super().__init__(job, resources)
        self.signed = not job.hamiltonian.is_sign_free(job.windows)
        if job.degeneracy > 1 and not self.signed:
            problem = "without a sign the ground state is unique (Perron and Frobenius)"
            raise refusal("degeneracy", job.degeneracy, problem, "Drop it.")
        # A third climb shows whether the entropy has settled on a degeneracy.
        self.depth = 3 if self.signed else 2
        goal = job.beta or cold_beta(job, self.signed)
        warm = min(WARM_HOPS / ensemble_of(job, goal).hop_rates.max(), cold_beta(job, self.signed))
        count = self.depth + max(int(np.ceil(np.log2(goal / warm))), 0)
        betas = [on_grid(goal / 2**n, job) for n in range(count)]
        if len(set(betas[: self.depth])) < self.depth:
            raise refusal("beta", goal, "has too few time slices to be halved", "Raise it.")
        self.planned = sorted(set(betas))  # to the job's β, or to a guess of a cold one
        self.plan.betas = self.planned[: self.depth]

    def check_size(self) -> None:
        """First a lower bound from the smallest rung, since listing a vast ladder takes minutes."""
        job, rungs = self.job, sum(self.job.numbers)
        smallest = ensemble_of(job, job.beta or self.plan.betas[-1], ((0, 1),) * len(job.numbers))
        needed = rungs * self.resources.chains * chain_bytes(smallest)
        subject = f"particles = {job.particles}: a ladder of {rungs:,} rungs"
        devices.check_memory(needed, 0, subject, "Lower them, or set method to fit.")
        climbs = map(self._climb, self.planned if job.beta else self.plan.betas)
        check_memory([x for climb in climbs for x in climb.ensembles().values()], self.resources)

    def _climb(self, beta: float) -> Climb:
        return Climb(self, beta, self.signed)

    def _climbs(self) -> list[Climb]:
        return [self._climb(beta) for beta in self.plan.betas]

    def ensembles(self) -> dict[str, Ensemble]:
        return {name: x for climb in self._climbs() for name, x in climb.ensembles().items()}

    def _estimates(self) -> list[GroundEstimate]:
        estimates: list[GroundEstimate] = []
        free = [(climb, climb.free_energy()) for climb in self._climbs()]
        for (warmer, before), (climb, now) in pairwise(free):
            if before is None or now is None:
                continue
            # β (F(β) − F(β/2)), also if an odd number of slices could not be halved exactly.
            entropy = ((now - before) / (1 / warmer.beta - 1 / climb.beta)).estimate()
            remainder = cooling.remainder(entropy, self.job.degeneracy)
            may_be_degenerate = self.signed and self.job.degeneracy == 1
            if may_be_degenerate and estimates and estimates[-1].beta == warmer.beta:
                remainder = cooling.plateau(entropy, estimates[-1].entropy) or remainder
            warnings = warmer.warnings() + climb.warnings()
            found = GroundEstimate(climb.beta, now.estimate(), entropy, remainder, warnings)
            estimates.append(found)
        return estimates

    def _colder(self) -> float | None:
        """The β of a further climb, if the sign, the memory and the job allow one."""
        beta = self.plan.betas[-1]
        planned = [other for other in self.planned if other > beta * (1 + 1e-9)]
        if self.job.beta:
            return planned[0] if planned else None
        colder = planned[0] if planned else 2 * beta
        average_sign = (self._climb(beta).average_sign() or Series(0)).estimate()
        # Doubling β about squares the sign.
        if len(self.plan.betas) >= MAX_CLIMBS or average_sign.mean**2 <= 2 * average_sign.error:
            return None
        ensembles = list(self._climb(colder).ensembles().values())
        return colder if fits_in_memory(ensembles, self.resources) else None

    def _wants_cooling(self, estimates: list[GroundEstimate]) -> bool:
        if not estimates or (top := estimates[-1]).beta != self.plan.betas[-1]:
            return False
        names = self._climb(top.beta).ensembles()
        rungs = [x for name in names if (x := self.simulations.get(name))]
        # Toward a β that is surely cold, go on whenever that is cheap beside the run so far.
        cheap = self.steps >= CHEAP * sum(x.warmup.steps for x in rungs) * self.resources.chains
        cheap &= not any(x.path for x in rungs)  # colder, they may be too long to temper
        if top.beta < self.planned[-1] and (cheap or self.job.beta):
            return True
        degeneracy = top.remainder.degeneracy
        # An entropy that may be noise needs more steps, and not a larger β. But without a sign,
        # sound chains lose little by cooling in vain, and much by cooling late.
        errors = 2.5 if self.signed or top.warnings else 1.5
        significant = top.entropy.mean - errors * top.entropy.error > np.log(degeneracy)
        rest = cooling.largest_rest(top.entropy.mean, degeneracy)
        return significant and rest > FORESIGHT * top.beta * top.free_energy.error + 1e-9

    def revise(self) -> dict[str, float]:
        estimates = self._estimates()
        if self._wants_cooling(estimates) and (colder := self._colder()):
            self.plan.betas = [*self.plan.betas, colder]
            return {}
        coldest = self._climbs()[::-1][: self.depth]
        # Only a finished climb shows that the ladder will stay at its β.
        stays = bool(estimates) and estimates[-1].beta == coldest[0].beta
        if self.job.method == "ratio" and stays and (centres := coldest[0].new_centres()):
            self.plan.centres = self.plan.centres | centres
            return {}
        # The warmer climbs serve only the remainder.
        noisy = any(v.remainder.error > v.beta * v.free_energy.error for v in estimates[-1:])
        return {
            name: share * (1 if noisy else WARMER_SHARE) ** depth
            for depth, climb in enumerate(coldest)
            for name, share in climb.shares().items()
        }

    def conclude(self, complete: bool) -> Result:
        estimates, job = self._estimates(), self.job
        unfinished = next((c for c in self._climbs() if c.free_energy() is None), None)
        if not estimates:
            return self._unmeasured((unfinished or self._climbs()[0]).warnings())
        best = min(
            estimates[1 - self.depth :] if job.beta else estimates,
            key=lambda v: (v.ground_energy.error * (3 if v.warnings else 1), -v.beta),
        )
        climb = self._climb(best.beta)
        cools = best.beta < self.plan.betas[-1]
        cools = cools or bool(self._wants_cooling(estimates) and self._colder())
        warnings, notes = best.remarks(job, self.signed, cools)
        if job.beta and estimates[-1].beta < self.planned[-1]:
            warnings += unfinished.warnings()[:1] if unfinished else []
            factor = 2 * job.beta / estimates[-1].beta
            warnings.append(too_short(f" to reach beta = {job.beta:g}.", factor, "lower beta"))
        notes += self.tempering_notes(climb.ensembles())
        found = {"ground_energy": best.ground_energy, "free_energy": best.free_energy}
        if job.hamiltonian.signed:
            found["sign"] = (climb.average_sign() or Series(1)).estimate()
            notes += [] if self.signed else [ONE_BY_THEOREM]
        notes += hints(job)
        temperatures = [
            {"beta": v.beta, "free_energy": v.free_energy, "entropy": v.entropy}
            | {"ground_energy": v.ground_energy}
            for v in estimates
        ]
        # While the ladder cools, more steps do lower the remainder.
        lasting = best.remainder.error / best.beta * (complete or not cools)
        tables = climb.tables() | {"temperatures": temperatures} if complete else {}
        warnings, systematic = warnings + best.warnings, {"ground_energy": lasting}
        return self.result(found, warnings, notes, tables=tables, systematic=systematic)

    def _unmeasured(self, warnings: list[RunWarning]) -> Result:
        """Before the first two climbs are done, all that is known without sampling."""
        low, high = energy_bounds(self.job)
        note = f"No climb is finished. The energy lies between {low:.5g} and {high:.5g}."
        found = {"ground_energy": Estimate((low + high) / 2, (high - low) / 2)}
        notes, systematic = (note, *hints(self.job)), {"ground_energy": (high - low) / 2}
        return self.result(found, warnings or [NOT_BEGUN], notes, systematic=systematic)
