"""From the results of the lattices to those of the continuum, with the reasons to doubt them."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats
from jaxworm.base.warnings import RunWarning, WarningKind, as_warning, too_short
from jaxworm.extrapolation.lattices import FEWEST_LATTICES, NARROWER, Grid, Lattices
from jaxworm.job import Job
from jaxworm.projector.verdict import ENERGY
from jaxworm.result import Estimate, Result
from jaxworm.results.record import Row
from jaxworm.stats import fits

CONTACT = "contact"
PRECISION = 1e-7  # of an exact solver, relative to the scale of a value
CURVE_POINTS = 41
NOT_BOUND = "Nothing may be bound in free space: {}. Give box or trap."


class Measurement(NamedTuple):
    """One lattice, in the units of the gas."""

    grid: Grid
    values: dict[str, Estimate]
    systematic: dict[str, float]
    result: Result

    @property
    def is_exact(self) -> bool:
        return ENERGY in self.values and not self.values[ENERGY].error


class Forecast(NamedTuple):
    """The error that a lattice's energy would have."""

    grid: Grid
    error: float


def measurement(grid: Grid, result: Result) -> Measurement:
    powers = {ENERGY: 2, CONTACT: 4 - len(grid.shape)}
    units = {name: grid.spacing**-p for name, p in powers.items() if name in result.observables}
    found = {name: (result.observables[name], unit) for name, unit in units.items()}
    values = {
        name: Estimate(x.mean * unit, x.error * unit, x.tau) for name, (x, unit) in found.items()
    }
    systematic = {name: float(result.systematic.get(name, 0)) * x for name, x in units.items()}
    return Measurement(grid, values, systematic, result)


