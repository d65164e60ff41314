"""Profiles of walkers that have no definite density, as ⟨bra|O|ket⟩ between two replicas.

The bra and the ket are the same population at two times, far enough apart to be independent. Each
carries the weights of one projection time, so both are the ground state on average, and no trial
state is left in the ratio. See Overy et al., J. Chem. Phys. 141, 244117 (2014).
"""

import math
from typing import NamedTuple

import numpy as np

from jaxworm.base.arrays import Arrays, Floats, Tree
from jaxworm.projector import ancestry
from jaxworm.projector.ancestry import LAG, Ancestry, Segment
from jaxworm.projector.interface import MatrixElements
from jaxworm.stats.bins import Bins

APART = 2 * LAG  # segments from the bra to the ket: a projection time, and another to forget it
# Each projection time gets this share of the moves' work, and those beyond the last depth less.
SHARE, LAST_DEPTH = 0.2, 4
FEWEST_WALKERS = 4
GOLDEN = (math.sqrt(5) - 1) / 2
MAX_LOG = ancestry.MAX_LOG / 4  # a square of a product of two weights must not overflow
PREFIX = "replica "


class Forms(NamedTuple):
    """The combinations of trial states whose profiles are summed. All pairs would be too many."""

    kets: Floats  # [trial state, ket]
    matrices: Floats  # [form, ket, ket]

    def mixing(self, shares: Floats) -> Floats:
        """[form], for a level whose vectors have these shares [ket, vector] of the kets."""
        flat = self.matrices.reshape(len(self.matrices), -1)
        return np.asarray(np.linalg.lstsq(flat.T, (shares @ shares.T).ravel())[0], np.float64)


ONE_STATE = Forms(np.ones((1, 1)), np.ones((1, 1, 1)))


class Replica(NamedTuple):
    orbitals: Floats  # [walker, orbital, site]
    weights: Floats  # [trial state, walker]


class ReplicaSums:
    """At one projection time."""

    def __init__(self, entries: int) -> None:
        self.recent: list[Replica] = []
        self.bins = Bins(1, ancestry.profile_bins(entries), 1)

    def forget(self) -> None:
        self.bins = Bins(1, self.bins.capacity, 1)

    def add(self, ket: Replica, elements: MatrixElements, forms: Forms | None) -> None:
        self.recent.append(ket)
        if forms and len(self.recent) >= APART:
            bra = self.recent[0]
            weights = bra.weights.T @ forms.kets @ forms.matrices @ (forms.kets.T @ ket.weights)
            sums = elements.between(bra.orbitals, ket.orbitals, weights)
            self.bins.add({name: x[None] for name, x in sums.items()}, 1)
        del self.recent[:-APART]


class Replicas:
    """Of one population, at all projection times."""

    def __init__(self, elements: MatrixElements, entries: int, moves: float) -> None:
        """``moves`` are those of one block."""
        self.elements, self.entries, self.moves = elements, entries, moves
        self.depths: list[ReplicaSums] = []
        self.log_norm = math.nan  # of a typical walker, to keep the sums in range

    def add(self, lines: Ancestry, walkers: np.ndarray, forms: Forms | None) -> None:
        """After a block, which may have ended segments of several depths."""
        for depth, projection in enumerate(lines.projections):
            if depth == len(self.depths):
                self.depths.append(ReplicaSums(self.entries))
            if projection.count >= LAG:
                pairs = SHARE * self.moves * 2 ** min(depth, LAST_DEPTH) / self.elements.cost
                count = min(max(round(math.sqrt(pairs)), FEWEST_WALKERS), len(walkers))
                # Relatives lie side by side, so an even spread takes the fewest of them.
                places = (np.arange(count) + projection.count * GOLDEN % 1) * len(walkers) / count
                ket = self._replica(projection.recent[-LAG:], walkers, places.astype(np.intp))
                self.depths[depth].add(ket, self.elements, forms)
            if projection.count % 2:
                return

    def _replica(self, past: list[Segment], walkers: np.ndarray, chosen: np.ndarray) -> Replica:
        orbitals, signs, logs = self.elements.normalized(walkers[chosen])
        if math.isnan(self.log_norm):
            self.log_norm = float(logs.mean())
        logs = logs - self.log_norm + sum(segment.log_growth for segment in past)
        weights, line = signs * np.exp(logs.clip(-MAX_LOG, MAX_LOG)), chosen
        for segment in past[:0:-1]:
            weights, line = weights * segment.signs[line], segment.ancestors[line]
        first = past[0].first_overlaps[:, line] if len(past[0].first_overlaps) else np.ones((1, 1))
        return Replica(orbitals, first * weights * past[0].signs[line])

    def forget(self) -> None:
        """Before the sums go on with other forms."""
        for depth in self.depths:
            depth.forget()

    def sums(self, depth: int) -> Arrays:
        """Each with a first axis of length 1, for the population."""
        bins = self.depths[depth].bins
        found = bins.filled() | {"count": np.array([bins.steps])}
        return {PREFIX + name: x for name, x in found.items()}

    def save(self) -> Tree:
        def of(depth: ReplicaSums) -> Tree:
            recent = {str(n): each._asdict() for n, each in enumerate(depth.recent)}
            return {"recent": recent, "sums": depth.bins.save()}

        depths = {str(n): of(depth) for n, depth in enumerate(self.depths)}
        return {"log_norm": np.array(self.log_norm), "depths": depths}

    def load(self, saved: Tree) -> None:
        self.log_norm = float(saved["log_norm"])
        self.depths = [ReplicaSums(self.entries) for _ in saved["depths"]]
        for n, depth in enumerate(self.depths):
            own = saved["depths"][str(n)]
            depth.recent = [Replica(**own["recent"][str(k)]) for k in range(len(own["recent"]))]
            depth.bins.load(own["sums"])


class Mixed(NamedTuple):
    """The sums of one level, over all populations."""

    bins: Arrays  # [population, bin, …]; ``weight`` is the sum of the overlaps
    pairs: float  # the effective number of those of a bra and a ket
    localization: float  # a walker's own density on its fullest site
    inflation: float  # of the errors


def mixed(sums: Arrays, mixing: Floats) -> Mixed:
    own = {name.removeprefix(PREFIX): x for name, x in sums.items() if name.startswith(PREFIX)}
    count, localization, squares = (own.pop(name) for name in ("count", "localization", "squares"))
    # Each population's walkers have a norm of their own.
    squares = squares.sum(axis=1) @ mixing @ mixing
    scales = 1 / np.sqrt(squares + 1e-300)
    bins = {name: np.einsum("p,f,pbf...->pb...", scales, mixing, x) for name, x in own.items()}
    pairs = float(bins["weight"].sum().clip(0) ** 2 / len(scales))
    # A ket is a bra later on, and with short bins that lies beyond the autocorrelation's window.
    inflation = math.sqrt(2) if count[0] <= 2 * bins["weight"].shape[1] else 1.0
    return Mixed(bins, pairs, float(localization.sum() / count.sum()), inflation)
