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
from jaxworm.projector.warmup import Warmup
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
        self._guides: dict[object, Pytree] = {}  # by device

    @cached_property
    def warmup(self) -> Warmup:
        return Warmup(self.kind)

    @cached_property
    def populations(self) -> dict[int, Population]:
        """Those of this process, by chain."""
        own, stream = cluster.own_chains(self.resources.chains), self.resources.stream
        return {chain: Population(self.kind, self.walkers, stream, chain) for chain in own}

    @property
    def warm(self) -> bool:
        return self.warmup.done

    def chain_bytes(self) -> list[int]:
        entries = self.kind.profile_entries
        stretches = LEVELS * lineage.WINDOW * 256 * self.walkers
        bins = LEVELS * 8 * lineage.profile_bins(entries) * entries
        return [self.kind.bytes_needed(self.walkers)[1] + stretches + bins]

    def check_size(self) -> None:
        chains, own = self.resources.chains, len(cluster.own_chains(self.resources.chains))
        shared, each = self.kind.bytes_needed(self.walkers)
        # A checkpoint and an analysis hold a copy of all populations.
        limits = [("memory", shared + (own + chains) * self.chain_bytes()[0], available_bytes())]
        if devices.on_accelerator() and (limit := devices.device_bytes()):
            limits.append(("device memory", shared + own * each, limit))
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
        """Call ``work`` with each population of this process and the guide, on all cores."""
        populations = self.populations.values()
        if not self._guides:
            guide = self.kind.guide(self.warmup.parameters)
            self._guides = {
                d: p.placed(guide) for d, p in {p.device: p for p in populations}.items()
            }
        pool = devices.thread_pool(self.resources.cores)
        return list(pool.map(lambda one: work(one, self._guides[one.device]), populations))

    def compile(self) -> None:
        if self.populations:
            first = next(iter(self.populations.values()))
            first.compile(first.placed(self.kind.guide(self.warmup.parameters)))

    def advance(self, steps: int) -> int:
        return self._sample(steps) if self.warm else self._warm_up(steps)

    def _warm_up(self, steps: int) -> int:
        warmup, done = self.warmup, 0
        while done < steps and not warmup.done:
            tuning = warmup.tuning
            done += warmup.learn(sharing.of_all_chains(self._each(warmup.run)), self.walkers)
            if tuning:
                self._guides = {}
        return done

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
            reason = "for an estimate" if self.warm else "to end its warm-up"
            doubts = (too_short(f" {reason}. Run longer."), *self.kind.doubts)
            return Result(self.job, {}, self.steps, doubts)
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
            (note, *self.kind.notes),
            tables={"projection": rows} if rows else {},
            systematic=found.systematic,
        )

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
