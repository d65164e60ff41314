"""From several time steps to ε = 0, along a line.

A curvature too slight for χ² to show can still move the intercept by several errors, so what it
might add is part of the error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats
from jaxworm.base.warnings import RunWarning
from jaxworm.results.record import Row
from jaxworm.stats import Estimate, Series, fits

TESTED = ("energy", "boson_energy", "n_total")


class Extrapolation(NamedTuple):
    estimates: dict[str, Estimate]
    curvature: dict[str, Floats]  # the part of each error that is not statistical
    fits: list[Row]
    warnings: list[RunWarning]


def extrapolate(epsilons: Floats, found: Sequence[dict[str, Series]], rate: float) -> Extrapolation:
    """``rate`` is an energy: the terms in ε² are expected to be ε × rate times those in ε."""
    result = Extrapolation({}, {}, [], [])
    shared = [name for name in found[0] if all(name in each for each in found)]
    weights = []
    for name in (name for name in TESTED if name in shared):
        points = [each[name].estimate() for each in found]
        y, errors = np.array([(point.mean, point.error) for point in points]).T
        weights.append(fits.weights(errors))
        if not errors.any():
            continue
        line, freedom = fits.fit_line(epsilons, y, errors), len(y) - 2
        p = fits.p_value(line.chi_squared, freedom)
        slope = Estimate(line.solver[1] @ y, np.linalg.norm(line.solver[1] * errors))
        fit = {"chi_squared": line.chi_squared, "freedom": freedom, "p": p}
        result.fits.append({"observable": name, "slope": slope} | fit)
        if p < thresholds.POOR_FIT:
            result.warnings.append(
                RunWarning(
                    f"A line in epsilon does not fit {name}: χ² = {line.chi_squared:.1f} for "
                    f"{freedom} degrees of freedom. Use smaller time steps, or none."
                )
            )
    if not weights:
        return result
    # The energy's weights serve for all observables, which keeps their sum rules.
    weight, x = weights[0], epsilons / epsilons.max()
    line_solver, parabola_solver = (
        np.linalg.pinv(np.vander(x, terms, increasing=True) * weight[:, None]) * weight
        for terms in (2, 3)
    )
    leverage = rate * epsilons.max() * abs(line_solver[0] @ x**2)
    for name in shared:
        first = found[0][name]
        shifts = [each[name] - first for each in found]
        rise = _combined(line_solver[1], shifts).estimate()
        curvature = leverage * np.hypot(rise.mean, rise.error)
        if len(found) > 2:
            bow = _combined(parabola_solver[0] - line_solver[0], shifts).estimate()
            seen = np.abs(bow.mean)
            # What was expected, but no more than the data allow and no less than they show.
            curvature = np.clip(curvature, seen - 2 * bow.error, np.maximum(seen, bow.error))
        limit = (first + _combined(line_solver[0], shifts)).estimate()
        result.estimates[name] = Estimate(limit.mean, np.hypot(limit.error, curvature), limit.tau)
        result.curvature[name] = np.asarray(curvature)
    return result


def _combined(coefficients: Floats, terms: Sequence[Series]) -> Series:
    return sum((c * term for c, term in zip(coefficients, terms, strict=True)), Series(0))
