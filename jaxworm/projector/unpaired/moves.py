"""One walker against all trial states at once.

A walker is an array [orbital, mode]: the orbitals A of the first species, then B of the second.
A trial state T_S has its unpaired particles in the set S of modes, and its overlap has nodes. The
guide has none: g² = Σ_S w_S ⟨T_S|walker⟩² runs over every set, and w_S is a product of weights
W of the modes. By the formula of Cauchy and Binet that sum is a determinant. So all weights are
positive, and the sign lies in the walker's orientation, which every step keeps.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxworm.projector.paired.determinants import View, joined, partners, pin, point, transformed
from jaxworm.projector.paired.elimination import log_size, whitening
from jaxworm.projector.paired.moves import BATCH, Moves
from jaxworm.projector.paired.tables import Species, Tables
from jaxworm.sampling import precise


class OnSites(NamedTuple):
    """Orbitals with A W Aᵀ = 1, as [orbital, site]."""

    orbitals: Array
    weighted: Array  # A W
    outside: Array  # [site]: the part of W_xx that lies outside their span


def _whitened(orbitals: Array, weights: Array) -> tuple[Array, Array]:
    """Mix them until A W Aᵀ = 1. Also returns the log of the factor that this takes out."""
    mixing = whitening(orbitals * weights @ orbitals.T)
    return mixing @ orbitals, -precise.log(jnp.diagonal(mixing)).sum()


def _on_sites(orbitals: Array, species: Species) -> OnSites:
    assert species.unpaired is not None
    weights, on_site = species.unpaired
    plain, weighted = (transformed(x, species.axes) for x in (orbitals, orbitals * weights))
    return OnSites(plain, weighted, jnp.maximum(on_site - joined(weighted, weighted), 0))


def _pinned(orbitals: Array, heights: Array, species: Species, site: Array) -> Array:
    """n_x on a determinant, but for a positive factor."""
    sign = jnp.where(heights[jnp.argmax(abs(heights))] < 0, -1, 1)
    return pin(orbitals, heights, sign * point(species, site))


@dataclass(frozen=True)
class UnpairedMoves(Moves):
    """A ``View``'s overlap is g, and its rates are |U| g(vertex × walker)/g(walker), exactly."""

    first: int  # the orbitals of the first species

    @property
    def batch(self) -> int:
        return min(max(4 * self.lanes, BATCH), 4 * BATCH)

    def split(self, tables: Tables, walker: Array) -> list[tuple[Array, Species]]:
        assert tables.down is not None
        return [(walker[: self.first], tables.up), (walker[self.first :], tables.down)]

    def evolved(self, tables: Tables, walker: Array, time: Array) -> Array:
        parts = [x * precise.exp(-time * own.levels) for x, own in self.split(tables, walker)]
        return jnp.concatenate(parts)

    def site_weights(self, tables: Tables, view: View) -> Array:
        return view.rates

    def _grams(self, orbitals: Array, species: Species, times: Array) -> Array:
        """A W Aᵀ after each of these times of free evolution."""
        assert species.unpaired is not None
        weights = species.unpaired.weights * precise.exp(-2 * times[:, None] * species.levels)
        return jnp.einsum("tiv,jv->tij", weights[:, None] * orbitals, orbitals)


