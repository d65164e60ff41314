"""Ground states with nothing to sample: no particle can hop, or the fermions are free."""

from typing import NamedTuple

import numpy as np

from jaxworm.base.arrays import Floats, Indices, Tree
from jaxworm.job import Job
from jaxworm.physics.modes import Modes, matrix_entries, species_modes
from jaxworm.physics.separations import total_closeness
from jaxworm.result import Result
from jaxworm.sampling import devices
from jaxworm.sampling.observables import Measured, energies, profiles, same_site
from jaxworm.stats import Series


def is_frozen(job: Job) -> bool:
    """Whether each species is absent or fills the lattice."""
    return all(n in (0, job.hamiltonian.capacity(s)) for s, n in enumerate(job.numbers))


def _frozen(job: Job) -> tuple[dict[str, Series], str]:
    h, asked = job.hamiltonian, job.observables
    filling = np.array(job.numbers) / h.sites
    meetings = {(a, b): h.sites * filling[a] * filling[b] for a, b in h.species_pairs if a != b}
    interaction = sum(h.coupling(*pair) * count for pair, count in meetings.items())
    if strength := h.interaction.between_sites:
        interaction += strength * filling.sum() ** 2 * total_closeness(h)
    kinetic = h.lattice.coordination * h.sites * (filling @ h.hopping)
    potential = filling @ h.site_potential().sum(axis=1)
    terms = sum(meetings.values()), potential, kinetic, kinetic + potential + interaction
    doubles, trapped, moving, ground = (Measured(Series(term)) for term in terms)
    paired = None if h.has_only_U else Measured(Series(interaction))
    found = energies(h, asked, doubles, trapped, moving, ground, paired)
    density = Series(np.repeat(filling[:, None], h.sites, axis=1))
    wanted = h.species_pairs if "correlations" in asked else ()
    pairs = [Series(np.full_like(same_site(h), filling[a] * filling[b])) for a, b in wanted]
    note = "No particle can hop, so there is one state, and these values are exact."
    return {name: x.series for name, x in found.items()} | profiles(h, asked, density, pairs), note


def _free(job: Job) -> tuple[dict[str, Series], str]:
    """U is 0, or meets a species that is absent or fills the lattice.

    An open shell is averaged over all the ways to fill it, as β → ∞ would.
    """
    h, asked = job.hamiltonian, job.observables
    note = "The particles are free, so these values are exact."
    origins = np.arange((1 if h.uniform else h.sites) * ("correlations" in asked))
    seas = [_sea(*each, origins) for each in zip(species_modes(h), job.numbers, strict=False)]
    density = np.array([sea.density for sea in seas])
    if any(sea.open_shell for sea in seas):
        note += " The shell is open, and they are the mean over its ground states."
    doubles = density[0] @ density[-1] * (len(seas) - 1)
    potential = Measured(Series((density * h.site_potential()).sum()))
    energy = Measured(Series(sum(sea.energy for sea in seas) + h.U * doubles))
    found = energies(h, asked, Measured(Series(doubles)), potential, ground=energy)
    pairs = [
        seas[a].pairs if a == b else np.outer(density[a, origins], density[b])
        for a, b in (h.species_pairs if len(origins) else ())
    ]
    arrays = profiles(h, asked, Series(density), [Series(x[0] if h.uniform else x) for x in pairs])
    return {name: x.series for name, x in found.items()} | arrays, note


class Sea(NamedTuple):
    energy: float
    density: Floats
    pairs: Floats  # ⟨n_x n_y⟩ as [origin, site]
    open_shell: bool


def _sea(modes: Modes, count: int, origins: Indices) -> Sea:
    ordered = np.sort(modes.levels)
    shell = abs(modes.levels - ordered[max(count - 1, 0)]) <= 1e-10 * np.ptp(ordered)
    core = (modes.levels < ordered[max(count - 1, 0)]) & ~shell
    size, filled = int(shell.sum()), count - int(core.sum())
    filling = core + shell * filled / size
    density = modes.on_sites(filling, power=2)

    def by_wick(filling: Floats) -> Floats:
        own = modes.on_sites(filling, power=2)
        rows = modes.on_sites(modes.at(origins) * filling)
        return np.outer(own[origins], own) - rows**2

    pairs = np.empty((0, len(density)))
    if len(origins):
        # The number in the shell is fixed, so its modes are not filled independently.
        excess = filled * (filled - 1) / max(size * (size - 1), 1) - (filled / size) ** 2
        pairs = by_wick(filling) + excess * by_wick(1.0 * shell)
        pairs[np.arange(len(origins)), origins] = density[origins]
    return Sea(float(ordered[:count].sum()), density, pairs, 0 < filled < size)


class ClosedForm:
    """A study of one step, which has no chains and no warm-up."""

    warm, warmup_spent = True, 0.0

    def __init__(self, job: Job) -> None:
        self.job, self.seconds, self.steps = job, 0.0, 0

    def check_size(self) -> None:
        h = self.job.hamiltonian
        needed = 0 if is_frozen(self.job) else 80 * matrix_entries(h)
        devices.check_memory(needed, 0, f"shape = {h.lattice.shape}", "Lower the shape.")

    def compile(self) -> None: ...

    def follow(self, saved: Tree) -> None: ...

    def chain_bytes(self) -> list[int]:
        return [1]

    def advance(self, steps: int) -> int:
        taken, self.steps = 1 - self.steps, 1
        return taken

    def conclude(self, complete: bool) -> Result:
        found, note = (_frozen if is_frozen(self.job) else _free)(self.job)
        found |= {"sign": Series(1)} if self.job.hamiltonian.signed else {}
        observables = {name: series.estimate() for name, series in found.items()}
        return Result(self.job, observables, self.steps, notes=(note,))

    def save(self) -> Tree:
        return {"steps": self.steps}

    def load(self, saved: Tree) -> None:
        self.steps = saved["steps"]
