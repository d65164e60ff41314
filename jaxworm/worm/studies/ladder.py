"""The ground-state energy from ratios of partition functions: the paper's Method II.

With one β for all rungs of a climb the sum from the empty lattice telescopes, so only the target
sector has to be cold. A second climb at β/2 bounds what is left (see ``analysis.cooling``). The
ladder starts warm, where a climb is soon done, and β doubles while that bound matters.
"""

from itertools import pairwise

import numpy as np

from jaxworm.base.memory import available_bytes, size_text
from jaxworm.job import Job
from jaxworm.keys.refusals import refusal
from jaxworm.physics.sign import can_be_projected
from jaxworm.result import Result
from jaxworm.sampling.study import Resources
from jaxworm.stats import trust
from jaxworm.stats.doubts import Doubt, too_short
from jaxworm.stats.estimate import Estimate
from jaxworm.stats.series import Series
from jaxworm.worm.analysis import cooling, sign
from jaxworm.worm.driver.memory import chain_bytes, check_memory, fits_in_memory
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.studies.analysed import NOT_BEGUN
from jaxworm.worm.studies.climb import Climb
from jaxworm.worm.studies.study import WormStudy, ensemble_of
from jaxworm.worm.studies.temperatures import cold_beta, energy_bounds, on_grid
from jaxworm.worm.studies.verdict import Verdict

WARMER_SHARE = 0.3  # the steps of the climb at β/2, relative to that at β
WARM_HOPS = 16  # β × the largest hop rate, at most, for the first answer
CHEAP = 2  # the run's steps over those of the last climb's warm-up
# Cooling gives up the warmer climb, so it is done once the remainder is this part of the error.
FORESIGHT = 1 / 4
MAX_CLIMBS = 24
CHEAPER = "The method projector also applies to this job, and is usually far cheaper."


