"""How a study reached its answer: the fits in ε and β, the ladder, R(μ), and the projection."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.special import expit

from jaxworm.results.plots import style
from jaxworm.results.plots.style import ENERGY, Panel
from jaxworm.results.record import Columns, Record, table
from jaxworm.stats import Estimate

MAX_NAMED_RUNGS = 12


def panels(result: Record) -> Iterator[Panel]:
    if rows := result.tables.get("time steps"):
        fitted = [fit["observable"] for fit in table(result, "fit")]
        measured = [n for n in ("energy", "boson_energy") if any(row.get(n) for row in rows)]
        for name in fitted or measured:
            yield partial(_time_steps, result=result, name=name)
    if table(result, "lattices"):
        yield from (partial(_spacings, result=result, fit=fit) for fit in table(result, "fit"))
    if table(result, "rungs"):
        yield partial(_ladder, result=result)
    if table(result, "ratios"):
        yield partial(_ratios, result=result)
    if table(result, "temperatures"):
        yield partial(_decay if result.job.method == "fit" else _cooling, result=result)
    if rows := result.tables.get("projection"):
        for name in ("ground_energy", "double_occupancy", "sign"):
            if any(isinstance(x := row.get(name), Estimate) and x.error for row in rows):
                yield partial(_projection, result=result, name=name)


def _projection(axes: Axes, result: Record, name: str) -> None:
    rows = table(result, "projection")
    times = [row["time"] for row in rows]
    values = [value for row in rows if isinstance(value := row.get(name), Estimate)]
    style.points(axes, times, values)
    if name != "sign":
        style.band(axes, result.observables[name], "reported:")
    axes.set(xlabel=f"projection time {style.TIME}", ylabel=style.label(name))
    style.log_axis(axes, [float(f"{time:.2g}") for time in times[:: -(-len(times) // 6)]])
    axes.set_title("Decay of the sign" if name == "sign" else "Convergence")
    axes.margins(x=0.1, y=0.3)
    style.legend(axes)


def _time_steps(axes: Axes, result: Record, name: str) -> None:
    rows = [row for row in table(result, "time steps") if row.get(name)]
    epsilons = [row["epsilon"] for row in rows]
    values = [value for row in rows if isinstance(value := row.get(name), Estimate)]
    style.points(axes, epsilons, values)
    for fit in table(result, "fit"):
        if fit["observable"] == name:
            # The fitted line passes through the weighted mean of the points.
            errors = np.array([value.error for value in values])
            weights = np.maximum(errors, errors[errors > 0].min()) ** -2.0
            centre = np.average([value.mean for value in values], weights=weights)
            x = np.array([0, max(epsilons)])
            line = centre + fit["slope"].mean * (x - np.average(epsilons, weights=weights))
            axes.plot(x, line, color="gray", linewidth=1, label=_quality(fit))
    if limit := result.observables.get(name):
        style.points(axes, [0], [limit], fmt="s", color=style.GREEN, label=f"ε → 0: {limit}")
    axes.set(xlabel=style.label("epsilon"), ylabel=style.label(name), title="Time-step limit")
    style.legend(axes)


def _spacings(axes: Axes, result: Record, fit: Columns) -> None:
    name = fit["observable"]
    for fitted, marks in ((True, {}), (False, {"markerfacecolor": "white", "label": "left out"})):
        rows = [x for x in table(result, "lattices") if x["fitted"] == fitted and x.get(name)]
        values = [value for row in rows if isinstance(value := row.get(name), Estimate)]
        if values:
            style.points(axes, [row["spacing"] for row in rows], values, **marks)
    axes.plot(*result.arrays[f"fit_{name}"], color="gray", linewidth=1, label=_quality(fit))
    limit = result.observables[name]
    style.points(axes, [0], [limit], fmt="s", color=style.GREEN, label=f"spacing → 0: {limit}")
    axes.set(xlabel="lattice spacing", ylabel=style.label(name, False), title="Continuum limit")
    style.legend(axes)


def _quality(fit: Columns) -> str:
    return f"fit, χ²/dof = {fit['chi_squared']:.1f}/{fit['freedom']}"


def _decay(axes: Axes, result: Record) -> None:
    rows = table(result, "temperatures")
    style.points(axes, [row["beta"] for row in rows], [row["energy"] for row in rows])
    for fit in table(result, "fit")[:1]:
        beta = np.linspace(fit["beta_from"], fit["beta_to"], 200)
        curve = fit["ground_energy"].mean + fit["amplitude"] * np.exp(-fit["rate"] * beta)
        axes.plot(beta, curve, color="gray", linewidth=1, label=_quality(fit))
        style.band(axes, fit["ground_energy"], "E₀ =")
    axes.set(xlabel=style.label("beta"), ylabel=style.label("energy"))
    axes.set_title("⟨E⟩ = E₀ + A exp(−Bβ)")
    style.legend(axes)


def _ladder(axes: Axes, result: Record) -> None:
    rows = table(result, "rungs")
    numbers = list(range(1, len(rows) + 1))
    axes.axhline(0, color="silver", linewidth=0.8)
    steps, sums = [row["difference"] for row in rows], [row["sum"] for row in rows]
    style.points(axes, numbers, steps, fmt="s", color=style.ORANGE, label="this rung")
    style.points(axes, numbers, sums, fmt="o-", linewidth=1, label="sum")
    every = -(-len(rows) // 8)
    axes.set_xticks(numbers[::-every], [row["rung"].split()[-1] for row in rows[::-every]])
    kind = "bosonic free energy" if result.job.hamiltonian.signed else "free energy"
    axes.set(xlabel="particles", ylabel=f"{kind} {ENERGY}")
    axes.set_title(f"The ladder at β = {rows[0]['beta']:g}")
    style.legend(axes)


def _ratios(axes: Axes, result: Record) -> None:
    rungs = table(result, "rungs")
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(rungs)))
    for rung, colour in zip(rungs, colours, strict=True):
        if rows := [row for row in table(result, "ratios") if row["rung"] == rung["rung"]]:
            mus, name = [row["mu"] for row in rows], rung["rung"]
            named = {"label": name} if len(rungs) <= MAX_NAMED_RUNGS else {}
            style.points(axes, mus, [row["ratio"] for row in rows], color=colour, **named)
            mu = np.linspace(min(mus) - 1 / rung["beta"], max(mus) + 1 / rung["beta"], 100)
            curve = expit(rung["beta"] * (mu - rung["difference"].mean))
            axes.plot(mu, curve, color=colour, linewidth=1)
    axes.axhline(0.5, color="silver", linewidth=0.8, zorder=0)
    axes.set(xlabel=style.label("mu"), ylabel="share R of the upper sector", ylim=(0, 1))
    axes.set_title("R(μ) = 1/(1 + exp(−β(μ − ΔF)))")
    style.legend(axes)


def _cooling(axes: Axes, result: Record) -> None:
    rows = table(result, "temperatures")
    betas = np.array([row["beta"] for row in rows])
    if ground := result.observables.get("ground_energy"):
        style.band(axes, ground, "E₀ =")
    # Apart, so that one error bar does not hide the other.
    style.points(axes, list(betas / 1.02), [row["free_energy"] for row in rows], label="F(β)")
    corrected, name = [row["ground_energy"] for row in rows], "F(β) + thermal remainder"
    style.points(axes, list(betas * 1.02), corrected, fmt="s", color=style.ORANGE, label=name)
    style.log_axis(axes, list(betas))
    axes.set(xlim=(betas.min() / 1.5, betas.max() * 1.5), title="Cooling")
    axes.set(xlabel=style.label("beta"), ylabel=style.label("energy"))
    axes.margins(y=0.4)
    style.legend(axes)
