"""The sites and their bonds. ``geometry`` makes tables of them."""

import math
from typing import NamedTuple


class Lattice(NamedTuple):
    """A box of sites, numbered in C order. Each has a link along each bond, and one against it."""

    shape: tuple[int, ...]
    periodic: tuple[bool, ...]  # for each axis. An open one ends in two walls

    @property
    def sites(self) -> int:
        return math.prod(self.shape)

    @property
    def dimension(self) -> int:
        return len(self.shape)

    @property
    def bonds(self) -> list[tuple[int, ...]]:
        """The step along each, on every axis."""
        return [tuple(int(a == b) for a in range(self.dimension)) for b in range(self.dimension)]

    @property
    def coordination(self) -> int:
        """The links of a site that touches no wall."""
        return 2 * len(self.bonds)

    @property
    def winding_axes(self) -> list[int]:
        """Those that a worldline can wind round."""
        return [axis for axis, wraps in enumerate(self.periodic) if wraps]

    @property
    def homogeneous(self) -> bool:
        """Whether all sites are alike."""
        return all(self.periodic)

    @property
    def is_chain(self) -> bool:
        """Whether no particle can pass another of its species."""
        return self.coordination == 2

    @property
    def is_ring(self) -> bool:
        return self.is_chain and self.homogeneous
