"""Draw the pictures that fit a result. Nothing here touches pyplot or matplotlib's settings."""

import io
import math
import os
import textwrap

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'Pictures need matplotlib. In your clone of jaxworm, run: pip install ".[plot]"',
        name=error.name,
    ) from error

from jaxworm.results.display import job_line
from jaxworm.results.export import all_warnings
from jaxworm.results.plots import chains, fits, profiles, scans
from jaxworm.results.plots.style import ALERT
from jaxworm.results.record import Record

PANEL_WIDTH, PANEL_HEIGHT, LINE_HEIGHT = 4.4, 3.3, 0.19  # inches
LETTERS_PER_INCH = 12
SHOWN_WARNINGS = 3


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a bare Figure only once pyplot has been used."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def plot(result: Record, path: str | os.PathLike[str] | None = None) -> Figure:
    """One figure with a panel for each thing that the result holds, saved if ``path`` is given."""
    panels = [draw for kind in (chains, fits, scans, profiles) for draw in kind.panels(result)]
    count = max(len(panels), 1)
    columns = 2 if count == 4 else min(count, 3 if count <= 9 else 4)
    rows, width = math.ceil(count / columns), max(columns * PANEL_WIDTH, 6)
    heading = _heading(result, int(width * LETTERS_PER_INCH))
    heights = [LINE_HEIGHT * (len(heading) + 0.5), rows * PANEL_HEIGHT]
    if not panels:
        heights[1] = 0.3 * (len(result.observables) + 2)

    figure = _Picture(figsize=(width, sum(heights)), dpi=110, layout="constrained")
    top, body = figure.subfigures(2, 1, height_ratios=heights, squeeze=False).flat
    for number, (words, colour) in enumerate(heading):
        height = 1 - (number + 0.8) / (len(heading) + 0.5)
        top.text(0.5, height, words, color=colour, ha="center", va="center", parse_math=False)
    for number, draw in enumerate(panels):
        axes = body.add_subplot(rows, columns, number + 1)
        draw(axes)
        axes.title.set_fontsize(10)
    if not panels:
        _list_numbers(body.add_subplot(), result)
    if path is not None:
        figure.savefig(os.path.expanduser(path))
    return figure


def _heading(result: Record, letters: int) -> list[tuple[str, str]]:
    """Lines and their colours. A picture travels alone, so it carries the job and the warnings."""
    units = "a is the lattice spacing and m₀ the unit of mass"
    units = units if result.job.on_lattice else "in the units of the job, with ħ = 1"
    lines = [(job_line(result), "black"), (units, "dimgray")]
    if remark := scans.left_out(result):
        lines.append((remark, "dimgray"))
    if result.interrupted:
        lines.append(("Interrupted: this is the estimate so far.", ALERT))
    if not result.trusted:
        warnings = all_warnings(result) or ["No estimate yet."]
        lines += [(f"Not trusted: {words}", ALERT) for words in warnings[:SHOWN_WARNINGS]]
        if len(warnings) > SHOWN_WARNINGS:
            lines.append(("Print the result for its other warnings.", ALERT))
    return [(part, colour) for words, colour in lines for part in textwrap.wrap(words, letters)]


def _list_numbers(axes: Axes, result: Record) -> None:
    axes.set_axis_off()
    if not result.observables:
        axes.text(0.5, 0.5, "Nothing to draw", ha="center", va="center")
        return
    rows = [[name, str(estimate)] for name, estimate in result.observables.items()]
    axes.table(rows, loc="center", cellLoc="left", edges="horizontal").scale(1, 1.5)
