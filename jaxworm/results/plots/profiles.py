"""Observables over the lattice and over momenta: curves in one dimension, maps in two and three."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from jaxworm.physics import Hamiltonian
from jaxworm.physics.hamiltonian import NAMES
from jaxworm.results.plots import lattices, style
from jaxworm.results.plots.style import Panel
from jaxworm.results.record import Record
from jaxworm.stats import Estimate

# The title and the symbol of each family of observables.
FAMILIES = {
    "density": ("Density", "⟨n⟩ per site"),
    "correlation": ("Density correlation", "⟨n n⟩"),
    "structure_factor": ("Structure factor", "S(k)"),
    "density_matrix": ("One-body density matrix", "⟨c†c⟩"),
    "momentum_distribution": ("Momentum distribution", "n(k)"),
}
_PAIRS = ("_".join(pair) for pair in itertools.combinations(NAMES, 2))
COLOURS = dict(zip(NAMES, style.SPECIES_COLOURS, strict=True))
COLOURS |= {f"{name}_{name}": colour for name, colour in COLOURS.items()}
COLOURS |= zip(_PAIRS, style.PAIR_COLOURS, strict=True)
OVER_MOMENTA = ("structure_factor", "momentum_distribution")


def panels(result: Record, where: str = "") -> Iterator[Panel]:
    """``where`` ends each title."""
    if not result.job.on_lattice:
        return
    h = result.job.hamiltonian
    for family in FAMILIES:
        found = {
            s: e
            for s in sorted(COLOURS, key=_ranks)
            if (e := result.observables.get(f"{family}_{s}"))
        }
        if (
            found
            and h.lattice.is_box
            and all(estimate.mean.ndim == 1 for estimate in found.values())
        ):
            yield partial(_curves, h=h, family=family, found=found, end=where)
            continue
        for spins, estimate in found.items():
            title = f"{FAMILIES[family][0]} {_arrows(spins)}{where}"
            draw = _map if h.lattice.is_box else _on_lattice
            yield partial(draw, h=h, family=family, estimate=estimate, title=title)


def _ranks(spins: str) -> list[int]:
    return list(map(NAMES.index, spins.split("_")))


def _arrows(spins: str) -> str:
    return "".join(style.ARROWS[rank] for rank in _ranks(spins))


def _on_lattice(axes: Axes, h: Hamiltonian, family: str, estimate: Estimate, title: str) -> None:
    lattice, values, remarks = h.lattice, estimate.mean, []
    if family in OVER_MOMENTA:
        drawn = lattices.over_momenta(axes, lattice, values, family == "momentum_distribution")
    elif family == "density":
        drawn = lattices.over_sites(axes, lattice, values)
    else:
        drawn = lattices.from_one_site(axes, lattice, values)
        remarks.append("with the marked site")
    if estimate.error.any():
        remarks.append(f"errors ≤ {estimate.error.max():.2g}")
    drawn.set_clim(min(values.min(), 0), max(values.max(), 0))
    axes.figure.colorbar(drawn, ax=axes, label=FAMILIES[family][1])
    axes.set_title("\n".join([title, ", ".join(remarks)]).strip())


def _coordinate(h: Hamiltonian, family: str, axis: int) -> tuple[np.ndarray, np.ndarray, str]:
    """An axis's indices in the order to draw them, their positions, and its label."""
    length, letter = h.lattice.shape[axis], "xyz"[axis]
    index = np.arange(length)
    centred = index - length // 2
    if family in OVER_MOMENTA:
        half = (family == "momentum_distribution") * h.lattice.twists[axis]
        return centred % length, 2 * np.pi * (centred + half) / length, f"$k_{letter}$ [1/a]"
    twisted = family == "density_matrix" and h.lattice.twists[axis]  # has no period of L
    if family != "density" and h.uniform:
        centred = index if twisted else centred
        return centred % length, centred, f"separation in {letter} [a]"
    return index, index, f"{letter} [a]"


def _curves(axes: Axes, h: Hamiltonian, family: str, found: dict[str, Estimate], end: str) -> None:
    order, x, name = _coordinate(h, family, 0)
    for spins, estimate in found.items():
        arrows, colour, shown = _arrows(spins), COLOURS[spins], estimate[order]
        marker = "o" if len(x) <= 64 else ""
        axes.plot(x, shown.mean, color=colour, marker=marker, markersize=2.5, lw=1, label=arrows)
        low, high = shown.mean - shown.error, shown.mean + shown.error
        axes.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
    title, symbol = FAMILIES[family]
    axes.set(xlabel=name, ylabel=symbol, title=title + end)
    # From zero, or the noise on a flat profile would look like structure.
    axes.update_datalim([(x[0], 0)])
    axes.autoscale_view()
    axes.xaxis.set_major_locator(style.whole_ticks())
    if len(h.species) > 1:
        style.legend(axes)


def _map(axes: Axes, h: Hamiltonian, family: str, estimate: Estimate, title: str) -> None:
    symbol, remarks = FAMILIES[family][1], []
    centre = tuple(length // 2 for length in h.lattice.shape)
    if h.lattice.dimension > 1 and estimate.mean.ndim > h.lattice.dimension:
        estimate = estimate[centre]
        remarks.append(f"with site {centre}")
    if h.lattice.dimension == 3:
        by_site = family == "density" or not (h.uniform or family in OVER_MOMENTA)
        layer = centre[2] if by_site else 0
        estimate = estimate[:, :, layer]
        remarks.append(f"{'$k_z$' if family in OVER_MOMENTA else 'z'} = {layer}")
    if estimate.error.any():
        remarks.append(f"errors ≤ {estimate.error.max():.2g}")
    columns, x, x_name = _coordinate(h, family, 0)
    rows, y, y_name = _coordinate(h, family, min(1, h.lattice.dimension - 1))
    values = estimate.mean[np.ix_(columns, rows)].T
    low, high = min(values.min(), 0), max(values.max(), 0)
    mesh = axes.pcolormesh(x, y, values, vmin=low, vmax=high, cmap="viridis", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=symbol)
    axes.set(xlabel=x_name, ylabel="x′ [a]" if h.lattice.dimension == 1 else y_name)
    axes.set_title("\n".join([title, ", ".join(remarks)]).strip())
    axes.xaxis.set_major_locator(style.whole_ticks())
    axes.yaxis.set_major_locator(style.whole_ticks())
