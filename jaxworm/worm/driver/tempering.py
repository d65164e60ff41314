"""The warm-up of simulated tempering (Marinari and Parisi, arXiv:hep-lat/9205018).

It finds the weight and the μ of each temperature. Weights of 1/Z make the visits even. The chains
start hot, and a colder temperature opens only once its neighbours are measured, so that they are
never pushed into a false minimum.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxworm.base.arrays import Arrays, Floats, Tree
from jaxworm.base.layout import Layout
from jaxworm.worm.driver import integration
from jaxworm.worm.driver.measurements import COUNT, EXCESS_AT, HOPS, NUMBERS, STEPS_AT
from jaxworm.worm.driver.rounds import SHARED_KEYS, Rounds
from jaxworm.worm.driver.tuning import Tuner
from jaxworm.worm.ensemble import Ensemble, Path

COLD_SHARE = 0.3  # of the steps, for the job's own temperature
FIRST_ROUND, MAX_ROUND, ROUND_GROWTH = 2**12, 2**18, 16  # it lasts this part of all before it
MEMORY, RECENT = 0.9, 0.7  # the part that a round hands on: of its sums, and of its visits
CLOSED = 1000  # the fall in log_weight with each temperature beyond the open ones
TRAPPED = 300  # steps per worm, beyond which it counts as trapped
CALM_ROUNDS = 3  # without trapped worms. Freeing one throws μ off, which must have time to return
MIN_STEPS, ENOUGH_STEPS, ROUND_TRIPS = 2**18, 2**24, 10  # of each chain
FEWEST_TRIPS = 6  # in ENOUGH_STEPS. Trips slow down once warm-up ceases to favour any temperature
TEMPERATURES = Layout("beta scale hottest")


class TemperedWarmup(Rounds):
    saved = Layout(
        f"{SHARED_KEYS} moments heat_steps:visits recent_steps:recent_visits round_trips "
        "detuning calm_rounds"
    )

    def __init__(self, ensemble: Ensemble, first: Path) -> None:
        self.first = first
        super().__init__(ensemble, Tuner(replace(ensemble, path=self.first)), FIRST_ROUND)
        self.moments = np.zeros((len(first.beta), 2, NUMBERS + len(ensemble.h.species)))
        self.visits, self.recent_visits = np.zeros((2, len(first.beta)))  # in steps
        self.round_trips, self.calm_rounds = 0.0, 0  # of a chain on average; since one was trapped
        self.detuning = np.zeros_like(self.first.mu)

    @property
    def gives_up(self) -> bool:
        return self.done and self.round_trips < FEWEST_TRIPS and self.ensemble.tempering == "auto"

    def tuned(self) -> Ensemble:
        tuner, windows = self.tuner, self.first.windows
        # Where numbers are loose, a soft bound would only hold them outside their window.
        free = tuner.free | (windows != windows[0]).any(axis=-1)
        found = self.first._replace(mu=np.where(free, tuner.mu, tuner.wanted), worm_mu=tuner.mu)
        found = found._replace(log_weight=self._log_weights(found))
        return replace(self.ensemble, mu=tuple(found.mu[0].tolist()), path=found)

    def _log_weights(self, found: Path) -> Floats:
        """Those that give each temperature its share of the steps."""
        sums = self.moments.sum(axis=1)
        mean = integration.means(found, sums)
        shares = np.sqrt(4 + mean[:, HOPS])  # which makes round trips quickest
        shares[0] = max(shares[0], shares[1:].sum() * COLD_SHARE / (1 - COLD_SHARE))
        worm_steps = (self.visits + 10) / (sums[:, COUNT] + 1)
        # One worm that stayed open for long must not close the way through its temperature.
        worm_steps = np.minimum(worm_steps, 5 * np.median(worm_steps))
        if self.tuner.balanced.any():
            chemical = found.beta[:, None] * (found.mu @ np.array(self.ensemble.windows))
            log_z = np.logaddexp(*(self._log_sector(n) + chemical[:, n] for n in (0, 1)))
        else:
            log_z = integration.log_partition(found, self.moments, mean, found.mu)
        return np.log(shares / worm_steps) - log_z + (0 if self.done else self._favour(shares))

    def _favour(self, shares: Floats) -> Floats:
        """For an open temperature that was lately neglected, in case its first means were poor."""
        neglect = -np.log((self.recent_visits + 1e-30) / shares)
        # It cuts short the stays in deep minima, which spoils the means. So it fades.
        neglect /= max(1, self.round_trips / 2)
        measured = self.moments[..., COUNT].sum(axis=1) >= integration.MIN_CLOSURES
        closed = CLOSED * integration.steps_beyond_open(self.first, self.moments)
        return neglect[integration.last_chosen(self.first, measured)] - closed

    def _log_sector(self, sector: int) -> Floats:
        return integration.log_sector(self.ensemble, self.first, self.moments, sector)

    def _kept(self, sums: Arrays) -> Arrays:
        return {name: sums[name] for name in ("moments", STEPS_AT, EXCESS_AT, "round_trips")}

    def _end_round(self) -> None:
        moments, steps = (self.round[name].sum(axis=0) for name in ("moments", STEPS_AT))
        self.round_trips += float(self.round["round_trips"].mean())
        self._remember(moments, steps.sum(axis=1))
        trapped = steps > TRAPPED * (moments[..., COUNT].sum(axis=1)[:, None] + 1)
        self._tune_mu(self.round[EXCESS_AT].sum(axis=0), steps, trapped)
        self.calm_rounds = self.calm_rounds + 1 if steps[trapped].sum() < steps.sum() / 10 else 0
        trips = ROUND_TRIPS if self.calm_rounds >= CALM_ROUNDS else 4 * ROUND_TRIPS
        self.done = self.steps >= (MIN_STEPS if self.round_trips >= trips else ENOUGH_STEPS)
        grown = 1 << (self.steps // ROUND_GROWTH).bit_length()
        self.round_steps = min(max(FIRST_ROUND, grown), MAX_ROUND)

    def _remember(self, moments: Floats, visits: Floats) -> None:
        """Old sums give way only to new ones."""
        kept = np.maximum(MEMORY, 1 - moments[..., COUNT] / (self.moments[..., COUNT] + 1))
        self.moments = kept[..., None] * self.moments + moments
        self.visits = kept.min(axis=1) * self.visits + visits
        self.recent_visits = RECENT * self.recent_visits + visits
        self.steps_per_closure = float(self.visits.sum() / (1 + self.moments[..., COUNT].sum()))

    def _tune_mu(self, excess: Floats, steps: Floats, trapped: NDArray[np.bool_]) -> None:
        tuner, before = self.tuner, self.tuner.mu
        tuner.update(tuner.imbalance(excess, steps, strict=trapped) * (trapped | ~tuner.balanced))
        # A balanced μ follows from the means. It leaves that value only to free a trapped worm.
        self.detuning = np.where(trapped, self.detuning + tuner.mu - before, self.detuning / 2)
        # A temperature that has not been reached is best guessed from the last that has.
        first = np.where(tuner.free, self.first.mu, tuner.wanted)
        reached = integration.last_chosen(self.first, self.visits > 0)
        shifted = first + tuner.mu[reached] - first[reached]
        unreached = reached != np.arange(len(first))
        tuner.mu = np.where(unreached[:, None] & tuner.moves, shifted, tuner.mu)
        if tuner.balanced.any():
            even = (self._log_sector(0) - self._log_sector(1)) / self.first.beta
            tuner.mu = np.where(tuner.balanced, even[:, None] + self.detuning, tuner.mu)

    def save(self) -> Tree:
        return super().save() | {"path": TEMPERATURES.save(self.first)}
