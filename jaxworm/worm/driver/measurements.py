"""Sum what a chain measures during one block of steps, in float64.

A sum over closures carries the sign, unless its name begins with ``boson``. Divided by the sum
named ``sign`` (or ``boson_weight``) it is an average.
"""

import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxworm.base.tree import Pytree
from jaxworm.physics import lattice
from jaxworm.stats.bins import Sums
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels.interface import Closures, Floats, Kernel, State, Tally

# These groups of observables need a look at the whole lattice, which is taken at every k-th
# closure. "The first closure after n steps" would favour what long worms leave behind.
SNAPSHOT_OBSERVABLES = frozenset({"density", "correlations", "momentum"})
SNAPSHOT_CELLS = 2**14  # sites × times
# The columns of a heat's moments, which tune the tempering; the last is one for each species.
COUNT, HOPS, DIAGONAL, NUMBERS = range(4)
# The columns of a witness's sums, which carry no sign but for the sign itself.
WITNESSED = ("weight", "sign", "kinetic_energy", "potential_energy", "double_occupancy", "number")


def snapshot_times(ensemble: Ensemble) -> int:
    """Times closer than a hop look alike."""
    model = ensemble.model
    hops = 2 * model.dimension * max(model.hopping) * ensemble.beta
    return int(np.clip(min(hops, SNAPSHOT_CELLS / model.sites), 4, 128))


@dataclass(frozen=True)
class Meter:
    """What to measure. ``mu`` is the wanted ensemble's, to which the kernel's is reweighted."""

    kernel: Kernel
    mu: tuple[float, ...]
    observables: tuple[str, ...] = ()
    snapshot_every: int = 0  # closures; 0 for never
    witnesses: tuple[int, ...] | None = None  # the heats to keep sums of; None in warm-up
    watches: bool = False  # whether to keep the density without the sign too
    most_snapshots: int = sys.maxsize  # in a block. A limit biases them, so only warm-up has one

    def weights(self, closures: Closures) -> Floats:
        ensemble = self.kernel.ensemble
        tilt = ensemble.beta * np.subtract(self.mu, ensemble.mu)
        if not tilt.any():
            return np.ones_like(closures.sign)
        low, high = np.array(ensemble.windows).T
        return np.exp((closures.number - np.where(tilt > 0, high, low)) @ tilt)

    def totals(self, c: Closures) -> Sums:
        ensemble = self.kernel.ensemble
        weight = self.weights(c)
        signed = weight * c.sign
        energy = c.kinetic_energy + c.potential_energy + ensemble.model.U * c.double_occupancy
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
            values["level"] = energy - c.number @ np.array(self.mu)
            # The second derivative of the weight by β has this term besides the square.
            values["level_squared"] = values["level"] ** 2 - c.hops / ensemble.beta**2
        bosonic = {"weight": values["sign"], "energy": energy, "number": c.number}
        bosonic |= {"winding": c.winding, "winding_squared": c.winding**2}
        return (
            {name: _weighted_sum(signed, x) for name, x in values.items()}
            | {f"boson_{name}": _weighted_sum(weight, x) for name, x in bosonic.items()}
            | {"closures": np.array(len(weight), float), "sampled_number": c.number.sum(axis=0)}
        )

    def heat_totals(self, c: Closures, tally: Tally) -> Sums:
        """Of a tempered chain, over the closures that have the job's numbers."""
        ensemble, sums = self.kernel.ensemble, {"round_trips": np.array(c.returned.sum(), float)}
        heats, (low, high) = len(tally.steps), np.array(ensemble.windows).T
        inside = ((c.number >= low) & (c.number <= high)).all(axis=1)
        if self.witnesses is not None:
            values = (c.sign, c.kinetic_energy, c.potential_energy, c.double_occupancy, *c.number.T)
            by_heat = _sums_by(np.where(inside, c.heat, heats), heats, values)
            return sums | {"witnesses": by_heat[list(self.witnesses)]}
        diagonal = c.number @ ensemble.hop_rates + c.potential_energy
        diagonal += ensemble.model.U * c.double_occupancy
        sector = np.where(inside, 2 * c.heat + (c.number > low).any(axis=1), 2 * heats)
        moments = _sums_by(sector, 2 * heats, (c.hops, diagonal, *c.number.T))
        sums |= {"moments": moments.reshape(heats, 2, -1)}
        return sums | {"heat_steps": tally.steps, "heat_excess": tally.excess}

    def profiles(self, occupied: NDArray[np.bool_]) -> Sums:
        """Averages over the times of occupations [species, time, site]."""
        model, times = self.kernel.ensemble.model, occupied.shape[1]
        profiles = {"snapshots": np.array(1.0), "density": occupied.mean(axis=1)}
        if self.watches:
            profiles |= {f"boson_{name}": value for name, value in profiles.items()}
            if model.uniform:
                profiles["boson_arrangement"] = _arrangement(profiles["density"], model.shape)
        if "correlations" in self.observables:
            pairs = lattice.species_pairs(model)
            if model.uniform:
                axes = tuple(range(-model.dimension, 0))
                waves = np.fft.rfftn(occupied.reshape(-1, times, *model.shape), axes=axes)
                power = [(waves[a].conj() * waves[b]).sum(axis=0) for a, b in pairs]
                # The counts are whole numbers, and rounding keeps the exact ones exact.
                counts = np.round(np.fft.irfftn(power, model.shape, axes=axes))
                profiles["pairs"] = counts.reshape(len(pairs), -1) / (times * model.sites)
            else:
                n = occupied.astype(np.float32)
                profiles["pairs"] = np.array([n[a].T @ n[b] for a, b in pairs], float) / times
        return profiles


def _arrangement(density: Floats, shape: tuple[int, ...]) -> Floats:
    """[species, species, wave]: the products of density waves, which no translation changes."""
    axes = tuple(range(-len(shape), 0))
    waves = np.fft.rfftn(density.reshape(-1, *shape), axes=axes).reshape(len(density), -1)
    return (waves.conj()[:, None] * waves).real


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
        self.profiles: Sums = {}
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
        if closure.heat[0]:
            return
        occupied = kernel.occupations(state, snapshot_times(kernel.ensemble))
        weight = self.meter.weights(closure)[0]
        for name, value in self.meter.profiles(occupied).items():
            sign = 1 if name.startswith("boson") else closure.sign[0]
            self.profiles[name] = self.profiles.get(name, 0) + sign * weight * value

    def sums(self, tallies: Pytree) -> Sums:
        """Names that begin with ``profile`` belong to arrays over the lattice."""
        kernel, model = self.meter.kernel, self.meter.kernel.ensemble.model
        closures, tally = kernel.measure(np.concatenate(self.records)), kernel.tally(tallies)
        sums: Sums = {
            "steps": tally.steps[0],
            "excess": tally.excess[0],
            "controls": tally.controls,
        }
        if kernel.ensemble.heats is not None:
            sums |= self.meter.heat_totals(closures, tally)
            cold = np.flatnonzero(closures.heat == 0)
            closures = Closures._make(column[cold] for column in closures)
        sums |= self.meter.totals(closures)
        if self.meter.snapshot_every:
            blank = np.zeros((model.species, 1, model.sites), dtype=bool)
            profiles = self.profiles or {n: 0 * x for n, x in self.meter.profiles(blank).items()}
            if tally.density_matrix is not None:
                profiles |= {"density_matrix": tally.density_matrix, "sign": sums["sign"]}
            sums |= {f"profile_{name}": value for name, value in profiles.items()}
        self.records, self.profiles = [], {}
        return sums
