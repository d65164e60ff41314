"""Thermal averages at one temperature, and their extrapolation in the time step."""

from dataclasses import replace

import numpy as np

from jaxworm.result import Result
from jaxworm.results.record import Row
from jaxworm.stats import Series
from jaxworm.worm.analysis.extrapolation import extrapolate
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.studies.findings import Findings, findings
from jaxworm.worm.studies.study import WormStudy, ensemble_of


class Thermal(WormStudy):
    """The study of the task ``run``: one simulation, or one for each time step."""

    def ensembles(self) -> dict[str, Ensemble]:
        job = self.job
        assert job.beta is not None
        if not job.epsilon:
            return {"continuous": ensemble_of(job, job.beta)}
        ensemble = ensemble_of(job, job.beta)
        return {f"epsilon={step!r}": replace(ensemble, epsilon=step) for step in job.epsilon}

    def revise(self) -> dict[str, float]:
        names = list(self.simulations)
        if len(names) == 1:
            return {names[0]: 1.0}
        measured = filter(None, map(self.averages, names))
        return self.shares_for(sum((mean["boson_energy"] for mean in measured), Series(0)), names)

    def conclude(self, complete: bool) -> Result:
        parts = {name: findings(self, name, profiles=complete) for name in self.ensembles()}
        if len(parts) > 1:
            return self._extrapolate(parts)
        (name, part), *_ = parts.items()
        arrays = {}
        if complete and self.averages(name):
            simulation = self.simulations[name]
            arrays = {
                "bin_energy_sums": simulation.bins.filled()["boson_energy"].copy(),
                "bin_weights": simulation.bins.filled()["boson_weight"].copy(),
                "bin_steps": np.array(simulation.bins.length),
                "worldlines": simulation.worldlines(),
            }
        return self.result(part.estimates(), part.warnings, part.notes, arrays=arrays)

    def _extrapolate(self, parts: dict[str, Findings]) -> Result:
        warnings = [text.at(f"At {name}") for name, part in parts.items() for text in part.warnings]
        notes = list(dict.fromkeys(note for part in parts.values() for note in part.notes))
        found = [part.observables for part in parts.values()]
        rows: list[Row] = [
            {"epsilon": epsilon} | {n: x.estimate() for n, x in each.items() if not x.value.ndim}
            for epsilon, each in zip(self.job.epsilon, found, strict=True)
        ]
        h = self.job.hamiltonian
        rate = 2 * max(h.hop_rates) + abs(h.U)
        line = extrapolate(np.array(self.job.epsilon), found, rate)
        coarsest = parts[max(parts, key=lambda name: self.ensembles()[name].epsilon or 0)]
        notes.append(
            "The values are extrapolated along a line to epsilon = 0. "
            "Their errors include what a curvature might add."
        )
        if len(parts) == 2:
            notes.append("Two time steps cannot show whether a line fits. Give three or more.")
        limits = {label: coarsest.widened(label, x) for label, x in line.estimates.items()}
        tables, warnings = {"time steps": rows, "fit": line.fits}, line.warnings + warnings
        return self.result(limits, warnings, notes, tables=tables, systematic=line.curvature)