class Limit:
    def __init__(
        self, lattices: Lattices, measured: Sequence[Measurement], narrower: Measurement | None
    ) -> None:
        self.lattices, self.measured, self.narrower = lattices, measured, narrower
        trusted = [each for each in measured if each.result.trusted]
        complete = [each for each in measured if CONTACT in each.values]
        # An untrusted lattice is left out if enough others remain, and else passes on its warnings.
        self.used = trusted if len(trusted) >= FEWEST_LATTICES else complete

    def _points(self, name: str) -> Floats:
        """Spacings, means and errors."""
        rows = [(x.grid.spacing, x.values[name].mean, x.values[name].error) for x in self.used]
        return np.array(rows).T

    def _fit(self, name: str, points: Floats) -> fits.Extrapolation:
        spacings, means, errors = points
        scale = max(abs(means).max(), self.lattices.energy_scale * (name == ENERGY)) or 1.0
        errors = np.hypot(errors, PRECISION * scale)
        return fits.extrapolate(spacings, means, errors, self.lattices.powers, scale)

    @cached_property
    def fits(self) -> dict[str, fits.Extrapolation]:
        names = (ENERGY, CONTACT) if self.used else ()
        return {name: self._fit(name, self._points(name)) for name in names}

    @property
    def error(self) -> float:
        """Of the energy."""
        return math.hypot(self.fits[ENERGY].error, self._extent(ENERGY))

    def error_with(self, forecast: Forecast) -> float:
        """The same, if a lattice came out as the fit expects it, and with this error."""
        grid, error = forecast
        if self.narrower and grid == self.narrower.grid:
            share = error / self.narrower.values[ENERGY].error
            return math.hypot(self.fits[ENERGY].error, share * self._extent(ENERGY))
        points, expected = self._points(ENERGY), self.fits[ENERGY].at(np.array([grid.spacing]))[0]
        others = points[:, points[0] != grid.spacing]
        fit = self._fit(ENERGY, np.column_stack([others, [grid.spacing, expected, error]]))
        return math.hypot(fit.error, self._extent(ENERGY))

    def _narrowing(self, name: str) -> Estimate | None:
        """What the smaller box changes, in free space."""
        both = [x.values.get(name) for x in (self.narrower, *self.measured[:1]) if x]
        if len(both) < 2 or both[0] is None or both[1] is None:
            return None
        return Estimate(both[0].mean - both[1].mean, math.hypot(both[0].error, both[1].error))

    def _extent(self, name: str) -> float:
        """The error from the finite extent. In free space it falls at least as its square."""
        if change := self._narrowing(name):
            return math.hypot(change.mean, change.error) / (NARROWER**-2 - 1)
        share = self.lattices.wall_shift / self.lattices.energy_scale
        return self.lattices.wall_shift if name == ENERGY else share * abs(self.fits[name].limit)

    def _unbound(self, energy: Estimate) -> list[str]:
        gas, numbers = self.lattices.gas, self.lattices.numbers
        if not self.narrower or max(numbers) == 1:
            return []
        if (change := self._narrowing(ENERGY)) is None:
            return [too_short(" to show that the cluster is bound.", 2)]
        dimers, margin = min(numbers) * gas.dimer_energy, thresholds.RIVAL_ERRORS
        # A fragment that had left would gain at least this from the larger box.
        heaviest = sum(m * n for m, n in zip(gas.mass, numbers, strict=True)) / 4
        side = self.measured[0].grid.shape[0] * self.measured[0].grid.spacing
        gain = (math.pi / side) ** 2 / (2 * heaviest) * (NARROWER**-2 - 1)
        if abs(change.mean) - margin * change.error > gain / 2:
            return [NOT_BOUND.format("the energy still depends on the size of the lattice")]
        if energy.mean + margin * energy.error > dimers:
            return [
                NOT_BOUND.format(f"the energy is not clearly below {dimers:.6g}, that of dimers")
            ]
        if abs(change.mean) + margin * change.error > gain:
            return [too_short(" to show that the cluster is bound.", 4)]
        return []

    def _warnings(self, observables: dict[str, Estimate]) -> list[str]:
        found: list[str] = []
        for each in [*self.used, *filter(None, [self.narrower])]:
            found += [as_warning(x).at(f"On {each.grid.name} sites") for x in each.result.warnings]
        if len(self.used) < FEWEST_LATTICES:
            words = (
                f": {len(self.used)} of the {FEWEST_LATTICES} lattices that a fit needs are done."
            )
            return [too_short(words, 2 ** (FEWEST_LATTICES - len(self.used))), *found]
        for name, fit in self.fits.items():
            if (p := fits.p_value(fit.chi_squared, fit.freedom)) < thresholds.POOR_FIT:
                text = (
                    f"The lattices' {name} is no smooth function of the spacing (p = {p:.0e}), as "
                    "when they find different levels. Look at the table lattices, or run longer."
                )
                found.append(RunWarning(text, WarningKind.UNSETTLED))
        return found + self._unbound(observables[ENERGY])

    def _row(self, each: Measurement) -> Row:
        row = {"sites": each.grid.name, "spacing": each.grid.spacing, **each.values}
        row |= {"method": "exact" if each.is_exact else "projector", "steps": each.result.steps}
        fitted = any(each is other for other in self.used)
        return row | {"trusted": each.result.trusted, "fitted": fitted}

    def result(self, job: Job, steps: int) -> Result:
        observables, systematic, rows = {}, {}, list[Row]()
        for name, fit in self.fits.items():
            extent = self._extent(name)
            observables[name] = Estimate(fit.limit, math.hypot(fit.error, extent))
            own = np.array([each.systematic[name] for each in self.used])
            shared = math.hypot(fit.truncation, float(np.linalg.norm(fit.weights * own)), extent)
            systematic[name] = min(shared, observables[name].error)
            errors = {"statistics": fit.statistical, "truncation": fit.truncation, "extent": extent}
            quality = {"chi_squared": fit.chi_squared, "freedom": round(fit.freedom, 1)}
            rows.append({"observable": name} | quality | errors)
        tables = {"lattices": list(map(self._row, self.measured)), "fit": rows}
        arrays = {}
        if self.used:
            spacings = np.linspace(0, self.used[0].grid.spacing, CURVE_POINTS)
            arrays = {
                f"fit_{name}": np.array([spacings, x.at(spacings)]) for name, x in self.fits.items()
            }
        notes = self.used[-1].result.notes if self.used else ()
        notes = tuple(note for note in notes if not note.startswith("Projected for"))
        warnings = tuple(self._warnings(observables))
        return Result(
            job,
            observables,
            steps,
            warnings,
            notes,
            tables=tables,
            arrays=arrays,
            systematic=systematic,
        )
