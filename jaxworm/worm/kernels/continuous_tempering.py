"""The move from one temperature to the next, between two worms.

``jaxworm_reference.tempered_worm`` explains it. Times are stored as parts of β, so no row changes.
"""

from jax import Array, lax
from jax.numpy import float32, int32, uint32, where

from jaxworm.sampling import precise
from jaxworm.worm.kernels import continuous_state as layout
from jaxworm.worm.kernels.continuous_rows import TICKS
from jaxworm.worm.kernels.continuous_state import (
    COOLING,
    RETURNED,
    WARMING,
    State,
    Tempering,
)
from jaxworm.worm.kernels.primitives import at


def change_heat(tables: Tempering, s: State) -> tuple[Array, Array]:
    """The heat and the journey of the next worm."""
    # The step that closed the last worm had no use for its uniform number.
    onward, uniform = s.coin & 1, (float32(int32(s.coin >> 1)) + 0.5) * (2 / layout.UNIFORM)
    proposed = lax.rem(s.heat + tables.heats + 2 * onward - 1, tables.heats)
    edges = [s.counters[layout.EDGES + species] for species in (0, 1)]
    beyond = [edges[species] - tables.windows[2 * species] for species in (0, 1)]
    totals = (
        float32(1),
        float32(s.hops),
        float32(s.overlap_gates) + float32(s.overlap) / TICKS,
        float32(s.potential_gates) + float32(s.potential) / TICKS,
        *map(float32, beyond),
    )
    # Both ways read the row of the earlier heat, so that rounding cannot break their balance.
    row = where(onward == 1, s.heat, proposed) * layout.HEAT_LANES
    gain = sum(at(tables.ratios, row + lane) * total for lane, total in enumerate(totals))
    accepted = precise.log(uniform) < where(onward == 1, gain, -gain)
    for species in (0, 1):  # a hot heat may have other numbers, but is left only with the job's
        accepted &= (beyond[species] >= 0) & (edges[species] <= tables.windows[2 * species + 1])
    heat = where(accepted, proposed, s.heat)
    homeward = where(heat == 0, uint32(RETURNED), uint32(COOLING))
    journey = where((s.journey == COOLING) | (heat == tables.hottest), homeward, uint32(WARMING))
    return heat, journey


def turns_at_toll(tables: Tempering, gates: Array, s: State, wall: Array, uniform: Array) -> Array:
    """Whether a toll stops a head that has reached a gate's edge. ``wall`` is its table's row."""
    tolls, windows = tables.tolls, tables.windows
    edges = at(s.counters, layout.EDGES + s.species)
    within = (at(windows, 2 * s.species) < edges) & (edges < at(windows, 2 * s.species + 1))
    at_toll = within & (lax.rem(uint32(edges), gates) == at(tolls, 2 * wall))
    return at_toll & (uniform >= at(tolls, 2 * wall + 1))