class Ladder(WormStudy):
    """The study of the methods ``ladder`` and ``ratio``."""

    def __init__(self, job: Job, resources: Resources) -> None:
        super().__init__(job, resources)
        self.signed = not sign.is_one(ensemble_of(job, 1.0))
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
        self.way = sorted(set(betas))  # to the job's β, or to a guess of a cold one
        self.plan.betas = self.way[: self.depth]

    def check_size(self) -> None:
        """First a lower bound from the smallest rung, since listing a vast ladder takes minutes."""
        job, rungs = self.job, sum(number for number, _ in self.job.windows)
        smallest = ensemble_of(job, job.beta or self.plan.betas[-1], ((0, 1),) * job.model.species)
        needed = rungs * self.resources.chains * chain_bytes(smallest)
        if needed > (free := available_bytes()):
            problem = (
                f"a ladder of {rungs:,} rungs needs at least {size_text(needed)} of memory, "
                f"and {size_text(free)} is free"
            )
            raise refusal("particles", job.particles, problem, "Lower them, or set method to fit.")
        climbs = map(self._climb, self.way if job.beta else self.plan.betas)
        check_memory([x for climb in climbs for x in climb.ensembles().values()], self.resources)

    def _climb(self, beta: float) -> Climb:
        return Climb(self, beta, self.signed)

    def _climbs(self) -> list[Climb]:
        return [self._climb(beta) for beta in self.plan.betas]

    def ensembles(self) -> dict[str, Ensemble]:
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

    def _colder(self) -> float | None:
        """The β of a further climb, if the sign, the memory and the job allow one."""
        beta = self.plan.betas[-1]
        planned = [other for other in self.way if other > beta * (1 + 1e-9)]
        if self.job.beta:
            return planned[0] if planned else None
        colder = planned[0] if planned else 2 * beta
        average_sign = (self._climb(beta).average_sign() or Series(0)).estimate()
        # Doubling β about squares the sign.
        if len(self.plan.betas) >= MAX_CLIMBS or average_sign.mean**2 <= 2 * average_sign.error:
            return None
        ensembles = list(self._climb(colder).ensembles().values())
        return colder if fits_in_memory(ensembles, self.resources) else None

    def _wants_cooling(self, verdicts: list[Verdict]) -> bool:
        if not verdicts or (top := verdicts[-1]).beta != self.plan.betas[-1]:
            return False
        names = self._climb(top.beta).ensembles()
        warming = sum(x.warmup.steps for name in names if (x := self.simulations.get(name)))
        # Toward a β that is surely cold, go on whenever that is cheap beside the run so far.
        cheap = self.steps >= CHEAP * warming * self.resources.chains
        if top.beta < self.way[-1] and (cheap or self.job.beta):
            return True
        degeneracy = top.remainder.degeneracy
        # An entropy that may be noise needs more steps, and not a larger β.
        significant = top.entropy.mean - 2.5 * top.entropy.error > np.log(degeneracy)
        rest = cooling.largest_rest(top.entropy.mean, degeneracy)
        return significant and rest > FORESIGHT * top.beta * top.free_energy.error + 1e-9

    def revise(self) -> dict[str, float]:
        verdicts = self._verdicts()
        if self._wants_cooling(verdicts) and (colder := self._colder()):
            self.plan.betas = [*self.plan.betas, colder]
            return {}
        coldest = self._climbs()[::-1][: self.depth]
        # Only a finished climb shows that the ladder will stay at its β.
        stays = bool(verdicts) and verdicts[-1].beta == coldest[0].beta
        if self.job.method == "ratio" and stays and (centres := coldest[0].new_centres()):
            self.plan.centres = self.plan.centres | centres
            return {}
        # The warmer climbs serve only the remainder.
        noisy = any(v.remainder.error > v.beta * v.free_energy.error for v in verdicts[-1:])
        return {
            name: share * (1 if noisy else WARMER_SHARE) ** depth
            for depth, climb in enumerate(coldest)
            for name, share in climb.shares().items()
        }

    def _pointer(self) -> list[str]:
        return [CHEAPER] if can_be_projected(self.job.model, self.job.windows) else []

    def conclude(self, complete: bool) -> Result:
        verdicts, job = self._verdicts(), self.job
        unfinished = next((c for c in self._climbs() if c.free_energy() is None), None)
        if not verdicts:
            return self._unmeasured((unfinished or self._climbs()[0]).warnings())
        best = min(
            verdicts[1 - self.depth :] if job.beta else verdicts,
            key=lambda v: (v.ground_energy.error * (3 if v.warnings else 1), -v.beta),
        )
        climb = self._climb(best.beta)
        cools = best.beta < self.plan.betas[-1] or bool(
            self._wants_cooling(verdicts) and self._colder()
        )
        warnings, notes = best.remarks(job, self.signed, cools)
        if job.beta and verdicts[-1].beta < self.way[-1]:
            warnings += unfinished.warnings()[:1] if unfinished else []
            factor = 2 * job.beta / verdicts[-1].beta
            warnings.append(too_short(f" to reach beta = {job.beta:g}.", factor, "lower beta"))
        notes += self.tempering_notes(climb.ensembles())
        found = {"ground_energy": best.ground_energy, "free_energy": best.free_energy}
        if job.model.fermions:
            found["sign"] = (climb.average_sign() or Series(1)).estimate()
            notes += [] if self.signed else [sign.ONE_BY_THEOREM]
        notes += self._pointer()
        temperatures = [
            {"beta": v.beta, "free_energy": v.free_energy, "entropy": v.entropy}
            | {"ground_energy": v.ground_energy}
            for v in verdicts
        ]
        # While the ladder cools, more steps do lower the remainder.
        lasting = best.remainder.error / best.beta * (complete or not cools)
        return Result(
            job,
            found,
            self.steps,
            trust.condensed([*warnings, *best.warnings]),
            tuple(notes),
            tables=climb.tables() | {"temperatures": temperatures} if complete else {},
            systematic={"ground_energy": lasting},
        )

    def _unmeasured(self, warnings: list[Doubt]) -> Result:
        """Before the first two climbs are done, all that is known without sampling."""
        low, high = energy_bounds(self.job)
        note = f"No climb is finished. The energy lies between {low:.5g} and {high:.5g}."
        return Result(
            self.job,
            {"ground_energy": Estimate((low + high) / 2, (high - low) / 2)},
            self.steps,
            trust.condensed(warnings or [NOT_BEGUN]),
            (note, *self._pointer()),
            systematic={"ground_energy": (high - low) / 2},
        )
