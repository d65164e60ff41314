"""The projector as the runtime sees it: populations that warm up together, and then sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import jax
import numpy as np

from jaxworm.base.arrays import Arrays, Pytree, Tree
from jaxworm.base.layout import Layout
from jaxworm.base.warnings import too_short
from jaxworm.job import Job
from jaxworm.projector import ancestry, block, replicas, verdict
from jaxworm.projector.closed_form import ClosedForm, is_frozen
from jaxworm.projector.guided.estimators import ForwardWalking
from jaxworm.projector.guided.trial import Jastrow
from jaxworm.projector.guided.walkers import Configurations
from jaxworm.projector.interface import Representation
from jaxworm.projector.paired.estimators import VertexCount
from jaxworm.projector.paired.trial import BCS
from jaxworm.projector.paired.walkers import Determinants
from jaxworm.projector.population import Population
from jaxworm.projector.projection import Projection
from jaxworm.projector.spectrum import Spectrum
from jaxworm.projector.unpaired.trial import Sectors
from jaxworm.projector.unpaired.walkers import AnyNumbers
from jaxworm.projector.warmup import TRIALS, Warmup
from jaxworm.result import Result
from jaxworm.sampling import cluster, devices
from jaxworm.sampling.study import Resources
from jaxworm.stats import Estimate, trust

Found = TypeVar("Found")
SAVED = Layout("steps stages:blocks walkers")
TABULATED = (verdict.ENERGY, "double_occupancy")
PROJECTIONS = 14  # that a long run fills, for the estimate of its memory
FIRST_CHOICE = 32  # blocks, after which the levels are known well enough to sum their profiles


def study_of(job: Job, resources: Resources) -> "Projector | ClosedForm":
    h = job.hamiltonian
    both_move = len(job.numbers) == 2 and all(0 < number < h.sites for number in job.numbers)
    has_rates = (h.U and both_move) or h.is_sign_free(job.windows)
    return Projector(job, resources) if has_rates and not is_frozen(job) else ClosedForm(job)


def representation_of(job: Job) -> Representation:
    if job.hamiltonian.is_sign_free(job.windows):
        trial = Jastrow(Configurations(job.hamiltonian, job.numbers))
        return Representation(trial.walkers, trial, ForwardWalking(trial, job.observables))
    if job.hamiltonian.U > 0 or len(set(job.numbers)) > 1:
        sectors = Sectors(AnyNumbers(job.hamiltonian, job.numbers))
        return Representation(sectors.walkers, sectors, VertexCount(sectors.walkers, job), sectors)
    walkers = Determinants(job.hamiltonian, job.numbers)
    return Representation(walkers, BCS(walkers), VertexCount(walkers, job))


class Projector:
    def __init__(self, job: Job, resources: Resources) -> None:
        self.job, self.resources, self.form = job, resources, representation_of(job)
        self.walkers = job.walkers or self.form.walkers.default_count
        self.seconds = self.warmup_spent = 0.0
        self.steps = self.blocks = 0  # after warm-up: of all populations, and of each
        self._turns: list[int] | None = None  # of the warm-up that is to be repeated
        self._placed: dict[tuple[int, object], Pytree] = {}  # by number and device
        self.forms = None if self.form.basis else replicas.ONE_STATE

    @cached_property
    def warmup(self) -> Warmup:
        return Warmup(self.form, self.walkers)

    @cached_property
    def populations(self) -> dict[int, Population]:
        """Those of this process, by chain."""
        own, stream = cluster.own_chains(self.resources.chains), self.resources.stream
        return {chain: Population(self.form, self._most_walkers, stream, chain) for chain in own}

    @property
    def _most_walkers(self) -> int:
        return max(self.walkers, self.form.walkers.tuning_count)

    @property
    def warm(self) -> bool:
        return self.warmup.done

    def chain_bytes(self) -> list[int]:
        entries = self.form.profile_entries
        segments = PROJECTIONS * ancestry.HISTORY * 256 * self.walkers
        bins = PROJECTIONS * 8 * ancestry.profile_bins(entries) * entries
        walkers = self.form.walkers.bytes_needed(self._most_walkers).host
        if self.form.estimators.elements:
            segments += PROJECTIONS * replicas.APART * walkers // 2
        if basis := self.form.basis:
            bins += PROJECTIONS * 8 * ancestry.MATRIX_BINS * ancestry.SUMS * basis.most_states**2
        return [walkers + segments + bins]

    def check_size(self) -> None:
        chains, own = self.resources.chains, len(cluster.own_chains(self.resources.chains))
        shared, _, running = self.form.walkers.bytes_needed(self._most_walkers)
        # A checkpoint and an analysis hold a copy of all populations.
        host = TRIALS * shared + (own + chains) * self.chain_bytes()[0]
        host += 0 if devices.on_accelerator() else min(own, self.resources.cores) * running
        subject = (
            f"shape = {self.job.hamiltonian.lattice.shape} with particles = {self.job.particles}, "
            f"walkers = {self.walkers} and chains = {chains}"
        )
        fix = "Lower walkers, chains, particles or the shape"
        fix += ", or drop observables." if self.job.observables else "."
        devices.check_memory(host, TRIALS * shared + own * running, subject, fix)

    def _each(self, work: Callable[[Population, Pytree], Found]) -> list[Found]:
        """Call ``work`` with each population of this process and its trial state, on all cores."""
        tasks = [(one, self._tables(one)) for one in self.populations.values()]
        pool = devices.thread_pool(self.resources.cores)
        return list(pool.map(lambda task: work(*task), tasks))

    def _tables(self, population: Population) -> Pytree:
        place = number, _ = population.chain % TRIALS, population.device
        if place not in self._placed:
            tables = self.form.trial.tables(self.warmup.trials[number])
            with jax.enable_x64(population.motion.float64):
                self._placed[place] = jax.device_put(tables, population.device)
        return self._placed[place]

    def compile(self) -> None:
        if self.populations:
            first = next(iter(self.populations.values()))
            block.run(first.motion, first.count, self._tables(first), first.walkers)

    def advance(self, steps: int) -> int:
        return self._sample(steps) if self.warm else self._warm_up()

    def _warm_up(self) -> int:
        """One round."""
        warmup, tuning = self.warmup, self.warmup.tuning
        skipped = warmup.rounds_to_skip(self.warmup_spent)
        if self._turns is not None:
            skipped = self._turns[len(warmup.turns) + 1] - warmup.turn - 1
        moves = warmup.learn(cluster.gather_chains(self._each(warmup.run)), skipped)
        if tuning:
            self._placed = {}
        return moves

    def follow(self, saved: Tree) -> None:
        earlier = Warmup(self.form, self.walkers)
        earlier.load(saved["warmup"])
        self._turns = [*earlier.turns, *range(earlier.turn, earlier.turn + earlier.rounds + 1)]

    def _sample(self, steps: int) -> int:
        """Whole blocks, and well short of the steps, so that a budget always ends at the same."""
        blocks = max(steps * self.blocks // (2 * self.steps), 1) if self.steps else 1
        choosing = self.form.basis and self.form.estimators.elements
        choice = max(FIRST_CHOICE, 1 << self.blocks.bit_length())
        blocks = min(blocks, choice - self.blocks) if choosing else blocks
        fixed = self.warmup.parameters, self.warmup.propagation, self.forms

        def sample(population: Population, tables: Pytree) -> int:
            return sum(population.sample(tables, *fixed) for _ in range(blocks))

        done = sum(cluster.gather_one(sum(self._each(sample))))
        self.steps, self.blocks = self.steps + done, self.blocks + blocks
        if choosing and self.blocks == choice:
            self._choose_forms()
        return done

    def _choose_forms(self) -> None:
        """Whenever the blocks have doubled, see that the profiles are those of the right levels."""
        assert self.form.basis is not None
        levels = Spectrum(self._projections(False), self.form.basis, self.forms)
        if forms := levels.next_forms(self.form.most_levels):
            self.forms = forms
            for population in self.populations.values():
                assert population.replicas is not None
                population.replicas.forget()

    def _projections(self, complete: bool) -> list[Projection]:
        projections = []
        for depth in range(min(self.blocks.bit_length(), ancestry.MAX_PROJECTIONS)):
            own = [p.sums(depth, complete) for p in self.populations.values()]
            every = cluster.gather_chains(own)
            sums: Arrays = {name: np.concatenate([x[name] for x in every]) for name in every[0]}
            found = Projection(self.form, self.warmup.propagation, depth, sums, self.walkers)
            projections.append(found)
        return projections

    def conclude(self, complete: bool) -> Result:
        found, level = self._judge(self._projections(complete))
        if found is None:
            return self._rough()
        observables, chosen = dict(found.estimates), found.chosen
        if self.job.hamiltonian.signed:
            observables["sign"] = chosen.sign
        note = (
            f"Projected for a time of {chosen.time:.3g}, with {self.resources.chains} populations "
            f"of {self.walkers} walkers."
        )
        tables = {"projection": list(map(self._row, found.usable))} if complete else {}
        if complete and self.form.estimators.elements and not chosen.matrix_elements:
            found.warnings.append(too_short(verdict.FEW_PAIRS, 10))
        warnings = *self.form.trial.warnings, *trust.condensed(found.warnings)
        notes = note, *level, *self._hurry_notes(), *self.form.trial.notes
        result = Result(self.job, observables, self.steps, warnings, notes)
        return replace(result, tables=tables, systematic=found.systematic)

    def _judge(self, projections: list[Projection]) -> tuple[verdict.Verdict | None, list[str]]:
        """With a note on the level, if there were several to choose from."""
        if (basis := self.form.basis) is None:
            return verdict.judge(projections), []
        if (judged := Spectrum(projections, basis, self.forms).verdict()) is None:
            return None, []
        found, vectors = judged
        (states, count), name = vectors.shape, basis.name(vectors)
        note = f"The lowest level that {states} trial state{'s' * (states > 1)} found"
        if count > 1:
            name = f"{name}, or an image of that by symmetry" if name else ""
            note += f" is {count}-fold degenerate" + (", and" if name else ".")
        return found, [f"{note} has {name}." if name else note] if name or count > 1 else []

    def _rough(self) -> Result:
        """Before there is an estimate at any projection time, that of the warm-up."""
        energy, rounds = self.warmup.rough_energy(), len(self.warmup.turns)
        blocks = verdict.blocks_needed(self.resources.chains)
        done = self.blocks + (0 if self.job.steps and self.warm else rounds)
        factor = (blocks + (0 if self.warm else self.warmup.rounds)) / max(done, 1)
        reason = "for a projection" if self.warm else "to end its warm-up"
        warning = too_short(f" {reason}, and its energy is a rough guess.", 2 * factor)
        if self.blocks > blocks:
            warning = verdict.SIGN_LOST_AT_ONCE
        found = {} if energy is None else {verdict.ENERGY: energy}
        warnings = warning, *self.form.trial.warnings
        return Result(self.job, found, self.steps, warnings, self._hurry_notes())

    def _hurry_notes(self) -> tuple[str, ...]:
        run, passed = len(self.warmup.turns), min(self.warmup.turn, self.warmup.rounds)
        return (f"To fit seconds, warm-up ran {run} of {passed} rounds.",) * (run < passed)

    def _row(self, projection: Projection) -> dict[str, float | Estimate]:
        row: dict[str, float | Estimate] = {"time": projection.time}
        row |= {name: x for name, x in projection.estimates.items() if name in TABULATED}
        return row | ({"sign": projection.sign} if self.job.hamiltonian.signed else {})

    def save(self) -> Tree:
        populations = cluster.collect([p.save() for p in self.populations.values()])
        by_chain = {str(chain): tree for chain, tree in enumerate(populations)}
        saved = SAVED.save(self) | {"warmup": self.warmup.save(), "populations": by_chain}
        return saved | ({"forms": self.forms._asdict()} if self.form.basis and self.forms else {})

    def load(self, saved: Tree) -> None:
        SAVED.load(self, saved)
        self.warmup.load(saved["warmup"])
        self._placed = {}
        if "forms" in saved:
            self.forms = replicas.Forms(**saved["forms"])
        for chain, population in self.populations.items():
            population.load(saved["populations"][str(chain)])
