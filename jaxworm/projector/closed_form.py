"""Ground states with nothing to sample: no particle can hop, or the fermions are free."""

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
    """U is 0, or meets a species that is absent or fills the lattice."""
    h, note = job.hamiltonian, "The particles are free, so these values are exact."
    total, densities, closed = 0.0, [], True
    for modes, count in zip(species_modes(h), job.numbers, strict=False):
        levels = np.array([-np.inf, *np.sort(modes.levels), np.inf])
        total += levels[1 : count + 1].sum()
        closed &= levels[count + 1] - levels[count] > 1e-10 * np.ptp(modes.levels)
        filled = np.argsort(modes.levels).argsort() < count
        densities.append(modes.on_sites(1.0 * filled, power=2))
    pairs = densities[0] @ densities[-1] * (len(densities) - 1)
    known = closed or len(densities) == 1 or bool({0, h.sites} & set(job.numbers))
    doubles = Measured(Series(pairs)) if known else None
    energy = Measured(Series(total + h.U * pairs))
    if not known:
        note += " The shell is open, and its ground states differ in their double occupancy."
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
