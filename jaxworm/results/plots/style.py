"""The colours, labels and marks that all panels share."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxworm.stats import Estimate

Panel = Callable[[Axes], None]

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, ALERT = "#0072B2", "#E69F00", "#009E73", "#B2182B"
SPECIES_COLOURS, ARROWS = (BLUE, ORANGE, "#CC79A7", "#000000"), ("↑", "↓", "③", "④")
PAIR_COLOURS = GREEN, "#56B4E9", "#D55E00", "#F0E442", "#777777", "#BBBBBB"  # of unlike species

ENERGY, TIME = "[ħ²/m₀a²]", "[m₀a²/ħ²]"
_LABELS = {
    "U": f"U {ENERGY}",
    "neighbour_U": f"neighbour U {ENERGY}",
    "mu": f"μ {ENERGY}",
    "hopping": f"t {ENERGY}",
    "trap": f"trap ħω {ENERGY}",
    "beta": f"β {TIME}",
    "epsilon": f"ε {TIME}",
    "gamma": "γ = U/n",
    "scattering_length": "scattering length [a]",
    "mbar": "mass imbalance m̄",
    "mass": "mass [m₀]",
}


def label(name: str, on_lattice: bool = True) -> str:
    """The axis label of a job key or a scalar observable. Only a lattice has units of its own."""
    if not on_lattice:
        return label(name).split(" [")[0]
    words = name.replace("_up", " ↑").replace("_down", " ↓").replace("_", " ")
    if name.startswith("compressibility"):
        return f"{words} {TIME}"
    return _LABELS.get(name, f"{words} {ENERGY}" if name.endswith("energy") else words)


def points(axes: Axes, x: Sequence[float], estimates: Sequence[Estimate], **style: Any) -> None:
    means, errors = [e.mean for e in estimates], [e.error for e in estimates]
    style = {"fmt": "o", "color": BLUE, "markersize": 4, "capsize": 2, **style}
    axes.errorbar(x, means, errors if any(errors) else None, **style)


def band(axes: Axes, estimate: Estimate, name: str) -> None:
    """A value with its error, across the whole panel."""
    axes.axhline(estimate.mean, color=GREEN, linewidth=1, label=f"{name} {estimate}")
    low, high = estimate.mean - estimate.error, estimate.mean + estimate.error
    axes.axhspan(low, high, color=GREEN, alpha=0.18, linewidth=0)


def legend(axes: Axes, **style: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, **style)


def log_axis(axes: Axes, ticks: Sequence[float]) -> None:
    """For x, with plain numbers at these ticks and no others."""
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks([], minor=True)


def whole_ticks() -> MaxNLocator:
    return MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])
