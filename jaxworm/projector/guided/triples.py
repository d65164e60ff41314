"""Three-body terms of ln ψ, for a few particles on a long chain.

On a line a particle screens what lies behind it, which no product of pair factors describes. Each
particle feels fields Σ_j f(x_j − x_i) from the like and the unlike others, and ln ψ gains a
quadratic form in them. The even f count neighbours, and the odd f tell on which side they are.
See Schmidt, Kalos, Lee and Chester, Phys. Rev. Lett. 45, 573 (1980).
"""

import math
from functools import cached_property

import numpy as np

from jaxworm.base.arrays import Floats, Indices
from jaxworm.physics import Hamiltonian
from jaxworm.projector.guided.grid import Grid, is_compact
from jaxworm.projector.guided.tables import UNIT, TripleTable

# A hop changes particles² triples, in a table of sites² entries. Beyond these limits that costs
# more than it gains; and a shorter chain has no room for smooth fields.
MOST_PARTICLES, SITES = 6, range(16, 129)
RANGES = 0.2, 0.6  # of the fields, in spacings of the particles
FIELDS = 2 * len(RANGES)  # of one parity: from the like and the unlike particles


def has_triples(h: Hamiltonian, numbers: tuple[int, ...]) -> bool:
    """Between walls or in wells, the place of a pair matters more than a third particle."""
    chain = is_compact(h) and h.lattice.dimension == 1 and h.sites in SITES
    smooth = h.uniform or all(any(each.trap) and each.potential is None for each in h.species)
    return chain and smooth and bool(h.U and min(numbers)) and 3 <= sum(numbers) <= MOST_PARTICLES


def _spacing(h: Hamiltonian, numbers: tuple[int, ...]) -> float:
    """Between like particles, in the narrower cloud."""
    stiffest = max(each.mass * max(each.trap, default=0) for each in h.species)
    cloud = math.sqrt(8 * max(numbers) / stiffest) if stiffest else math.inf
    return max(min(cloud, h.sites) / max(numbers), 2)


class Triples:
    """The features are [species, parity, two fields]. Species that are ``tied`` share theirs."""

    def __init__(self, grid: Grid, numbers: tuple[int, ...], tied: bool) -> None:
        h, self.grid = grid.h, grid
        self.species = np.repeat(np.arange(2), numbers)
        self.owners = np.ones((1, 2)) if tied else np.eye(2)
        self.count = len(self.owners) * 2 * math.comb(FIELDS + 1, 2)
        steps = np.arange(grid.size) - grid.centre
        distance: np.ndarray = np.abs(steps)
        side: np.ndarray = np.sign(steps)
        if h.lattice.is_ring:
            angle = np.pi * (steps % h.sites) / h.sites
            distance, side = h.sites / np.pi * np.sin(angle), np.cos(angle) * (angle > 0)
        even = np.exp(-distance / (_spacing(h, numbers) * np.array(RANGES)[:, None]))
        self.functions = np.array([even, even * side])  # [parity, range, separation]

    def values(self, codes: Indices) -> Floats:
        """[walker, feature], from codes [particle, walker]."""
        sites, (a, b) = codes % self.grid.size, np.triu_indices(FIELDS)
        like = self.species[:, None] == self.species
        partners = np.stack([like & ~np.eye(len(like), dtype=bool), ~like], axis=1).astype(float)
        felt = self.functions.take(sites - sites[:, None] + self.grid.centre, axis=-1)
        # [parity, field, particle, walker]
        fields = (partners @ felt).swapaxes(2, 3).reshape(2, FIELDS, *codes.shape)
        products = self.owners[:, self.species] @ (fields[:, a] * fields[:, b])
        return np.moveaxis(products, 2, 0).reshape(self.count, -1).T

    def _about_one(self, weights: Floats) -> Floats:
        """What two others add to a particle's quadratic form, as [its species, place, place].

        A place is the other's species × the grid's size + its separation.
        """
        forms = np.zeros((2, 2, FIELDS, FIELDS))
        upper = self.owners.T @ weights.reshape(len(self.owners), -1)
        forms[:, :, *np.triu_indices(FIELDS)] = upper.reshape(2, 2, -1)
        is_unlike = np.array([np.eye(2), np.eye(2)[::-1]])
        fields = np.einsum("prx,sko->sprkox", self.functions, is_unlike).reshape(2, 2, FIELDS, -1)
        products = np.einsum("spax,spab,spby->sxy", fields, forms, fields, optimize=True)
        # A field's square has a term for each single partner, which its triples share.
        alone = np.einsum("sxx->sx", products)[..., None] / (len(self.species) - 2)
        halves = products + alone
        return halves + halves.swapaxes(1, 2)

    @cached_property
    def _seen_by_first(self) -> Indices:
        """For each entry of that table, the one of the same triple about the first other."""
        size, centre = self.grid.size, self.grid.centre
        own, first, x, second, y = np.indices((2, 2, size, 2, size), sparse=True)
        between = np.clip(y - x + centre, 0, size - 1)
        index = np.ravel_multi_index(
            (first, own, size - 1 - x, second, between), (2, 2, size, 2, size)
        )
        return index.reshape(2, 2 * size, 2 * size)

    def table(self, weights: Floats) -> TripleTable:
        about_one, size = self._about_one(weights), self.grid.size
        # A triple has three such entries, and a hop moves them by four places in all.
        steepest = 4 * np.abs(np.diff(about_one.reshape(-1, size))).max()
        most = (2**15 - 1) // math.comb(len(self.species) - 1, 2) - 3  # rounding adds the 3
        scale = math.floor(steepest / (most * UNIT)) + 1
        rounded = np.rint(about_one / (scale * UNIT)).astype(np.int32)
        about_first = rounded.take(self._seen_by_first)
        term = (rounded + about_first + about_first.swapaxes(1, 2)).reshape(2, 2, size, 2, size)
        # A hop changes both separations by the opposite of its own step.
        inner = term[:, :, 1:-1, :, 1:-1]
        up, down = term[:, :, :-2, :, :-2] - inner, term[:, :, 2:, :, 2:] - inner
        words = np.pad(down * 2**16 + up, [(0, 0), (0, 0), (1, 1), (0, 0), (1, 1)])
        differences = np.roll(words, -1, axis=2) - words
        return TripleTable(words.ravel(), differences.ravel(), np.array(scale, np.int32))
