"""Newton steps on the trial state's parameters, from the walkers as they are.

With features O, a change δ of the parameters changes the local energy by −Σ_hops rate ΔO·δ. It
ceases to correlate with any feature if A δ = −Cov(O, local energy), where A = ½⟨Σ rate ΔO ΔOᵀ⟩.
That δ takes the most out of the noise in the weights, and fixes slow modes as fast as quick ones.
Adding Cov(O, O)/τ to A damps the step to one of a time τ in imaginary time.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.random import Generator

from jaxworm.base.arrays import Arrays, Floats, Indices
from jaxworm.projector.guided.features import Features, summed
from jaxworm.projector.guided.walk import LEEWAY
from jaxworm.projector.interface import SLOW_MODES

FEWEST_HOPS, MOST_HOPS = 3, 10  # of a walker, that are looked at
BATCH = 2**12  # hops that are looked at together
MAX_CHANGE = 0.6  # the spread over the walkers of one step's change of ln ψ
# Toward the first guess. Parameters that cancel where the walkers are would else drift, and shut
# them out of states that they seldom reach.
PULL = 3e-3
FAR_WEIGHT = 0.25  # of the states that a jump leads to, beside the walkers' own
TOLERATED_LACK = 0.1  # of the local energy in such a state, over the total rate of its hops
# The trial state fits a rare state worse, and so takes its energy too high. For a heavy species
# that excess can dwarf the hopping, and hide the state. So the rarer end of a hop is credited with
# this many times the excess that the variance of the local energy suggests.
MARGIN = 2
# That error differs from place to place too, and can far exceed what truly parts two places between
# which a cluster tunnels. So tuning lowers E − T S, with the entropy S of ψ and T this share of the
# margin. It keeps such places about equally likely, and hardly moves a mode that is faster than T.
TEMPERATURE = 0.4
SLOWEST = 10
CENTRES = "probe_means"  # in files: the means of the slow modes
RARE = 2e-3  # a feature with less variance than this is no slow mode of the walkers' memory


class Sample(NamedTuple):
    """Walkers, their local energies, and the total rates of their hops."""

    codes: Indices
    energies: Floats
    rates: Floats

    def residual(self, energy: float) -> Floats:
        """Far from the mean, a logarithm says better by what factor the rates are wrong."""
        excess = (self.energies - energy) / self.rates
        return self.rates * np.where(excess > 0, np.log1p(np.abs(excess)), np.maximum(excess, -3))

    def shortfall(self, energy: float, ratio: Floats) -> Floats:
        """The factor, at least 1, by which ψ is so small here that the hop to here seldom comes.

        With the right ψ the rates would equal the diagonal energy less the ground state's.
        ``ratio`` is that of ψ to its value before the hop, which the factor may raise to 1.
        """
        excess = np.maximum(self.energies + self.rates - energy, ratio * self.rates / LEEWAY)
        return np.where(ratio > 0, np.maximum(self.rates / (LEEWAY * excess + 1e-300), 1), 1)


def moments(
    features: Features,
    random: Generator,
    weights: Floats,
    walkers: Sample,
    evaluate: Callable[[Indices], Sample],
) -> Arrays:
    """Means over one population, under the trial state with these ``weights``.

    In ``mean`` and ``square`` the first guess follows the features, as one more of them.

    Each walker shares its weight with some states one hop away, as a heat bath would. So tuning
    also learns the states that are too rare to be seen, which else would come with huge weights.
    """
    size, (choices, sampled) = len(walkers.rates), _some_hops(features, random, walkers.codes)
    with_guess = features.values(walkers.codes)
    values = with_guess[:, :-1]
    centre, energy = values.mean(axis=0), float(np.median(walkers.energies))
    residual = walkers.residual(energy)
    margin = MARGIN * np.mean(residual**2) / np.mean(walkers.rates)

    mean, force, stiffness, baseline = 0 * centre, 0 * centre, 0 * np.outer(centre, centre), 0.0
    for some in _batches(choices):
        after, change, hopping, ratio = _hopped(features, weights, walkers.codes, some)
        share, reached = ratio**2 / (1 + ratio**2), evaluate(after)
        # Where a particle has several partners, their factors can compound to hide a hop.
        factor = 1.0 if features.grid.h.has_only_U else reached.shortfall(energy, ratio)
        there = factor * share * reached.residual(energy)
        both = ((1 - share) * np.tile(residual, len(some)) + there).reshape(-1, size).sum(axis=0)
        mean += share @ change
        baseline += both.sum()
        force += both @ (values - centre)
        force += (there - margin * share * (1 - share) * (1 - 2 * share)) @ change
        # The flow t ψψ′ through this hop, counted from either end by its share.
        change *= np.sqrt(2 * factor * hopping * ratio / (1 + ratio**2))[:, None]
        stiffness += change.T @ change
    terms = choices.size
    return {
        "mean": with_guess.mean(axis=0),
        "square": with_guess.T @ with_guess / size,
        "force": force / terms - mean * baseline / terms**2,
        "stiffness": stiffness / (2 * sampled * size),
        "temperature": np.array(TEMPERATURE * margin),
        "rate": np.array(np.median(walkers.rates)),
        "baseline": np.array(energy + baseline / terms),
    }


def with_far_states(
    features: Features, random: Generator, weights: Floats, found: Arrays, far: Sample
) -> Arrays:
    """Add the least squares of too low a local energy in the states that a jump leads to.

    Too large a ψ only wastes some walkers. Too small a one hides states behind rare, huge weights,
    and tuning would never learn of them. No weight can grow where the local energy is high enough.
    """
    lacking = np.flatnonzero(far.energies < found["baseline"])
    if not len(lacking):
        return found
    codes, rates = far.codes[:, lacking], far.rates[lacking]
    choices, share = _some_hops(features, random, codes)
    slopes = np.zeros((len(lacking), features.count))  # of −(local energy)/rate
    for some in _batches(choices):
        _, change, hopping, ratio = _hopped(features, weights, codes, some)
        factors = (hopping * ratio).reshape(some.shape) / (share * rates)
        slopes += np.einsum("hw,hwp->wp", factors, change.reshape(*some.shape, -1))
    lack = np.minimum((found["baseline"] - far.energies[lacking]) / rates, 1)
    shares = FAR_WEIGHT * np.minimum(rates, found["rate"]) / len(far.rates)
    # A state as low as the walkers' own may be where the ground state is, however few jumps find
    # it. The best fit to the walkers would give it up, so a large lack there counts far more.
    excess = np.maximum(far.energies[lacking] + rates - found["baseline"], found["rate"])
    shares *= 1 + (lack / TOLERATED_LACK * (found["rate"] / excess) ** 2) ** 2
    return found | {
        "force": found["force"] + (shares * lack) @ slopes,
        "stiffness": found["stiffness"] + (slopes.T * shares) @ slopes,
    }


def _some_hops(features: Features, random: Generator, codes: Indices) -> tuple[Indices, float]:
    """[hop, walker], evenly spread over those that are possible; and their share of these."""
    count, size = codes.shape
    possible = count * features.grid.neighbours.shape[1]
    taken = min(possible, max(min(400 // count, MOST_HOPS), FEWEST_HOPS))
    offsets = np.arange(taken)[:, None] * possible // taken
    return (random.integers(possible, size=size) + offsets) % possible, taken / possible


def _batches(choices: Indices) -> list[Indices]:
    return np.array_split(choices, min(math.ceil(choices.size / BATCH), len(choices)))


def _hopped(
    features: Features, weights: Floats, codes: Indices, choices: Indices
) -> tuple[Indices, Floats, Floats, Floats]:
    """The walkers after these hops; the change of the features; t and ψ′/ψ, or 0 if blocked.

    The ``choices`` are [hop, walker], and in the results those two axes are one.
    """
    grid, lanes, walkers = features.grid, np.arange(choices.size), codes
    codes = np.tile(walkers, len(choices))
    mover, direction = np.divmod(choices.ravel(), grid.neighbours.shape[1])
    source = grid.orbitals[codes[mover, lanes]]
    target = grid.neighbours[source, direction]
    soft = np.array([each.soft for each in grid.h.species])[source // grid.h.sites]
    free = np.where(soft, target != source, (codes != grid.codes[target]).all(axis=0))
    target = np.where(free, target, source)
    others = codes[(mover + np.arange(1, len(codes))[:, None]) % len(codes), lanes]
    before, after = (
        np.vstack([features.pair_class[grid.pair(others, grid.codes[x])], features.site_class[x]])
        for x in (source, target)
    )
    moved = codes.copy()
    moved[mover, lanes] = grid.codes[target]
    hopping = (
        np.array(grid.h.hopping)[source // grid.h.sites] * grid.factors[source, direction] * free
    )
    change = summed(after, features.basis, before)
    if triples := features.triples:
        unmoved = np.tile(triples.values(walkers), (len(choices), 1))
        change = np.hstack([change, triples.values(moved) - unmoved])
    log_ratio = (features.guess[after] - features.guess[before]).sum(axis=0) + change @ weights
    return moved, change, hopping, np.exp(np.clip(log_ratio, -40, 40)) * free


def improve(
    parameters: Arrays, every: Sequence[Arrays], gain: float, turn: int, time: float
) -> Arrays:
    names = "mean", "square", "force", "stiffness", "baseline", "temperature"
    means = (np.mean([x[name] for x in every], axis=0) for name in names)
    mean, square, force, stiffness, baseline, temperature = means
    force += np.mean([(x["mean"] - mean)[:-1] * (x["baseline"] - baseline) for x in every], axis=0)

    # The entropy is taken over all rounds, the later ones counting more. Else a place that the
    # walkers had left by chance would lose its hold on ψ, and they would never come back.
    share = 3 / (turn + 3)
    seen = {
        name: (1 - share) * parameters.get(name, latest) + share * latest
        for name, latest in (("seen_mean", mean), ("seen_square", square))
    }
    entropy = temperature * (seen["seen_square"] - np.outer(*[seen["seen_mean"]] * 2))[:-1]
    force += entropy @ np.append(parameters["weights"], 1)
    stiffness += entropy[:, :-1]

    mean, square = mean[:-1], square[:-1, :-1]
    kept = 1 - gain if parameters["stiffness"].any() else 0.0
    covariance = kept * parameters["covariance"] + (1 - kept) * (square - np.outer(mean, mean))
    stiffness = kept * parameters["stiffness"] + (1 - kept) * stiffness
    pull = PULL * stiffness.diagonal()
    force += pull * parameters["weights"]
    step = _bounded_step(stiffness + np.diag(pull), covariance, force, time)

    # The combinations that change most slowly, each of unit variance.
    metric = covariance + RARE * np.eye(len(mean))
    ridge = metric / (100 * time) + 1e-9 * np.diag(stiffness.diagonal())
    slowest = scipy.linalg.eigh(covariance, stiffness + ridge)[1][:, : -SLOWEST - 1 : -1]
    slowest = slowest / np.sqrt(np.einsum("ip,ij,jp->p", slowest, metric, slowest))
    return seen | {
        "weights": parameters["weights"] + gain * step,
        "covariance": covariance,
        "stiffness": stiffness,
        SLOW_MODES: slowest,
        CENTRES: mean @ slowest,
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
