"""The pair function of the BCS trial state: its few parameters, and its tables.

The pair function is φ = root_↑(H_↑) g(x) root_↓(H_↓), with positive factors. For like species it
is then a positive matrix, and no walker has a sign. Each log root is that of mean-field theory,
plus a piecewise linear correction. log g is piecewise linear in the potential, and linear in the
number of walls at the site. So φ has every symmetry of H, whatever its parameters: free
site factors could favour one of two equal orders, and shut the walkers out of the other.
"""

import math
from functools import cached_property
from typing import cast

import numpy as np
from jax import Array

from jaxworm.physics import Hamiltonian, geometry, separations, symmetry
from jaxworm.physics.modes import DENSE_SITES, Modes, species_modes
from jaxworm.projector.paired.mean_field import MeanField, mean_field
from jaxworm.projector.paired.tables import Clock, PairHops, Species, Tables
from jaxworm.projector.paired.waiting import clock_times

LEVEL_KNOTS, POTENTIAL_KNOTS = 8, 4
# In the longest wait, the highest filled pair of levels falls by this many e-folds against the
# lowest. Many more, and rounding would make the orbitals equal.
MAX_FADING = 4.0
MAX_EXPONENT = 12.0  # of −log φ, either way
MAX_VERTICES = 8.0  # expected in the longest wait


def linear_splines(values: np.ndarray, count: int) -> np.ndarray:
    """Piecewise linear functions of the values, as [..., function], with knots on some of them."""
    distinct = np.unique(values.round(8))
    wanted = np.linspace(distinct[0], distinct[-1], count)
    knots = np.unique(distinct[abs(distinct - wanted[:, None]).argmin(axis=1)])
    return np.stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))], axis=-1)


class PairFunction:
    """For pairs of particles, or of holes. Those attract alike, in levels that are upside down."""

    def __init__(self, h: Hamiltonian, pairs: int, holes: bool = False) -> None:
        self.h, self.pairs, sign = h, pairs, -1 if holes else 1
        self.modes = up, down = [Modes(sign * m.levels, m.axes) for m in species_modes(h)]
        shared = up.axes is down.axes
        self.alike = shared and h.hopping[0] == h.hopping[1]
        ordered = np.sort(up.levels) + np.sort(down.levels)  # of a pair
        self.free_energy = float(ordered[:pairs].sum())

        # A level takes the mean-field amplitude of the pair of levels with its rank.
        levels = np.array([np.interp(m.levels, *_by_rank(m, ordered / 2)) for m in self.modes])
        field = mean_field(ordered / 2, pairs, -h.U / h.sites)
        self.exponents = field.exponent(levels).clip(-MAX_EXPONENT, MAX_EXPONENT)
        self.level_shapes = linear_splines(self.exponents, LEVEL_KNOTS)
        potential = sign * h.site_potential().sum(axis=0)
        self.heights = np.arcsinh((potential - np.sort(potential)[pairs - 1]) / sum(h.hopping))
        self.site_shapes = None
        if not (h.homogeneous or h.improved or (shared and h.sites > DENSE_SITES)):
            splines = linear_splines(self.heights, POTENTIAL_KNOTS)
            self.site_shapes = np.column_stack([splines, geometry.walls(h.lattice)])

        self.vertex_rate = self._vertex_rate(field)
        fading = float(ordered[pairs - 1] - ordered[0])
        longest = 1 / max(fading / MAX_FADING, self.vertex_rate / MAX_VERTICES)
        self.times = clock_times(longest, h.lattice.strength * sum(h.hopping))

    def _vertex_rate(self, field: MeanField) -> float:
        """A guess."""
        h = self.h
        return h.sites * field.gap**2 / -h.U - h.U * self.pairs**2 / h.sites

    @property
    def parameters(self) -> int:
        shapes = (self.level_shapes, self.site_shapes)
        return sum(shape.shape[-1] for shape in shapes if shape is not None)

    def tables(self, parameters: np.ndarray, dtype: type[np.floating]) -> Tables:
        of_levels, of_sites = np.split(parameters, [self.level_shapes.shape[-1]])
        roots = np.exp((self.level_shapes @ of_levels - self.exponents) / 2)
        factor = None if self.site_shapes is None else np.exp(self.site_shapes @ of_sites)
        on_site = self._on_site(roots, factor)
        roots /= np.sqrt(on_site.mean())
        return self._tables(roots, [(), ()], factor, on_site / on_site.mean(), dtype)

    def _tables(
        self,
        roots: np.ndarray,
        inner_axes: list[tuple[np.ndarray, ...]],
        factor: np.ndarray | None,
        on_site: np.ndarray,
        dtype: type[np.floating],
    ) -> Tables:
        def array(values: np.ndarray | float) -> Array:
            return cast(Array, np.asarray(values, dtype))  # as the device will see it

        def species(modes: Modes, root: np.ndarray, inner: tuple[np.ndarray, ...]) -> Species:
            levels = modes.levels - np.sort(modes.levels)[: self.pairs].mean()
            axes, inner_axes = tuple(map(array, modes.axes)), tuple(map(array, inner))
            return Species(array(levels), axes, array(root), inner_axes or None)

        up, down = map(species, self.modes, roots, inner_axes)
        knots, edges, fit = map(array, self.times)
        clock = Clock(knots, edges, fit, array(self.vertex_rate / 20))
        sites = None if factor is None else array(factor), array(on_site)
        attraction, hops = np.array(-self.h.U), None
        if self._hops:
            targets, couplings = self._hops[0], attraction * self._hops[1]
            attraction = (couplings * on_site[targets]).sum(axis=1) / on_site
            hops = PairHops(cast(Array, targets), array(couplings))
        return Tables(up, None if self.alike else down, *sites, array(attraction), clock, hops)

    @cached_property
    def _hops(self) -> tuple[np.ndarray, np.ndarray] | None:
        if not (share := self.h.interaction.pair_hop):
            return None
        links, sites = geometry.links(self.h.lattice), np.arange(self.h.sites, dtype=np.int32)
        staying = np.full(len(sites), 1 - self.h.lattice.coordination * share)
        shares = np.column_stack([staying, share * links.exists])
        return np.column_stack([sites, links.neighbour]), shares

    @cached_property
    def distances(self) -> np.ndarray:
        """[site, site]."""
        return separations.distance(self.h.lattice, *np.indices((self.h.sites,) * 2))

    def _on_site(self, roots: np.ndarray, factor: np.ndarray | None) -> np.ndarray:
        if factor is None:
            return self.modes[0].on_sites(roots[0] * roots[1], power=2)
        parts, (distinct, copies) = [], symmetry.mirror_classes(self.h)
        batches = math.ceil(len(distinct) * min(len(factor) / 2**20, 1))
        for sites in np.array_split(distinct, batches):
            up, down = (m.on_sites(m.at(sites) * r) for m, r in zip(self.modes, roots, strict=True))
            parts.append((up * down) @ factor)
        return np.concatenate(parts)[copies]

    def points(self, sites: np.ndarray) -> np.ndarray:
        """A pair on each of these sites, as [site, species, mode]."""
        return np.stack([modes.at(sites) for modes in self.modes[: 1 if self.alike else 2]], axis=1)


def _by_rank(modes: Modes, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct levels, and the mean of the values at the ranks of each."""
    ordered = np.sort(modes.levels)
    shell = np.cumsum(np.diff(ordered, prepend=ordered[0]) > 1e-11 * (ordered[-1] - ordered[0]))
    sizes = np.bincount(shell)
    return np.bincount(shell, ordered) / sizes, np.bincount(shell, values) / sizes
