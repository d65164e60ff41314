"""Auxiliary-field Monte Carlo for N+N fermions at unitarity, on an improved lattice.

It checks the projector where no exact solver reaches, and so shares no code with it. The method is
that of Carlson, Gandolfi, Schmidt and Zhang, arXiv:1107.5848: a population of determinants, alike
for both species, takes steps in time and is steered by a BCS state. The mass and the spacing are 1.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Floats = NDArray[np.float64]

# As in docs/extrapolation.md, for the reduced mass ½.
QUARTIC, U, PAIR_HOP = 0.0500122, -2 / 0.461865, 0.11663 / 4
CHEMICAL_POTENTIAL, GAP = 0.45, 0.55  # of the trial state, in Fermi energies
WARMUP = 8.0  # in inverse Fermi energies
BLOCK = 10  # steps between two resamplings
BATCH = 2**16  # numbers that are moved at once, and stay in a cache
BINS = 20


class Overlaps(NamedTuple):
    logs: Floats  # [walker]
    hops: Floats  # ⟨c†_y c_x⟩ of one species, as [walker, direction from y to x, y]


class Walk:
    """Walkers are arrays [walker, orbital, site]."""

    def __init__(self, length: int, pairs: int, step: float) -> None:
        self.pairs, self.step = pairs, step
        self.fermi = (6 * np.pi**2 * pairs) ** (2 / 3) / (2 * length**2)
        h = 2 - 2 * np.cos(2 * np.pi * np.indices((length,) * 3) / length)
        levels = (h + QUARTIC * h**2).sum(axis=0) / 2
        above, gap = levels - CHEMICAL_POTENTIAL * self.fermi, GAP * self.fermi
        self.kinetic = _on_sites(np.exp(-step * levels))
        self.pairing = _on_sites(gap / (above + np.hypot(above, gap)))
        sites = np.arange(length**3).reshape(levels.shape)
        moved = [np.roll(sites, way, axis) for axis in range(3) for way in (1, -1)]
        self.sources = np.array([sites, *moved]).reshape(7, -1)
        # The fields' variances are exp(−step V) − 1 of a lone pair, with two hops counted as one.
        factors = np.expm1(-step * U * (1 - PAIR_HOP * h.sum(axis=0)))
        # This keeps the pair at unitarity to the order step², which matters on a fine lattice.
        factors = 1 / (1 / factors + step * (2 * levels.mean() + U) / 12)
        stays = factors.mean()
        self.widths = np.sqrt([stays, *[(factors[0, 0, 0] - stays) / 6] * 6])[:, None]

    def overlaps(self, walkers: Floats) -> Overlaps:
        partners = _applied(self.pairing, walkers)
        matrices = walkers @ partners.swapaxes(1, 2)
        duals = np.linalg.inv(matrices) @ partners
        hops = [np.einsum("wiy,wiy->wy", duals, walkers.take(x, 2)) for x in self.sources]
        return Overlaps(np.linalg.slogdet(matrices)[1], np.stack(hops, axis=1))

    def block(self, walkers: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
        """The walkers after some steps, and the logarithms of their weights."""
        walkers = np.linalg.qr(walkers.swapaxes(1, 2))[0].swapaxes(1, 2).copy()
        now = self.overlaps(walkers)
        logs = -now.logs
        for _ in range(BLOCK):
            # Each field is ±1, and leans to the side that raises the overlap.
            leaning = np.tanh(2 * self.widths * now.hops)
            signs = np.where(random.uniform(-1, 1, leaning.shape) < leaning, 1, -1)
            logs -= np.log1p(signs * leaning).sum(axis=(1, 2))
            fields, moved = self.widths * signs, walkers.copy()
            for direction, x in enumerate(self.sources):
                moved += fields[:, direction, None] * walkers.take(x, 2)
            walkers = _applied(self.kinetic, moved)
            now = self.overlaps(walkers)
        return walkers, logs + now.logs


def _on_sites(values: Floats) -> Floats:
    """The matrix of an even function of the momentum."""
    places = np.indices(values.shape).reshape(3, -1)
    return np.fft.ifftn(values).real[tuple(places[:, :, None] - places[:, None])]


def _applied(matrix: Floats, walkers: Floats) -> Floats:
    return (walkers.reshape(-1, len(matrix)) @ matrix).reshape(walkers.shape)


def ground_energy(walk: Walk, count: int, time: float, seed: int) -> tuple[float, float]:
    """From the growth of the weight of ``count`` walkers, over ``time`` inverse Fermi energies.

    Left are biases of the orders step² and 1/``count``².
    """
    random, span = np.random.default_rng(seed), BLOCK * walk.step
    walkers = np.array([np.linalg.eigh(walk.pairing)[1][:, -walk.pairs :].T] * count)
    skipped, kept = (round(x / (walk.fermi * span)) for x in (WARMUP, time))
    energies = []
    for _ in range(skipped + kept):
        batches = np.array_split(walkers, min(1 + walkers.size // BATCH, count))
        parts = [walk.block(batch, random) for batch in batches]
        walkers, logs = map(np.concatenate, zip(*parts, strict=True))
        weights = np.exp(logs - logs.max())
        energies.append(-(logs.max() + np.log(weights.mean())) / span)
        marks = (np.arange(count) + random.random()) / count * weights.sum()
        walkers = walkers[np.searchsorted(weights.cumsum(), marks)]
    bins = [part.mean() for part in np.array_split(energies[skipped:], BINS)]
    error = float(stats.sem(bins))
    # The mean of a logarithm lies half its variance below the logarithm of the mean.
    bias = error**2 * kept * span / 2
    return float(np.mean(bins)) - bias, math.hypot(error, bias * math.sqrt(2 / BINS))
