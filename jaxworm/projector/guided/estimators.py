"""The observables of guided walkers, with allowances for rounding and for rare states.

Profiles are averaged over the symmetries of H, all of which a ground state without a sign has. That
gives the right one even where the walkers would never tunnel from a well to its mirror image.
"""

import math
from functools import cached_property
from operator import itemgetter

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Arrays, Floats, Indices
from jaxworm.physics import symmetry
from jaxworm.projector.block import ROUNDING
from jaxworm.projector.guided.tables import UNIT
from jaxworm.projector.guided.trial import Jastrow
from jaxworm.projector.interface import Means
from jaxworm.sampling.observables import Measured, energies, profiles, same_site
from jaxworm.stats import Series

MAX_TERMS = 2**21  # pairs that are counted at once


class ForwardWalking:
    elements = None

    def __init__(self, trial: Jastrow, asked: tuple[str, ...]) -> None:
        self.h, self.walkers, self.asked = trial.h, trial.walkers, asked
        self.profiles = Profiles(trial, asked) if {"density", "correlations"} & {*asked} else None

    def observables(self, means: Means) -> dict[str, Measured]:
        energy = self._energy(means)
        terms = self._doubles(means), self._potential(means, energy.floor)
        interaction = None if self.h.has_only_U else self._interaction(means, energy.floor)
        found = energies(self.h, self.asked, *terms, ground=energy, interaction=interaction)
        if self.profiles and means.profiles:
            shunned = min(thresholds.SHUNNED / means.lines, thresholds.MOST_SHUNNED)
            floor = max(thresholds.MISSED_EVENTS / means.lines, shunned)
            arrays = self.profiles.observables(means.profiles)
            found |= {name: Measured(series, floor) for name, series in arrays.items()}
        return found

    def _energy(self, means: Means) -> Measured:
        """A hop that is too rare to have happened may still change it by its rate."""
        doubles, potential, *pairs = means.rates.value
        interaction = pairs[0] if pairs else self.h.U * doubles
        terms = abs(interaction) + potential + abs(means.energy.value - self.walkers.zero)
        rounding = ROUNDING + UNIT / 2 * bool(self.h.lattice.graph)  # its factors are in units
        return Measured(means.energy, math.hypot(rounding * float(terms), means.missed_rate))

    def _doubles(self, means: Means) -> Measured:
        h, numbers, doubles = self.h, self.walkers.numbers, means.rates[0]
        certain = len(numbers) == 1 or any(n in (0, h.sites) for n in numbers)
        if certain and h.has_only_U:
            return Measured(Series(math.prod(numbers) / h.sites * (len(numbers) - 1)))
        # A visit to a state that costs U is short, and so it takes many to add up to a sample.
        least = min((abs(h.coupling(*x)) for x in h.species_pairs if h.is_double(*x)), default=0)
        gain = np.ptp(self.walkers.potential, axis=1).sum()
        gain += abs(h.interaction.between_sites) * sum(numbers)
        cost = max(least - gain, 0) * means.segment
        missed = thresholds.MISSED_EVENTS / means.lines / max(cost / thresholds.MISSED_ACTION, 1)
        rounding = thresholds.SUMMED_ROUNDING * ROUNDING * float(doubles.value)
        return Measured(doubles, missed + rounding)

    def _potential(self, means: Means, rounding: float) -> Measured:
        floor = _missed_energy(means, rounding) * self.h.has_potential
        return Measured(means.rates[1] + self.walkers.lowest_potential, floor)

    def _interaction(self, means: Means, rounding: float) -> Measured:
        return Measured(means.rates[2], _missed_energy(means, rounding))


def _missed_energy(means: Means, rounding: float) -> float:
    missed = thresholds.MISSED_ACTION * (thresholds.MISSED_EVENTS / means.lines) / means.segment
    return missed + thresholds.SUMMED_ROUNDING * rounding


class Profiles:
    """It counts by class: of orbitals, and of the ordered pairs of distinct particles."""

    def __init__(self, trial: Jastrow, asked: tuple[str, ...]) -> None:
        self.trial, self.h, self.asked = trial, trial.h, asked
        self.entries = orbitals = len(trial.h.species) * trial.h.sites
        if "correlations" in asked:
            self.entries += (
                len(trial.h.species_pairs) * trial.h.sites if trial.h.uniform else orbitals**2 // 2
            )

    @cached_property
    def _pair_orbits(self) -> Indices:
        """[orbital, orbital], for a lattice that is not uniform."""
        return symmetry.pair_orbits(self.trial.features.symmetries)

    def _pair_classes(self, first: Indices, second: Indices) -> Indices:
        """From two codes."""
        if self.h.uniform:
            return self._uniform_classes[self.trial.walkers.grid.pair(first, second)]
        orbitals = self.trial.walkers.grid.orbitals
        return self._pair_orbits[orbitals[first], orbitals[second]]

    @cached_property
    def _uniform_classes(self) -> Indices:
        return self.trial.features.pair_orbit[self.trial.features.pair_class]

    @cached_property
    def _entries(self) -> Indices:
        """The class of each entry of the correlations, as [species, site, species, site].

        On a uniform lattice the first site is only the origin.
        """
        codes = self.trial.walkers.grid.codes.reshape(len(self.h.species), -1)
        first = codes[:, :1] if self.h.uniform else codes
        return self._pair_classes(first[..., None, None], codes)

    def count(self, snapshots: Indices, weights: Floats) -> Arrays:
        alive = np.flatnonzero(weights)
        codes = np.concatenate(snapshots[..., alive], axis=1).astype(np.intp)
        weights = np.tile(weights[alive], len(snapshots)) / len(snapshots)
        orbit = self.trial.features.orbit
        orbitals = self.trial.walkers.grid.orbitals[codes]
        found = {"density": _histogram(orbit[orbitals], weights, int(orbit.max()) + 1)}
        if "correlations" in self.asked:
            first, second = self.trial.features.first, self.trial.features.second
            found["pairs"] = np.zeros(self._entries.max() + 1)
            chunk = max(MAX_TERMS // max(len(first), 1), 1)
            for begin in range(0, len(weights), chunk):
                some = slice(begin, begin + chunk)
                classes = self._pair_classes(codes[first, some], codes[second, some])
                found["pairs"] += 2 * _histogram(classes, weights[some], len(found["pairs"]))
        return found

    def observables(self, counts: dict[str, Series]) -> dict[str, Series]:
        h, parts = self.h, []
        density = _spread(counts["density"], self.trial.features.orbit.reshape(len(h.species), -1))
        if "correlations" in self.asked:
            pairs = _spread(counts["pairs"], self._entries)
            for a, b in h.species_pairs:
                part = pairs.linear(itemgetter(np.s_[..., a, :, b, :]))
                part = part[0] / h.sites if h.uniform else part
                parts.append(part + density[a] * (same_site(h) * (a == b)))
        return profiles(h, self.asked, density, parts)


def _histogram(classes: Indices, weights: Floats, length: int) -> Floats:
    return np.bincount(classes.ravel(), np.tile(weights, len(classes)), length).astype(float)


def _spread(counts: Series, classes: Indices) -> Series:
    """Share each class's count evenly among its entries."""
    sizes = np.bincount(classes.ravel())[classes]
    return counts.linear(lambda x: x[..., classes] / sizes)