class Attraction(UnpairedMoves):
    """Each particle of the second species is in a BCS pair, and the first has some left over.

    With M = A φ Bᵀ and Γ = A W Aᵀ, g² = det Γ × det(Mᵀ Γ⁻¹ M).
    """

    def overlaps(self, tables: Tables, walker: Array, times: Array) -> tuple[Array, Array]:
        (up, first), (down, second) = self.split(tables, walker)
        fading = [precise.exp(-times[:, None, None] * each.levels) for each in (first, second)]
        paired = jnp.einsum("tiv,tjv->tij", up * fading[0], partners(tables, down * fading[1], 1))
        corner = jnp.zeros((len(times), len(down), len(down)), walker.dtype)
        rows = [[self._grams(up, first, times), paired], [paired.mT, corner]]
        logs = log_size(jnp.block(rows)) / 2
        return jnp.ones_like(logs), logs

    def _scaled(self, tables: Tables, walker: Array) -> tuple[Array, Array, Array, Array, Array]:
        """A and B with Γ = 1 and MᵀM = 1, the partners of B, M, and log g before that."""
        (up, first), (down, second) = self.split(tables, walker)
        assert first.unpaired is not None
        up, log_up = _whitened(up, first.unpaired.weights)
        down, log_down = _whitened(down, second.root**2)
        partner = partners(tables, down, 1)
        paired = partner @ up.T
        mixing = whitening(paired @ paired.T)
        log = log_up + log_down - precise.log(jnp.diagonal(mixing)).sum()
        return up, mixing @ down, mixing @ partner, (mixing @ paired).T, log

    def evaluate(self, tables: Tables, walker: Array) -> View:
        (_, first), (_, second) = self.split(tables, walker)
        assert first.unpaired is not None
        up, down, partner, paired, log = self._scaled(tables, walker)
        a, weighted, outside = _on_sites(up, first)
        of_up = partners(tables, up, 0)
        q, b = transformed(of_up, second.axes), transformed(down, second.axes)
        # The rows of A split into those that M pairs and the rest, whose partners are A W.
        off = paired.T @ weighted - transformed(partner, first.axes)
        p, paired_b = weighted - paired @ off, paired @ b
        rest_a, rest_q = (x - paired @ (paired.T @ x) for x in (a, q))
        ends = (a, b, paired_b, rest_a), (p, q, rest_q, off, outside, tables.on_site)
        rates = tables.attraction * self.ratio(*ends)

        weighted = up * first.unpaired.weights
        filling = joined(up, weighted - paired @ (paired.T @ weighted - partner))
        free = filling @ first.levels + joined(paired @ down, of_up) @ second.levels
        walker, sites = jnp.concatenate([up, down]), jnp.concatenate([a, b])
        local = free - rates.sum()
        return View(
            walker, sites, log, jnp.ones_like(log), rates, local, joined(p, a), filling, *ends
        )

    def ratio(self, leaving: tuple[Array, ...], landing: tuple[Array, ...]) -> Array:
        (a, b, paired_b, rest_a), (p, q, rest_q, off, outside, on_site) = leaving, landing
        n_up, n_down, both = joined(p, a), joined(paired_b, q), joined(paired_b, a)
        empty = on_site - joined(p, q)
        # The vertex leaves the unpaired orbitals as they are, or changes one of them, or two.
        none = n_up * n_down + both * empty
        y, z = rest_a * n_down - rest_q * both, rest_q * n_up + rest_a * empty
        away, across, size = outside + joined(off, off), joined(off, b), joined(b, b)
        one = away * joined(y, y) - 2 * across * joined(y, z) + size * joined(z, z)
        area = joined(rest_a, rest_a) * joined(rest_q, rest_q) - joined(rest_a, rest_q) ** 2
        two = area * (away * size - across**2)
        return jnp.sqrt(none**2 + jnp.maximum(one + two, 0))

    def pinned(self, tables: Tables, view: View, site: Array, target: Array) -> Array:
        heights = jnp.split(view.on_sites[:, site], [self.first])
        parts = zip(self.split(tables, view.walker), heights, strict=True)
        return jnp.concatenate([_pinned(x, height, own, target) for (x, own), height in parts])


class Repulsion(UnpairedMoves):
    """Nothing is paired, and g² = det(A W Aᵀ) det(B W Bᵀ).

    U n_↑n_↓ = U n_↑ − U n_↑(1 − n_↓), so a vertex pins one species and empties the other. Each
    is pinned by its own share of U, and the rates are [pinned species × site].
    """

    def overlaps(self, tables: Tables, walker: Array, times: Array) -> tuple[Array, Array]:
        grams = (self._grams(x, own, times) for x, own in self.split(tables, walker))
        logs = functools.reduce(jnp.add, map(log_size, grams)) / 2
        return jnp.ones_like(logs), logs

    def evaluate(self, tables: Tables, walker: Array) -> View:
        found = []
        for orbitals, species in self.split(tables, walker):
            assert species.unpaired is not None
            orbitals, log = _whitened(orbitals, species.unpaired.weights)
            a, weighted, outside = _on_sites(orbitals, species)
            density = joined(a, weighted)
            squared = jnp.stack([density, 1 - density]) ** 2 + joined(a, a) * outside
            filling = joined(orbitals, orbitals) * species.unpaired.weights
            found.append((orbitals, a, log, squared, filling @ species.levels, density, filling))
        parts, sites, logs, squares, free, densities, fillings = zip(*found, strict=True)
        rates = (tables.attraction[:, None] * jnp.sqrt(squares[0] * squares[1][::-1])).ravel()
        log = logs[0] + logs[1]
        local, slow = free[0] + free[1] - rates.sum(), (densities[0], fillings[0])
        walker, on_sites = jnp.concatenate(parts), jnp.concatenate(sites)
        return View(walker, on_sites, log, jnp.ones_like(log), rates, local, *slow)

    def pinned(self, tables: Tables, view: View, site: Array, target: Array) -> Array:
        chosen, site = jnp.divmod(site, view.walker.shape[1])
        heights, parts = jnp.split(view.on_sites[:, site], [self.first]), []
        for index, (orbitals, own) in enumerate(self.split(tables, view.walker)):
            emptied = orbitals - heights[index][:, None] * point(own, site)
            kept = _pinned(orbitals, heights[index], own, site)
            parts.append(jnp.where(chosen == index, kept, emptied))
        return jnp.concatenate(parts)
