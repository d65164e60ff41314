"""The move from one temperature to the next, between two worms.

``jaxworm_reference.tempered_worm`` explains it. Times are stored as parts of β, so no row changes.
"""

from jax import Array, lax
from jax.numpy import float32, int32, uint32, where

from jaxworm.sampling import precise
from jaxworm.worm.kernels import continuous_state as layout
from jaxworm.worm.kernels.continuous_rows import QUANTA
from jaxworm.worm.kernels.continuous_state import COOLING, RETURNED, WARMING, State, Tempering
from jaxworm.worm.kernels.primitives import at


def change_temperature(tables: Tempering, s: State) -> tuple[Array, Array]:
    """The temperature and the leg of the next worm."""
    # The step that closed the last worm had no use for its uniform number.
    onward, uniform = s.spare & 1, (float32(int32(s.spare >> 1)) + 0.5) * (2 / layout.UNIFORM)
    proposed = lax.rem(s.temperature + tables.length + 2 * onward - 1, tables.length)
    edges = [s.counters[layout.EDGES + species] for species in (0, 1)]
    beyond = [edges[species] - tables.windows[2 * species] for species in (0, 1)]
    totals = (
        float32(1),
        float32(s.hops),
        float32(s.overlap_slabs) + float32(s.overlap) / QUANTA,
        float32(s.potential_slabs) + float32(s.potential) / QUANTA,
        *map(float32, beyond),
    )
    # Both directions read the earlier one's row, so that rounding cannot break their balance.
    row = where(onward == 1, s.temperature, proposed) * layout.RATIO_LANES
    gain = sum(at(tables.ratios, row + lane) * total for lane, total in enumerate(totals))
    accepted = precise.log(uniform) < where(onward == 1, gain, -gain)
    for species in (0, 1):  # a hot ensemble may have other numbers, but is left only with the job's
        accepted &= (beyond[species] >= 0) & (edges[species] <= tables.windows[2 * species + 1])
    temperature = where(accepted, proposed, s.temperature)
    homeward = where(temperature == 0, uint32(RETURNED), uint32(COOLING))
    leg = where((s.leg == COOLING) | (temperature == tables.hottest), homeward, uint32(WARMING))
    return temperature, leg


def turns_softly(tables: Tempering, slabs: Array, s: State, bound: Array, uniform: Array) -> Array:
    """Whether a soft bound stops a head at a slab's edge. ``bound`` is its table's row."""
    soft_bounds, windows = tables.soft_bounds, tables.windows
    edges = at(s.counters, layout.EDGES + s.species)
    within = (at(windows, 2 * s.species) < edges) & (edges < at(windows, 2 * s.species + 1))
    at_soft_bound = within & (lax.rem(uint32(edges), slabs) == at(soft_bounds, 2 * bound))
    return at_soft_bound & (uniform >= at(soft_bounds, 2 * bound + 1))
