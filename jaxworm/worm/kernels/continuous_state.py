"""The arrays that the continuous-time worm works on."""

from typing import NamedTuple

from jax import Array

# How the head came to its cell. The last two leave an event to be added or removed there.
BACKWARD, FORWARD, ADDING, REMOVING = range(4)

# A site's row of links holds the link of each mark, then from CHOICES on its links in turn, and
# their COUNT. The marks EDGE and TAIL lead to the site itself. A link is the word
#     neighbour << 7 | crossing << 4 | mark
# with the crossing of ``geometry.Links``.
CHOICES, COUNT, LINK_LANES = 11, 17, 18
NEIGHBOUR_SHIFT, CROSSING_SHIFT = 7, 4

# The columns of the table of rates. Times are in quanta, and chances out of UNIFORM.
PER_QUANTUM, MEAN_WAIT, HOP_CHANCE, BACKWARD_CHANCE, RATE_LANES = range(5)
UNIFORM_BITS = 24  # as many as a float32 holds
UNIFORM = 1 << UNIFORM_BITS

# The counters are pairs, one for each species: hops that wrap round nothing (unused), the
# winding on each axis, and the occupied slab edges, which are particles × slabs when closed.
WINDING, EDGES, COUNTERS = 2, 8, 10

# The float tallies: the noise of the clocks [species, other, forward] and of the coin tosses
# [species, other], the occupied slab edges beyond the window's centre [species], steps [species].
FLIGHTS, TOSSES, EXCESS, STEPS, SUMS = 0, 8, 12, 14, 16

# A row of the table of ratios. The logarithm of the weight at the next temperature, less that at
# this one, is the sum of these six times 1, the hops, the overlap, the potential and the edges.
RATIO_LANES = 6
# A tempered chain was last at the job's temperature, or at the hottest, or has just come back.
WARMING, COOLING, RETURNED = range(3)


class Tempering(NamedTuple):
    """A tempered chain has rates, bounds and sums for each temperature, one after the other."""

    ratios: Array  # float32 [temperature × RATIO_LANES]
    windows: Array  # int32 [species × 2]: the job's fewest and most occupied slab edges
    # uint32 [temperature × species × forward × 2]: the occupied slab edges, modulo the slabs, from
    # which the head may go on only with a chance; and that chance, out of UNIFORM.
    soft_bounds: Array
    hottest: Array
    length: Array  # of the path
    rate_stride: Array  # from the rates of one temperature to those of the next


class Tables(NamedTuple):
    links: Array  # uint32 [site × LINK_LANES]
    rates: Array  # float32 [site × species × other's occupancy × forward × RATE_LANES]
    rate_stride: Array  # 8, or 0 if all sites are alike
    bounds: Array | None  # uint32 [species × forward]: the fewest and most occupied slab edges
    centre: Array  # float32 [species]: half way between them
    # int32 [species]: the occupied slab edges at which it has the extra particle of an expanded
    # ensemble, and so gets every worm. In any other ensemble, a count that is never reached.
    away: Array
    sites: Array
    slabs: Array
    last_species: Array
    potential: Array | None  # float32 [site × species], in the unit of the running total
    # The head's passage through the tail's time is counted at [0][site] + [1][tail × species].
    passages: tuple[Array, Array] | None
    tempering: Tempering | None


class State(NamedTuple):
    """Scalars are uint32, but for the flags and the running totals, which are int32."""

    grid: Array
    depth: Array
    closed: Array
    full: Array
    # The head. Its species is present just below it, and absent just above.
    species: Array
    site: Array
    cell: Array
    key: Array
    arrival: Array
    spare: Array  # a uniform number that the last step had no use for, to toss with
    # The tail.
    tail_site: Array
    tail_cell: Array
    tail_time: Array
    temperature: Array  # 0 at the job's own temperature
    leg: Array  # WARMING, COOLING or RETURNED
    # Running totals.
    counters: Array
    hops: Array
    sign: Array
    overlap: Array  # ∫ n↑ n↓ dτ: the quanta beyond `overlap_slabs` whole slabs
    overlap_slabs: Array
    potential: Array  # ∫ V n dτ, likewise
    potential_slabs: Array


class Tallies(NamedTuple):
    sums: Array  # float32 [SUMS]
    passages: Array | None  # int32: signed passages of the head through the time of the tail
