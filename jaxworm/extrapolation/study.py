"""The continuum as the runtime sees it: lattices that take turns.

A turn makes one lattice's run longer by a fixed share, or opens the next finer lattice, whichever
lowers the error of the limit most for its cost. Costs are estimated from the moves and the size of
the lattice, so that the turns do not depend on a clock. The steps include every warm-up.
"""

import math
from dataclasses import replace
from functools import cached_property

from jaxworm.base.arrays import Tree
from jaxworm.base.warnings import WarningKind, kind_of
from jaxworm.errors import InputError
from jaxworm.extrapolation.lattices import FEWEST_LATTICES, MOST_SITES, Grid, Lattices
from jaxworm.extrapolation.limit import CONTACT, Forecast, Limit, Measurement, measurement
from jaxworm.extrapolation.solved import Solved, is_solvable, is_trapped_trimer
from jaxworm.job import Job
from jaxworm.projector.closed_form import ClosedForm
from jaxworm.projector.study import study_of
from jaxworm.projector.verdict import ENERGY
from jaxworm.result import Result
from jaxworm.sampling import cluster
from jaxworm.sampling.study import Resources, Study

COMPILATION = 4.0  # the cost of opening a lattice
GROWTH = 1.25  # of a lattice's steps in a turn, until it is trusted
TURN_SHARE = 0.08  # from then on: the cost of a turn, as a share of all before
FIRST_TURN = 0.25  # the steps after its warm-up, as a share of that
# An untrusted lattice goes first until it has cost so many times the others, or its warm-up.
PATIENCE, PATIENCE_WARMUPS = 0.5, 50
NEGLIGIBLE = 1e-6  # an error, relative to the scale of the energy, at which to stop
FIRST_ERROR = 1e-4  # the best that walkers may add to exact lattices, relative to the same scale
WORTHWHILE = 0.95  # of the error, which a lattice must get below if there is nothing else to do


def _move_cost(job: Job) -> float:
    """Like all costs here, roughly in seconds of one core. Only their ratios matter."""
    h, particles = job.hamiltonian, sum(job.numbers)
    if h.is_sign_free(job.windows):
        return 1e-8 * (2 + particles)
    entries = particles * h.sites * (1 if h.uniform else 4)
    is_alike = len({*zip(h.hopping, job.numbers, strict=True)}) == 1
    return 1e-5 + 6e-9 * entries * (1 if is_alike else 3)


def on_lattice(job: Job, grid: Grid) -> Job:
    h = job.gas.on_lattice(grid.shape, grid.spacing)
    return replace(job, system=h, task="ground-state", method="projector", observables=(CONTACT,))


class Part:
    """One lattice, and what it has cost."""

    def __init__(self, grid: Grid, study: Study) -> None:
        self.grid, self.study = grid, study
        self.warmup_steps = self.first_trusted = 0  # the latter in steps after warm-up
        self._measured: tuple[int, Measurement] | None = None
        self.move_cost = _move_cost(study.job)

    @property
    def steps(self) -> int:
        return self.warmup_steps + self.study.steps

    @property
    def cost(self) -> float:
        if isinstance(self.study, Solved):
            return self.study.cost
        return COMPILATION + self.move_cost * self.steps

    @property
    def measured(self) -> Measurement:
        if self._measured is None or self._measured[0] != self.steps:
            self._measured = self.steps, measurement(self.grid, self.study.conclude(False))
        return self._measured[1]

    def after(self, effort: float) -> Forecast:
        steps, error = self.study.steps, self.measured.values[ENERGY].error
        return Forecast(self.grid, error * math.sqrt(steps / (steps + effort / self.move_cost)))

    @property
    def may_be_cured(self) -> bool:
        """Whether it is untrusted, and only for reasons that more steps might remove."""
        result = self.measured.result
        return not result.trusted and WarningKind.OTHER not in map(kind_of, result.warnings)


