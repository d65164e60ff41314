"""The ground state of a lattice on which nothing can hop: each species is absent or fills it."""

import numpy as np

from jaxworm.base.tree import Tree
from jaxworm.job import Job
from jaxworm.physics import lattice
from jaxworm.result import Result
from jaxworm.sampling.profiles import SPINS, correlations, reshaped
from jaxworm.stats.series import Series


def is_frozen(job: Job) -> bool:
    return all(number in (0, job.model.sites) for number, _ in job.windows)


class Frozen:
    """A study that looks at the only state, which is its one step."""

    warm, warmup_spent = True, 0.0

    def __init__(self, job: Job) -> None:
        self.job, self.seconds, self.steps = job, 0.0, 0

    def check_size(self) -> None:
        pass

    def chain_bytes(self) -> list[int]:
        return [1]

    def compile(self) -> None:
        pass

    def advance(self, steps: int) -> int:
        taken, self.steps = 1 - self.steps, 1
        return taken

    def conclude(self, complete: bool) -> Result:
        model, asked = self.job.model, self.job.observables
        filling = np.array([number / model.sites for number, _ in self.job.windows])
        doubles = model.sites * filling.prod() * (model.species - 1)
        kinetic = 2 * model.dimension * model.sites * (filling @ model.hopping)
        potential = filling @ model.site_potential().sum(axis=1)
        values = {
            "ground_energy": kinetic + potential + model.U * doubles,
            "kinetic_energy": kinetic,
        }
        values |= {"potential_energy": potential} if model.has_potential else {}
        values |= {"double_occupancy": doubles} if model.species == 2 else {}
        if "contact" in asked:
            values["contact"] = (model.U / sum(model.hopping)) ** 2 * doubles
        found = {name: Series(value) for name, value in values.items()}
        density = Series(np.repeat(filling[:, None], model.sites, axis=1))
        for species, spin in enumerate(SPINS[: model.species] if "density" in asked else ()):
            found[f"density_{spin}"] = reshaped(density[species], model.shape)
        for a, b in lattice.species_pairs(model) if "correlations" in asked else ():
            pairs = np.full((model.sites,) * (1 if model.uniform else 2), filling[a] * filling[b])
            found |= correlations(model, a, b, Series(pairs), density)
        found |= {"sign": Series(1)} if model.fermions else {}
        observables = {name: series.estimate() for name, series in found.items()}
        note = "No particle can hop, so there is one state, and these values are exact."
        return Result(self.job, observables, self.steps, notes=(note,))

    def follow(self, saved: Tree) -> None:
        pass

    def save(self) -> Tree:
        return {"steps": self.steps}

    def load(self, saved: Tree) -> None:
        self.steps = saved["steps"]
