"""A first β for a ground state, from the levels of free particles. The studies then check it."""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from jaxworm.job import Job
from jaxworm.model import Model
from jaxworm.physics import lattice
from jaxworm.stats.autocorrelation import Floats

COLD = 8  # β × gap


def free_levels(model: Model, species: int, count: int) -> Floats:
    """The lowest levels above the very lowest, were the potential a sum over the axes."""
    hopping, potential = model.hopping[species], model.site_potential()[species]
    levels = np.zeros(1)
    for axis, length in enumerate(model.shape):
        valley = (
            np.moveaxis(potential.reshape(model.shape), axis, 0).reshape(length, -1).min(axis=1)
        )
        if axis in model.open_axes or np.ptp(valley) > hopping:
            wanted = (0, min(count, length) - 1)
            links = np.full(length - 1, -hopping)
            along = eigvalsh_tridiagonal(valley, links, select="i", select_range=wanted)
        else:
            along = np.sort(-2 * hopping * np.cos(2 * np.pi * np.arange(length) / length))[:count]
        levels = np.sort(np.add.outer(levels, along - along[0]).ravel())[:count]
    return levels


def cold_beta(job: Job, sign_problem: bool) -> float:
    """Cold against the free gap, but not so cold that the sign would be lost."""
    model, gaps, pauli_energy = job.model, [], 0.0
    for species, (number, _) in enumerate(job.windows):
        if 0 < number < model.sites:
            levels = free_levels(model, species, number + 4)
            pauli_energy += levels[:number].sum()
            # In one dimension hard-core bosons fill the levels as fermions do.
            spacings = np.diff(levels[number - 1 if model.dimension == 1 else 0 :])
            gaps += list(spacings[spacings > 1e-9 * model.hopping[species]][:1])
    beta = COLD / min(gaps, default=min(model.hopping))
    if sign_problem:
        beta = min(beta, 3 / max(pauli_energy, 1e-9) if model.dimension > 1 else beta / 2)
    return on_grid(float(f"{beta:.2g}"), job, multiple=8)


def energy_bounds(job: Job) -> tuple[float, float]:
    """The ground state lies above the least potential energy, and below the mean of all states."""
    model, numbers = job.model, [number for number, _ in job.windows]
    potential = np.sort(model.site_potential())
    low = sum(row[:number].sum() for row, number in zip(potential, numbers, strict=True))
    high = lattice.site_energies(model).mean(axis=1) @ numbers
    pairs = numbers[0] * numbers[-1] / model.sites
    return float(low + min(model.U, 0) * min(numbers)), float(high + model.U * pairs)


def on_grid(beta: float, job: Job, multiple: int = 1) -> float:
    """The nearest β whose number of time slices is a multiple, and at least 2."""
    if not job.epsilon:
        return beta
    return max(2, multiple * max(1, round(beta / job.epsilon[0] / multiple))) * job.epsilon[0]
