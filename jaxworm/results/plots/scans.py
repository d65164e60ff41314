"""A scan: each number against the scanned key that has the most values."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from jaxworm.keys import Values
from jaxworm.results.display import cell, scan_columns
from jaxworm.results.export import scan_points
from jaxworm.results.plots import profiles, style
from jaxworm.results.plots.style import Panel
from jaxworm.results.record import Record

MAX_PROFILE_PANELS, MAX_NAMED_CURVES = 12, 10


def panels(result: Record) -> Iterator[Panel]:
    if not result.job.scan:
        return
    for name in scan_columns(result):
        yield partial(_curves, result=result, name=name)
    yield from _profile_panels(result)[:MAX_PROFILE_PANELS]


def left_out(result: Record) -> str:
    rest = _profile_panels(result)[MAX_PROFILE_PANELS:]
    return f"{len(rest)} more profiles: see result.points[i].plot()" if rest else ""


def _profile_panels(result: Record) -> list[Panel]:
    points = scan_points(result)
    return [draw for at, point in points for draw in profiles.panels(point, f"\n{_place(at)}")]


def _place(values: Values) -> str:
    return ", ".join(f"{key} = {cell(value)}" for key, value in values.items())


def _number(value: object) -> float | None:
    """A scanned value as a position on an axis, unless it is a word, a longer list or infinite."""
    while isinstance(value, list | tuple) and len(value) == 1:
        value = value[0]
    return value if isinstance(value, int | float) and np.isfinite(value) else None


def _curves(axes: Axes, result: Record, name: str) -> None:
    scan = result.job.scan
    numeric = {key: None not in map(_number, values) for key, values in scan.items()}
    across = max(scan, key=lambda key: (len(scan[key]) > 1, numeric[key], len(scan[key])))
    curves: dict[str, list[tuple[float, Record]]] = {}
    points = result.job.points()
    # By equality rather than by name, since long lists are all shown alike.
    kinds = [] if numeric[across] else [at[across] for at, _ in points]
    kinds = [kind for index, kind in enumerate(kinds) if kind not in kinds[:index]]
    for values, point in scan_points(result):
        x = _number(values[across])
        if name in point.observables:
            others = _place({key: value for key, value in values.items() if key != across})
            place = kinds.index(values[across]) if kinds or x is None else x
            curves.setdefault(others, []).append((place, point))

    shades = list(colormaps["viridis"](np.linspace(0, 0.85, len(curves))))
    colours = [style.BLUE, style.ORANGE, style.GREEN] if len(curves) <= 3 else shades
    for (others, curve), colour in zip(curves.items(), colours, strict=False):
        curve.sort(key=lambda pair: pair[0])
        places, estimates = [x for x, _ in curve], [p.observables[name] for _, p in curve]
        named = {"label": others} if others and len(curves) <= MAX_NAMED_CURVES else {}
        style.points(axes, places, estimates, fmt="o-", linewidth=1, color=colour, **named)
    every = (pair for curve in curves.values() for pair in curve)
    flagged = [(x, point.observables[name].mean) for x, point in every if not point.trusted]
    if flagged:
        axes.plot(*np.transpose(flagged), "x", color=style.ALERT, markersize=9, label="not trusted")
    if kinds:
        axes.set_xticks(range(len(kinds)), map(cell, kinds), rotation=30 * (len(kinds) > 5))
    on_lattice = result.job.on_lattice
    axes.set(xlabel=style.label(across, on_lattice), ylabel=style.label(name, on_lattice))
    style.legend(axes)
