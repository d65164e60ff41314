"""All the observables of one simulation, with the reasons to doubt them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxworm.base import thresholds
from jaxworm.stats import trust
from jaxworm.stats.autocorrelation import Floats
from jaxworm.stats.doubts import Doubt, Kind, too_short
from jaxworm.stats.estimate import Estimate
from jaxworm.stats.series import Series
from jaxworm.worm import hazards
from jaxworm.worm.analysis import observables, sign, unseen
from jaxworm.worm.driver.measurements import SNAPSHOT_OBSERVABLES
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.studies.study import WormStudy


class Findings(NamedTuple):
    observables: dict[str, Series]
    warnings: list[Doubt]
    notes: list[str]
    unseen: dict[str, float | Floats]  # further errors, from what is too rare to have shown

    def estimates(self) -> dict[str, Estimate]:
        return {name: self.widened(name, x.estimate()) for name, x in self.observables.items()}

    def widened(self, name: str, estimate: Estimate) -> Estimate:
        error = np.hypot(estimate.error, self.unseen.get(name, 0))
        return Estimate(estimate.mean, error, estimate.tau)


def findings(study: WormStudy, name: str, profiles: bool = False) -> Findings:
    """For fermions, only what the sign allows."""
    warnings, mean = list(study.doubts(name)), study.averages(name)
    notes = study.tempering_notes([name])
    if mean is None:
        return Findings({}, warnings, notes, {})
    analysed = study.analysed(name)
    ensemble, fermionic = analysed.simulation.ensemble, {}
    if ensemble.model.fermions:
        fermionic = {"sign": mean["sign"], "boson_energy": mean["boson_energy"]}
        estimate = fermionic["sign"].estimate()
        if not sign.is_resolved(estimate):
            warnings.append(sign.unresolved_warning(estimate, analysed.steps, study.seconds))
            return Findings(fermionic, warnings, notes, {})
        if sign.is_one(ensemble):
            notes.append(sign.ONE_BY_THEOREM)
        correction = fermionic["sign"].log() / ensemble.beta
        fermionic["sign_corrected_energy"] = fermionic["boson_energy"] - correction
    if share := analysed.unsettled_share:
        notes.append(f"The first {share:.0%} of a run had not settled, and was left out.")
    found = observables.totals(ensemble, mean, with_mu=study.job.mu is not None)
    found |= fermionic | observables.responses(ensemble, mean)
    errors: dict[str, float | Floats] = {}
    if analysed.unseen is not None:
        errors |= unseen.derived_errors(ensemble, analysed.unseen, float(mean["sign"].value))
    witnessed, rare_hops = dict(errors), unseen.hop_error(ensemble, mean)
    for label in found:
        if rare_hops and label.endswith("energy") and label != "potential_energy":
            errors[label] = np.hypot(errors.get(label, 0), rare_hops)
    if profiles and SNAPSHOT_OBSERVABLES.intersection(ensemble.observables):
        bins = analysed.profiles
        snapshots = Series.mean(bins["snapshots"], "profiles").estimate()
        filled, resolved = np.count_nonzero(bins["snapshots"]), sign.is_resolved(snapshots)
        if filled < thresholds.MIN_BINS or not resolved:
            warnings.append(
                too_short(" for profiles over the lattice.", max(trust.for_bins(filled), 4))
            )
        if filled > 1 and (resolved or sign.is_one(ensemble)):
            arrays = observables.profiles(ensemble, bins, name)
            rare = unseen.profile_error(mean.bins, bins)
            errors |= {label: rare * _may_vary(ensemble, label, x) for label, x in arrays.items()}
            found |= arrays
            # Where the number changes, so does the density, if too seldom for the snapshots.
            if witnessed or not study.job.fixed_numbers:
                witnessed |= {label: errors[label] for label in arrays}
    if not warnings:
        for label, series in found.items():
            covered = float(np.max(errors[label])) if label in errors else None
            warnings += trust.series_doubts(label, series, covered)
        warnings += _unvaried(ensemble, found, witnessed)
    return Findings(found, warnings, notes, errors)


def _may_vary(ensemble: Ensemble, name: str, profile: Series) -> Floats:
    """1 for each entry of a profile, but 0 for those that the particle numbers fix."""
    ensemble, words = hazards.pinned(ensemble), name.split("_")
    species = [s for s, spin in enumerate(observables.SPINS) if spin in words]
    entries = np.full(profile.value.shape, float(ensemble.mobile[species].any()))
    fixed = any(ensemble.windows[s][0] == ensemble.windows[s][1] for s in species)
    if name.startswith("structure_factor") and fixed:
        entries.flat[0] = 0
    return entries


def _unvaried(
    ensemble: Ensemble, found: dict[str, Series], covered: dict[str, float | Floats]
) -> Iterator[Doubt]:
    """What has an error of 0 because it never changed, at any heat, and not by construction."""
    ensemble = hazards.pinned(ensemble)
    names = [] if sign.is_one(ensemble) else ["sign"]
    for spin, mobile in zip(observables.SPINS, ensemble.mobile, strict=False):
        names += ["energy", "kinetic_energy"] * int(mobile)
        names += [f"density_{spin}", f"winding_squared_{spin}"] * int(mobile)
    names += [
        f"n_{s}" for s, w in zip(observables.SPINS, ensemble.windows, strict=False) if w[0] < w[1]
    ]
    names += ["double_occupancy"] * int(ensemble.mobile.all())
    still = []
    for name in (name for name in dict.fromkeys(names) if name in found):
        varied = found[name].estimate().error + covered.get(name, 0) > 0
        if name.startswith("winding"):
            varied = np.delete(varied, ensemble.model.open_axes).all()
        if not np.any(varied):
            still.append(name)
    if still:
        yield Doubt(
            f"{', '.join(still)} never changed, although it could have, so an error of 0 says "
            "nothing: the change is rare, or the chains are stuck. Run longer, or change beta.",
            Kind.STUCK,
        )
