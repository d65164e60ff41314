"""Sum what a chain measures during one block of steps, in float64.

A sum over closures carries the sign, unless its name begins with ``boson``. Divided by the sum
named ``sign`` (or ``boson_weight``) it is an average.
"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxworm.physics import lattice
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels.interface import Closures, Floats, Kernel

Sums = dict[str, Any]

# These groups of observables need a look at the whole lattice, which is taken at every k-th
# closure. "The first closure after n steps" would favour what long worms leave behind.
SNAPSHOT_OBSERVABLES = frozenset({"density", "correlations", "momentum"})
SNAPSHOT_CELLS = 2**14  # sites × times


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
            | {"closures": np.float64(len(weight)), "sampled_number": c.number.sum(axis=0)}
        )

    def profiles(self, occupied: NDArray[np.bool_]) -> Sums:
        """Averages over the times of occupations [species, time, site]."""
        model, times = self.kernel.ensemble.model, occupied.shape[1]
        profiles = {"snapshots": np.float64(1), "density": occupied.mean(axis=1)}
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


def _weighted_sum(weight: Floats, values: Floats) -> Floats:
    # BLAS would start threads of its own, and its sums may depend on their number.
    return np.einsum("n,n...->...", weight, values)


class Block:
    """One chain's way through a block, over as many calls as that takes."""

    def __init__(self, meter: Meter, step: int, steps: int, since_snapshot: list[int]) -> None:
        self.meter, self.step, self.steps_left = meter, step, steps
        self.since_snapshot = since_snapshot  # one count, shared by the chain's blocks
        self.records: list[NDArray[np.int32]] = []
        self.profiles: Sums = {}

    @property
    def closures_to_snapshot(self) -> int:
        every = self.meter.snapshot_every
        return every - self.since_snapshot[0] if every else sys.maxsize

    def take(self, steps: int, records: NDArray[np.int32]) -> bool:
        """Note what a call did, and say whether a snapshot is due."""
        self.step, self.steps_left = self.step + steps, self.steps_left - steps
        self.records.append(records)
        if self.meter.snapshot_every:
            self.since_snapshot[0] += len(records)
        return self.closures_to_snapshot == 0

    def snapshot(self, state: Any) -> None:
        kernel = self.meter.kernel
        self.since_snapshot[0] = 0
        closure = kernel.measure(self.records[-1][-1:])
        weight = self.meter.weights(closure)[0] * closure.sign[0]
        times = snapshot_times(kernel.ensemble)
        for name, value in self.meter.profiles(kernel.occupations(state, times)).items():
            self.profiles[name] = self.profiles.get(name, 0) + weight * value

    def sums(self, tallies: Any) -> Sums:
        """Names that begin with ``profile`` belong to arrays over the lattice."""
        kernel, model = self.meter.kernel, self.meter.kernel.ensemble.model
        sums = self.meter.totals(kernel.measure(np.concatenate(self.records)))
        tally = kernel.tally(tallies)
        sums |= {"steps": tally.steps, "stray": tally.stray, "controls": tally.controls}
        if self.meter.snapshot_every:
            blank = np.zeros((model.species, 1, model.sites), dtype=bool)
            profiles = self.profiles or {n: 0 * x for n, x in self.meter.profiles(blank).items()}
            if tally.density_matrix is not None:
                profiles |= {"density_matrix": tally.density_matrix, "sign": sums["sign"]}
            sums |= {f"profile_{name}": value for name, value in profiles.items()}
        self.records, self.profiles = [], {}
        return sums
