"""A first β for a ground state, from the levels of free particles. The studies then check it."""

import numpy as np

from jaxworm.job import Job
from jaxworm.physics.modes import free_levels

COLD = 8  # β × gap


def cold_beta(job: Job, sign_problem: bool) -> float:
    """Cold against the free gap, but not so cold that the sign would be lost."""
    h, gaps, pauli_energy = job.hamiltonian, [], 0.0
    for species, number in enumerate(job.numbers):
        if 0 < number < h.sites:
            levels = free_levels(h, species, number + 4)
            pauli_energy += levels[:number].sum()
            # In one dimension hard-core bosons fill the levels as fermions do.
            spacings = np.diff(levels[number - 1 if h.lattice.is_chain else 0 :])
            gaps += list(spacings[spacings > 1e-9 * h.hopping[species]][:1])
    beta = COLD / min(gaps, default=min(h.hopping))
    if sign_problem:
        beta = beta / 2 if h.lattice.is_chain else min(beta, 3 / max(pauli_energy, 1e-9))
    return on_grid(float(f"{beta:.2g}"), job, multiple=8)


def energy_bounds(job: Job) -> tuple[float, float]:
    """The ground state lies above the least potential energy, and below the mean of all states."""
    h, numbers = job.hamiltonian, job.numbers
    potential = np.sort(h.site_potential())
    low = sum(row[:number].sum() for row, number in zip(potential, numbers, strict=True))
    high = h.site_energies().mean(axis=1) @ numbers
    pairs = numbers[0] * numbers[-1] / h.sites
    return float(low + min(h.U, 0) * min(numbers)), float(high + h.U * pairs)


def on_grid(beta: float, job: Job, multiple: int = 1) -> float:
    """The nearest β whose number of time slices is a multiple, and at least 2."""
    if not job.epsilon:
        return beta
    return max(2, multiple * max(1, round(beta / job.epsilon[0] / multiple))) * job.epsilon[0]
