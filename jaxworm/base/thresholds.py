"""Every number that decides whether a result is trusted, or that widens its error.

Each has its reason. A change here needs the census, on fresh seeds. Numbers that only steer a
warm-up, and so change the cost but no verdict, stand beside their code.
"""

# ---- Any series of bins: stats/trust.py

# Fewer bins do not show their own autocorrelation.
MIN_BINS = 32
# Autocorrelation times in all chains together, for an error that is itself good to a third.
MIN_TAUS = 80
# The same in each chain. Many short chains would else pass while all still remember their start.
MIN_TAUS_PER_CHAIN = 16
# Between the first quarter and the rest, in errors, and the chance of the spread between chains.
# Together they flag a long Gaussian series less than once in a thousand times.
MAX_DRIFT, MIN_AGREEMENT = 4.5, 2e-5
# In those two tests a variance may lie so many of its own errors above its estimate.
VARIANCE_ERRORS = 4
# A count of fewer events is far from Gaussian: when it falls short, so does its error.
MIN_EVENTS = 12
# A ratio has no Gaussian error unless its denominator, the sign, is so many errors above zero.
MIN_SIGN_ERRORS = 5
# The p-value of a fit, or of the spread between merged runs, below which it has failed.
POOR_FIT = 0.002

# ---- A slow start: stats/transient.py

# An early part is left out if it differs from the second half by so many errors. That half must
# have MIN_BINS to know its own.
MAX_TRANSIENT = 5

# ---- Control variates: stats/controls.py

# With fewer bins for each slope, the fit would take out noise that is real.
MIN_BINS_PER_CONTROL = 12
# Twice a Gaussian's kurtosis. Above it a few bins would decide the slope.
MAX_CONTROL_KURTOSIS = 6
# A control whose mean is so many errors from its true value of zero has been sampled too seldom.
MAX_CONTROL_ERRORS = 5

# ---- What may freeze a worm: worm/freezing.py and physics/landscape.py

# β × the height of a barrier. A particle climbs a lower one in one attempt of twenty.
BARRIER = 3
# |U| over the hop rate of the heavier species, beyond which it moves only with the other one.
STRONG_COUPLING = 2.5
# β × the hop rate. It takes two hops to move a straight worldline, which below this are rare.
FEW_HOPS = 0.4
# An event with a chance below exp(−NEVER) changes no printed digit.
NEVER = 32

# ---- Whether a worm went everywhere: worm/analysis/ergodicity.py and mobility.py

# Closed worms. With fewer, many bins are empty, and a ratio of their sums is biased.
MIN_CLOSURES = 1000
# Each round trip of tempering gives one fresh state, and these are counted as events are.
MIN_ROUND_TRIPS = MIN_EVENTS
# A free fluid with this ⟨W²⟩ is wound more than a third of the time, so it must be seen to wind.
LIVELY_WINDING = 0.5
# Below this ⟨W²⟩ a winding is rare, and where none is due it does not move the other averages.
RARE_WINDING = 0.05
# A site that is occupied this much of the time holds a particle, which may be stuck there.
HELD = 0.8
# Particles or holes in a well that has not been entered. Tunnelling into its edge leaves fewer.
UNVISITED = 0.02
# β × the energy beyond which a place is rightly empty: its weight is below 5 in 100,000.
THERMAL = 10
# The share of the peak density down to which a site counts as one that the particles reach.
REACHED = 0.2

# ---- States too rare for a worm to have shown: worm/analysis/rare_events.py

# The error at a hotter temperature counts with this power of its β over the job's. Common noise
# then adds almost nothing, while the weight of a rare state falls exponentially, and faster still.
HOTTER_POWER = 3
# So many pairs of hops may be missing where most worldlines are straight.
MISSED_HOP_PAIRS = 4
# So many snapshots, or round trips, may be missing that would each change an entry by 1.
MISSED_SNAPSHOTS = 2

# ---- The worm's ground states: worm/studies/ and worm/analysis/cooling.py

