"""Make the manual's figures, and print the output that its pages quote.

From the top of the repository: python -m docs.examples.figures [NAME ...]
"""

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

import jaxworm as jw
from docs.examples.manual import ROOT, run_page
from jaxworm.results.plots import chains
from jaxworm.results.plots.style import ALERT, BLUE


def worldlines() -> None:
    model = jw.Model(shape=(40,), mass=(1.5, 0.5), U=-1.2, statistics="fermion")
    result = jw.run(model, beta=24, particles=(7, 7), steps=1_000_000, chains=2, seed=1)
    figure = Figure(figsize=(7.5, 2.9), dpi=130, layout="constrained")
    axes = figure.add_subplot()
    chains.worldlines(axes, result)
    axes.set(title="", xlabel="site", ylabel="imaginary time")
    axes.spines[["top", "right"]].set_visible(False)
    names = ["heavy fermions", "light fermions"]
    axes.legend(
        axes.lines, names, loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False
    )
    figure.savefig("worldlines.png")


def worm() -> None:
    """A sketch, not a run: one worm gives a straight worldline a detour."""
    # The title, the worldline as strokes of (site, time), and the head with its direction.
    start, end = [(1, 0), (1, 7)], [(1, 7), (1, 9)]
    stages: list[tuple[str, list[Any], Any]] = [
        ("1. Start on a worldline", [start, end], (1, 7, -1)),
        ("2. Go backward, erasing", [[(1, 0), (1, 2)], end], (1, 2, -1)),
        ("3. Hop; go forward, laying", [[(1, 0), (1, 2), (2, 2), (2, 4.5)], end], (2, 4.5, 1)),
        ("4. Hop; meet the tail", [[(1, 0), (1, 2), (2, 2), (2, 5.5), (1, 5.5), (1, 9)]], None),
    ]
    figure = Figure(figsize=(8.4, 2.7), dpi=110, layout="constrained")
    for axes, (title, strokes, head) in zip(figure.subplots(1, 4), stages, strict=True):
        for stroke in strokes:
            axes.plot(*zip(*stroke, strict=True), color=BLUE, linewidth=2.5)
        axes.plot(1, 7, "o", color="black", markerfacecolor="white", markersize=9)
        axes.text(0.8, 7, "tail", ha="right", va="center")
        if head:
            site, time, direction = head
            axes.plot(site, time, "o", color=ALERT)
            arrow = {"arrowstyle": "->", "color": ALERT}
            axes.annotate(
                "", (site + 0.25, time + 1.2 * direction), (site + 0.25, time), arrowprops=arrow
            )
            axes.text(site + 0.4, time + 0.5 * direction, "head", color=ALERT, va="center")
        axes.set(xlim=(-0.3, 3.4), ylim=(0, 9), xticks=range(4), xlabel="site")
        axes.set_yticks([0, 9], ["0", "β"])
        axes.set_title(title, fontsize=10)
        axes.grid(axis="x", linestyle=":")
    figure.axes[0].set_ylabel("imaginary time")
    figure.savefig("worm.png")


PAGES = {  # whose examples draw the figure
    "ring": "index",
    "continuum": "continuum",
    "polaron": "polaron",
    "bosons": "bose-hubbard",
    "mixture": "lithium-potassium",
    "bethe": "paper-figure",
    "honeycomb": "models",
    "ladder": "ladder",
    "projection": "projectors",
    "determinants": "determinants",
    "box": "extrapolation",
}
FIGURES: dict[str, Callable[[], None]] = {"worldlines": worldlines, "worm": worm}
FIGURES |= {name: partial(run_page, ROOT / f"docs/{page}.md") for name, page in PAGES.items()}

if __name__ == "__main__":
    for name in sys.argv[1:] or FIGURES:
        with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory):
            FIGURES[name]()
            shutil.copy(f"{name}.png", ROOT / "docs/figures")
