"""What all studies share: several simulations, and whose turn it is."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Tree
from jaxworm.base.layout import Layout
from jaxworm.base.warnings import RunWarning, WarningKind
from jaxworm.job import Job
from jaxworm.physics import Windows
from jaxworm.result import Result
from jaxworm.sampling.study import Resources
from jaxworm.stats import Estimate, Series, trust
from jaxworm.worm.analysis.observables import Averages
from jaxworm.worm.driver.memory import chain_bytes, check_memory
from jaxworm.worm.driver.simulation import FIRST_BIN, Simulation
from jaxworm.worm.driver.tuning import choose_cutoff
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.studies import format_1
from jaxworm.worm.studies.analysed import NOT_BEGUN, Analysed

REPLAN_GROWTH = 1.3  # the shares are revised whenever the steps have grown by this factor
MAX_TURN = 2**23  # steps per chain


def ensemble_of(job: Job, beta: float, windows: Windows | None = None) -> Ensemble:
    """The job's ensemble at this β, with its first time step; or that of other particle numbers."""
    h, windows = job.hamiltonian, windows or job.windows
    mu, cutoff = job.mu or (0.0,) * len(h.species), choose_cutoff(h, beta, windows)
    epsilon = job.epsilon[0] if job.epsilon else None
    return Ensemble(h, beta, windows, mu, cutoff, epsilon, job.observables, job.tempering)


@dataclass
class Plan:
    """All that a study has decided so far. Simulations take turns, and are known by name."""

    shares: dict[str, float] = field(default_factory=dict)  # of the steps
    replan_at: int = 0  # the study's steps at which the shares are revised
    turn: str | None = None
    turn_ends: int = 0  # that simulation's steps
    betas: list[float] = field(default_factory=list)  # of a ladder's climbs
    centres: dict[str, list[float]] = field(default_factory=dict)  # the μ of its fits of R(μ)


PLAN = Layout("shares replan_at turn turn_ends betas centres")


