"""The ground-state energy from a fit of ⟨E⟩ = E₀ + A exp(−Bβ): the paper's Method I, eq. (33).

One exponential fits many spectra over a short range of β and still extrapolates wrongly. So the
fit is repeated on parts of the range, and must have reached its limit within the range.
"""

from collections.abc import Iterator

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats
from jaxworm.base.warnings import RunWarning
from jaxworm.job import Job
from jaxworm.keys.refusals import refusal
from jaxworm.result import Result
from jaxworm.sampling.study import Resources
from jaxworm.stats import Estimate, Series, fits
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.studies.findings import findings
from jaxworm.worm.studies.first_beta import cold_beta, on_grid
from jaxworm.worm.studies.study import WormStudy, ensemble_of

FRACTIONS = (0.2, 0.3, 0.4, 0.55, 0.75, 1.0)  # of the largest β
MIN_POINTS = 4


class DecayFit(WormStudy):
    """The study of the method ``fit``."""

    def __init__(self, job: Job, resources: Resources) -> None:
        super().__init__(job, resources)
        if job.degeneracy > 1:
            raise refusal("degeneracy", job.degeneracy, "does not enter a fit of ⟨E⟩", "Drop it.")
        largest = job.beta or 1.5 * cold_beta(job, not job.hamiltonian.is_sign_free(job.windows))
        chosen = {on_grid(float(f"{part * largest:.12g}"), job) for part in FRACTIONS}
        self.betas = {f"beta={beta:.12g}": beta for beta in sorted(job.betas or chosen)}
        if len(self.betas) < MIN_POINTS:
            raise refusal("beta", largest, "has too few time slices for a fit", "Raise it.")

    def ensembles(self) -> dict[str, Ensemble]:
        return {name: ensemble_of(self.job, beta) for name, beta in self.betas.items()}

    def revise(self) -> dict[str, float]:
        found = (findings(self, name).observables for name in self.betas)
        total = sum((each["energy"] for each in found if "energy" in each), Series(0))
        return self.shares_for(total, list(self.betas))

    def conclude(self, complete: bool) -> Result:
        parts = {name: findings(self, name) for name in self.betas}
        warnings = [text.at(f"At {name}") for name, part in parts.items() for text in part.warnings]
        notes = tuple(dict.fromkeys(note for part in parts.values() for note in part.notes))
        energies = {
            self.betas[name]: part.widened("energy", part.observables["energy"].estimate())
            for name, part in parts.items()
            if "energy" in part.observables
        }
        tables = {"temperatures": [{"beta": b, "energy": e} for b, e in energies.items()]}
        if len(energies) < MIN_POINTS:
            return self.result({}, warnings, notes, tables=tables)
        points = np.array([(beta, e.mean, e.error) for beta, e in energies.items()]).T
        # The whole range first, then without its warm end, then without its cold end.
        count = len(energies)
        ranges = [(0, count), *((low, count) for low in range(1, count - 2)), (0, count - 1)]
        decays = [fits.fit_decay(*points[:, low:high]) for low, high in ranges]
        tables["fit"] = [
            {"beta_from": points[0, low], "beta_to": points[0, high - 1]}
            | {"ground_energy": Estimate(decay.limit, decay.error), "amplitude": decay.amplitude}
            | {"rate": decay.rate, "chi_squared": decay.chi_squared, "freedom": high - low - 3}
            for (low, high), decay in zip(ranges, decays, strict=True)
        ]
        tau = max(energy.tau for energy in energies.values())
        found = {"ground_energy": Estimate(decays[0].limit, decays[0].error, tau)}
        warnings = [*map(RunWarning, range_warnings(points, decays)), *warnings]
        return self.result(found, warnings, notes, tables=tables)


def range_warnings(points: Floats, decays: list[fits.Decay]) -> Iterator[str]:
    """From the points as (β, ⟨E⟩, error), and the fit to all of them followed by fits to parts."""
    (betas, energies, errors), whole = points, decays[0]
    depends, remedy = "The answer depends on the range of beta", "Use larger betas, or the ladder."
    if fits.p_value(whole.chi_squared, len(betas) - 3) < thresholds.POOR_FIT:
        yield (
            f"{depends}: one exponential does not fit it (χ² = {whole.chi_squared:.1f} for "
            f"{len(betas) - 3} degrees of freedom). {remedy}"
        )
    for part in decays[1:]:
        allowed = thresholds.MAX_RANGE_ERRORS * max(part.error, whole.error) + 1e-9
        if abs(part.limit - whole.limit) > allowed:
            moved = Estimate(part.limit, part.error)
            yield f"{depends}: a part of it gives {moved}. {remedy}"
            break
    left = abs(whole.amplitude) * np.exp(-whole.rate * betas[-1])
    if not whole.bounded or left > max(whole.error, errors[-1], 1e-9):
        yield (
            f"{depends}: ⟨E⟩ is still falling at beta = {betas[-1]:g}, where it is "
            f"{Estimate(energies[-1], errors[-1])}, and a slower decay could hide beyond. {remedy}"
        )
