"""Ground states with nothing to sample: no particle can hop, or paired fermions do not interact."""

import numpy as np

from jaxworm.base.arrays import Tree
from jaxworm.job import Job
from jaxworm.physics.modes import species_modes
from jaxworm.result import Result
from jaxworm.sampling.observables import Measured, energies, profiles, same_site
from jaxworm.stats import Series


def is_frozen(job: Job) -> bool:
    """Whether each species is absent or fills the lattice."""
    return all(number in (0, job.hamiltonian.sites) for number in job.numbers)


def _frozen(job: Job) -> tuple[dict[str, Series], str]:
    h, asked = job.hamiltonian, job.observables
    filling = np.array(job.numbers) / h.sites
    doubles = h.sites * filling.prod() * (len(h.species) - 1)
    kinetic = h.lattice.coordination * h.sites * (filling @ h.hopping)
    potential = filling @ h.site_potential().sum(axis=1)
    terms = doubles, potential, kinetic, kinetic + potential + h.U * doubles
    found = energies(h, asked, *(Measured(Series(term)) for term in terms))
    density = Series(np.repeat(filling[:, None], h.sites, axis=1))
    wanted = h.species_pairs if "correlations" in asked else ()
    pairs = [Series(np.full_like(same_site(h), filling[a] * filling[b])) for a, b in wanted]
    note = "No particle can hop, so there is one state, and these values are exact."
    return {name: x.series for name, x in found.items()} | profiles(h, asked, density, pairs), note


def _free(job: Job) -> tuple[dict[str, Series], str]:
    modes, count, doubles = species_modes(job.hamiltonian), job.numbers[0], None
    levels = np.sort([species.levels for species in modes])
    note = "Without U the particles fill the lowest levels, and these values are exact."
    if np.all(levels[:, count] - levels[:, count - 1] > 1e-10 * np.ptp(levels, axis=1)):
        filled = zip(modes, levels[:, count - 1], strict=True)
        up, down = (each.on_sites(1.0 * (each.levels <= top), power=2) for each, top in filled)
        doubles = Measured(Series(up @ down))
    else:
        note += " The shell is open, and its ground states differ in their double occupancy."
    energy = Measured(Series(levels[:, :count].sum()))
    found = energies(job.hamiltonian, job.observables, doubles, ground=energy)
    return {name: x.series for name, x in found.items()}, note


class ClosedForm:
    """A study of one step, which has no chains and no warm-up."""

    warm, warmup_spent = True, 0.0

    def __init__(self, job: Job) -> None:
        self.job, self.seconds, self.steps = job, 0.0, 0

    def check_size(self) -> None: ...

    def compile(self) -> None: ...

    def follow(self, saved: Tree) -> None: ...

    def chain_bytes(self) -> list[int]:
        return [1]

    def advance(self, steps: int) -> int:
        taken, self.steps = 1 - self.steps, 1
        return taken

    def conclude(self, complete: bool) -> Result:
        found, note = (_frozen if is_frozen(self.job) else _free)(self.job)
        found |= {"sign": Series(1)} if self.job.hamiltonian.fermions else {}
        observables = {name: series.estimate() for name, series in found.items()}
        return Result(self.job, observables, self.steps, notes=(note,))

    def save(self) -> Tree:
        return {"steps": self.steps}

    def load(self, saved: Tree) -> None:
        self.steps = saved["steps"]
