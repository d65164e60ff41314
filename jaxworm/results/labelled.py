"""A result as an xarray Dataset, with the scanned keys and the lattice as named axes."""

import json
from typing import TYPE_CHECKING

import numpy as np

from jaxworm.physics import Hamiltonian, Lattice, geometry
from jaxworm.results.export import all_warnings, optional, scan_points, single_cell
from jaxworm.results.record import Record
from jaxworm.stats import Estimate

if TYPE_CHECKING:
    from xarray import Dataset

_MOMENTA = ("kx", "ky", "kz", "ka", "kb")
_TWO_POINT = ("correlation", "density_matrix")


def to_xarray(result: Record) -> "Dataset":
    """NAME and NAME_error for each observable, and the job's keys as attributes."""
    xarray = optional("xarray")
    points = scan_points(result) or [({}, result)]
    parts, seen = [], dict[str, list[str]]()
    by_sites = result.job.on_lattice and not all(
        point.job.hamiltonian.uniform for _, point in points
    )
    for _, point in points:
        part = xarray.Dataset()
        for name, estimate in point.observables.items():
            if by_sites and point.job.hamiltonian.uniform and name.startswith(_TWO_POINT):
                estimate = _by_sites(name, estimate, point.job.hamiltonian.lattice)
            axes = (
                _axes(name, rank, point.job.hamiltonian) if (rank := np.ndim(estimate.mean)) else {}
            )
            if seen.setdefault(name, list(axes)) != list(axes):
                raise ValueError(
                    f"{name} has the axes {seen[name]} at one point and {list(axes)} at another. "
                    "Call to_xarray on each of result.points."
                )
            for label, values in ((name, estimate.mean), (f"{name}_error", estimate.error)):
                part[label] = xarray.DataArray(values, axes, list(axes))
        part = part.sortby([axis for axis in part.dims if axis in _MOMENTA])
        warnings = " ".join(point.warnings)
        # The oldest netCDF format, which is SciPy's, has no integers of 64 bits.
        steps = float(point.steps)
        parts.append(part.assign(steps=steps, trusted=point.trusted, warnings=warnings))
    # The last key varies fastest, so it is joined first.
    for key in reversed(list(result.job.scan)):
        labels = list(dict.fromkeys(single_cell(values[key]) for values, _ in points))
        kind = str if any(isinstance(label, str) for label in labels) else None
        axis = xarray.DataArray(np.array(labels, kind), dims=key, name=key)
        groups = (parts[i : i + len(labels)] for i in range(0, len(parts), len(labels)))
        how = {"data_vars": "all", "coords": "minimal", "compat": "override", "join": "outer"}
        parts = [xarray.concat(group, axis, **how) for group in groups]
    keys = {name: _attribute(x) for name, x in result.job.to_dict().items() if name != "scan"}
    keys = {name: value for name, value in keys.items() if name not in result.job.scan}
    warnings = " ".join(all_warnings(result))
    found = parts[0]
    if (
        result.job.on_lattice
        and len({point.job.hamiltonian.lattice.kind for _, point in points}) == 1
    ):
        found = _with_positions(found, result.job.hamiltonian.lattice)
    return found.assign_attrs(keys, task=result.job.task, warnings=warnings)


def _attribute(value: object) -> object:
    """A job's value as any netCDF file can hold it: a word, numbers, or else JSON."""

    def fits(x: object) -> bool:
        return isinstance(x, float) or (type(x) is int and abs(x) < 2**31)

    entries = value if isinstance(value, list) and value else [value]
    if len(entries) == 1 and isinstance(entries[0], str):
        return entries[0]
    return value if all(map(fits, entries)) else json.dumps(value)


def _by_sites(name: str, by_step: Estimate, lattice: Lattice) -> Estimate:
    """Spread a function of the separation over all pairs of sites."""
    first, second = np.split(np.indices(lattice.shape * 2), 2)
    found = by_step[
        tuple((b - a) % n for a, b, n in zip(first, second, lattice.shape, strict=True))
    ]
    edges = np.flatnonzero(lattice.twists if name.startswith("density_matrix") else ())
    return Estimate(found.mean * (-1) ** (second < first)[edges].sum(axis=0), found.error)


def _axes(name: str, rank: int, h: Hamiltonian) -> dict[str, np.ndarray]:
    """The names and the coordinates of an observable's axes."""
    lattice = h.lattice
    letters = ["site"] if lattice.graph else "xyz" if lattice.is_box else ["a", "b", "sublattice"]
    sites = {letter: np.arange(n) for letter, n in zip(letters, lattice.array_shape, strict=False)}
    if name.startswith(("winding", "superfluid")):
        return {"axis": np.array(list(sites)[: lattice.dimension])}
    if name.startswith(("structure_factor", "momentum_distribution")):
        found, twisted = {}, name.startswith("momentum")
        for axis, count in enumerate(geometry.fine_shape(lattice)):
            x = np.arange(count)
            # As fractions first, so that a momentum that two lattices share is one coordinate.
            turns = (
                np.where(2 * x < count, x, x - count) + twisted * lattice.twists[axis]
            ) / lattice.shape[axis]
            found[f"k{letters[axis]}"] = 2 * np.pi * turns
        return found
    if rank > len(sites):
        return sites | {f"{letter}2": x for letter, x in sites.items()}
    if name.startswith(_TWO_POINT):
        return {f"d{letter}": x for letter, x in sites.items()}
    return sites


def _with_positions(found: "Dataset", lattice: Lattice) -> "Dataset":
    """Where the axes a and b count cells, the true x and y, and kx and ky, are coordinates too."""
    if lattice.kind == "cubic":
        return found
    edges = geometry.unit_steps(lattice) * lattice.cell.divisions
    places = np.array(lattice.cell.places) @ geometry.unit_steps(lattice)
    for prefix, suffix in (("", ""), ("", "2"), ("d", ""), ("k", "")):
        a, b, within = (prefix + name + suffix for name in ("a", "b", "sublattice"))
        vectors = np.linalg.inv(edges).T if prefix == "k" else edges
        for axis, letter in enumerate("xy" if a in found.dims else ""):
            value = found[a] * vectors[0, axis] + found[b] * vectors[1, axis]
            if within in found.dims:
                value = value + found[within].copy(data=places[:, axis])
            found = found.assign_coords({prefix + letter + suffix: value})
    return found
