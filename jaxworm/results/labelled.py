"""A result as an xarray Dataset, with the scanned keys and the lattice as named axes."""

from typing import TYPE_CHECKING

import numpy as np

from jaxworm.model import Model
from jaxworm.results.export import all_warnings, scan_points, single_cell
from jaxworm.results.record import Record

if TYPE_CHECKING:
    from xarray import Dataset


def to_xarray(result: Record) -> "Dataset":
    """NAME and NAME_error for each observable. What a point lacks is NaN."""
    try:
        import xarray
    except ImportError as error:
        raise ImportError(
            'to_xarray needs xarray. In your clone of jaxworm, run: pip install ".[xarray]"'
        ) from error
    points = scan_points(result) or [({}, result)]
    parts, seen = [], dict[str, list[str]]()
    for _, point in points:
        part = xarray.Dataset()
        for name, estimate in point.observables.items():
            axes = _axes(name, np.ndim(estimate.mean), point.job.model)
            if seen.setdefault(name, list(axes)) != list(axes):
                raise ValueError(
                    f"{name} has the axes {seen[name]} at one point and {list(axes)} at another. "
                    "Call to_xarray on each of result.points."
                )
            for label, values in ((name, estimate.mean), (f"{name}_error", estimate.error)):
                part[label] = xarray.DataArray(values, axes, list(axes))
        part = part.sortby([axis for axis in part.dims if axis in ("kx", "ky", "kz")])
        warnings = " ".join(point.warnings)
        parts.append(part.assign(steps=point.steps, trusted=point.trusted, warnings=warnings))
    # The last key varies fastest, so it is joined first.
    for key in reversed(list(result.job.scan)):
        labels = list(dict.fromkeys(single_cell(values[key]) for values, _ in points))
        kind = object if len({isinstance(label, str) for label in labels}) > 1 else None
        axis = xarray.DataArray(np.array(labels, kind), dims=key, name=key)
        groups = (parts[i : i + len(labels)] for i in range(0, len(parts), len(labels)))
        parts = [
            xarray.concat(
                group, axis, data_vars="all", coords="minimal", compat="override", join="outer"
            )
            for group in groups
        ]
    return parts[0].assign_attrs(task=result.job.task, warnings=" ".join(all_warnings(result)))


def _axes(name: str, rank: int, model: Model) -> dict[str, np.ndarray]:
    """The names and the coordinates of an observable's axes."""
    sites = {letter: np.arange(n) for letter, n in zip("xyz", model.shape, strict=False)}
    if not rank:
        return {}
    if name.startswith(("winding", "superfluid")):
        return {"axis": np.array(list(sites))}
    if name.startswith(("structure_factor", "momentum_distribution")):
        # As fractions first, so that a momentum that two lattices share is one coordinate.
        turns = {n: np.where(2 * x < len(x), x, x - len(x)) / len(x) for n, x in sites.items()}
        return {f"k{letter}": 2 * np.pi * turn for letter, turn in turns.items()}
    if rank > model.dimension:
        return sites | {f"{letter}2": x for letter, x in sites.items()}
    if name.startswith(("correlation", "density_matrix")):
        return {f"d{letter}": x for letter, x in sites.items()}
    return sites
