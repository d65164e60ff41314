"""What the Markov chains did: their last worldlines, and how the energy settled."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from scipy.optimize import linear_sum_assignment

from jaxworm.results.plots import style
from jaxworm.results.plots.style import ARROWS, SPECIES_COLOURS, Panel
from jaxworm.results.record import Record

MAX_SITES_AS_LINES = 128


def panels(result: Record) -> Iterator[Panel]:
    if np.size(result.arrays.get("worldlines", ())):
        yield partial(worldlines, result=result)
    if np.any(result.arrays.get("bin_weights", ())):
        yield partial(convergence, result=result)


def worldlines(axes: Axes, result: Record) -> None:
    h, beta, occupied = result.job.hamiltonian, result.job.beta, result.arrays["worldlines"]
    assert beta is not None
    _, times, length = occupied.shape
    if h.lattice.dimension == 1 and length <= MAX_SITES_AS_LINES:
        for species, sites in enumerate(occupied):
            # Side by side, so that a pair on one site shows both colours.
            shift = 0.24 * (species - (len(h.species) - 1) / 2)
            lines = segments(sites > 0, ring=h.lattice.is_ring) * (1, beta / times) + (shift, 0)
            width = min(1.4, 60 / length)
            colour = SPECIES_COLOURS[species]
            drawn = LineCollection([*lines], colors=colour, linewidths=width, capstyle="projecting")
            axes.add_collection(drawn)
    else:
        image = np.ones((times, length, 3))
        for sites, colour in zip(occupied, SPECIES_COLOURS, strict=False):
            shade = 0.8 * sites[..., None] / max(sites.max(), 1)
            image *= 1 - shade * np.subtract(1, to_rgb(colour))
        extent = (-0.5, length - 0.5, 0, beta)
        axes.imshow(image, origin="lower", aspect="auto", extent=extent, interpolation="nearest")
    if len(h.species) == 2:
        for arrow, each, colour in zip(ARROWS, h.species, SPECIES_COLOURS, strict=False):
            axes.plot([], [], color=colour, label=f"{arrow} m = {each.mass:.3g}")
        # Between the title and the lines, which may be anywhere.
        style.legend(axes, loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=2, frameon=False)
    seen = {1: "", 2: ", seen along y", 3: ", seen along y and z"}[h.lattice.dimension]
    seen = seen if h.lattice.is_box else ", seen along the second axis"
    axes.set_title(f"Worldlines of one chain{seen}", pad=18 if axes.get_legend() else None)
    axes.set(xlim=(-0.5, length - 0.5), xlabel="x [a]" if h.lattice.is_box else "cell")
    axes.set(ylim=(0, beta), ylabel=f"imaginary time τ {style.TIME}")
    axes.xaxis.set_major_locator(style.whole_ticks())


def segments(occupied: np.ndarray, ring: bool) -> np.ndarray:
    """[segment, end, (x, time)] from occupations [time, x].

    Only snapshots are kept, so each particle is joined to the nearest in the next one.
    """
    times, length = occupied.shape
    changes = np.diff(occupied.T.astype(int), axis=1, prepend=0, append=0)
    stays = np.stack([np.argwhere(changes > 0), np.argwhere(changes < 0)], axis=1)
    hops = []
    for time in range(1, times):
        before, after = np.flatnonzero(occupied[time - 1]), np.flatnonzero(occupied[time])
        moves = after - before[:, None]
        if ring:
            moves = (moves + length // 2) % length - length // 2
        for i, j in zip(*linear_sum_assignment(moves**2), strict=True):
            if move := moves[i, j]:
                hops.append([(before[i], time), (before[i] + move, time)])
                if before[i] + move != after[j]:  # through the edge
                    hops.append([(after[j] - move, time), (after[j], time)])
    return np.concatenate([stays, np.reshape(hops, (-1, 2, 2))])


def convergence(axes: Axes, result: Record) -> None:
    sums = result.arrays["bin_energy_sums"].cumsum(axis=1)
    weights = result.arrays["bin_weights"].cumsum(axis=1)
    bin_steps = int(result.arrays["bin_steps"]) * (result.job.chains or 1)
    steps = np.minimum(bin_steps * np.arange(1, sums.shape[1] + 1), result.steps)
    with np.errstate(invalid="ignore"):  # no worm has closed yet
        each, pooled = sums / weights, sums.sum(axis=0) / weights.sum(axis=0)
    marker = "o" if len(steps) < 8 else ""
    lines = axes.plot(steps, each.T, color="silver", linewidth=0.8, marker=marker)
    lines[0].set_label("each chain" if len(each) == result.job.chains else "groups of chains")
    axes.plot(steps, pooled, color=style.BLUE, marker=marker, label="all chains")
    name = "boson_energy" if result.job.hamiltonian.signed else "energy"
    if final := result.observables.get(name):
        style.band(axes, final, "result")
        # The first few bins are noisy enough to flatten all the rest.
        late = np.abs(each[:, len(steps) // 8 :] - final.mean)
        if 0 < (spread := np.nanmax(late, initial=3 * final.error)) < np.inf:
            axes.set_ylim(final.mean - 1.3 * spread, final.mean + 1.3 * spread)
    axes.ticklabel_format(axis="x", scilimits=(0, 3), useMathText=True)
    axes.set(xlabel="steps after warm-up", ylabel=style.label(name))
    axes.set(title="Running mean", xlim=(0, None))
    style.legend(axes)
