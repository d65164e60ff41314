"""The arrays that the continuous-time worm works on."""

from typing import NamedTuple

from jax import Array

# How the head came to its cell. The last two leave an event to be added or removed there.
BACKWARD, FORWARD, ADDING, REMOVING = range(4)

# A site's row of links holds the link of each mark, then from CHOICES on its links in turn, and
# their COUNT. The marks EDGE and TAIL lead to the site itself. A link is the word
#     neighbour << 7 | crossing << 4 | mark
# where crossing is 1 + its direction if it wraps round the lattice, and else 0.
CHOICES, COUNT, LINK_LANES = 11, 17, 18
NEIGHBOUR_SHIFT, CROSSING_SHIFT = 7, 4

# The columns of the table of rates. Times are in ticks, and chances out of UNIFORM.
PER_TICK, MEAN_WAIT, HOP_CHANCE, BACKWARD_CHANCE, RATE_LANES = range(5)
UNIFORM_BITS = 24  # as many as a float32 holds
UNIFORM = 1 << UNIFORM_BITS

# The counters are pairs, one for each species: hops that wrap round nothing (unused), the
# winding on each axis, and the occupied gate edges, which are particles × gates when closed.
WINDING, EDGES, COUNTERS = 2, 8, 10

# The float tallies: the noise of the clocks [species, other, forward] and of the coin tosses
# [species, other], the occupied gate edges beyond the window's centre [species], steps [species].
FLIGHTS, COINS, EXCESS, STEPS, SUMS = 0, 8, 12, 14, 16

# A row of the table of heats. The logarithm of the weight at the next heat, less that at
# this one, is the sum of these six times 1, the hops, the overlap, the potential and the edges.
HEAT_LANES = 6
# A tempered chain was last at the coldest heat, or at the hottest, or has just come back from it.
WARMING, COOLING, RETURNED = range(3)


class Tempering(NamedTuple):
    """A tempered chain has rates, walls and sums for each heat, one heat after the other."""

    ratios: Array  # float32 [heat × HEAT_LANES]
    windows: Array  # int32 [species × 2]: the job's fewest and most occupied gate edges
    # uint32 [heat × species × forward × 2]: the occupied gate edges, modulo the gates, from which
    # the head may go on only with a chance; and that chance, out of UNIFORM.
    tolls: Array
    hottest: Array
    heats: Array
    rate_stride: Array  # from the rates of one heat to those of the next


class Tables(NamedTuple):
    links: Array  # uint32 [site × LINK_LANES]
    rates: Array  # float32 [site × species × other's occupancy × forward × RATE_LANES]
    rate_stride: Array  # 8, or 0 if all sites are alike
    walls: Array | None  # uint32 [species × forward]: the fewest and most occupied gate edges
    centre: Array  # float32 [species]: half way between them
    sites: Array
    gates: Array
    last_species: Array
    potential: Array | None  # float32 [site × species], in the unit of the running total
    # The head's passage through the tail's time is counted at [0][site] + [1][tail × species].
    passages: tuple[Array, Array] | None
    tempering: Tempering | None


class State(NamedTuple):
    """Scalars are uint32, but for the flags and the running totals, which are int32."""

    grid: Array
    level: Array
    closed: Array
    full: Array
    # The head. Its species is present just below it, and absent just above.
    species: Array
    site: Array
    cell: Array
    key: Array
    arrival: Array
    coin: Array  # a uniform number that the last step had no use for, to toss with
    # The tail.
    tail_site: Array
    tail_cell: Array
    tail_tick: Array
    heat: Array  # 0 at the job's own temperature
    journey: Array  # WARMING, COOLING or RETURNED
    # Running totals.
    counters: Array
    hops: Array
    sign: Array
    overlap: Array  # ∫ n↑ n↓ dτ: the ticks beyond `overlap_gates` whole gates
    overlap_gates: Array
    potential: Array  # ∫ V n dτ, likewise
    potential_gates: Array


class Tallies(NamedTuple):
    sums: Array  # float32 [SUMS]
    passages: Array | None  # int32: signed passages of the head through the time of the tail
