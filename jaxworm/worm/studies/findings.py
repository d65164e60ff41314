"""All the observables of one simulation, with their warnings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats
from jaxworm.base.warnings import RunWarning, WarningKind, too_short
from jaxworm.stats import Estimate, Series, trust
from jaxworm.worm import freezing
from jaxworm.worm.analysis import observables, rare_events
from jaxworm.worm.driver.measurements import SNAPSHOT_OBSERVABLES
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.studies.study import WormStudy

ONE_BY_THEOREM = (
    "The sign is 1 by theorem: no configuration of these worldlines has a negative weight."
)


class Findings(NamedTuple):
    observables: dict[str, Series]
    warnings: list[RunWarning]
    notes: list[str]
    allowance: dict[str, float | Floats]  # further errors, from what is too rare to have shown

    def estimates(self) -> dict[str, Estimate]:
        return {name: self.widened(name, x.estimate()) for name, x in self.observables.items()}

    def widened(self, name: str, estimate: Estimate) -> Estimate:
        error = np.hypot(estimate.error, self.allowance.get(name, 0))
        return Estimate(estimate.mean, error, estimate.tau)


def findings(study: WormStudy, name: str, profiles: bool = False) -> Findings:
    """Only what the sign allows, if there is one."""
    warnings, mean = list(study.warnings(name)), study.averages(name)
    notes = study.tempering_notes([name])
    if mean is None:
        return Findings({}, warnings, notes, {})
    analysed = study.analysed(name)
    ensemble, fermionic = analysed.simulation.ensemble, {}
    if ensemble.h.signed:
        fermionic = {"sign": mean["sign"], "boson_energy": mean["boson_energy"]}
        estimate = fermionic["sign"].estimate()
        if not trust.is_resolved(estimate):
            warnings.append(trust.lost_sign(estimate, analysed.steps, study.seconds))
            return Findings(fermionic, warnings, notes, {})
        if ensemble.sign_free:
            notes.append(ONE_BY_THEOREM)
        correction = fermionic["sign"].log() / ensemble.beta  # the paper's eq. (24)
        fermionic["sign_corrected_energy"] = fermionic["boson_energy"] - correction
    if share := analysed.unsettled_share:
        notes.append(f"The first {share:.0%} of a run had not settled, and was left out.")
    terms, with_mu = observables.measured(ensemble, mean), study.job.mu is not None
    found = observables.totals(ensemble, terms, ensemble.observables, with_mu)
    found |= fermionic | observables.responses(ensemble, mean)
    errors: dict[str, float | np.ndarray] = {}
    if analysed.allowance is not None:
        mean_sign = float(mean["sign"].value)
        errors |= rare_events.derived_errors(ensemble, analysed.allowance, mean_sign)
    if analysed.simulation.expansion_suffices:
        errors |= rare_events.expanded_errors(ensemble, mean)
    allowed, rare_hops = dict(errors), rare_events.hop_error(ensemble, mean)
    for label in found:
        if rare_hops and label.endswith("energy") and label != "potential_energy":
            errors[label] = np.hypot(errors.get(label, 0), rare_hops)
    if profiles and SNAPSHOT_OBSERVABLES.intersection(ensemble.observables):
        bins = analysed.profiles
        snapshots = Series.mean(bins["snapshots"], "profiles").estimate()
        filled, resolved = np.count_nonzero(bins["snapshots"]), trust.is_resolved(snapshots)
        if filled < thresholds.MIN_BINS or not resolved:
            factor = max(trust.for_bins(filled), 4)
            warnings.append(too_short(" for profiles over the lattice.", factor))
        if filled > 1 and (resolved or ensemble.sign_free):
            arrays = observables.profiles(ensemble, bins, name)
            rare = rare_events.profile_error(mean.bins, bins)
            errors |= {label: rare * _may_vary(ensemble, label, x) for label, x in arrays.items()}
            found |= arrays
            # Where the number changes, so does the density, if too seldom for the snapshots.
            if allowed or not study.job.fixed_numbers:
                allowed |= {label: errors[label] for label in arrays}
    if not warnings:
        for label, series in found.items():
            covered = float(np.max(errors[label])) if label in errors else None
            warnings += trust.series_warnings(label, series, covered)
        warnings += _unvaried(ensemble, found, allowed)
    return Findings(found, warnings, notes, errors)


def _may_vary(ensemble: Ensemble, name: str, profile: Series) -> Floats:
    """1 for each entry of a profile, but 0 for those that the particle numbers fix."""
    ensemble, words = freezing.pinned(ensemble), name.split("_")
    species = [s for s, spin in enumerate(ensemble.h.names) if spin in words]
    entries = np.full(profile.value.shape, float(ensemble.mobile[species].any()))
    fixed = any(ensemble.windows[s][0] == ensemble.windows[s][1] for s in species)
    if name.startswith("structure_factor") and fixed:
        entries.flat[0] = 0
    return entries


def _unvaried(
    ensemble: Ensemble, found: dict[str, Series], covered: dict[str, float | Floats]
) -> Iterator[RunWarning]:
    """What has an error of 0 because it never changed, and not by construction."""
    ensemble = freezing.pinned(ensemble)
    names = [] if ensemble.sign_free else ["sign"]
    for spin, mobile in zip(ensemble.h.names, ensemble.mobile, strict=False):
        names += ["energy", "kinetic_energy"] * int(mobile)
        names += [f"density_{spin}", f"winding_squared_{spin}"] * int(mobile)
    windows = zip(ensemble.h.names, ensemble.windows, strict=True)
    names += [f"n_{name}" for name, (low, high) in windows if low < high]
    names += ["double_occupancy"] * int(ensemble.mobile.all())
    still = []
    for name in (name for name in dict.fromkeys(names) if name in found):
        varied = found[name].estimate().error + covered.get(name, 0) > 0
        if name.startswith("winding"):
            varied = varied[ensemble.h.lattice.winding_axes].all()
        if not np.any(varied):
            still.append(name)
    if still:
        yield RunWarning(
            f"{', '.join(still)} never changed, although it could have, so an error of 0 says "
            "nothing: the change is rare, or the chains are stuck. Run longer, or change beta.",
            WarningKind.STUCK,
        )
