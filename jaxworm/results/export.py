"""A result as JSON, as a CSV file and as a pandas table."""

import csv
import json
import math
import os
from importlib import import_module
from typing import Any

import numpy as np

from jaxworm.base.arrays import Tree
from jaxworm.base.literals import show
from jaxworm.base.warnings import as_warning
from jaxworm.keys import Values
from jaxworm.results.record import FORMAT, Record, Row, Timing
from jaxworm.stats import Estimate


def _strict(value: object) -> Any:
    if isinstance(value, Estimate):
        value = vars(value)
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _strict(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def scan_points(result: Record) -> list[tuple[Values, Record]]:
    """Each point's scanned values, and its result."""
    if not result.job.scan:
        return [({}, point) for point in result.points]
    return [(values, p) for (values, _), p in zip(result.job.points(), result.points, strict=False)]


def to_dict(result: Record) -> Tree:
    """The JSON object that docs/files.md describes."""
    own = {
        "format": FORMAT,
        "task": result.job.task,
        "job": result.job.to_dict(),
        "steps": result.steps,
        "trusted": result.trusted,
        "interrupted": result.interrupted,
        "warnings": list(map(str, all_warnings(result))),
        "notes": result.notes,
        "observables": result.observables,
        "tables": dict(result.tables),
        "timing": Timing()._asdict() | result.timing,
    }
    points = [{"values": values} | to_dict(point) for values, point in scan_points(result)]
    return _strict(own) | {"points": points}


def all_warnings(result: Record) -> list[str]:
    """Its own, and those of its points that they do not already quote, each with its place."""
    warnings, quoted = list(result.warnings), "\n".join(result.warnings)
    for number, (values, point) in enumerate(scan_points(result)):
        where = ", ".join(f"{name} = {show(value)}" for name, value in values.items())
        for warning in point.warnings:
            if warning not in quoted:
                warnings.append(as_warning(warning).at(where or f"point {number}"))
    return warnings


def _rows(result: Record) -> list[Row]:
    """One row for each point's scalars, followed by one for each index that its arrays have."""
    rows: list[Row] = []
    parts = scan_points(result)
    if result.observables or not parts:
        parts.append(({}, result))
    for values, point in parts:
        scanned = {name: single_cell(value) for name, value in values.items()}
        by_index: dict[tuple[int, ...], dict[str, object]] = {(): {}}
        for name, estimate in point.observables.items():
            mean, error = np.asarray(estimate.mean), np.asarray(estimate.error)
            for index in np.ndindex(mean.shape):
                cells: Row = {name: float(mean[index]), f"{name}_error": float(error[index])}
                by_index.setdefault(index, {}).update(cells)
        by_index[()] |= {"steps": point.steps, "warnings": " ".join(point.warnings)}
        for index, cells in by_index.items():
            indices = {f"index_{axis}": i for axis, i in enumerate(index)}
            rows.append(scanned | indices | cells | {"trusted": point.trusted})
    return rows


def single_cell(value: object) -> object:
    """A scanned value as one cell. Brackets keep a spreadsheet from reading 3,3 as a decimal."""
    if not isinstance(value, list):
        return value
    return single_cell(value[0]) if len(value) == 1 else json.dumps(value)


def _columns(result: Record, rows: list[Row]) -> list[str]:
    names = dict.fromkeys(name for row in rows for name in row)
    first = [n for n in names if n in result.job.scan] + [n for n in names if n[:6] == "index_"]
    last = ["steps", "trusted", "warnings"]
    return first + [name for name in names if name not in first + last] + last


def _inert(cell: object) -> object:
    """Mark as text, with an apostrophe, what a spreadsheet would run as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return _strict(cell)


def write_csv(result: Record, path: str | os.PathLike[str]) -> None:
    """Write the table of ``to_pandas``, which needs no pandas."""
    rows = _rows(result)
    columns = _columns(result, rows)
    with open(os.path.expanduser(path), "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, columns))
        writer.writerows([_inert(row.get(name)) for name in columns] for row in rows)


def to_pandas(result: Record) -> Any:
    """A DataFrame with a row for each scan point, and for each entry of an array."""
    pandas, rows = optional("pandas"), _rows(result)
    columns = _columns(result, rows)
    whole = {name: "Int64" for name in columns if name.startswith("index_")}
    return pandas.DataFrame(rows, columns=columns).astype(whole)


def optional(package: str) -> Any:
    """One that only ``to_<package>`` needs."""
    try:
        return import_module(package)
    except ImportError as error:
        fix = f'In your clone of jaxworm, run: pip install ".[{package}]"'
        raise ImportError(f"to_{package} needs {package}. {fix}") from error
