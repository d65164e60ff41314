"""How continuous-time worldlines are stored.

Time is cut into equal *slabs* of 2**24 quanta, and each slab into 2**depth bins. A cell, one site
during one bin, is row number bin × sites + site of the grid. A row holds 32 uint32: the bin's
lower and upper edge, and then events and VACANT slots in any order. An edge or event is the key

    quantum within the slab << 7 | species << 6 | mark << 2 | occupancy

The mark is EDGE, TAIL, or HOP + the colour of a hop's link. The occupancy has one bit per
species, and holds just above the event. A hop has the same key at both its ends but for the
occupancy, and no two events of a site share one, so events are totally ordered without rounding.

Unordered rows cost a few vector instructions to search and to edit, and no branch.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

LANES = 32
TIME_BITS = 24
QUANTA = 1 << TIME_BITS
TIME_SHIFT, SPECIES_SHIFT, MARK_SHIFT = 7, 6, 2
EDGE, TAIL, HOP = 0, 1, 2
NEXT_KEY = 1 << MARK_SHIFT
SLAB_END = np.uint32(QUANTA << TIME_SHIFT)
VACANT = np.uint32(2**32 - 1)
NO_KEY = np.uint32(2**32 - 1 - NEXT_KEY)  # equals nothing in any row

Rows = NDArray[np.uint32]


def search(row: Array, key: Array, floor: Array) -> tuple[Array, Array, Array]:
    """The last entry below ``key``, the first from ``floor`` on, and a bit per vacant slot."""
    # Differences wrap round, which makes the entry just below the largest of all.
    vacant = jnp.where(row == VACANT, 1 << jnp.arange(LANES, dtype=jnp.uint32), 0)
    below, above, vacancies = lax.reduce(
        (row - key, row - floor, vacant),
        (np.uint32(0), VACANT, np.uint32(0)),
        lambda a, b: (jnp.maximum(a[0], b[0]), jnp.minimum(a[1], b[1]), a[2] | b[2]),
        (0,),
    )
    return below + key, above + floor, vacancies


def edit(row: Array, old: Array, slot: Array, new: Array) -> Array:
    """Put ``new`` in place of the entry ``old``, and into the slot whose bit is ``slot``."""
    lane_bits = 1 << lax.broadcasted_iota(jnp.uint32, row.shape, row.ndim - 1)
    return jnp.where((row | 3 == old | 3) | (lane_bits == slot), new, row)


def straight(occupied: NDArray[np.bool_], slabs: int) -> Rows:
    """Rows without events, at depth 0, from the occupancies [species, site]."""
    grid = np.full((slabs * occupied.shape[1], LANES), VACANT)
    grid[:, 0] = np.tile(sum(row << species for species, row in enumerate(occupied)), slabs)
    grid[:, 1] = SLAB_END
    return grid


def occupancy_below(rows: Rows, key: Rows) -> Rows:
    """The occupancy bits of each row's last entry below its ``key``."""
    return np.where(rows < key[..., None], rows, 0).max(axis=-1) & 3


def midpoint(rows: Rows) -> Rows:
    low, high = rows[..., 0] >> TIME_SHIFT, rows[..., 1] >> TIME_SHIFT
    return (low + high) // 2 << TIME_SHIFT


def split(grid: Rows, sites: int) -> Rows:
    """The same rows in bins of half the width."""
    bins = grid.reshape(-1, sites, LANES)
    halves = np.empty((len(bins), 2, sites, LANES), dtype=np.uint32)
    block = max(1, 2**16 // sites)  # bounds the temporary arrays
    for begin in range(0, len(bins), block):
        rows, out = bins[begin : begin + block], halves[begin : begin + block]
        middle = midpoint(rows)
        early = rows < middle[..., None]
        out[:, 0], out[:, 1] = np.where(early, rows, VACANT), np.where(early, VACANT, rows)
        out[:, 0, :, 1], out[:, 1, :, 0] = middle, middle | occupancy_below(rows, middle)
    return halves.reshape(-1, LANES)
