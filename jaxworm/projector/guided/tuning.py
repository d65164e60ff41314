"""Newton steps on the guide's parameters, from the walkers as they are.

With features O, a change δ of the parameters changes the local energy by −Σ_hops rate ΔO·δ. It
ceases to correlate with any feature if A δ = −Cov(O, local energy), where A = ½⟨Σ rate ΔO ΔOᵀ⟩.
That δ takes the most out of the noise in the weights, and fixes slow modes as fast as quick ones.
Adding Cov(O, O)/τ to A damps the step to one of a time τ in imaginary time.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jaxworm.physics.symmetry import Indices
from jaxworm.projector.guided.features import Features, summed
from jaxworm.projector.interface import Arrays
from jaxworm.stats.autocorrelation import Floats

FEWEST_HOPS, MOST_HOPS = 3, 10  # of a walker, that are looked at
MAX_CHANGE = 0.6  # the spread over the walkers of one step's change of ln ψ
# Toward the first guess. Parameters that cancel where the walkers are would else drift, and shut
# them out of states that they seldom reach.
PULL = 3e-3
PROBES = 10
RARE = 2e-3  # a feature with less variance than this is no probe of the walkers' memory


class Sample(NamedTuple):
    """Walkers, their local energies, and the total rates of their hops."""

    codes: Indices
    energies: Floats
    rates: Floats

    def residual(self, energy: float) -> Floats:
        """Far from the mean, a logarithm says better by what factor the rates are wrong."""
        excess = (self.energies - energy) / self.rates
        return self.rates * np.where(excess > 0, np.log1p(np.abs(excess)), np.maximum(excess, -3))


def survey(
    features: Features,
    random: np.random.Generator,
    logs: Floats,
    walkers: Sample,
    look: Callable[[Indices], Sample],
) -> Arrays:
    """Means over one population. ``logs`` is ln ψ by class.

    Each walker shares its weight with some states one hop away, as a heat bath would. So the guide
    also learns the states that are too rare to be seen, which else would come with huge weights.
    """
    count, size = walkers.codes.shape
    possible = count * features.grid.neighbours.shape[1]
    taken = min(possible, max(min(400 // count, MOST_HOPS), FEWEST_HOPS))
    values = summed(features.classes(walkers.codes), features.basis)
    centre, energy = values.mean(axis=0), float(np.median(walkers.energies))
    values, residual = values - centre, walkers.residual(energy)

    mean, force, stiffness, level = 0 * centre, 0 * centre, 0 * np.outer(centre, centre), 0.0
    first, table = random.integers(possible, size=size), np.column_stack([features.basis, logs])
    for index in range(taken):
        choice = (first + index * possible // taken) % possible
        after, change, hopping = _hopped(features, table, walkers.codes, choice)
        change, ratio = change[:, :-1], np.exp(np.clip(change[:, -1], -40, 40)) * (hopping > 0)
        share = ratio**2 / (1 + ratio**2)
        there = share * look(after).residual(energy)
        both = (1 - share) * residual + there
        mean += share @ change
        level += both.sum()
        force += both @ values + there @ change
        # The flow t ψψ′ through this hop, counted from either end by its share.
        stiffness += (change.T * (2 * hopping * ratio / (1 + ratio**2))) @ change
    terms = taken * size
    return {
        "mean": centre,
        "square": values.T @ values / size + np.outer(centre, centre),
        "force": force / terms - mean * level / terms**2,
        "stiffness": stiffness * (possible / terms / 2),
        "level": np.array(energy + level / terms),
    }


def _hopped(
    features: Features, table: Floats, codes: Indices, choice: Indices
) -> tuple[Indices, Floats, Floats]:
    """The walkers after these hops, the change of Σ table[class], and t, or 0 if it is blocked."""
    grid, lanes = features.grid, np.arange(len(choice))
    mover, direction = np.divmod(choice, grid.neighbours.shape[1])
    source = grid.orbitals[codes[mover, lanes]]
    target = grid.neighbours[source, direction]
    free = (codes != grid.codes[target]).all(axis=0)
    target = np.where(free, target, source)
    others = codes[(mover + np.arange(1, len(codes))[:, None]) % len(codes), lanes]
    before, after = (
        np.vstack([features.pair_class[grid.pair(others, grid.codes[x])], features.site_class[x]])
        for x in (source, target)
    )
    moved = codes.copy()
    moved[mover, lanes] = grid.codes[target]
    hopping = np.array(grid.model.hopping)[source // grid.model.sites] * free
    return moved, summed(after, table) - summed(before, table), hopping


def improve(parameters: Arrays, surveys: Sequence[Arrays], gain: float, time: float) -> Arrays:
    mean, square, force, stiffness, level = (
        np.mean([survey[name] for survey in surveys], axis=0)
        for name in ("mean", "square", "force", "stiffness", "level")
    )
    force += np.mean([(x["mean"] - mean) * (x["level"] - level) for x in surveys], axis=0)
    kept = 1 - gain if parameters["stiffness"].any() else 0.0
    covariance = kept * parameters["covariance"] + (1 - kept) * (square - np.outer(mean, mean))
    stiffness = kept * parameters["stiffness"] + (1 - kept) * stiffness
    pull = PULL * stiffness.diagonal()
    force += pull * parameters["weights"]
    step = _bounded_step(stiffness + np.diag(pull), covariance, force, time)

    # The combinations that change most slowly, each of unit variance.
    metric = covariance + RARE * np.eye(len(mean))
    ridge = metric / (100 * time) + 1e-9 * np.diag(stiffness.diagonal())
    slowest = scipy.linalg.eigh(covariance, stiffness + ridge)[1][:, : -PROBES - 1 : -1]
    slowest = slowest / np.sqrt(np.einsum("ip,ij,jp->p", slowest, metric, slowest))
    return {
        "weights": parameters["weights"] + gain * step,
        "covariance": covariance,
        "stiffness": stiffness,
        "probes": slowest,
        "probe_means": mean @ slowest,
    }


def _bounded_step(stiffness: Floats, covariance: Floats, force: Floats, time: float) -> Floats:
    """Damped until it changes ψ little where the walkers are, and no parameter by more than 1."""
    damping, ridge = 0.25 / time, 1e-6 * stiffness.diagonal() + 1e-11 / time
    while True:
        matrix = stiffness + damping * covariance + np.diag(ridge)
        step = -np.linalg.solve(matrix, force)
        if step @ covariance @ step > MAX_CHANGE**2:
            damping *= 2
        elif (large := np.abs(step) > 1).any():
            ridge = np.where(large, 4 * ridge, ridge)
        else:
            return np.asarray(step, dtype=np.float64)
