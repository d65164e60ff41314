"""A result as JSON, as a CSV file and as a pandas table."""

import csv
import json
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxworm.base.literals import show
from jaxworm.result import FORMAT, Estimate, Result

_TIMES = ("compile_seconds", "warmup_seconds", "sampling_seconds", "sampling_cpu_seconds")


def _strict(value: Any) -> Any:
    if isinstance(value, Estimate):
        value = vars(value)
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _strict(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def scan_points(result: Result) -> list[tuple[dict[str, Any], Result]]:
    """Each point's scanned values, and its result."""
    if not result.job.scan:
        return [({}, point) for point in result.points]
    return [(values, p) for (values, _), p in zip(result.job.points(), result.points, strict=False)]


def to_dict(result: Result) -> dict[str, Any]:
    own = {
        "format": FORMAT,
        "task": result.job.task,
        "job": result.job.to_dict(),
        "steps": result.steps,
        "trusted": result.trusted,
        "interrupted": result.interrupted,
        "warnings": [*result.warnings, *point_warnings(result)],
        "notes": result.notes,
        "observables": result.observables,
        "tables": result.tables,
        "timing": dict.fromkeys(_TIMES, 0.0) | result.timing,
    }
    points = [{"values": values} | to_dict(point) for values, point in scan_points(result)]
    return _strict(own) | {"points": points}


def point_warnings(result: Result) -> Iterator[str]:
    """The points' warnings that the scan's own do not already quote, each with its place."""
    quoted = "\n".join(result.warnings)
    for number, (values, point) in enumerate(scan_points(result)):
        where = ", ".join(f"{name} = {show(value)}" for name, value in values.items())
        for warning in point.warnings:
            if warning not in quoted:
                yield f"{where or f'point {number}'}: {warning}"


def _rows(result: Result) -> list[dict[str, Any]]:
    """One row for each point's scalars, followed by one for each index that its arrays have."""
    rows = []
    parts = scan_points(result)
    if result.observables or not parts:
        parts.append(({}, result))
    for values, point in parts:
        scanned = {name: _single(value) for name, value in values.items()}
        by_index: dict[tuple[int, ...], dict[str, Any]] = {(): {}}
        for name, estimate in point.observables.items():
            mean, error = np.asarray(estimate.mean), np.asarray(estimate.error)
            for index in np.ndindex(mean.shape):
                cells = {name: float(mean[index]), f"{name}_error": float(error[index])}
                by_index.setdefault(index, {}).update(cells)
        by_index[()] |= {"steps": point.steps, "warnings": " ".join(point.warnings)}
        for index, cells in by_index.items():
            indices = {f"index_{axis}": i for axis, i in enumerate(index)}
            rows.append(scanned | indices | cells | {"trusted": point.trusted})
    return rows


def _single(value: Any) -> Any:
    """A scanned value as one cell. Brackets keep a spreadsheet from reading 3,3 as a decimal."""
    if not isinstance(value, list):
        return value
    return _single(value[0]) if len(value) == 1 else json.dumps(value)


def _columns(result: Result, rows: list[dict[str, Any]]) -> list[str]:
    names = dict.fromkeys(name for row in rows for name in row)
    first = [n for n in names if n in result.job.scan] + [n for n in names if n[:6] == "index_"]
    last = ["steps", "trusted", "warnings"]
    return first + [name for name in names if name not in first + last] + last


def _inert(cell: Any) -> Any:
    """Mark as text, with an apostrophe, what a spreadsheet would run as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return _strict(cell)


def write_csv(result: Result, path: str | os.PathLike[str]) -> None:
    rows = _rows(result)
    columns = _columns(result, rows)
    with open(os.path.expanduser(path), "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, columns))
        writer.writerows([_inert(row.get(name)) for name in columns] for row in rows)


def to_pandas(result: Result) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            'to_pandas needs pandas. In your clone of jaxworm, run: pip install ".[pandas]"'
        ) from error
    rows = _rows(result)
    columns = _columns(result, rows)
    whole = {name: "Int64" for name in columns if name.startswith("index_")}
    return pandas.DataFrame(rows, columns=columns).astype(whole)
