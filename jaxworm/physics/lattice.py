"""The sites and their bonds. ``geometry`` makes tables of them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

Graph = tuple[tuple[int, int, float], ...]  # two sites, and the factor on t between them
ROW_HEIGHT = math.sqrt(3) / 2


class Bond(NamedTuple):
    first: int  # its sites, each numbered within its own cell
    second: int
    step: tuple[int, ...]  # from the cell of the first to that of the second


class Cell(NamedTuple):
    """A unit cell. Neighbours are one unit apart."""

    edge: float
    divisions: int  # of each edge, which make a grid that holds all sites
    places: tuple[tuple[int, ...], ...]  # of its sites on that grid
    bonds: tuple[Bond, ...]


# Their two edges meet at 60°.
CELLS = {
    "triangular": Cell(1, 1, ((0, 0),), tuple(Bond(0, 0, x) for x in ((1, 0), (0, 1), (1, -1)))),
    "honeycomb": Cell(
        math.sqrt(3), 3, ((0, 0), (1, 1)), tuple(Bond(0, 1, x) for x in ((0, 0), (-1, 0), (0, -1)))
    ),
    "kagome": Cell(
        2,
        2,
        ((0, 0), (1, 0), (0, 1)),
        (
            *(Bond(first, second, (0, 0)) for first, second in ((0, 1), (0, 2), (1, 2))),
            *(Bond(1, 0, (1, 0)), Bond(2, 0, (0, 1)), Bond(1, 2, (1, -1))),
        ),
    ),
}


def gauge_signs(graph: Graph) -> dict[int, int]:
    """For each site that bonds join to site 0, the sign of the factors along one way there."""
    around: dict[int, list[tuple[int, float]]] = {0: []}
    for first, second, factor in graph:
        around.setdefault(first, []).append((second, factor))
        around.setdefault(second, []).append((first, factor))
    signs, reached = {0: 1}, [0]
    for site in reached:
        for other, factor in around[site]:
            if other not in signs:
                signs[other] = signs[site] if factor > 0 else -signs[site]
                reached.append(other)
    return signs


@dataclass(frozen=True)
class Lattice:
    """Cells in C order, and within each its sites. A graph of one's own is a single cell."""

    shape: tuple[int, ...]  # in cells; of a graph, its sites
    periodic: tuple[bool, ...]  # for each axis. An open one ends in two walls
    kind: str = "cubic"
    antiperiodic: tuple[int, ...] = ()  # the periodic axes whose edge turns the sign of a hop
    graph: Graph = ()  # connected

    @property
    def is_box(self) -> bool:
        return self.kind == "cubic" and not self.graph

    @property
    def dimension(self) -> int:
        return len(self.shape)

    @cached_property
    def cell(self) -> Cell:
        axes = range(self.dimension)
        bonds = tuple(Bond(0, 0, tuple(int(a == b) for a in axes)) for b in axes)
        return CELLS.get(self.kind, Cell(1, 1, ((0,) * self.dimension,), bonds))

    @property
    def cells(self) -> tuple[int, ...]:
        return () if self.graph else self.shape

    @property
    def cell_sites(self) -> int:
        return self.shape[0] if self.graph else len(self.cell.places)

    @property
    def array_shape(self) -> tuple[int, ...]:
        """That of an array over the sites."""
        return (*self.cells, self.cell_sites) if self.cell_sites > 1 else self.cells

    @property
    def sites(self) -> int:
        return math.prod(self.array_shape)

    @property
    def widths(self) -> tuple[float, ...]:
        """For each axis, the distance between the two faces that it crosses."""
        height = self.cell.edge * (1 if self.is_box else ROW_HEIGHT)
        return tuple(height * length for length in self.shape)

    @property
    def coordination(self) -> int:
        """z: the links of a site that touches no wall. A graph has no bulk, and z = 0."""
        return 0 if self.graph else 2 * len(self.cell.bonds) // self.cell_sites

    @cached_property
    def _factors_by_site(self) -> list[list[float]]:
        found: list[list[float]] = [[] for _ in range(self.sites)]
        for first, second, factor in self.graph:
            found[first].append(abs(factor))
            found[second].append(abs(factor))
        return found

    @cached_property
    def directions(self) -> int:
        """The most links of a site."""
        return self.coordination or max(map(len, self._factors_by_site))

    @cached_property
    def strength(self) -> float:
        """The same, with each link counted by the size of its factor."""
        return self.coordination or max(map(sum, self._factors_by_site))

    @property
    def winding_axes(self) -> list[int]:
        """Those that a worldline can wind round."""
        return [axis for axis, wraps in enumerate(self.periodic) if wraps]

    @property
    def twists(self) -> tuple[float, ...]:
        """For each axis, the phase of a hop across its edge, in turns: 0 or ½."""
        return tuple((axis in self.antiperiodic) / 2 for axis in range(self.dimension))

    @property
    def homogeneous(self) -> bool:
        """Whether all cells are alike."""
        return all(self.periodic)

    @property
    def is_chain(self) -> bool:
        """Whether no particle can pass another of its species."""
        return self.directions <= 2

    @property
    def is_ring(self) -> bool:
        return self.is_chain and (self.homogeneous or len(self.graph) == self.sites)

    @cached_property
    def has_negative_links(self) -> bool:
        return bool(self.antiperiodic) or any(factor < 0 for _, _, factor in self.graph)

    @cached_property
    def has_flux(self) -> bool:
        """Whether the factors round some loop have a negative product, which no gauge removes."""
        signs = gauge_signs(self.graph)
        flux = any(
            signs[first] * signs[second] * factor < 0 for first, second, factor in self.graph
        )
        return flux or bool(self.antiperiodic)

    @cached_property
    def unsigned(self) -> Lattice:
        graph = tuple((first, second, abs(factor)) for first, second, factor in self.graph)
        return replace(self, antiperiodic=(), graph=graph)
