"""Sum what a chain measures during one block of steps, in float64.

A sum over closures carries the sign, unless its name begins with ``boson``. Divided by the sum
named ``sign`` (or ``boson_weight``) it is an average.
"""

import sys
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jaxworm.base.arrays import Arrays, Floats, Pytree
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels.interface import Closures, Kernel, State, Tally

# These groups of observables need a look at the whole lattice, which is taken at every k-th
# closure. "The first closure after n steps" would favour what long worms leave behind.
SNAPSHOT_OBSERVABLES = frozenset({"density", "correlations", "momentum"})
SNAPSHOT_CELLS = 2**14  # sites × times
# The columns of the moments that tune the tempering. The last is one for each species.
COUNT, HOPS, DIAGONAL, NUMBERS = range(4)
# The names of some sums in files.
HOTTER, STEPS_AT, EXCESS_AT = "witnesses", "heat_steps", "heat_excess"
# By species, in an expanded ensemble: the closures with one particle more, and how often it left.
AWAY, RETURNS = "away", "returns"
GRAND_ENERGY, GRAND_ENERGY_SQUARED = "level", "level_squared"
# The columns of the sums at a hotter temperature, which carry no sign but for the sign itself.
COLUMNS = ("weight", "sign", "kinetic_energy", "potential_energy", "double_occupancy", "number")


def snapshot_times(ensemble: Ensemble) -> int:
    """Times closer than a hop look alike."""
    h = ensemble.h
    hops = max(h.hop_rates) * ensemble.beta
    return int(np.clip(min(hops, SNAPSHOT_CELLS / h.sites), 4, 128))


@dataclass(frozen=True)
class Meter:
    """What to measure. ``mu`` is the wanted ensemble's, to which the kernel's is reweighted."""

    kernel: Kernel
    mu: tuple[float, ...]
    observables: tuple[str, ...] = ()
    snapshot_every: int = 0  # closures; 0 for never
    hotter: tuple[int, ...] | None = None  # the temperatures to keep sums of; None in warm-up
    monitors: bool = False  # whether to keep the density without the sign too
    most_snapshots: int = sys.maxsize  # in a block. A limit biases them, so only warm-up has one

    def wanted(self, closures: Closures) -> NDArray[np.bool_]:
        """Which belong to the job's own ensemble."""
        if self.kernel.ensemble.expanded:
            return np.asarray(~self._away(closures).any(axis=1))
        return closures.temperature == 0

    def _away(self, closures: Closures) -> NDArray[np.bool_]:
        return closures.number > np.array(self.kernel.ensemble.windows)[:, 0]

    def weights(self, closures: Closures) -> Floats:
        ensemble = self.kernel.ensemble
        shift = ensemble.beta * np.subtract(self.mu, ensemble.mu)
        if ensemble.expanded or not shift.any():
            return np.ones_like(closures.sign)
        low, high = np.array(ensemble.windows).T
        return np.exp((closures.number - np.where(shift > 0, high, low)) @ shift)

    def totals(self, c: Closures) -> Arrays:
        ensemble = self.kernel.ensemble
        weight = self.weights(c)
        signed = weight * c.sign
        energy = c.kinetic_energy + c.potential_energy + ensemble.h.U * c.double_occupancy
        values = {
            "sign": np.ones_like(weight),
            "number": c.number,
            "kinetic_energy": c.kinetic_energy,
            "potential_energy": c.potential_energy,
            "double_occupancy": c.double_occupancy,
        }
        if "winding" in self.observables:
            values["winding_squared"] = c.winding**2
        if "compressibility" in self.observables:
            values["number_products"] = c.number[:, :, None] * c.number[:, None, :]
        if "specific_heat" in self.observables:
            grand = values[GRAND_ENERGY] = energy - c.number @ np.array(self.mu)
            # The second derivative of the weight by β has this term besides the square.
            values[GRAND_ENERGY_SQUARED] = grand**2 - c.hops / ensemble.beta**2
        bosonic = {"weight": values["sign"], "energy": energy, "number": c.number}
        bosonic |= {"winding": c.winding, "winding_squared": c.winding**2}
        sums = {name: _weighted_sum(signed, x) for name, x in values.items()}
        sums |= {f"boson_{name}": _weighted_sum(weight, x) for name, x in bosonic.items()}
        return sums | {"closures": np.array(len(weight), float), "sampled_number": c.number.sum(0)}

    def tempered_totals(self, c: Closures, tally: Tally) -> Arrays:
        """Of a tempered chain, over the closures that have the job's numbers."""
        ensemble = self.kernel.ensemble
        sums: Arrays = {"round_trips": np.array(c.returned.sum(), float)}
        count, (low, high) = len(tally.steps), np.array(ensemble.windows).T
        inside = ((c.number >= low) & (c.number <= high)).all(axis=1)
        if self.hotter is not None:
            values = (c.sign, c.kinetic_energy, c.potential_energy, c.double_occupancy, *c.number.T)
            summed = _sums_by(np.where(inside, c.temperature, count), count, values)
            return sums | {HOTTER: summed[list(self.hotter)]}
        diagonal = c.number @ ensemble.hop_rates + c.potential_energy
        diagonal += ensemble.h.U * c.double_occupancy
        sector = np.where(inside, 2 * c.temperature + (c.number > low).any(axis=1), 2 * count)
        moments = _sums_by(sector, 2 * count, (c.hops, diagonal, *c.number.T))
        sums |= {"moments": moments.reshape(count, 2, -1)}
        return sums | {STEPS_AT: tally.steps, EXCESS_AT: tally.excess}

    def expanded_totals(self, closures: Closures) -> Arrays:
        away = self._away(closures)
        returns = away[:-1] & ~away[1:]
        return {AWAY: away.sum(axis=0, dtype=float), RETURNS: returns.sum(axis=0, dtype=float)}

    def profiles(self, occupied: NDArray[np.bool_]) -> Arrays:
        """Averages over the times of occupations [species, time, site]."""
        h, times = self.kernel.ensemble.h, occupied.shape[1]
        profiles = {"snapshots": np.array(1.0), "density": occupied.mean(axis=1)}
        if self.monitors:
            profiles |= {f"boson_{name}": value for name, value in profiles.items()}
            if h.uniform:
                # [species, species, wave]: products that no translation changes.
                waves = _waves(profiles["density"], h.lattice.shape).reshape(len(occupied), -1)
                profiles["boson_arrangement"] = (waves.conj()[:, None] * waves).real
        if "correlations" in self.observables:
            pairs = h.species_pairs
            if h.uniform:
                waves, axes = _waves(occupied, h.lattice.shape), range(-h.lattice.dimension, 0)
                power = [(waves[a].conj() * waves[b]).sum(axis=0) for a, b in pairs]
                # The counts are whole numbers, and rounding keeps the exact ones exact.
                counts = np.round(np.fft.irfftn(power, h.lattice.shape, axes=axes))
                profiles["pairs"] = counts.reshape(len(pairs), -1) / (times * h.sites)
            else:
                n = occupied.astype(np.float32)
                profiles["pairs"] = np.array([n[a].T @ n[b] for a, b in pairs], float) / times
        return profiles

    @cached_property
    def no_profiles(self) -> Arrays:
        h = self.kernel.ensemble.h
        blank = self.profiles(np.zeros((len(h.species), 1, h.sites), dtype=bool))
        return {name: 0 * x for name, x in blank.items()}


