"""One walker against the trial state. ``jaxworm_reference.paired_walkers`` does it on sites.

A walker is an array [species, orbital, mode]. Where the species are alike it holds only one, and
``walker[-1]`` is still the down species.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jaxworm.projector.paired.elimination import SMALL, log_size, whitening
from jaxworm.projector.paired.factorizations import inverse, log_determinant
from jaxworm.projector.paired.tables import Species, Tables
from jaxworm.sampling import precise
from jaxworm.sampling.programs import once

# Up to this many orbitals, sums written out are faster than matrix products and factorizations.
FEW = 2
IN_LINE = 128  # the longest side of a matrix product for which XLA calls no library


class View(NamedTuple):
    """A walker whose overlap with the trial state has been scaled to 1."""

    walker: Array
    on_sites: Array  # [species, orbital, site]
    log_overlap: Array  # before the scaling
    sign: Array
    rates: Array  # of a vertex at each site; only nearly, if its pair may hop
    local_energy: Array  # counted from that of free particles
    density: Array  # [site], between trial state and walker: the mean of the species
    filling: Array  # [mode]: the same, of the up species
    # All that the vertex's ratio needs of the site that a pair leaves, and of that where it lands.
    leaving: tuple[Array, ...] = ()
    landing: tuple[Array, ...] = ()


def both(tables: Tables) -> tuple[Species, ...]:
    return (tables.up,) if tables.down is None else (tables.up, tables.down)


def in_line(length: int, others: int) -> bool:
    """Whether XLA calls no library to multiply so many vectors by a square matrix of this side."""
    return max(length, others) <= IN_LINE and min(length, others) <= IN_LINE // 4


def _transposed(matrices: Array) -> Array:
    """Small ones are laid out anew, which keeps a product in line and moves a table only once."""
    turned = matrices.mT
    return turned if max(turned.shape) > IN_LINE else once(turned.ravel()).reshape(turned.shape)


def _but_last(rows: Array, axes: tuple[Array, ...]) -> Array:
    """Multiply along all axes but the last, and return [row, place, along the last axis]."""
    size = inner = rows.shape[-1]
    for axis in axes[:-1]:
        inner //= len(axis)
        rows = rows.reshape(-1, len(axis), inner)
        rows = jnp.broadcast_to(axis, (len(rows), *axis.shape)) @ rows
    return rows.reshape(-1, size // inner, inner)


def _all_at_once(rows: Array, axes: tuple[Array, ...]) -> Array:
    return (_but_last(rows, axes).reshape(-1, len(axes[-1])) @ axes[-1].T).reshape(rows.shape)


@custom_vmap
def transformed(rows: Array, axes: tuple[Array, ...]) -> Array:
    """Multiply the last index by the Kronecker product of ``axes``, in products that are small."""
    last = _transposed(axes[-1])
    if len(axes) == 1:
        return rows @ last
    parts = _but_last(rows, axes)
    return (parts @ jnp.broadcast_to(last, (len(parts), *last.shape))).reshape(rows.shape)


@transformed.def_vmap
def _more_rows(
    size: int, batched: object, rows: Array, axes: tuple[Array, ...]
) -> tuple[Array, bool]:
    """The usual rule would transpose the walkers into each product and out again."""
    return _all_at_once(rows, axes), True


def partners(tables: Tables, orbitals: Array, species: int) -> Array:
    """What φ pairs these orbitals with, in the other species' modes."""
    own, other = both(tables)[-species], both(tables)[species - 1]
    if tables.site_factor is None:
        return orbitals * (own.root * other.root)
    on_sites = tables.site_factor * transformed(orbitals * own.root, own.inward)
    return other.root * transformed(on_sites, tuple(axis.T for axis in other.inward))


def _products(left: Array, right: Array) -> Array:
    if left.shape[-2] <= FEW:  # XLA vectorizes a matrix times a vector, but not a sum
        return jnp.stack([jnp.matvec(left, y) for y in jnp.unstack(right, axis=-2)], -1)
    return left @ _transposed(right)


def _mixed(matrix: Array, orbitals: Array) -> Array:
    if len(matrix) <= FEW:
        terms = (matrix[:, j, None] * orbital for j, orbital in enumerate(orbitals))
        return functools.reduce(jnp.add, terms)
    return matrix @ orbitals


def evolved(tables: Tables, walker: Array, time: Array) -> Array:
    levels = jnp.stack([species.levels for species in both(tables)])
    return walker * precise.exp(-time * levels)[:, None]


