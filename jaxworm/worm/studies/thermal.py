"""Thermal averages at one temperature, and their extrapolation in the time step."""

from typing import Any, NamedTuple

import numpy as np

from jaxworm.result import Result
from jaxworm.stats import transient, trust
from jaxworm.stats.series import Series
from jaxworm.worm.analysis import observables, sign
from jaxworm.worm.analysis.extrapolation import extrapolate
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.studies.study import WormStudy, ensemble_of


class Findings(NamedTuple):
    observables: dict[str, Series]
    warnings: list[str]
    notes: list[str]


def findings(study: WormStudy, name: str, profiles: bool = False) -> Findings:
    """All that one simulation has measured. For fermions, only what the sign allows."""
    warnings, mean = list(study.doubts(name)), study.averages(name)
    if mean is None:
        return Findings({}, warnings, [])
    simulation = study.simulations[name]
    ensemble, fermionic = simulation.ensemble, {}
    notes: list[str] = []
    if ensemble.model.fermions:
        fermionic = {"sign": mean["sign"], "boson_energy": mean["boson_energy"]}
        estimate = fermionic["sign"].estimate()
        if not sign.is_resolved(estimate):
            warnings.append(sign.unresolved_warning(estimate, simulation.steps, study.seconds))
            return Findings(fermionic, warnings, notes)
        if sign.is_one(ensemble):
            notes.append(sign.ONE_BY_THEOREM)
        correction = fermionic["sign"].log() / ensemble.beta
        fermionic["sign_corrected_energy"] = fermionic["boson_energy"] - correction
    if share := study.unsettled_share(name):
        notes.append(f"The first {share:.0%} of a run had not settled, and was left out.")
    found = observables.totals(ensemble, mean, with_mu=study.job.mu is not None)
    found |= fermionic | observables.responses(ensemble, mean)
    if profiles and (bins := simulation.profiles.filled()):
        bins = transient.without_start(bins, study.unsettled_share(name))
        snapshots = Series.mean(bins["snapshots"], "profiles").estimate()
        if np.count_nonzero(bins["snapshots"]) >= trust.MIN_BINS and sign.is_resolved(snapshots):
            found |= observables.profiles(ensemble, bins, name)
        else:
            warnings.append(f"{trust.TOO_SHORT} for profiles over the lattice. Run longer.")
    if not warnings:
        warnings = [doubt for label, x in found.items() for doubt in trust.series_doubts(label, x)]
    return Findings(found, warnings, notes + _unvaried(ensemble, found))


def _unvaried(ensemble: Ensemble, found: dict[str, Series]) -> list[str]:
    """A note on what has an error of 0 because a change is rare, and not by construction."""
    model = ensemble.model
    names = [] if sign.is_one(ensemble) else ["sign"]
    for spin, (low, high) in zip(observables.SPINS, ensemble.windows, strict=False):
        if low < high:
            names.append(f"n_{spin}")
        if high > 0 and low < model.sites:
            names += [f"density_{spin}", f"winding_squared_{spin}"]
    if all(high > 0 and low < model.sites for low, high in ensemble.windows):
        names.append("double_occupancy")
    still = []
    for name in (name for name in names if name in found):
        varied = np.any([x.any(axis=(0, 1)) for x in found[name].deviations.values()], axis=0)
        if name.startswith("winding"):
            varied = np.delete(varied, model.open_axes)
        if not varied.all():
            still.append(name)
    text = "an error of 0 means only that a change is too rare to show in this run."
    return [f"In {', '.join(still)}, {text}"] if still else []


class Thermal(WormStudy):
    def ensembles(self) -> dict[str, tuple[Ensemble, bool]]:
        job = self.job
        assert job.beta is not None
        if not job.epsilon:
            return {"continuous": (ensemble_of(job, job.beta), False)}
        return {
            f"epsilon={epsilon!r}": (ensemble_of(job, job.beta, epsilon=epsilon), False)
            for epsilon in job.epsilon
        }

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
        if complete and self.averages(name):
            simulation = self.simulations[name]
            arrays = {
                "bin_energy_sums": simulation.bins.filled()["boson_energy"].copy(),
                "bin_weights": simulation.bins.filled()["boson_weight"].copy(),
                "bin_steps": np.array(simulation.bins.length),
                "worldlines": simulation.worldlines(),
            }
        warnings = trust.condensed(part.warnings)
        return Result(self.job, estimates, self.steps, warnings, (*part.notes,), arrays=arrays)

    def _extrapolate(self, parts: dict[str, Findings]) -> Result:
        warnings = [f"At {name}: {text}" for name, part in parts.items() for text in part.warnings]
        notes = list(dict.fromkeys(note for part in parts.values() for note in part.notes))
        found = [part.observables for part in parts.values()]
        rows: list[dict[str, Any]] = [
            {"epsilon": epsilon} | {n: x.estimate() for n, x in each.items() if not x.value.ndim}
            for epsilon, each in zip(self.job.epsilon, found, strict=True)
        ]
        model = self.job.model
        rate = 4 * model.dimension * max(model.hopping) + abs(model.U)
        line = extrapolate(np.array(self.job.epsilon), found, rate)
        notes.append(
            "The values are extrapolated along a line to epsilon = 0. "
            "Their errors include what a curvature might add."
        )
        if len(parts) == 2:
            notes.append("Two time steps cannot show whether a line fits. Give three or more.")
        return Result(
            self.job,
            line.estimates,
            self.steps,
            trust.condensed([*line.warnings, *warnings]),
            tuple(notes),
            tables={"time steps": rows, "fit": line.fits},
            systematic=line.curvature,
        )
