"""The ground state at U = 0, where there are no vertices to sample."""

import numpy as np

from jaxworm.projector.frozen import Frozen
from jaxworm.projector.paired.modes import species_modes
from jaxworm.result import Result
from jaxworm.stats.estimate import Estimate


class Free(Frozen):
    """A study whose one step fills the lowest levels."""

    def conclude(self, complete: bool) -> Result:
        model, count = self.job.model, self.job.windows[0][0]
        modes = species_modes(model)
        levels = np.sort([species.levels for species in modes])
        values = {"ground_energy": levels[:, :count].sum()}
        if not model.has_potential:
            values["kinetic_energy"] = values["ground_energy"]
        if "contact" in self.job.observables:
            values["contact"] = 0.0
        note = "Without U the particles fill the lowest levels, and these values are exact."
        if np.all(levels[:, count] - levels[:, count - 1] > 1e-10 * np.ptp(levels, axis=1)):
            up, down = (
                species.on_sites(1.0 * (species.levels <= top), power=2)
                for species, top in zip(modes, levels[:, count - 1], strict=True)
            )
            values["double_occupancy"] = up @ down
        else:
            note += " The shell is open, and its ground states differ in their double occupancy."
        found = {name: Estimate(value, 0.0) for name, value in (values | {"sign": 1.0}).items()}
        return Result(self.job, found, self.steps, notes=(note,))
