"""The projector as the runtime sees it: populations that warm up together, and then sample."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np

from jaxworm.base.memory import available_bytes, size_text
from jaxworm.base.tree import Pytree, Tree
from jaxworm.errors import InputError
from jaxworm.job import Job
from jaxworm.physics.sign import is_sign_free
from jaxworm.projector import lineage, sharing, verdict
from jaxworm.projector.frozen import Frozen, is_frozen
from jaxworm.projector.guided.kind import Guided
from jaxworm.projector.interface import Arrays, Kind
from jaxworm.projector.levels import Projection
from jaxworm.projector.paired.free import Free
from jaxworm.projector.paired.kind import Paired
from jaxworm.projector.population import Population
from jaxworm.projector.warmup import GUIDES, Warmup
from jaxworm.result import Result
from jaxworm.sampling import cluster, devices
from jaxworm.sampling.study import Resources
from jaxworm.stats import trust
from jaxworm.stats.doubts import too_short
from jaxworm.stats.estimate import Estimate

Found = TypeVar("Found")
LEVELS = 14  # that a long run fills, for the estimate of its memory


def study_of(job: Job, resources: Resources) -> "Projector | Frozen":
    if is_frozen(job):
        return Frozen(job)
    has_rates = job.model.U or is_sign_free(job.model, job.windows)
    return Projector(job, resources) if has_rates else Free(job)


def kind_of(job: Job) -> Kind:
    return Guided(job) if is_sign_free(job.model, job.windows) else Paired(job)


class Projector:
    def __init__(self, job: Job, resources: Resources) -> None:
        self.job, self.resources, self.kind = job, resources, kind_of(job)
        self.walkers = job.walkers or self.kind.default_walkers
        self.seconds = 0.0
        self.steps = 0
        self.stages = 0  # of each population, after warm-up
        self.warmup_spent = 0.0
        self._turns: list[int] | None = None  # of the warm-up that is to be repeated
        self._guides: dict[tuple[int, object], Pytree] = {}  # by number and device

    @cached_property
    def warmup(self) -> Warmup:
        return Warmup(self.kind, self.walkers)

    @cached_property
    def populations(self) -> dict[int, Population]:
        """Those of this process, by chain."""
        own, stream = cluster.own_chains(self.resources.chains), self.resources.stream
        return {chain: Population(self.kind, self._most_walkers, stream, chain) for chain in own}

    @property
    def _most_walkers(self) -> int:
        return max(self.walkers, self.kind.tuning_walkers)

    @property
    def warm(self) -> bool:
        return self.warmup.done

    def chain_bytes(self) -> list[int]:
        entries = self.kind.profile_entries
        stretches = LEVELS * lineage.WINDOW * 256 * self.walkers
        bins = LEVELS * 8 * lineage.profile_bins(entries) * entries
        return [self.kind.bytes_needed(self._most_walkers).host + stretches + bins]

    def check_size(self) -> None:
        chains, own = self.resources.chains, len(cluster.own_chains(self.resources.chains))
        shared, _, running = self.kind.bytes_needed(self._most_walkers)
        # A checkpoint and an analysis hold a copy of all populations.
        host = GUIDES * shared + (own + chains) * self.chain_bytes()[0]
        host += 0 if devices.on_accelerator() else min(own, self.resources.cores) * running
        limits = [("memory", host, available_bytes())]
        if devices.on_accelerator() and (limit := devices.device_bytes()):
            limits.append(("device memory", GUIDES * shared + own * running, limit))
        for name, needed, free in limits:
            if needed > free:
                fewer = "walkers, chains, particles or the shape"
                raise InputError(
                    f"shape = {self.job.model.shape} with particles = {self.job.particles}, "
                    f"walkers = {self.walkers} and chains = {chains} needs about "
                    f"{size_text(needed)} of {name}, and {size_text(free)} is free. Lower {fewer}"
                    f"{', or drop observables' if self.job.observables else ''}."
                )

    def _each(self, work: Callable[[Population, Pytree], Found]) -> list[Found]:
        """Call ``work`` with each population of this process and its guide, on all cores."""
        tasks = [(one, self._guide(one)) for one in self.populations.values()]
        pool = devices.thread_pool(self.resources.cores)
        return list(pool.map(lambda task: work(*task), tasks))

    def _guide(self, population: Population) -> Pytree:
        place = number, _ = population.chain % GUIDES, population.device
        if place not in self._guides:
            self._guides[place] = population.placed(self.kind.guide(self.warmup.guides[number]))
        return self._guides[place]

    def compile(self) -> None:
        if self.populations:
            first = next(iter(self.populations.values()))
            first.compile(self._guide(first))

    def advance(self, steps: int) -> int:
        return self._sample(steps) if self.warm else self._warm_up()

    def _warm_up(self) -> int:
        """One round."""
        warmup, tuning = self.warmup, self.warmup.tuning
        skipped = warmup.rounds_to_skip(self.warmup_spent)
        if self._turns is not None:
            skipped = self._turns[len(warmup.turns) + 1] - warmup.turn - 1
        moves = warmup.learn(sharing.of_all_chains(self._each(warmup.run)), skipped)
        if tuning:
            self._guides = {}
        return moves

    def follow(self, saved: Tree) -> None:
        earlier = Warmup(self.kind, self.walkers)
        earlier.load(saved["warmup"])
        self._turns = [*earlier.turns, *range(earlier.turn, earlier.turn + earlier.rounds + 1)]

    def _sample(self, steps: int) -> int:
        """Whole stages, and well short of the steps, so that a budget always ends at the same."""
        stages = max(steps * self.stages // (2 * self.steps), 1) if self.steps else 1
        parameters, pace = self.warmup.parameters, self.warmup.pace

        def sample(population: Population, guide: Pytree) -> int:
            return sum(population.sample(guide, parameters, pace) for _ in range(stages))

        done = sum(cluster.gather_one(sum(self._each(sample))))
        self.steps, self.stages = self.steps + done, self.stages + stages
        return done

    def _levels(self, complete: bool) -> list[Projection]:
        levels = []
        for depth in range(min(self.stages.bit_length(), lineage.MAX_LEVELS)):
            own = [p.lineage.levels[depth].sums(complete) for p in self.populations.values()]
            every = sharing.of_all_chains(own)
            sums: Arrays = {name: np.concatenate([x[name] for x in every]) for name in every[0]}
            levels.append(Projection(self.kind, self.warmup.pace, depth, sums, self.walkers))
        return levels

    def conclude(self, complete: bool) -> Result:
        found = verdict.judge(self._levels(complete))
        if found is None:
            return self._rough()
        observables, chosen = dict(found.estimates), found.chosen
        if self.job.model.fermions:
            observables["sign"] = chosen.sign
        note = (
            f"Projected for a time of {chosen.time:.3g}, with {self.resources.chains} populations "
            f"of {self.walkers} walkers."
        )
        rows = [self._row(level) for level in found.usable] if complete else []
        return Result(
            self.job,
            observables,
            self.steps,
            (*self.kind.doubts, *trust.condensed(found.doubts)),
            (note, *self._hurry_notes(), *self.kind.notes),
            tables={"projection": rows} if rows else {},
            systematic=found.systematic,
        )

    def _rough(self) -> Result:
        """Before there is an estimate at any projection time, that of the warm-up."""
        energy, rounds = self.warmup.rough_energy(), len(self.warmup.turns)
        stages = verdict.stages_needed(self.resources.chains)
        done = self.stages + (0 if self.job.steps and self.warm else rounds)
        factor = (stages + (0 if self.warm else self.warmup.rounds)) / max(done, 1)
        reason = "for a projection" if self.warm else "to end its warm-up"
        doubt = too_short(f" {reason}, and its energy is a rough guess.", 2 * factor)
        if self.stages > stages:
            doubt = verdict.SIGN_LOST_AT_ONCE
        found = {} if energy is None else {verdict.ENERGY: energy}
        return Result(self.job, found, self.steps, (doubt, *self.kind.doubts), self._hurry_notes())

    def _hurry_notes(self) -> tuple[str, ...]:
        run, passed = len(self.warmup.turns), min(self.warmup.turn, self.warmup.rounds)
        return (f"To fit seconds, warm-up ran {run} of {passed} rounds.",) * (run < passed)

    def _row(self, level: Projection) -> dict[str, float | Estimate]:
        row: dict[str, float | Estimate] = {"time": level.time}
        row |= {
            n: x for n, x in level.estimates.items() if n in (verdict.ENERGY, "double_occupancy")
        }
        return row | ({"sign": level.sign} if self.job.model.fermions else {})

    def save(self) -> Tree:
        populations = cluster.collect([p.save() for p in self.populations.values()])
        return {
            "steps": self.steps,
            "stages": self.stages,
            "walkers": self.walkers,
            "warmup": self.warmup.save(),
            "populations": {str(chain): tree for chain, tree in enumerate(populations)},
        }

    def load(self, saved: Tree) -> None:
        self.steps, self.stages, self.walkers = saved["steps"], saved["stages"], saved["walkers"]
        self.warmup.load(saved["warmup"])
        self._guides = {}
        for chain, population in self.populations.items():
            population.load(saved["populations"][str(chain)])
