"""What one simulation's bins say at one moment. Each part is worked out when first asked for."""

from functools import cached_property

import numpy as np

from jaxworm.base.arrays import Arrays
from jaxworm.base.warnings import RunWarning, too_short
from jaxworm.stats import transient
from jaxworm.worm.analysis import ergodicity, mobility, rare_events
from jaxworm.worm.analysis.observables import Averages
from jaxworm.worm.driver.simulation import Simulation

NOT_BEGUN = too_short(": hardly a worm has closed, or warm-up has not ended.", 10)


class Analysed:
    """It holds until the simulation takes another step."""

    def __init__(self, name: str, simulation: Simulation) -> None:
        self.name, self.simulation, self.steps = name, simulation, simulation.steps

    @cached_property
    def unsettled_share(self) -> float:
        """Of the run, from its start. After round trips, an odd part is a rare state instead."""
        if self.simulation.path:
            return 0.0
        bins = self.simulation.bins.filled()
        monitored = (bins["boson_energy"], bins["boson_number"].sum(axis=-1))
        return max(transient.unsettled_share(sums, bins["boson_weight"]) for sums in monitored)

    @cached_property
    def averages(self) -> Averages | None:
        """None until worms have closed in two bins: one would give an error of 0."""
        if not self.steps:
            return None
        bins = transient.without_start(self.simulation.bins.filled(), self.unsettled_share)
        return Averages(bins, self.name) if np.count_nonzero(bins["boson_weight"]) > 1 else None

    @property
    def profiles(self) -> Arrays:
        return transient.without_start(self.simulation.profiles.filled(), self.unsettled_share)

    @cached_property
    def allowance(self) -> dict[str, float] | None:
        """Of tempered chains: for each scalar, the error from states too rare to have shown."""
        path = self.simulation.path
        if path is None or self.averages is None:
            return None
        return rare_events.tempered_errors(self.simulation.ensemble, path, self.averages)

    @cached_property
    def warnings(self) -> list[RunWarning]:
        """About the chains, whatever is made of them."""
        ensemble = self.simulation.ensemble
        if self.averages is None:
            return [NOT_BEGUN]
        found = ergodicity.warnings(ensemble, self.averages, self.allowance)
        if self.simulation.monitored:
            found += mobility.warnings(ensemble, self.profiles)
        if self.simulation.expansion_suffices:
            found += ergodicity.few_returns(ensemble, self.averages)
        return found