# An entropy so many errors above ln(g + 1) shows that the system is not cold.
WARM_ERRORS = 2
# One so many errors below ln g shows that there are not g ground states.
LOW_ENTROPY_ERRORS = 4
# To show a degeneracy that was not given, the entropy must be this near to ln g at the colder and
# at the warmer β, and this precise, in units of the step to ln(g + 1).
PLATEAU_COLDER, PLATEAU_WARMER, PLATEAU_ERROR = 1 / 10, 1 / 2, 1 / 6
# Errors by which a fit to a part of the range of β may differ. The two share most of their data.
MAX_RANGE_ERRORS = 2.5
# A rise in χ² that rules an alternative out, at two errors.
RULED_OUT = 4

# ---- The projection time: projector/verdict.py and projection.py

# It should last so many of the walkers' autocorrelation times, which leaves 5% of any bias. Against
# several trial states the sign seldom lasts that long, and the second number holds.
MEMORY_TIMES, SIGNED_MEMORY_TIMES = 3.0, 2.0
# So many are enough for the longest time that a run has reached. A slow mode then shows in how an
# observable changes with the time, and the error holds what an exponential leaves of that change.
FEWEST_MEMORY_TIMES = 1.0
# Histories for any estimate at a projection time, and for one that is trusted.
FEWEST_HISTORIES, ENOUGH_HISTORIES = 16, 64
# Fewer than MIN_TAUS will do, since the slow modes are measured apart, on every walker.
FEWEST_TAUS = 24
# The variance of the logarithm of a history's weight. Beyond it a few histories decide.
MAX_SCATTER = 1.5
# Errors between two projection times. They share their samples, so chance seldom gets this far.
MAX_PLATEAU_ERRORS = 3.0
# A slow mode whose variance has shrunk to this since warm-up belongs to states that have died out.
FADED = 0.02
# With so many lines of descent in each of two populations, chance has removed a state that held a
# quarter of the walkers in one run of 400. Later its variance must not shrink by the second number.
FEWEST_LINES, MAX_SHRINKAGE = 6, 8.0
# A smaller autocorrelation is what all the quick modes together leave.
FAINTEST_MEMORY = 0.08
# Gaussian bins make up their variance with a third of their number; rare events with far fewer.
RARE_SHARE = 1 / 7
# An error from n autocorrelation times has Student's tails. It is widened by 1 + this/n, for one
# number and for an array, so that its worst entry passes 5 errors as seldom as a Gaussian's.
STUDENT, STUDENT_ARRAY = 6, 16

# ---- States too rare for the walkers to have shown: projector/guided/ and projector/paired/

# An event that was due three times has failed to come in one run of twenty.
MISSED_EVENTS = 3
# The same for a state that is sampled too seldom, which sparse snapshots miss more easily; and the
# most that this adds to the error of a density.
SHUNNED, MOST_SHUNNED = 20, 1e-3
# Two replicas must both be in a state to show it. Over the root of the effective number of pairs
# of their walkers, this is a fifth of the share of one that they may have missed.
RARE_PAIRS = 0.35
# With fewer effective pairs, the overlaps that matter most may not have come up.
FEWEST_PAIRS = 400
# A state that has not been seen costs at most so much over a segment, as energy × time. A dearer
# one is left so quickly that it is entered often, and so would have been seen.
MISSED_ACTION = 30
# A sum over many hops loses so many units of the last of its 32 bits.
SUMMED_ROUNDING = 16
# Filled sites that differ by more in potential, in units of t, leave the hopping four digits.
MAX_RISE = 1000
# If the free species' filled levels overlap less, a paired state may miss the ground state.
LEAST_OVERLAP = 1e-3

# ---- The lowest of several levels: projector/spectrum.py and projector/unpaired/

# The share of a particle's interaction energy by which it can differ between two trial states.
REORDERING = 0.5
# A combination of trial states with this share of the norm is one that the others already span.
DEPENDENT = 1e-4
# One whose signed weight has fallen to this share of the largest is too high to be the lowest.
DECAYED = 0.1
# A rival level may lie so many errors below its estimate. The result's error is that part of it.
RIVAL_ERRORS = 3

# If the weights grow faster without their signs by less than this log over a projection time, the
# walkers follow one state, and that is the lowest whether or not the others were tried.
KEPT_SIGN = 0.1
# The share of a level that the kets of the profiles must span.
SPANNED = 0.8

# ---- Exact methods: exact/

# Beyond this ratio of the second order to the first, the third is no longer a small correction.
WEAK_COUPLING = 0.25
# No sampler has more than seven digits, so a value that has these counts as exact.
EXACT_PRECISION = 1e-7
