"""The ground-state energy from ratios of partition functions: the paper's Method II.

Each rung samples two sectors that differ by one particle, with μ tuned to visit both. The share
R of the upper one gives their difference in free energy, μ − ln(R/(1 − R))/β. With one β for all
rungs the sum from the empty lattice telescopes, so only the target sector has to be cold. A
second ladder at β/2 bounds what is left (see ``analysis.cooling``), and β doubles while that
bound matters. Rungs are bosonic; for fermions, −ln⟨S⟩/β of the target is added.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxworm.analysis import cooling, fits, sign, trust
from jaxworm.analysis.series import Series
from jaxworm.driver.simulation import Resources, fits_in_memory
from jaxworm.ensemble import Ensemble
from jaxworm.fields import refusal
from jaxworm.job import Job
from jaxworm.result import Estimate, Result
from jaxworm.studies.study import Study, ensemble_of
from jaxworm.studies.temperatures import cold_beta, on_grid

RATIO_OFFSETS = (-2, -1, 1, 2)  # of βμ from its tuned value, for the paper's fit of R(μ)
WARMER_SHARE = 0.3  # the steps of the ladder at β/2, relative to that at β
MAX_LADDERS = 12


class Rung(NamedTuple):
    below: tuple[int, ...]
    species: int

    @property
    def windows(self) -> tuple[tuple[int, int], ...]:
        return tuple((n, n + (s == self.species)) for s, n in enumerate(self.below))

    def __str__(self) -> str:
        return " to ".join("+".join(map(str, end)) for end in zip(*self.windows, strict=True))


def rungs_to(target: tuple[int, ...]) -> list[Rung]:
    """Always add to the species that has the smaller part of its target."""
    numbers, rungs = [0] * len(target), []
    for _ in range(sum(target)):
        species = min(range(len(target)), key=lambda s: numbers[s] / target[s] if target[s] else 1)
        rungs.append(Rung(tuple(numbers), species))
        numbers[species] += 1
    return rungs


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


class Ladder(Study):
    def __init__(self, job: Job, resources: Resources) -> None:
        super().__init__(job, resources)
        self.rungs = rungs_to(tuple(low for low, _ in job.windows))
        self.signed = not sign.is_one(ensemble_of(job, 1.0))
        if job.degeneracy > 1 and not self.signed:
            problem = "without a sign the ground state is unique (Perron and Frobenius)"
            raise refusal("degeneracy", job.degeneracy, problem, "Drop it.")
        beta = job.beta or cold_beta(job, self.signed)
        # A third ladder shows whether the entropy has settled on a degeneracy.
        betas = [on_grid(beta / part, job) for part in ((4, 2, 1) if self.signed else (2, 1))]
        if len(set(betas)) < len(betas):
            raise refusal("beta", beta, "has too few time slices to be halved", "Raise it.")
        self.plan["betas"], self.first_beta = betas, betas[-1]

    def _names(self, beta: float, rung: Rung) -> list[str]:
        name = f"beta={beta:g}, {rung}"
        fitted = self.job.method == "ratio" and beta >= self.first_beta
        return [name, *(f"{name}, offset {offset}" for offset in RATIO_OFFSETS if fitted)]

    def _level(self, beta: float) -> dict[str, tuple[Ensemble, bool]]:
        bosons, found = self.job.replace(statistics="boson").model, {}
        for rung in self.rungs:
            name, *others = self._names(beta, rung)
            ensemble = ensemble_of(self.job, beta, model=bosons, windows=rung.windows)
            found[name] = ensemble, True
            if name in self.simulations and self.simulations[name].warm:
                for other, offset in zip(others, RATIO_OFFSETS, strict=False):
                    mu = tuple(mu + offset / beta for mu in self.simulations[name].mu)
                    found[other] = replace(ensemble, mu=mu), False
        if self.signed or not self.rungs:
            found[_target_name(beta)] = ensemble_of(self.job, beta), False
        return found

    def ensembles(self) -> dict[str, tuple[Ensemble, bool]]:
        return {name: x for beta in self.plan["betas"] for name, x in self._level(beta).items()}

    def _ratios(self, beta: float, rung: Rung) -> list[tuple[float, Series]] | None:
        """Each μ and its R, once every simulation of the rung has seen both sectors."""
        found = []
        for name in self._names(beta, rung):
            if (mean := self.averages(name)) is None:
                return None
            ratio = mean["boson_number"][rung.species] - rung.below[rung.species]
            if not 1e-9 < ratio.value < 1 - 1e-9:
                return None
            found.append((self.simulations[name].mu[rung.species], ratio))
        return found

    def _difference(self, beta: float, rung: Rung) -> tuple[Series, float] | None:
        """The μ at which R = ½, and the χ² of that one-parameter fit."""
        if (ratios := self._ratios(beta, rung)) is None:
            return None
        each = [mu - (ratio / (1 - ratio)).log() / beta for mu, ratio in ratios]
        if len(each) == 1:
            return each[0], 0.0
        weight = fits.weights(np.array([x.estimate().error for x in each])) ** 2
        fitted = sum((w * x for w, x in zip(weight / weight.sum(), each, strict=True)), Series(0))
        return fitted, float(weight @ np.square([x.value - fitted.value for x in each]))

    def _sign(self, beta: float) -> Series | None:
        if not self.signed:
            return Series(1)
        mean = self.averages(_target_name(beta))
        return None if mean is None else mean["sign"]

    def _free_energy(self, beta: float) -> Series | None:
        differences = [self._difference(beta, rung) for rung in self.rungs]
        average_sign = self._sign(beta)
        if None in differences or not (average_sign and sign.is_resolved(average_sign.estimate())):
            return None
        return sum((d[0] for d in differences if d), Series(0)) - average_sign.log() / beta

    def _warnings(self, beta: float) -> list[str]:
        warnings = [
            f"At {name}: {text}" for name in self._level(beta) for text in self.doubts(name)
        ]
        for rung in self.rungs:
            difference = self._difference(beta, rung)
            if difference is None and not warnings:
                warnings.append(f"{trust.TOO_SHORT}: the rung {rung} has seen only one sector.")
            freedom = len(self._names(beta, rung)) - 1
            if difference and fits.p_value(difference[1], freedom) < fits.POOR_FIT / len(
                self.rungs
            ):
                warnings.append(f"R(μ) of the rung {rung} does not fit its form. Run longer.")
        average_sign = self._sign(beta)
        if average_sign and not sign.is_resolved(estimate := average_sign.estimate()):
            warnings.append(sign.unresolved_warning(estimate, self.steps, self.seconds))
        return warnings

    def _verdicts(self) -> list[Verdict]:
        betas, verdicts = self.plan["betas"], []
        free = [self._free_energy(beta) for beta in betas]
        for warmer, beta, before, now in zip(betas, betas[1:], free, free[1:], strict=False):
            if before is None or now is None:
                continue
            # β (F(β) − F(β/2)), also if an odd number of slices could not be halved exactly.
            entropy = ((now - before) * (beta * warmer / (beta - warmer))).estimate()
            remainder = cooling.remainder(entropy, self.job.degeneracy)
            if (
                self.signed
                and self.job.degeneracy == 1
                and verdicts
                and verdicts[-1].beta == warmer
            ):
                remainder = cooling.plateau(entropy, verdicts[-1].entropy) or remainder
            warnings = self._warnings(warmer) + self._warnings(beta)
            verdicts.append(Verdict(beta, now.estimate(), entropy, remainder, warnings))
        return verdicts

    def _should_cool(self) -> bool:
        beta, verdicts = self.plan["betas"][-1], self._verdicts()
        if self.job.beta or len(self.plan["betas"]) >= MAX_LADDERS or not verdicts:
            return False
        top = verdicts[-1]
        if top.beta != beta:
            return False
        surely = cooling.largest_rest(
            top.entropy.mean - 2 * top.entropy.error, top.remainder.degeneracy
        )
        average_sign = (self._sign(beta) or Series(0)).estimate()
        return (
            surely / 2 > 0.5 * beta * top.free_energy.error + 1e-9
            # Doubling β about squares the sign.
            and average_sign.mean**2 > 2 * average_sign.error
            and fits_in_memory([x for x, _ in self._level(2 * beta).values()], self.resources)
        )

    def revise(self) -> dict[str, float]:
        if self._should_cool():
            self.plan["betas"] = [*self.plan["betas"], 2 * self.plan["betas"][-1]]
            return {}
        shares = {}
        for depth, beta in enumerate(self.plan["betas"][::-1][: 3 if self.signed else 2]):
            differences = filter(None, (self._difference(beta, rung) for rung in self.rungs))
            target = sum((difference for difference, _ in differences), Series(0))
            if average_sign := self._sign(beta):
                estimate = average_sign.estimate()
                target += average_sign / (beta * max(estimate.mean, 3 * estimate.error, 1e-9))
            level = self.shares_for(target, list(self._level(beta)))
            shares |= {name: share * WARMER_SHARE**depth for name, share in level.items()}
        return shares

    def conclude(self, complete: bool) -> Result:
        verdicts = self._verdicts()
        if not verdicts:
            warnings = [text for beta in self.plan["betas"][:2] for text in self._warnings(beta)]
            return Result(self.job, {}, self.steps, trust.condensed(warnings))
        best = min(
            verdicts, key=lambda v: (v.ground_energy.error * (3 if v.warnings else 1), -v.beta)
        )
        warnings, notes = self._cooling_remarks(best)
        found = {"ground_energy": best.ground_energy, "free_energy": best.free_energy}
        if self.job.model.fermions:
            found["sign"] = (self._sign(best.beta) or Series(1)).estimate()
            notes += [] if self.signed else [sign.ONE_BY_THEOREM]
        return Result(
            self.job,
            found,
            self.steps,
            trust.condensed([*warnings, *best.warnings]),
            tuple(notes),
            tables=self._tables(best.beta, verdicts) if complete else {},
            arrays={"systematic_error": np.array(best.remainder.error / best.beta)},
        )

    def _cooling_remarks(self, verdict: Verdict) -> tuple[list[str], list[str]]:
        beta, free, entropy, (shift, error, degeneracy), _ = verdict
        notes = [
            f"From the free energy at beta = {beta:g}, with {shift / beta:.2g} ± "
            f"{error / beta:.2g} added for the thermal remainder."
        ]
        if degeneracy > self.job.degeneracy:
            notes.append(
                f"The entropy has settled at ln {degeneracy}: the ground state is taken to be "
                f"{degeneracy}-fold. If symmetry says so, set degeneracy for a smaller error."
            )
        warnings = []
        if entropy.mean - 2 * entropy.error > math.log(degeneracy + 1):
            remedy = "Raise beta, or leave it out." if self.job.beta else "Run longer."
            if self.signed:
                remedy = "The sign limits beta. If the ground state is degenerate, set degeneracy."
            warnings.append(
                f"The system is not cold at beta = {beta:g}: the entropy at half that is {entropy}. "
                f"All that is known is that the ground-state energy lies between {free.mean:.5g} "
                f"and {free.mean + entropy.mean / beta:.5g}, which the error covers. {remedy}"
            )
        if entropy.mean + 4 * entropy.error < math.log(degeneracy) - 1e-9:
            warnings.append(
                f"The entropy, {entropy}, is less than the ln {degeneracy} of the ground states "
                "alone. Lower degeneracy, or run longer."
            )
        return warnings, notes

    def _tables(self, beta: float, verdicts: list[Verdict]) -> dict[str, list[dict[str, Any]]]:
        rungs, ratios, total = [], [], Series(0)
        for rung in self.rungs:
            difference, chi_squared = self._difference(beta, rung) or (Series(np.nan), np.nan)
            total, names = total + difference, self._names(beta, rung)
            row: dict[str, Any] = {"rung": str(rung), "beta": beta}
            row |= {"difference": difference.estimate(), "sum": total.estimate()}
            row["steps"] = sum(self.simulations[name].steps for name in names)
            rungs.append(row | ({"chi_squared": chi_squared} if names[1:] else {}))
            for mu, ratio in sorted(self._ratios(beta, rung) or [], key=lambda x: x[0]):
                ratios.append({"rung": str(rung), "mu": mu, "ratio": ratio.estimate()})
        temperatures = [
            {"beta": v.beta, "free_energy": v.free_energy, "entropy": v.entropy}
            | {"ground_energy": v.ground_energy}
            for v in verdicts
        ]
        tables = {"rungs": rungs, "temperatures": temperatures}
        return tables | ({"ratios": ratios} if self.job.method == "ratio" else {})


def _target_name(beta: float) -> str:
    return f"beta={beta:g}, the target"
