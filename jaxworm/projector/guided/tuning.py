"""Newton steps on the guide's parameters, from the walkers as they are.

With features O, a change δ of the parameters changes the local energy by −Σ_hops rate ΔO·δ. It
ceases to correlate with any feature if A δ = −Cov(O, local energy), where A = ½⟨Σ rate ΔO ΔOᵀ⟩.
That δ takes the most out of the noise in the weights, and fixes slow modes as fast as quick ones.
Adding Cov(O, O)/τ to A damps the step to one of a time τ in imaginary time.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from jaxworm.physics.symmetry import Indices
from jaxworm.projector.guided.features import Features, summed
from jaxworm.projector.interface import Arrays
from jaxworm.stats.autocorrelation import Floats

MAX_HOPS = 12  # of a walker, that are looked at
MAX_WALKERS = 2048  # of a population, likewise
MAX_CHANGE = 0.6  # the spread over the walkers of one step's change of ln ψ
PROBES = 10
RARE = 2e-3  # a feature with less variance than this has hardly been seen


def survey(
    features: Features,
    random: np.random.Generator,
    logs: Floats,
    codes: Indices,
    energies: Floats,
    rates: Floats,
) -> Arrays:
    """Means over one population. ``logs`` is ln ψ by class, and ``rates`` the total rates."""
    some = slice(None, None, -(-len(rates) // MAX_WALKERS))
    codes, energies, rates = codes[:, some], energies[some], rates[some]
    values = summed(features.classes(codes), features.basis)
    # Far from the mean, the logarithm says better by what factor the rates are wrong.
    excess = (energies - np.median(energies)) / rates
    residual = rates * np.where(excess > 0, np.log1p(np.abs(excess)), np.maximum(excess, -3))
    residual -= residual.mean()
    return {
        "mean": values.mean(axis=0),
        "square": values.T @ values / len(values),
        "force": residual @ values / len(values),
        "stiffness": _stiffness(features, random, logs, codes),
    }


def _stiffness(
    features: Features, random: np.random.Generator, logs: Floats, codes: Indices
) -> Floats:
    """A, from some of each walker's hops."""
    grid, (count, walkers) = features.grid, codes.shape
    directions, lanes = grid.neighbours.shape[1], np.arange(walkers)
    possible = count * directions
    taken = min(possible, MAX_HOPS)
    table = np.column_stack([features.basis, logs])
    first, total = random.integers(possible, size=walkers), np.zeros((table.shape[1] - 1,) * 2)
    for index in range(taken):
        mover, direction = np.divmod((first + index * possible // taken) % possible, directions)
        source = grid.orbitals[codes[mover, lanes]]
        target = grid.neighbours[source, direction]
        others = codes[(mover + np.arange(1, count)[:, None]) % count, lanes]
        before, after = (
            np.vstack(
                [features.pair_class[grid.pair(others, grid.codes[x])], features.site_class[x]]
            )
            for x in (source, target)
        )
        change = summed(after, table) - summed(before, table)
        hopping = np.array(grid.model.hopping)[source // grid.model.sites]
        ratio = np.exp(np.clip(change[:, -1], -40, 40))
        flow = hopping * ratio * (others != grid.codes[target]).all(axis=0)
        total += (change[:, :-1].T * flow) @ change[:, :-1]
    return total * (possible / taken / walkers / 2)


def improve(parameters: Arrays, surveys: Sequence[Arrays], gain: float, time: float) -> Arrays:
    mean, square, force, stiffness = (
        np.mean([survey[name] for survey in surveys], axis=0)
        for name in ("mean", "square", "force", "stiffness")
    )
    kept = 1 - gain / 2 if parameters["stiffness"].any() else 0.0
    covariance = kept * parameters["covariance"] + (1 - kept) * (square - np.outer(mean, mean))
    stiffness = kept * parameters["stiffness"] + (1 - kept) * stiffness
    metric = covariance + RARE * np.eye(len(mean))
    damping = 0.25 / time
    while True:
        step = -np.linalg.solve(stiffness + damping * metric, force)
        if not (step @ covariance @ step > MAX_CHANGE**2 or np.abs(step).max() > 1):
            break
        damping *= 2
    # The combinations that change most slowly, each of unit variance.
    slowest = scipy.linalg.eigh(covariance, stiffness + metric / (100 * time))[1][
        :, : -PROBES - 1 : -1
    ]
    slowest = slowest / np.sqrt(np.einsum("ip,ij,jp->p", slowest, metric, slowest))
    return {
        "weights": parameters["weights"] + gain * step,
        "covariance": covariance,
        "stiffness": stiffness,
        "probes": slowest,
        "probe_means": mean @ slowest,
    }
