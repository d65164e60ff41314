"""An expanded ensemble in the particle number, and its warm-up.

At fixed numbers a particle has to travel to get elsewhere, past all barriers and all the others.
If a species may have one more, a particle is instead added in one place and removed in another.
Only worms that close at the job's numbers are measured, so no average changes.
"""

from dataclasses import replace

import numpy as np

from jaxworm.base.arrays import Arrays, Floats
from jaxworm.base.layout import Layout
from jaxworm.worm import freezing
from jaxworm.worm.driver.measurements import AWAY, RETURNS
from jaxworm.worm.driver.rounds import SHARED_KEYS
from jaxworm.worm.driver.warmup import Warmup, has_trend
from jaxworm.worm.ensemble import Ensemble

AWAY_SHARE = 0.5  # a species' closures with one particle more, for each at the job's numbers
MIN_RETURNS = 16  # of each species in each chain, in the last epoch
PATIENCE, PATIENT_SWEEPS = 2**23, 1000  # steps per chain and sweeps, before it gives up
MIN_SITES = 16  # a smaller lattice is crossed quickly, or else is cheap to temper


def is_worthwhile(ensemble: Ensemble) -> bool:
    """Whether numbers are fixed, and particles lie in wells or far along an uneven lattice."""
    fixed = all(low == high for low, high in ensemble.windows)
    # The density matrix is summed over open worms, whatever number they will close at.
    if not fixed or ensemble.epsilon or "momentum" in ensemble.observables:
        return False
    if ensemble.h.homogeneous or ensemble.h.sites < MIN_SITES:
        return False
    if freezing.is_strongly_coupled(ensemble) or freezing.hardly_hops(ensemble):
        return False
    # The cutoff is the time that a head needs to cross the lattice, unless β is less.
    long = (np.array(ensemble.cutoff) >= ensemble.beta) & (ensemble.carriers > 1)
    return bool(long.any() or freezing.cause(ensemble))


def expanded(ensemble: Ensemble) -> Ensemble:
    """With room for one more particle of each species that can move."""
    numbers = zip(ensemble.windows, ensemble.mobile.tolist(), strict=True)
    windows = tuple((number, number + mobile) for (number, _), mobile in numbers)
    return replace(ensemble, windows=windows, both_sectors=True, expanded=True)


class ExpandedWarmup(Warmup):
    """It moves each μ until its species comes and goes, and gives up if that does not happen."""

    saved = Layout(f"{SHARED_KEYS} may_temper rounds slow balanced")
    kept = (*Warmup.kept, AWAY, RETURNS)

    def __init__(self, ensemble: Ensemble, may_temper: bool) -> None:
        super().__init__(ensemble, may_temper, expanded(ensemble))
        self.balanced = False  # whether each extra particle came and went in the last epoch

    @property
    def monitors(self) -> bool:
        return super().monitors and not freezing.moves_singly(self.ensemble)

    @property
    def needs_tempering(self) -> bool:
        """Whether what holds the warm-up back is not the numbers, but pairs that cannot part."""
        return self.monitors and self.balanced

    @property
    def gives_up(self) -> bool:
        patience = max(PATIENCE, PATIENT_SWEEPS * self.sweep)
        stuck = self.needs_tempering and super().gives_up
        return stuck or (self._between_epochs and self.steps >= patience)

    def _row(self) -> Arrays:
        return super()._row() | {RETURNS: self.round[RETURNS]}

    def _slope(self, sums: Arrays) -> Floats:
        if sums["closures"] + sums[AWAY].sum() < 8:
            return self.tuner.imbalance(sums["excess"], sums["steps"])
        return np.sign(sums[AWAY] - AWAY_SHARE * sums["closures"]) * self.tuner.moves

    def _has_run_enough(self) -> bool:
        return False

    def _end_epoch(self) -> None:
        rounds, moves = self.rounds, self.tuner.moves
        returns = rounds[RETURNS].sum(axis=0).min(axis=0)
        steady = rounds["mu"].std(axis=0) < 6 * self.tuner.unit
        level = np.abs(rounds["slope"].mean(axis=0)) <= 0.5
        self.balanced = bool(((returns >= MIN_RETURNS) & steady & level)[moves].all())
        super()._end_epoch()

    def _settled(self) -> bool:
        energy, weight = self.rounds["boson_energy"], self.rounds["boson_weight"]
        return bool(self.balanced and weight.all()) and not has_trend(energy / weight)
