"""Paired walkers, as the shared population, warm-up and analysis take them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from jaxworm.base import thresholds
from jaxworm.job import Job
from jaxworm.projector.interface import Arrays, Look, Means, Measured, Memory, Schedule
from jaxworm.projector.paired import inspection
from jaxworm.projector.paired.guide import Guide
from jaxworm.projector.paired.modes import DENSE_SITES, axis_potentials, seas_overlap
from jaxworm.projector.paired.moves import Moves
from jaxworm.projector.paired.tables import Tables
from jaxworm.sampling import devices
from jaxworm.stats.autocorrelation import Floats

STIRRED_ROUNDS, TUNING_ROUNDS, SETTLING_ROUNDS = 24, 16, 12  # one after the other
STIRRED_SHARE = 0.4
SURVEYED = 128  # walkers of each population
# The rates lose as many digits as φ falls over the filled levels. This is the most for 32 bits.
MAX_SINGLE_FALL = 5.0
ROUNDING = 2.0**-23
COPIES_IN_A_MOVE = 8  # of a walker, by XLA's analysis: mostly for its overlaps at later times
LANE_NUMBERS = 2**15  # the orbitals of all lanes, which should stay in a core's cache


class Paired:
    profile_entries = 0
    tuning_walkers, walker_axis = 32, 0

    def __init__(self, job: Job) -> None:
        self.model, self.asked, particles = job.model, job.observables, job.windows[0][0]
        # Beyond half filling the walkers are made of holes, which are fewer and meet less often.
        self.pairs = min(particles, self.model.sites - particles)
        # Σ n_↑ n_↓ of the particles, less that of the walkers.
        self.certain_doubles = particles - self.pairs
        self.numbers = self.pairs * self.model.sites  # in a determinant
        self.stirred_rounds = STIRRED_ROUNDS if self.model.has_potential else 0

    @cached_property
    def family(self) -> Guide:
        return Guide(self.model, self.pairs, holes=self.certain_doubles > 0)

    @cached_property
    def motion(self) -> Moves:
        depths = np.sort(self.family.depths[0])
        single = self.model.uniform and depths[self.pairs - 1] - depths[0] < MAX_SINGLE_FALL
        numbers = self.numbers * (1 if self.family.alike else 2) * (1 if single else 2)
        lanes = int(np.clip(2 ** round(math.log2(LANE_NUMBERS / numbers)), 2, 16))
        return Moves(2**30 if devices.on_accelerator() else lanes, wide=not single)

    @property
    def dtype(self) -> type[np.floating]:
        return np.float64 if self.motion.wide else np.float32

    @property
    def default_walkers(self) -> int:
        """The weights spread little, so a small population will do, and gets further in time."""
        if devices.on_accelerator():
            return 2048
        if abs(self.model.U) > 8 * sum(self.model.hopping) and not self.model.has_potential:
            return 32 * math.ceil(self.pairs / 8)  # all is slow, and there is no well to find
        # In a large cube vertices come in bursts, and it takes more walkers to keep the lanes busy.
        bursts = self.model.dimension == 3 and self.model.sites > DENSE_SITES
        return max(64 * math.ceil(self.pairs / 32), bursts * min(256, 2**19 // self.numbers))

    @property
    def schedule(self) -> Schedule:
        # At strong coupling a pair meets itself many times before anything hops.
        per_hop = self.family.vertex_rate / sum(self.model.hopping)
        moves = round(max(24, 3 * self.pairs, min(per_hop, 256)))
        move_time = min(1 / self.family.vertex_rate, self.family.times[0][-1])
        tuning = self.stirred_rounds + TUNING_ROUNDS
        return Schedule(tuning, SETTLING_ROUNDS, moves, moves, move_time)

    @property
    def zero(self) -> float:
        family, holes = self.family, self.certain_doubles > 0
        full = -sum(float(modes.levels.sum()) for modes in family.modes) if holes else 0.0
        return full + family.free_energy + self.model.U * self.certain_doubles

    @property
    def notes(self) -> tuple[str, ...]:
        if self.family.alike:
            return ()
        return (
            "This is the lowest state that overlaps the paired guide, which has every symmetry of "
            "H. With unlike species, a state of another symmetry can lie lower.",
        )

    @cached_property
    def doubts(self) -> tuple[str, ...]:
        up, down = self.family.modes
        if seas_overlap(up, down, self.pairs) > thresholds.LEAST_OVERLAP:
            return ()
        return (
            "Without U the two species fill levels that hardly overlap, so the ground state may "
            "not overlap the paired guide, and this energy is only an upper bound. Compare with "
            "the method ladder, or with jaxworm exact.",
        )

    def bytes_needed(self, walkers: int) -> Memory:
        model = self.model
        squares = sum(length**2 for length in model.shape)
        if model.potential is not None:
            potentials = model.site_potential().reshape(-1, *model.shape)
            if any(axis_potentials(potential) is None for potential in potentials):
                squares = model.sites**2
        # Neither the modes nor the guide may be built before the memory is known to suffice.
        alike = model.uniform and model.hopping[0] == model.hopping[1]
        walker = 8 * self.numbers * (1 if alike else 2)
        moving = walkers if devices.on_accelerator() else inspection.BATCH
        device = walker * (2 * walkers + COPIES_IN_A_MOVE * moving)
        return Memory(80 * squares + 1000 * model.sites, 2 * walker * walkers, device)

    def first_parameters(self) -> Arrays:
        return {"weights": np.zeros(self.family.parameters)}

    def guide(self, parameters: Arrays) -> Tables:
        return self.family.tables(parameters["weights"], self.dtype)

    @cached_property
    def _first_guide(self) -> Tables:
        return self.guide(self.first_parameters())

    @cached_property
    def _site_chances(self) -> Floats:
        """Alike for all sites whose potential the attraction or the hopping can make up for."""
        reach = 2 * self.model.dimension - self.model.U / sum(self.model.hopping)
        chances = 1 / (1 + (np.sinh(self.family.heights).clip(0) / reach) ** 4)
        return chances / chances.sum()

    def start(self, random: np.random.Generator, walkers: int) -> np.ndarray:
        """Pairs on random sites, so that each well and each order has some."""

        def one() -> np.ndarray:
            sites = random.choice(self.model.sites, self.pairs, False, self._site_chances)
            return self.family.points(sites).swapaxes(0, 1).astype(self.dtype)

        return np.array([one() for _ in range(walkers)])

    def stir(self, random: np.random.Generator, walkers: np.ndarray, turn: int) -> np.ndarray:
        """Carry pairs over the barriers of a potential, which they may never cross alone."""
        if not 0 < turn < self.stirred_rounds:
            return walkers
        chosen = np.flatnonzero(random.random(len(walkers)) < STIRRED_SHARE)
        sites = random.choice(self.model.sites, len(chosen), p=self._site_chances)
        stirred, orbitals = walkers.copy(), random.integers(self.pairs, size=len(chosen))
        stirred[chosen, :, orbitals] = self.family.points(sites)
        return stirred

    def _traits(self, walkers: np.ndarray) -> Floats:
        return inspection.traits(self.family, inspection.inspect(self._first_guide, walkers))

    def survey(
        self, random: np.random.Generator, parameters: Arrays, walkers: np.ndarray, look: Look
    ) -> Arrays:
        some = walkers[random.permutation(len(walkers))[:SURVEYED]]
        traits = self._traits(walkers)
        found = {"traits": traits.mean(axis=1), "products": traits @ traits.T / len(walkers)}
        return found | inspection.normal_equations(
            lambda x: inspection.inspect(self.guide({"weights": x}), some), parameters["weights"]
        )

    def improve(
        self, parameters: Arrays, surveys: Sequence[Arrays], turn: int, time: float
    ) -> Arrays:
        mean = {name: np.mean([one[name] for one in surveys], axis=0) for name in surveys[0]}
        # The first walkers are far from the ground state. The last steps average the noise away.
        gain = 0.0 if turn < 2 else 0.7 / (1 + max(turn - self.stirred_rounds - 5, 0) / 2)
        sizes, shapes = np.linalg.eigh(mean["products"] - np.outer(mean["traits"], mean["traits"]))
        return {
            "weights": inspection.improved(parameters["weights"], mean, gain),
            "trait_means": mean["traits"],
            "probes": (shapes / np.sqrt(sizes.clip(0) + 1e-4 * sizes[-1] + 1e-12)).T,
        }

    def probes(self, parameters: Arrays, walkers: np.ndarray) -> Floats:
        return parameters["probes"] @ (self._traits(walkers) - parameters["trait_means"][:, None])

    def snapshot(self, walkers: np.ndarray) -> np.ndarray:
        return np.empty((0, len(walkers)))

    def profiles(self, snapshots: np.ndarray, weights: Floats) -> Arrays:
        return {}

    def observables(self, means: Means) -> dict[str, Measured]:
        """Vertices come at the rate −U ⟨Σ n_↑ n_↓⟩, by the theorem of Hellmann and Feynman."""
        energy, vertices, attraction = means.energy, means.rates[0], -self.model.U
        moves = float(vertices.value) + self.schedule.stage_moves / means.stage_time
        rounding = ROUNDING * moves * (1 if self.motion.wide else self.pairs)
        unseen = thresholds.UNSEEN / (means.samples * means.stage_time)
        doubles, doubt = vertices / attraction + self.certain_doubles, unseen / attraction
        found = {
            "ground_energy": Measured(energy, rounding),
            "double_occupancy": Measured(doubles, doubt),
        }
        if "contact" in self.asked:
            scale = (attraction / sum(self.model.hopping)) ** 2
            found["contact"] = Measured(scale * doubles, scale * doubt)
        if not self.model.has_potential:
            kinetic = energy + attraction * doubles
            found["kinetic_energy"] = Measured(kinetic, math.hypot(rounding, unseen))
        return found