class WormStudy(ABC):
    """A ``Study`` that shares its steps among the simulations of several ensembles."""

    def __init__(self, job: Job, resources: Resources) -> None:
        self.job, self.resources, self.plan = job, resources, Plan()
        self.simulations: dict[str, Simulation] = {}
        self.seconds = self.warmup_spent = 0.0
        self._active: Simulation | None = None
        self._analysed: dict[str, Analysed] = {}

    @abstractmethod
    def ensembles(self) -> dict[str, Ensemble]:
        """The ensembles of the plan, by name. It may only grow."""

    @abstractmethod
    def revise(self) -> dict[str, float]:
        """Change the plan if need be, and return each simulation's share of the steps."""

    @property
    def steps(self) -> int:
        return sum(simulation.steps for simulation in self.simulations.values())

    def current(self) -> Simulation:
        """The simulation that runs next."""
        plan = self.plan
        if plan.turn is None or self.simulations[plan.turn].steps >= plan.turn_ends:
            plan.turn = self._next_turn()
        return self.simulations[plan.turn]

    @property
    def warm(self) -> bool:
        return self.current().warm

    def check_size(self) -> None:
        check_memory(list(self.ensembles().values()), self.resources)

    def chain_bytes(self) -> list[int]:
        return [chain_bytes(ensemble) for ensemble in self.ensembles().values()]

    def compile(self) -> None:
        self.current().compile()

    def advance(self, steps: int) -> int:
        simulation = self.current()
        if self._active not in (None, simulation):
            self._active.chains.rest(self._active.kernel, briefly=True)
        self._active = simulation
        before, left = simulation.chains.step, self.plan.turn_ends - simulation.steps
        simulation.advance(min(steps, left) if simulation.warm else steps)
        return (simulation.chains.step - before) * simulation.chains.count

    def _open_simulations(self) -> None:
        for name, ensemble in self.ensembles().items():
            if name not in self.simulations:
                stream = (*self.resources.stream, *name.encode())
                resources = self.resources._replace(stream=stream)
                self.simulations[name] = Simulation(ensemble, resources)

    def _next_turn(self) -> str:
        """First each new simulation, and then the one that is furthest behind its share."""
        plan, chains = self.plan, self.resources.chains
        waiting = self._waiting()
        if not waiting and self.steps >= plan.replan_at:
            plan.shares, plan.replan_at = self.revise(), int(REPLAN_GROWTH * self.steps)
            for name in self.simulations.keys() - plan.shares.keys():
                self.simulations[name].chains.rest(self.simulations[name].kernel)
            waiting = self._waiting()
        if waiting:
            name, plan.replan_at = waiting[0], 0
        else:
            shares = {name: share for name, share in plan.shares.items() if share}
            behind = min(shares, key=lambda name: self.simulations[name].steps / shares[name])
            name = next(filter(self._needs_bins, shares), behind)
        done = self.simulations[name].steps
        turn = np.clip(done // 4, chains * thresholds.MIN_BINS * FIRST_BIN, chains * MAX_TURN)
        plan.turn_ends = done + int(turn)
        return name

    def _waiting(self) -> list[str]:
        """The simulations of the plan that are still without an error to go by."""
        self._open_simulations()
        bins = {name: simulation.bins for name, simulation in self.simulations.items()}
        return [n for n, x in bins.items() if x.steps < thresholds.MIN_BINS * x.first_length]

    def _needs_bins(self, name: str) -> bool:
        """With few bins τ is often overestimated, and a few more are cheap."""
        bins = self.simulations[name].bins
        few = bins.steps < 4 * thresholds.MIN_BINS * bins.first_length
        return few and bool(self.warnings(name))

    def analysed(self, name: str) -> Analysed:
        simulation, known = self.simulations[name], self._analysed.get(name)
        if known is None or known.steps != simulation.steps:
            known = self._analysed[name] = Analysed(name, simulation)
        return known

    def averages(self, name: str) -> Averages | None:
        return self.analysed(name).averages if name in self.simulations else None

    def warnings(self, name: str) -> list[RunWarning]:
        return self.analysed(name).warnings if name in self.simulations else [NOT_BEGUN]

    def result(
        self, found: dict[str, Estimate], warnings: Sequence[str], notes: Iterable[str], **more: Any
    ) -> Result:
        return Result(self.job, found, self.steps, trust.condensed(warnings), tuple(notes), **more)

    def tempering_notes(self, names: Iterable[str]) -> list[str]:
        """A note if any of these simulations is tempered, with the reason."""
        tempered = [x for name in names if (x := self.simulations.get(name)) and x.path]
        if not tempered:
            return []
        reason = f"for {tempered[-1].freezing_cause or 'chains that did not settle without it'}"
        reason = "as asked" if self.job.tempering == "on" else reason
        return [f"Tempering is on, {reason}."]

    def shares_for(self, target: Series, names: list[str]) -> dict[str, float]:
        """The shares that make the error of ``target`` least: σ√steps for each.

        One that adds little still needs enough steps for its own error to be sound.
        """
        variances = target.variances()
        steps = np.array([self.simulations[name].steps for name in names])
        shares = np.sqrt(np.array([variances.get(name, (0.0,))[0] for name in names]) * steps)
        least = 0.1 / len(names)
        shares = np.maximum(shares / shares.sum(), least) if shares.any() else np.ones(len(names))
        for index, name in enumerate(names):
            if any(warning.kind is WarningKind.TOO_SHORT for warning in self.warnings(name)):
                shares[index] = max(shares[index], min(2 * steps[index] / steps.sum(), 0.5))
        return dict(zip(names, (shares / shares.sum()).tolist(), strict=True))

    def follow(self, saved: Tree) -> None:  # noqa: B027
        """No clock has shortened a worm's warm-up."""

    def save(self) -> Tree:
        simulations = {name: simulation.save() for name, simulation in self.simulations.items()}
        return {"plan": deepcopy(PLAN.save(self.plan)), "simulations": simulations}

    def load(self, saved: Tree) -> None:
        saved = format_1.migrated(saved)
        self.plan = Plan(**PLAN.fields(saved["plan"]))
        self._open_simulations()
        for name, state in saved["simulations"].items():
            simulation = self.simulations[name]
            simulation.load(format_1.with_geometry(state, simulation.ensemble))
        self.simulations = {name: self.simulations[name] for name in saved["simulations"]}
