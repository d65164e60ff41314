"""Thermal averages at one temperature, and their extrapolation in the time step."""

from typing import NamedTuple

import numpy as np

from jaxworm.analysis import fits, observables, sign, trust
from jaxworm.analysis.series import Series
from jaxworm.ensemble import Ensemble
from jaxworm.result import Estimate, Result
from jaxworm.studies.study import Study, ensemble_of


class Findings(NamedTuple):
    observables: dict[str, Series]
    warnings: list[str]
    notes: list[str]


def findings(study: Study, name: str, profiles: bool = False) -> Findings:
    """All that one simulation has measured. For fermions, only what the sign allows."""
    warnings, mean = list(study.doubts(name)), study.averages(name)
    if mean is None:
        return Findings({}, warnings, [])
    simulation = study.simulations[name]
    ensemble, fermionic, notes = simulation.ensemble, {}, []
    if ensemble.model.fermions:
        fermionic = {"sign": mean["sign"], "boson_energy": mean["boson_energy"]}
        estimate = fermionic["sign"].estimate()
        if not sign.is_resolved(estimate):
            warnings.append(sign.unresolved_warning(estimate, simulation.steps, study.seconds))
            return Findings(fermionic, warnings, notes)
        if sign.is_one(ensemble):
            notes.append(sign.ONE_BY_THEOREM)
        elif not warnings:
            warnings += trust.series_doubts("the sign", fermionic["sign"])
        correction = fermionic["sign"].log() / ensemble.beta
        fermionic["sign_corrected_energy"] = fermionic["boson_energy"] - correction
    found = observables.totals(ensemble, mean, with_mu=study.job.mu is not None)
    found |= fermionic | observables.responses(ensemble, mean)
    if profiles and (bins := simulation.profiles.filled()):
        snapshots = Series.mean(bins["snapshots"], "profiles").estimate()
        if np.count_nonzero(bins["snapshots"]) >= trust.MIN_BINS and sign.is_resolved(snapshots):
            found |= observables.profiles(ensemble, bins)
        else:
            warnings.append(f"{trust.TOO_SHORT} for profiles over the lattice. Run longer.")
    return Findings(found, warnings, notes)


class Thermal(Study):
    def ensembles(self) -> dict[str, tuple[Ensemble, bool]]:
        job = self.job
        assert job.beta is not None
        steps = {f"epsilon={epsilon!r}": epsilon for epsilon in job.epsilon} or {"continuous": None}
        return {name: (ensemble_of(job, job.beta, epsilon=e), False) for name, e in steps.items()}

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
        estimates = {label: series.estimate() for label, series in part.observables.items()}
        arrays = {}
        if complete and (mean := self.averages(name)):
            simulation = self.simulations[name]
            arrays = {
                "bin_energy_sums": mean.bins["boson_energy"].copy(),
                "bin_weights": mean.bins["boson_weight"].copy(),
                "bin_steps": np.array(simulation.bins.length),
                "worldlines": simulation.worldlines(),
            }
        return Result(
            self.job, estimates, self.steps, (*part.warnings,), (*part.notes,), arrays=arrays
        )

    def _extrapolate(self, parts: dict[str, Findings]) -> Result:
        epsilons = np.array(self.job.epsilon)
        warnings = [f"At {name}: {text}" for name, part in parts.items() for text in part.warnings]
        notes = list(dict.fromkeys(note for part in parts.values() for note in part.notes))
        found = [part.observables for part in parts.values()]
        rows = [
            {"epsilon": epsilon} | {n: x.estimate() for n, x in each.items() if not x.value.ndim}
            for epsilon, each in zip(self.job.epsilon, found, strict=True)
        ]
        shared = [name for name in found[0] if all(name in each for each in found)]
        lines, fit_rows = {}, []
        for name in (n for n in ("energy", "boson_energy", "n_total") if n in shared):
            points = [each[name].estimate() for each in found]
            y, errors = np.array([(point.mean, point.error) for point in points]).T
            line = lines[name] = fits.fit_line(epsilons, y, errors)
            if not errors.any():
                continue
            p = fits.p_value(line.chi_squared, len(y) - 2)
            slope = Estimate(line.solver[1] @ y, np.linalg.norm(line.solver[1] * errors))
            fit = {"chi_squared": line.chi_squared, "freedom": len(y) - 2, "p": p}
            fit_rows.append({"observable": name, "slope": slope} | fit)
            if p < fits.POOR_FIT:
                warnings.append(
                    f"A line in epsilon does not fit {name}: χ² = {line.chi_squared:.1f} for "
                    f"{len(y) - 2} degrees of freedom. Use smaller time steps, or none."
                )
        estimates = {}
        if lines:
            # The energy's weights serve for all observables, which keeps their sum rules.
            coefficients = next(iter(lines.values())).solver[0]
            for name in shared:
                first = found[0][name]
                shifts = (
                    c * (each[name] - first) for c, each in zip(coefficients, found, strict=True)
                )
                estimates[name] = sum(shifts, first).estimate()
        notes.append("The values are extrapolated along a line to epsilon = 0.")
        if len(epsilons) == 2:
            notes.append("Two time steps cannot show whether a line fits. Give three or more.")
        tables = {"time steps": rows, "fit": fit_rows}
        return Result(self.job, estimates, self.steps, tuple(warnings), tuple(notes), tables=tables)