class Continuum:
    warm, warmup_spent = True, 0.0

    def __init__(self, job: Job, resources: Resources) -> None:
        self.job, self.resources, self.seconds = job, resources, 0.0
        self.parts: list[Part] = []  # in the order of ``grids``
        self.turn, self.goal = 0, 0  # the part whose turn it is, and its steps at the end of that

    @cached_property
    def lattices(self) -> Lattices:
        return Lattices(self.job.gas, self.job.numbers)

    @cached_property
    def _plan(self) -> dict[Grid, bool]:
        """Whether each grid is solved exactly. In free space the narrower box comes first."""
        grids = [*filter(None, [self.lattices.narrower]), *self.lattices.grids]
        plan = {grid: is_solvable(on_lattice(self.job, grid)) for grid in grids}
        if not is_trapped_trimer(on_lattice(self.job, grids[0])):
            return plan
        # Its solver has no error in the centre of mass, so one fit cannot hold walkers too.
        solved = dict.fromkeys(filter(plan.get, grids), True)
        return solved if len(solved) >= FEWEST_LATTICES else dict.fromkeys(grids, False)

    @property
    def grids(self) -> list[Grid]:
        return list(self._plan)

    @property
    def _needed(self) -> int:
        return FEWEST_LATTICES + self.job.gas.in_free_space

    def _part(self, number: int) -> Part:
        grid = self.grids[number]
        job = on_lattice(self.job, grid)
        resources = self.resources._replace(stream=(*self.resources.stream, number))
        return Part(grid, Solved(job) if self._plan[grid] else study_of(job, resources))

    @property
    def steps(self) -> int:
        return sum(part.steps for part in self.parts)

    def check_size(self) -> None:
        finest = self.grids[self._needed - 1]
        if finest.sites > MOST_SITES[len(finest.shape)]:
            raise InputError(
                f"This gas needs a lattice of {finest.name} sites, to resolve "
                "its shortest length and to hold its longest. Bring scattering_length, the masses "
                "and box or trap closer in scale, or lower particles."
            )
        self._part(self._needed - 1).study.check_size()

    def chain_bytes(self) -> list[int]:
        return [sum(self._part(number).study.chain_bytes()) for number in range(self._needed)]

    def compile(self) -> None:
        """Each lattice compiles as it is opened."""

    def follow(self, saved: Tree) -> None:
        """No warm-up is shortened."""

    def advance(self, steps: int) -> int:
        if not self.parts or self.parts[self.turn].study.steps >= self.goal:
            if not self._next_turn():
                return 0
            steps = 1  # the runtime has yet to learn this lattice's pace
        part = self.parts[self.turn]
        if part.study.warm:
            return part.study.advance(min(steps, self.goal - part.study.steps))
        taken = part.study.advance(steps)
        part.warmup_steps += taken
        self.goal = math.ceil(FIRST_TURN * part.warmup_steps)
        return taken

    def _next_turn(self) -> bool:
        for part in self.parts:
            if not part.first_trusted and part.measured.result.trusted:
                part.first_trusted = part.study.steps
        if (chosen := self._choice()) is None:
            return False
        if chosen == len(self.parts):
            self.parts.append(self._part(chosen))
        part = self.parts[chosen]
        more = (GROWTH - 1) * part.study.steps
        if part.first_trusted:
            more = TURN_SHARE * self._spent / part.move_cost
        self.turn, self.goal = chosen, part.study.steps + max(round(more), 1)
        return True

    @property
    def _spent(self) -> float:
        return sum(part.cost for part in self.parts)

    def _choice(self) -> int | None:
        """The part to go on with, or their number for a new one. None once nothing would help."""
        parts, spent = self.parts, self._spent
        for number, part in enumerate(parts):
            warmup = part.warmup_steps * part.move_cost
            patient = part.cost < max(PATIENCE * (spent - part.cost), PATIENCE_WARMUPS * warmup)
            if part.may_be_cured and patient:
                return number
        if len(parts) < self._needed:
            return len(parts)
        limit = self._limit()
        sampled = [number for number, part in enumerate(parts) if not part.measured.is_exact]
        if sampled and not limit.result(self.job, 0).trusted:
            doubted = [number for number in sampled if parts[number].may_be_cured]
            return min(doubted or sampled, key=lambda number: parts[number].cost)
        present = limit.error
        if present < NEGLIGIBLE * self.lattices.energy_scale:
            return None
        # The budget is not known here, so the plan is for as long again.
        errors = {
            number: limit.error_with(parts[number].after(spent))
            for number in sampled
            if parts[number].measured.result.trusted
        }
        if new := self._forecast(spent, must=not errors):
            errors[len(parts)] = limit.error_with(new)
        best = min(errors, key=errors.__getitem__, default=None)
        return best if sampled or (errors and errors[len(parts)] < WORTHWHILE * present) else None

    def _forecast(self, effort: float, must: bool) -> Forecast | None:
        """For the next finer lattice, if this effort would make it trusted, or it ``must`` be."""
        last = self.parts[-1]
        if len(self.parts) == len(self.grids) or not last.measured.result.trusted:
            return None
        new = self._part(len(self.parts))
        try:
            with cluster.refusing_together():
                new.study.check_size()
        except InputError:
            return None
        if last.measured.is_exact:
            error = FIRST_ERROR * self.lattices.energy_scale
            return Forecast(new.grid, 0.0 if isinstance(new.study, ClosedForm) else error)
        # A finer lattice needs as long a time, and has more vertices in it.
        moves = (effort - new.cost) / new.move_cost - last.warmup_steps
        moves *= new.grid.spacing / last.grid.spacing
        if moves < last.first_trusted and not must:
            return None
        share = last.study.steps / max(moves, last.first_trusted)
        return Forecast(new.grid, last.measured.values[ENERGY].error * math.sqrt(share))

    def _limit(self) -> Limit:
        measured = [part.measured for part in self.parts]
        narrower = measured.pop(0) if measured and self.job.gas.in_free_space else None
        return Limit(self.lattices, measured, narrower)

    def conclude(self, complete: bool) -> Result:
        return self._limit().result(self.job, self.steps)

    def save(self) -> Tree:
        parts = {
            str(number): {
                "warmup_steps": x.warmup_steps,
                "first_trusted": x.first_trusted,
                "study": x.study.save(),
            }
            for number, x in enumerate(self.parts)
        }
        return {"turn": self.turn, "goal": self.goal, "lattices": parts}

    def load(self, saved: Tree) -> None:
        self.turn, self.goal = saved["turn"], saved["goal"]
        self.parts = list(map(self._part, range(len(saved["lattices"]))))
        for number, part in enumerate(self.parts):
            own = saved["lattices"][str(number)]
            part.warmup_steps, part.first_trusted = own["warmup_steps"], own["first_trusted"]
            part.study.load(own["study"])
