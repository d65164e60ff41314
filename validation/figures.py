"""What the figures share. They are drawn from whatever points there are."""

from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxworm as jw
from validation.checks import SIGMAS, Check

OURS: dict[str, Any] = {"color": "C0", "fmt": "o", "label": "jaxworm"}
PAPER: dict[str, Any] = {"color": "C1", "fmt": "s", "label": "paper", "fillstyle": "none"}
SIZES: dict[str, Any] = {"markersize": 4, "capsize": 2}
EXACT: dict[str, Any] = {"color": "black", "linewidth": 1}


def panels(count: int = 1, rows: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(5.5 if count == 1 else 9, 1 + 2.5 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, count // rows, squeeze=False).flat)


def in_units(estimate: jw.Estimate | None, unit: float) -> jw.Estimate | None:
    return estimate and jw.Estimate(estimate.mean / unit, estimate.error / unit)


def points(
    axes: Axes, pairs: Iterable[tuple[float, jw.Estimate | None]], unit: float = 1, **style: Any
) -> None:
    rows = [(x, y.mean / unit, y.error / unit) for x, y in pairs if y is not None]
    x, y, errors = zip(*rows, strict=True) if rows else ((), (), ())
    axes.errorbar(x, y, errors, **OURS | SIZES | style)


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, fontsize="medium")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")


def z_scores(checks: Sequence[Check]) -> Figure:
    """Each row's distance from its exact value, ours and the paper's."""
    figure, (axes,) = panels()
    axes.axhspan(-SIGMAS, SIGMAS, color="0.93")
    axes.axhline(0, **EXACT)
    for style, scores in ((OURS, [c.z for c in checks]), (PAPER, [c.paper_z for c in checks])):
        pairs = [(row, jw.Estimate(z, 1)) for row, z in enumerate(scores, 1) if z is not None]
        if pairs:
            points(axes, pairs, **style)
    axes.locator_params(axis="x", integer=True)
    label(axes, "row of the table", "(value − exact) / error")
    return figure