def _waves(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The Fourier transform over the sites, which are the last axis."""
    return np.fft.rfftn(values.reshape(*values.shape[:-1], *shape), axes=range(-len(shape), 0))


def _weighted_sum(weight: Floats, values: Floats) -> Floats:
    # BLAS would start threads of its own, and its sums may depend on their number.
    return np.einsum("n,n...->...", weight, values)


def _sums_by(group: NDArray[np.integer], groups: int, values: tuple[Floats, ...]) -> Floats:
    """[group, column]: the count, and then the sum of each value. Higher groups are left out."""
    return np.array([np.bincount(group, x, groups)[:groups] for x in (None, *values)], float).T


class Block:
    """One chain's way through a block, over as many calls as that takes."""

    def __init__(self, meter: Meter, step: int, steps: int, since_snapshot: list[int]) -> None:
        self.meter, self.step, self.steps_left = meter, step, steps
        self.since_snapshot = since_snapshot  # one count, shared by the chain's blocks
        self.records: list[NDArray[np.int32]] = []
        self.profiles: Arrays = {}
        self.snapshots = 0

    @property
    def closures_to_snapshot(self) -> int:
        every = self.meter.snapshot_every if self.snapshots < self.meter.most_snapshots else 0
        return max(every - self.since_snapshot[0], 1) if every else sys.maxsize

    def take(self, steps: int, records: NDArray[np.int32]) -> bool:
        """Note what a call did, and say whether a snapshot is due."""
        self.step, self.steps_left = self.step + steps, self.steps_left - steps
        self.records.append(records)
        due = len(records) == self.closures_to_snapshot
        if self.meter.snapshot_every:
            self.since_snapshot[0] += len(records)
        return due

    def snapshot(self, state: State) -> None:
        kernel = self.meter.kernel
        self.since_snapshot[0], self.snapshots = 0, self.snapshots + 1
        closure = kernel.measure(self.records[-1][-1:])
        if not self.meter.wanted(closure)[0]:
            return
        occupied = kernel.occupations(state, snapshot_times(kernel.ensemble))
        weight = self.meter.weights(closure)[0]
        for name, value in self.meter.profiles(occupied).items():
            sign = 1 if name.startswith("boson") else closure.sign[0]
            self.profiles[name] = self.profiles.get(name, 0) + sign * weight * value

    def sums(self, tallies: Pytree) -> Arrays:
        """Names that begin with ``profile`` belong to arrays over the lattice."""
        kernel = self.meter.kernel
        closures, tally = kernel.measure(np.concatenate(self.records)), kernel.tally(tallies)
        sums: Arrays = {
            "steps": tally.steps[0],
            "excess": tally.excess[0],
            "controls": tally.controls,
        }
        if kernel.ensemble.path is not None:
            sums |= self.meter.tempered_totals(closures, tally)
        if kernel.ensemble.expanded:
            sums |= self.meter.expanded_totals(closures)
        if not (wanted := self.meter.wanted(closures)).all():
            kept = np.flatnonzero(wanted)
            closures = Closures._make(column[kept] for column in closures)
        sums |= self.meter.totals(closures)
        if self.meter.snapshot_every:
            profiles = self.profiles or dict(self.meter.no_profiles)
            if tally.density_matrix is not None:
                profiles |= {"density_matrix": tally.density_matrix, "sign": sums["sign"]}
            sums |= {f"profile_{name}": value for name, value in profiles.items()}
        self.records, self.profiles = [], {}
        return sums
