"""Choose the projection time to report, and warn of what is left.

The biases of the population and of the trial state fall as exp(−gap × time). A time counts if
it outlasts the walkers' memory, and if the estimates have converged: those at half that time
agree with it and with all longer ones. What may remain goes into each observable's error.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.arrays import Floats
from jaxworm.base.warnings import RunWarning, WarningKind, too_short
from jaxworm.projector import ancestry
from jaxworm.projector.projection import Projection, rare_event_size
from jaxworm.stats import Estimate, trust

ENERGY = "ground_energy"
SIGN_LOST_AT_ONCE = RunWarning(
    "The sign is lost within the shortest projection time, and the energy is a rough guess. "
    "Run a hundred times as long, or raise walkers.",
    WarningKind.SIGN,
)
FEW_PAIRS = " for its profiles: few walkers have overlapped, as happens with many particles."


class Verdict(NamedTuple):
    estimates: dict[str, Estimate]
    systematic: dict[str, Floats]  # the part of each error that more steps at this time leave
    warnings: list[str]
    chosen: Projection
    usable: Sequence[Projection]
    memory_time: float


def _is_usable(projection: Projection) -> bool:
    enough = projection.histories >= thresholds.FEWEST_HISTORIES
    return enough and projection.scatter < thresholds.MAX_SCATTER and projection.sign_is_resolved


def blocks_needed(chains: int) -> int:
    """Of each population, until the second projection time can be trusted."""
    return 2 * (ancestry.HISTORY - 1 + math.ceil(thresholds.ENOUGH_HISTORIES / chains))


def judge(projections: Sequence[Projection]) -> Verdict | None:
    """None while no projection has an estimate."""
    begun = projections and projections[0].histories >= thresholds.FEWEST_HISTORIES
    if not (begun and projections[0].sign_is_resolved):
        return None
    usable = [projections[0], *takewhile(_is_usable, projections[1:])]
    if usable[0].matrix_elements:
        usable = list(takewhile(lambda each: each.matrix_elements, usable))
    memory = max(projection.memory_time for projection in projections if projection.histories)
    sampled = [x for x in usable if x.histories >= thresholds.ENOUGH_HISTORIES] or usable[:1]
    wanted = thresholds.SIGNED_MEMORY_TIMES if usable[0].form.basis else thresholds.MEMORY_TIMES
    least = thresholds.FEWEST_MEMORY_TIMES
    candidates = [x for x in sampled[1:] if x.time >= wanted * memory]
    candidates = candidates or [x for x in sampled[1:][-1:] if x.time >= least * memory]
    chosen = next((x for x in candidates if not _still_moving(usable, x.depth)), None)
    warnings: list[str] = []
    if chosen is None:
        chosen = sampled[-1]
        moving = _still_moving(usable, chosen.depth) if candidates else ""
        warnings.append(_not_projected(projections, chosen, memory, moving))
    elif usable[0].has_lost_a_state:
        warnings.append(_state_lost(chosen.walkers))
    warnings += _series_warnings(chosen)
    if (mixed := chosen.matrix_elements) and mixed.pairs < thresholds.FEWEST_PAIRS:
        factor = thresholds.FEWEST_PAIRS / mixed.pairs
        warnings.append(too_short(FEW_PAIRS, 2 * factor))

    estimates, systematic = {}, {}
    shorter = usable[max(chosen.depth - 1, 0)]
    # The share of the bias at the shorter time that is left at the chosen one.
    left = math.exp(-max(shorter.time / memory, least / 2)) if memory else 0.0
    for name, found in chosen.estimates.items():
        change = found.mean - shorter.estimates.get(name, found).mean
        # The noise may hide as much of the change.
        rest = np.hypot(change, found.error) * left / (1 - left)
        estimates[name] = Estimate(found.mean, np.hypot(found.error, rest), found.tau)
        systematic[name] = np.hypot(rest, chosen.observables[name].floor)
    return Verdict(estimates, systematic, warnings, chosen, usable, memory)


def _still_moving(usable: Sequence[Projection], depth: int) -> str:
    """The name of an observable that has not converged by the projection before this one."""
    for name, early in usable[depth - 1].estimates.items():
        for projection in usable[depth:]:
            late = projection.estimates[name]
            # Few histories know their own error poorly.
            limit = thresholds.MAX_PLATEAU_ERRORS**2 + 2 * math.log(np.size(late.mean))
            limit *= 1 + 2 * thresholds.STUDENT_ARRAY / projection.histories
            noise = np.maximum(early.error, late.error) + 1e-12
            if np.any((late.mean - early.mean) ** 2 > limit * noise**2):
                return name
    return ""


def _not_projected(
    projections: Sequence[Projection], reached: Projection, memory: float, moving: str
) -> RunWarning:
    """Why no projection time counts, and what stands in the way of a longer one."""
    needed = thresholds.FEWEST_MEMORY_TIMES * memory
    if moving:
        problem = f"{moving} has not converged by the projection time {reached.time:.3g}"
    elif needed > reached.time:
        problem = (
            f"the walkers keep their state for a time of {memory:.3g} or more, which a "
            f"projection time of {reached.time:.3g} does not outlast"
        )
    else:
        problem = "there is no second projection time to compare with"
    factor = 2 ** math.ceil(math.log2(max(2 * needed / reached.time, 2)))
    longer = projections[reached.depth + 1] if reached.depth + 1 < len(projections) else None
    if longer is not None and longer.histories >= thresholds.ENOUGH_HISTORIES:
        if longer.scatter < thresholds.MAX_SCATTER:
            text = f"The sign is lost too early: {problem}. Run much longer, or raise walkers."
            return RunWarning(text, WarningKind.SIGN)
        advice = f"Raise walkers to {2 * factor * reached.walkers} or more."
        return RunWarning(f"The population is too small: {problem}. {advice}")
    factor *= math.ceil(max(thresholds.ENOUGH_HISTORIES / reached.histories, 1))
    return too_short(f": {problem}.", factor)


def _state_lost(walkers: int) -> RunWarning:
    return RunWarning(
        "The population is too small: a state of nearly the same energy died out, perhaps by "
        f"chance, and may be the lower one. Raise walkers to {max(8 * walkers, 2048)} or more."
    )


def _series_warnings(projection: Projection) -> Iterator[str]:
    """Not of a value whose error is mostly an allowance, for rounding or for rare events."""
    for name, (series, floor) in projection.observables.items():
        estimate = series.estimate()
        worst = np.argmax(estimate.error)
        if np.ravel(estimate.error)[worst] > floor and not rare_event_size(series).ravel()[worst]:
            yield from trust.series_warnings(name, series, 0.0, taus=(thresholds.FEWEST_TAUS, 0))
