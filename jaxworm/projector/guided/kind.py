"""Guided walkers, as the shared population, warm-up and analysis take them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from jaxworm.base import thresholds
from jaxworm.job import Job
from jaxworm.projector.guided import stirring, tuning
from jaxworm.projector.guided.features import Features, summed
from jaxworm.projector.guided.grid import Grid, grid_shape
from jaxworm.projector.guided.hops import Hops
from jaxworm.projector.guided.profiles import Profiles
from jaxworm.projector.guided.tables import Tables, tables
from jaxworm.projector.interface import Arrays, Look, Means, Measured, Memory, Schedule
from jaxworm.sampling import devices
from jaxworm.stats.autocorrelation import Floats
from jaxworm.stats.series import Series

STIRRED_ROUNDS, TUNING_ROUNDS, SETTLING_ROUNDS = 28, 48, 8
STIRRED_SHARE = 0.3  # of the walkers, in each round
ROUNDING = 2.0**-23  # of an energy in 32 bits, relative to its terms


class Guided:
    notes = ()
    tuning_walkers, walker_axis = 256, -1

    def __init__(self, job: Job) -> None:
        self.model, self.asked = job.model, job.observables
        self.numbers = tuple(low for low, _ in job.windows)
        self.particles = sum(self.numbers)
        self.motion = Hops(self.model.uniform, self.model.has_potential)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.model)

    @cached_property
    def features(self) -> Features:
        return Features(self.grid, self.numbers)

    @cached_property
    def _profiles(self) -> Profiles:
        return Profiles(self.features, self.asked)

    @cached_property
    def _species(self) -> np.ndarray:
        """Of each particle."""
        return np.repeat(np.arange(self.model.species), self.numbers)

    @cached_property
    def _potential(self) -> Floats:
        return self.model.site_potential()

    @property
    def _band(self) -> float:
        """Σ 2dt over the particles."""
        return 2 * self.model.dimension * float(np.dot(self.model.hopping, self.numbers))

    @cached_property
    def _lowest_potential(self) -> float:
        return float(self._potential.min(axis=1) @ self.numbers)

    @property
    def zero(self) -> float:
        return self._band + self._lowest_potential

    @property
    def doubts(self) -> tuple[str, ...]:
        rows = zip(self._potential, self.numbers, strict=True)
        depth = max(np.partition(row, n - 1)[n - 1] - row.min() for row, n in rows if n)
        if depth <= thresholds.MAX_DEPTH * max(self.model.hopping):
            return ()
        return (
            f"The potential differs by {depth:.3g} between filled sites, beside which 32 bits lose "
            f"the hopping. Keep that below {thresholds.MAX_DEPTH} times the hopping.",
        )

    @property
    def default_walkers(self) -> int:
        """Fewer where hops are dear, so that a run reaches a long projection time sooner."""
        if devices.on_accelerator():
            return 2**14 if self.particles * self.model.dimension <= 32 else 2**12
        return 512 if self.particles * self.model.dimension <= 32 else 256

    @property
    def schedule(self) -> Schedule:
        # A call must outlast the host's work on it, and the unpacking of its walkers.
        moves = min(2400 // (self.particles * self.model.dimension), 384)
        lengths = max(2 * moves // 3, 2 * self.particles, 128), max(moves, 8 * self.particles)
        return Schedule(TUNING_ROUNDS, SETTLING_ROUNDS, *lengths, 1 / (self._band or 1))

    @property
    def profile_entries(self) -> int:
        model = self.model
        orbitals = model.species * model.sites
        if "correlations" in self.asked:
            return orbitals + (3 * model.sites if model.uniform else orbitals**2 // 2)
        return orbitals if "density" in self.asked else 0

    def bytes_needed(self, walkers: int) -> Memory:
        model, directions = self.model, 2 * self.model.dimension
        bends = math.comb(model.dimension + 1, 2)
        per_place = (2 * model.species - 1) * (12 * bends + 40) + 16 * directions
        shared = math.prod(grid_shape(model)) * per_place + 2000 * model.sites
        each = walkers * self.particles
        return Memory(shared, each * 24 * self.particles, each * 40 * directions)

    def first_parameters(self) -> Arrays:
        count = self.features.basis.shape[1]
        matrices = {name: np.zeros((count, count)) for name in ("covariance", "stiffness")}
        return {"weights": np.zeros(count)} | matrices

    def _logs(self, parameters: Arrays) -> Floats:
        return self.features.guess + self.features.basis @ parameters["weights"]

    def guide(self, parameters: Arrays) -> Tables:
        logs, features = self._logs(parameters), self.features
        return tables(self.grid, self.numbers, logs[features.pair_class], logs[features.site_class])

    def _codes(self, sites: np.ndarray) -> np.ndarray:
        return self.grid.codes[sites + self.model.sites * self._species[:, None]].astype(np.int32)

    def start(self, random: np.random.Generator, walkers: int) -> np.ndarray:
        return self._codes(stirring.scattered(random, self.model.sites, self.numbers, walkers))

    def stir(self, random: np.random.Generator, walkers: np.ndarray, turn: int) -> np.ndarray:
        return self._jumped(random, walkers, STIRRED_SHARE) if turn < STIRRED_ROUNDS else walkers

    def _jumped(self, random: np.random.Generator, walkers: np.ndarray, share: float) -> np.ndarray:
        sites = self.grid.orbitals[walkers] % self.model.sites
        return self._codes(stirring.stirred(random, self.model, self._species, sites, share))

    def survey(
        self, random: np.random.Generator, parameters: Arrays, walkers: np.ndarray, look: Look
    ) -> Arrays:
        def sample(codes: np.ndarray) -> tuning.Sample:
            orbitals = self.grid.orbitals[codes]
            sites = np.sort(orbitals % self.model.sites, axis=0)
            diagonal = self.model.U * (sites[1:] == sites[:-1]).sum(axis=0)
            diagonal += self._potential.ravel()[orbitals].sum(axis=0) - self._lowest_potential
            energies = look(codes.astype(np.int32))
            rates = np.maximum(diagonal - energies, 4 * ROUNDING * np.abs(diagonal) + 1e-30)
            return tuning.Sample(codes, energies, rates)

        here = sample(walkers.astype(np.intp))
        logs = self._logs(parameters)
        found = tuning.survey(self.features, random, logs, here, sample)
        far = sample(self._jumped(random, walkers, 1.0).astype(np.intp))
        return tuning.with_far_states(self.features, random, logs, found, far)

    def improve(
        self, parameters: Arrays, surveys: Sequence[Arrays], turn: int, time: float
    ) -> Arrays:
        # Once the walkers are left alone, ever smaller steps average the noise away.
        gain = 0.7 / (1 + max(turn - STIRRED_ROUNDS - 2, 0) / 2)
        return tuning.improve(parameters, surveys, gain, time)

    def probes(self, parameters: Arrays, walkers: np.ndarray) -> Floats:
        table = self.features.basis @ parameters["probes"]
        classes = self.features.classes(walkers.astype(np.intp))
        return (summed(classes, table) - parameters["probe_means"]).T

    def snapshot(self, walkers: np.ndarray) -> np.ndarray:
        return walkers

    def profiles(self, snapshots: np.ndarray, weights: Floats) -> Arrays:
        return self._profiles.count(snapshots, weights)

    def observables(self, means: Means) -> dict[str, Measured]:
        model, energy = self.model, means.energy
        doubles, potential = means.rates[0], means.rates[1]
        terms = abs(model.U * doubles.value) + potential.value + abs(energy.value - self.zero)
        rounding = ROUNDING * float(terms)
        unseen = thresholds.UNSEEN / means.lines
        # A hop that is too rare to have happened may still change the energy by its rate.
        rounding = math.hypot(rounding, thresholds.UNSEEN / (means.samples * means.stage_time))
        # A visit to a state that costs U is short, and so it takes many to add up to a sample.
        cost = max(abs(model.U) - np.ptp(self._potential, axis=1).sum(), 0) * means.stretch
        doubt = unseen / max(
            cost / thresholds.UNSEEN_ACTION, 1
        ) + thresholds.SUMMED_ROUNDING * ROUNDING * float(doubles.value)
        if any(n in (0, model.sites) for n in self.numbers) or model.species == 1:
            doubles, doubt = Series(math.prod(self.numbers) / model.sites * (model.species - 1)), 0
        potential_doubt = (
            thresholds.UNSEEN_ACTION * unseen / means.stretch
            + thresholds.SUMMED_ROUNDING * rounding
            if model.has_potential
            else 0.0
        )
        potential = potential + self._lowest_potential
        kinetic_doubt = math.hypot(rounding, model.U * doubt, potential_doubt)
        found = {
            "ground_energy": Measured(energy, rounding),
            "kinetic_energy": Measured(energy - potential - model.U * doubles, kinetic_doubt),
        }
        if model.has_potential:
            found["potential_energy"] = Measured(potential, potential_doubt)
        if model.species == 2:
            found["double_occupancy"] = Measured(doubles, doubt)
        if "contact" in self.asked:
            # Twice the reduced mass is 1/(t↑ + t↓).
            scale = (model.U / sum(model.hopping)) ** 2
            found["contact"] = Measured(scale * doubles, scale * doubt)
        if means.profiles:
            arrays = self._profiles.observables(means.profiles)
            floor = max(unseen, min(thresholds.SHUNNED / means.lines, thresholds.MOST_SHUNNED))
            found |= {name: Measured(series, floor) for name, series in arrays.items()}
        return found
