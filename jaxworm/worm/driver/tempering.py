"""The warm-up of tempered chains, which finds the weight and the μ of each heat.

A heat is visited evenly if its weight is 1/Z. ln Z follows from the mean energies of the heats
above it, by thermodynamic integration. The chains start hot, and a colder heat opens only once
its neighbours are measured, so that they are never pushed into a false minimum. Until warm-up
ends, a heat that they have lately neglected is favoured, in case its first means were poor.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from jaxworm.base.layout import Layout
from jaxworm.base.tree import Tree
from jaxworm.stats.autocorrelation import Floats
from jaxworm.stats.bins import Sums
from jaxworm.worm.driver import heats
from jaxworm.worm.driver.measurements import COUNT, DIAGONAL, HOPS, NUMBERS
from jaxworm.worm.driver.tuning import Tuner
from jaxworm.worm.ensemble import Ensemble, Heats

COLD_SHARE = 0.3  # of the steps, for the job's own temperature
ROUND_GROWTH = 16  # a round lasts this part of all the steps before it
FIRST_ROUND, MAX_ROUND = 2**12, 2**18
MEMORY = 0.9  # the part of its sums that a round hands on
RECENT = 0.7  # the same, for telling what is neglected
OPEN_AHEAD, CLOSED = 3, 1000  # heats beyond the measured ones; and the fall in log_weight past them
TRAPPED = 300  # steps per worm, beyond which any lean counts
CALM_ROUNDS = 3
MIN_CLOSURES = 30  # for a heat's means to count
MIN_STEPS, ENOUGH_STEPS, ROUND_TRIPS = 2**18, 2**24, 10  # of each chain
FEWEST_TRIPS = 6  # in ENOUGH_STEPS. Trips slow down once warm-up no longer favours neglected heats
LAYOUT = Layout(
    "round_steps steps_left steps round done steps_per_closure moments heat_steps recent_steps "
    "round_trips detuning calm_rounds"
)
_SUMMED = ("moments", "heat_steps", "heat_excess", "round_trips")


class TemperedWarmup:
    """It has the interface of ``Warmup``. Both sectors of a rung are evened at each heat."""

    snapshot_every = 0

    def __init__(self, ensemble: Ensemble, path: heats.Path) -> None:
        self.ensemble, self.first = ensemble, heats.first_heats(ensemble, path)
        self.path = path
        self.tuner = Tuner(replace(ensemble, heats=self.first))
        self.round_steps = self.steps_left = FIRST_ROUND
        self.steps = 0  # of each chain
        self.round: Sums = {}  # by chain
        self.moments = np.zeros((len(path.beta), 2, NUMBERS + ensemble.model.species))
        self.heat_steps = np.zeros(len(path.beta))
        self.recent_steps = np.zeros(len(path.beta))
        self.round_trips = 0.0  # of a chain, on average
        self.detuning = np.zeros_like(self.first.mu)
        self.calm_rounds = 0  # since a worm was last trapped
        self.done = False
        self.steps_per_closure = 0.0

    @property
    def gives_up(self) -> bool:
        """Whether the round trips are so slow that the chains are better off without them."""
        return self.done and self.round_trips < FEWEST_TRIPS and self.ensemble.tempering == "auto"

    def tuned(self) -> Ensemble:
        tuner, windows = self.tuner, self.first.windows
        # Where numbers are loose, a toll would only hold them outside their window.
        free = tuner.free | (windows != windows[0]).any(axis=-1)
        found = self.first._replace(mu=np.where(free, tuner.mu, tuner.wanted), worm_mu=tuner.mu)
        moments, shares = self.moments.sum(axis=1), self._shares()
        worm_steps = (self.heat_steps + 10) / (moments[:, COUNT] + 1)
        # One worm that stayed open for long must not close the way through its heat.
        worm_steps = np.minimum(worm_steps, 5 * np.median(worm_steps))
        log_weight = np.log(shares / worm_steps) - self._log_partition(found)
        if not self.done:
            neglect = -np.log((self.recent_steps + 1e-30) / shares)
            # It cuts short the stays in deep minima, which spoils the means. So it fades.
            neglect /= max(1, self.round_trips / 2)
            log_weight += neglect[self._sources(moments)] - CLOSED * self._beyond_reach()
        found = found._replace(log_weight=log_weight)
        return replace(self.ensemble, mu=tuple(found.mu[0].tolist()), heats=found)

    def add(self, sums: Sums, steps: int) -> None:
        self.round = {name: self.round.get(name, 0) + sums[name] for name in _SUMMED}
        self.steps, self.steps_left = self.steps + steps, self.steps_left - steps
        if self.steps_left:
            return
        total = {name: by_chain.sum(axis=0) for name, by_chain in self.round.items()}
        self.round_trips += float(self.round["round_trips"].mean())
        # Old sums give way only to new ones.
        renewed = total["moments"][..., COUNT] / (self.moments[..., COUNT] + 1)
        kept = np.maximum(MEMORY, 1 - renewed)
        self.moments = kept[..., None] * self.moments + total["moments"]
        self.heat_steps = kept.min(axis=1) * self.heat_steps + total["heat_steps"].sum(axis=1)
        self.recent_steps = RECENT * self.recent_steps + total["heat_steps"].sum(axis=1)
        closures = total["moments"][..., COUNT].sum(axis=1)
        trapped = total["heat_steps"] > TRAPPED * (closures[:, None] + 1)
        self._tune_mu(total, trapped)
        mixed = self.round_trips >= ROUND_TRIPS and self.steps >= MIN_STEPS
        # Freeing a trapped worm can throw μ far off, and it must be back before it is frozen.
        flowing = total["heat_steps"][trapped].sum() < total["heat_steps"].sum() / 10
        self.calm_rounds = (self.calm_rounds + 1) * bool(flowing)
        self.done = mixed and (
            self.calm_rounds >= CALM_ROUNDS or self.round_trips >= 4 * ROUND_TRIPS
        )
        self.done |= self.steps >= ENOUGH_STEPS
        self.steps_per_closure = float(self.heat_steps.sum() / (1 + self.moments[..., COUNT].sum()))
        grown = 1 << (self.steps // ROUND_GROWTH).bit_length()
        self.round_steps = self.steps_left = min(max(FIRST_ROUND, grown), MAX_ROUND)
        self.round = {}

    def _tune_mu(self, total: Sums, trapped: NDArray[np.bool_]) -> None:
        tuner = self.tuner
        lean = tuner.lean(total["heat_excess"], total["heat_steps"], strict=trapped)
        before = tuner.mu
        tuner.update(lean * (trapped | ~tuner.evened))
        # An evened μ follows from the means. It leaves that value only to free a trapped worm.
        self.detuning = np.where(trapped, self.detuning + tuner.mu - before, self.detuning / 2)
        # A heat that has not been reached is best guessed from the last that has.
        first = np.where(tuner.free, self.first.mu, tuner.wanted)
        reached = self._along_ways(self.heat_steps > 0)
        shifted = first + tuner.mu[reached] - first[reached]
        unreached = reached != np.arange(len(first))
        tuner.mu = np.where(unreached[:, None] & tuner.moves, shifted, tuner.mu)
        if tuner.evened.any():
            lower, upper = (self._log_sector(sector) for sector in (0, 1))
            even = ((lower - upper) / self.first.beta)[:, None]
            tuner.mu = np.where(tuner.evened, even + self.detuning, tuner.mu)

    def _along_ways(self, chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
        """For each heat the last of the chosen on the way to it, or else the hottest."""
        source = np.arange(len(chosen))
        for way in self.first.ways[::-1]:
            source[way] = way[np.maximum.accumulate(np.arange(len(way)) * chosen[way])]
        return source

    def _sources(self, moments: Floats) -> NDArray[np.int64]:
        """For each heat, the one whose means stand for it: itself, once it is measured."""
        return self._along_ways(moments[:, COUNT] >= MIN_CLOSURES)

    def _beyond_reach(self) -> NDArray[np.int64]:
        """How far each heat lies beyond those that are open. Heat 0 waits for every way."""
        known = self.moments[..., COUNT].sum(axis=1) >= MIN_CLOSURES
        beyond = np.zeros(len(known), dtype=np.int64)
        for way in self.first.ways:
            front = np.flatnonzero(known[way]).max(initial=-OPEN_AHEAD)
            beyond[way] = np.maximum(beyond[way], np.arange(len(way)) - front - OPEN_AHEAD)
        return beyond

    def _means(self, moments: Floats) -> Floats:
        """[heat, column] per closure."""
        betas, source = self.first.beta, self._sources(moments)
        means = moments[source] / np.maximum(moments[source, COUNT, None], 1e-9)
        means[:, HOPS] *= betas / betas[source]
        return means

    def _integrated(self, means: Floats, mu: Floats) -> Floats:
        """ln Z of each heat less that of the hottest, by the trapezoid rule."""
        beta, ways, along = self.first.beta, self.first.ways, []
        slopes = np.column_stack([np.log(beta), -beta * self.first.scale, beta[:, None] * mu])
        for way in ways:
            middle = (means[way[1:], HOPS:] + means[way[:-1], HOPS:]) / 2
            along.append(np.append(0, (middle * np.diff(slopes[way], axis=0)).sum(axis=1).cumsum()))
        # Two ways must agree at heat 0. Each takes half of what they lack, evenly.
        end, is_open = np.mean([logs[-1] for logs in along]), not self._beyond_reach()[0]
        found = np.zeros(len(beta))
        for way, logs in zip(ways, along, strict=True):
            found[way] = logs + is_open * np.linspace(0, end - logs[-1], len(way))
        return found

    def _log_sector(self, sector: int) -> Floats:
        """ln Z at μ = 0 in the lower or the upper sector of an evened window."""
        sites, means = self.ensemble.model.sites, self._means(self.moments[:, sector])
        number = np.array(self.ensemble.windows)[:, sector]
        states = -(gammaln(number + 1) + gammaln(sites - number + 1)).sum()
        hottest = self.first.hottest
        energy = self.first.beta[hottest] * means[hottest, DIAGONAL] - means[hottest, HOPS] / 2
        return states - energy + self._integrated(means, 0 * self.first.mu)

    def _log_partition(self, found: Heats) -> Floats:
        if self.tuner.evened.any():
            chemical = found.beta[:, None] * (found.mu @ np.array(self.ensemble.windows))
            return np.logaddexp(*(self._log_sector(n) + chemical[:, n] for n in (0, 1)))
        return self._integrated(self._means(self.moments.sum(axis=1)), found.mu)

    def _shares(self) -> Floats:
        """Of the steps, for each heat. Round trips are quickest if they go as √hops."""
        shares = np.sqrt(4 + self._means(self.moments.sum(axis=1))[:, HOPS])
        shares[0] = max(shares[0], shares[1:].sum() * COLD_SHARE / (1 - COLD_SHARE))
        return shares

    def save(self) -> Tree:
        return LAYOUT.save(self) | {"tuner": self.tuner.save(), "path": heats.PATH.save(self.path)}

    def load(self, saved: Tree) -> None:
        LAYOUT.load(self, saved)
        self.tuner.load(saved["tuner"])