def overlaps(tables: Tables, walker: Array, times: Array) -> tuple[Array, Array]:
    """The overlap's sign and log after each of these times of free evolution."""
    up, down = both(tables)[0], both(tables)[-1]
    if tables.site_factor is None:
        weights = up.root * down.root * precise.exp(-times[:, None] * (up.levels + down.levels))
        if walker.shape[1] <= FEW:
            rows = [[weights @ (x * y) for y in walker[-1]] for x in walker[0]]
            matrices = jnp.moveaxis(jnp.array(rows), -1, 0)
        else:
            matrices = jnp.einsum("tiv,jv->tij", weights[:, None] * walker[0], walker[-1])
    else:
        later = jax.vmap(lambda time: evolved(tables, walker, time), out_axes=1)(times)
        halves = [
            transformed(x * s.root, s.inward) for x, s in zip(later, both(tables), strict=True)
        ]
        matrices = _products(halves[0] * tables.site_factor, halves[-1])
    if tables.down is None and walker.shape[1] != FEW:
        return jnp.ones_like(times), log_size(matrices, positive=True)
    return log_determinant(matrices, tables.down is None)


def _scaled(tables: Tables, walker: Array) -> tuple[list[Array], list[Array], Array, Array]:
    """Mix the orbitals until M = A φ Bᵀ is the unit matrix, which also keeps them independent.

    Returns them, the partners of the other species' ones, and the overlap's sign and log.
    """
    if tables.down is None:
        partner = partners(tables, walker[0], 0)
        mixing = whitening(_products(walker[0], partner))
        orbitals = _mixed(mixing, walker[0])
        dense = tables.site_factor is not None
        partner = _mixed(mixing, partner) if dense else partners(tables, orbitals, 0)
        log = -2 * precise.log(jnp.diagonal(mixing)).sum()
        return [orbitals], [partner], jnp.ones_like(log), log
    rooted = walker[1] * tables.down.root
    mixing = whitening(_products(rooted, rooted))
    down = _mixed(mixing, walker[1])
    partner = partners(tables, down, 1)
    matrix = _products(walker[0], partner)
    up = _mixed(inverse(matrix), walker[0])
    sign, log = log_determinant(matrix, False)
    log -= precise.log(jnp.diagonal(mixing)).sum()
    return [up, down], [partner, partners(tables, up, 0)], sign, log


def joined(left: Array, right: Array) -> Array:
    """The products, summed over the orbitals. Written out, the sum fuses with what uses it."""
    return functools.reduce(jnp.add, left * right) if len(left) <= SMALL else (left * right).sum(0)


def ratio(leaving: tuple[Array, ...], landing: tuple[Array, ...]) -> Array:
    """What a vertex does to the overlap, by Wick's theorem."""
    (a, b), (p, q, on_site) = leaving, landing
    return joined(p, a) * joined(b, q) + joined(b, a) * (on_site - joined(p, q))


def evaluate(tables: Tables, walker: Array) -> View:
    orbitals, partner, sign, log = _scaled(tables, walker)
    sides = list(zip(orbitals, partner, both(tables), strict=True))
    on_sites = [(transformed(x, s.axes), transformed(y, s.axes)) for x, y, s in sides]
    (a, p), (b, q) = on_sites[0], on_sites[-1]
    ends = (a, b), (p, q, tables.on_site)
    rates = tables.attraction * ratio(*ends)
    if tables.down is None:
        rates = jnp.maximum(rates, 0)  # only rounding can make them negative
    rates = once(rates)
    free = sum((x * y @ s.levels).sum() for x, y, s in sides) * (2 / len(sides))
    sites = jnp.stack([x for x, _ in on_sites])
    density, filling = (joined(p, a) + joined(b, q)) / 2, joined(orbitals[0], partner[0])
    local = free - rates.sum()
    return View(jnp.stack(orbitals), sites, log, sign, rates, local, density, filling, *ends)


def point(species: Species, site: Array) -> Array:
    """The orbital of a particle on this site."""
    places = jnp.unravel_index(site, [len(axis) for axis in species.axes])
    rows = (axis[place] for axis, place in zip(species.axes, places, strict=True))
    return functools.reduce(lambda x, y: jnp.outer(x, y).ravel(), rows)


def pin(orbitals: Array, heights: Array, on_site: Array) -> Array:
    """n_x on a determinant, but for a factor. ``heights`` are its orbitals on x."""
    kept = jnp.argmax(abs(heights))
    shares = heights / jnp.where(heights[kept] == 0, 1, heights[kept])
    is_kept = (jnp.arange(len(heights)) == kept)[:, None]
    return jnp.where(is_kept, on_site, orbitals - shares[:, None] * orbitals[kept])


def pinned(tables: Tables, view: View, site: Array, target: Array) -> Array:
    """The walker after a vertex from this site to the target, but for a factor."""
    points = (once(point(species, target)) for species in both(tables))
    return jnp.stack(list(map(pin, view.walker, view.on_sites[:, :, site], points)))
