"""The free energy at one β, by climbing from the empty lattice one particle at a time.

Each rung samples two sectors that differ by one particle, with μ tuned to visit both. The share
R of the upper one gives their difference in free energy, μ − ln(R/(1 − R))/β. Rungs are bosonic;
for fermions, −ln⟨S⟩/β of the target is added. These are the paper's eqs. (34), (36) and (24).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.warnings import RunWarning, too_short
from jaxworm.results.record import Row
from jaxworm.stats import Series, fits, trust
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.studies.study import WormStudy, ensemble_of

RATIO_OFFSETS = (-2, -1, 1, 2)  # of βμ from its tuned value, for the paper's fit of R(μ)


class Rung(NamedTuple):
    below: tuple[int, ...]
    species: int

    @property
    def windows(self) -> tuple[tuple[int, int], ...]:
        return tuple((n, n + (s == self.species)) for s, n in enumerate(self.below))

    def name_at(self, beta: float) -> str:
        """Of its simulation."""
        return f"beta={beta:g}, {self}"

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


class Climb:
    """A view of a study's simulations at one β."""

    def __init__(self, study: WormStudy, beta: float, signed: bool) -> None:
        self.study, self.beta, self.signed = study, beta, signed
        self.centres = study.plan.centres  # the μ of the rungs that also run at offsets from it
        # The μ of the climb before are good first guesses.
        self.warmer = max((other for other in study.plan.betas if other < beta), default=None)
        self.rungs = rungs_to(study.job.numbers)
        self.target = f"beta={beta:g}, the target"

    def _names(self, rung: Rung) -> list[str]:
        name = rung.name_at(self.beta)
        return [name, *(f"{name}, offset {n}" for n in RATIO_OFFSETS if name in self.centres)]

    def ensembles(self) -> dict[str, Ensemble]:
        job, beta, simulations, found = self.study.job, self.beta, self.study.simulations, {}
        for rung in self.rungs:
            name, *others = self._names(rung)
            ensemble = replace(ensemble_of(job, beta, rung.windows), h=job.hamiltonian.bosonic)
            before = simulations.get(rung.name_at(self.warmer)) if self.warmer else None
            guess = before.mu if before and before.warm else None
            found[name] = replace(ensemble, mu_guess=guess, both_sectors=True)
            for other, offset in zip(others, RATIO_OFFSETS, strict=False):
                mu = tuple(mu + offset / beta for mu in self.centres[name])
                found[other] = replace(ensemble, mu=mu, mu_guess=mu)
        if self.signed or not self.rungs:
            found[self.target] = ensemble_of(job, beta)
        return found

    def new_centres(self) -> dict[str, list[float]]:
        """The μ at which R = ½, for each rung that has measured it and has no offsets yet."""
        found = {}
        for rung in self.rungs:
            name = rung.name_at(self.beta)
            if name not in self.centres and (difference := self._difference(rung)):
                found[name] = list(self.study.simulations[name].mu)
                found[name][rung.species] = float(difference[0].value)
        return found

    def _ratios(self, rung: Rung) -> list[tuple[float, Series]]:
        """Each μ and its R, of the rung's simulations that have seen both sectors."""
        found = []
        for name in self._names(rung):
            if mean := self.study.averages(name):
                ratio = mean["boson_number"][rung.species] - rung.below[rung.species]
                if 1e-9 < ratio.value < 1 - 1e-9:
                    found.append((self.study.simulations[name].mu[rung.species], ratio))
        return found

    def _difference(self, rung: Rung) -> tuple[Series, float] | None:
        """The μ at which R = ½, and the χ² of that one-parameter fit."""
        if not (ratios := self._ratios(rung)):
            return None
        each = [mu - (ratio / (1 - ratio)).log() / self.beta for mu, ratio in ratios]
        if len(each) == 1:
            return each[0], 0.0
        weight = fits.weights(np.array([x.estimate().error for x in each])) ** 2
        fitted = sum((w * x for w, x in zip(weight / weight.sum(), each, strict=True)), Series(0))
        return fitted, float(weight @ np.square([x.value - fitted.value for x in each]))

    def average_sign(self) -> Series | None:
        if not self.signed:
            return Series(1)
        mean = self.study.averages(self.target)
        return None if mean is None else mean["sign"]

    def free_energy(self) -> Series | None:
        differences = [self._difference(rung) for rung in self.rungs]
        average_sign = self.average_sign()
        if None in differences or not (average_sign and trust.is_resolved(average_sign.estimate())):
            return None
        return sum((d[0] for d in differences if d), Series(0)) - average_sign.log() / self.beta

    def shares(self) -> dict[str, float]:
        """Of the steps, to make the error of the free energy least."""
        differences = filter(None, map(self._difference, self.rungs))
        total = sum((difference for difference, _ in differences), Series(0))
        if average_sign := self.average_sign():
            estimate = average_sign.estimate()
            total += average_sign / (self.beta * max(estimate.mean, 3 * estimate.error, 1e-9))
        return self.study.shares_for(total, list(self.ensembles()))

    def warnings(self) -> list[RunWarning]:
        study = self.study
        found = [x.at(f"At {name}") for name in self.ensembles() for x in study.warnings(name)]
        for rung in self.rungs:
            difference, freedom = self._difference(rung), len(self._ratios(rung)) - 1
            if freedom < len(self._names(rung)) - 1 and not found:
                found.append(too_short(f": the rung {rung} has seen only one sector.", 10))
            p = fits.p_value(difference[1], freedom) if difference else 1
            if len(self.rungs) * p < thresholds.POOR_FIT:
                text = f"R(μ) of the rung {rung} does not fit its form. Run longer."
                found.append(RunWarning(text))
        if average_sign := self.average_sign():
            found += trust.series_warnings(f"the sign at beta = {self.beta:g}", average_sign)
            if not trust.is_resolved(estimate := average_sign.estimate()):
                found.insert(0, trust.lost_sign(estimate, study.steps, study.seconds))
        return found

    def tables(self) -> dict[str, list[Row]]:
        rungs: list[Row] = []
        ratios: list[Row] = []
        total = Series(0)
        for rung in self.rungs:
            difference, chi_squared = self._difference(rung) or (Series(np.nan), np.nan)
            total += difference
            row: dict[str, object] = {"rung": str(rung), "beta": self.beta}
            row |= {"difference": difference.estimate(), "sum": total.estimate()}
            simulations = filter(None, map(self.study.simulations.get, self._names(rung)))
            row["steps"] = sum(simulation.steps for simulation in simulations)
            rungs.append(row | ({"chi_squared": chi_squared} if len(self._names(rung)) > 1 else {}))
            for mu, ratio in sorted(self._ratios(rung), key=lambda x: x[0]):
                ratios.append({"rung": str(rung), "mu": mu, "ratio": ratio.estimate()})
        return {"rungs": rungs} | ({"ratios": ratios} if self.study.job.method == "ratio" else {})
