"""Choose the projection time to report, and say what is left to doubt.

Both the bias of the population and that of the guide fall as exp(−gap × time). A time counts if
it is several times as long as the walkers' memory, and if the estimates have levelled off: those
at half that time agree with it and with all longer ones. What may remain goes into the error.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxworm.base import thresholds
from jaxworm.projector import lineage
from jaxworm.projector.levels import Projection, rare_event_size
from jaxworm.stats import trust
from jaxworm.stats.autocorrelation import Floats
from jaxworm.stats.doubts import Doubt, Kind, too_short
from jaxworm.stats.estimate import Estimate

ENERGY = "ground_energy"
SIGN_LOST_AT_ONCE = Doubt(
    "The sign is lost within the shortest projection time, and the energy is a rough guess. "
    "Run a hundred times as long, or raise walkers.",
    Kind.SIGN,
)


class Verdict(NamedTuple):
    estimates: dict[str, Estimate]
    systematic: dict[str, Floats]  # the part of each error that more steps at this time leave
    doubts: list[str]
    chosen: Projection
    usable: Sequence[Projection]
    memory_time: float


def _is_usable(level: Projection) -> bool:
    return (
        level.windows >= thresholds.FEWEST_WINDOWS
        and level.scatter < thresholds.MAX_SCATTER
        and level.sign_is_resolved
    )


def stages_needed(chains: int) -> int:
    """Of each population, until the second projection time can be trusted."""
    return 2 * (lineage.WINDOW - 1 + math.ceil(thresholds.ENOUGH_WINDOWS / chains))


def judge(levels: Sequence[Projection]) -> Verdict | None:
    """None while no level has an estimate."""
    if (
        not levels
        or levels[0].windows < thresholds.FEWEST_WINDOWS
        or not levels[0].sign_is_resolved
    ):
        return None
    count = next((i for i, level in enumerate(levels) if i and not _is_usable(level)), len(levels))
    usable = levels[:count]
    memory = max(level.memory_time for level in levels if level.windows)
    ripe = [level for level in usable if level.windows >= thresholds.ENOUGH_WINDOWS] or usable[:1]
    candidates = [level for level in ripe[1:] if level.time >= thresholds.MEMORY_TIMES * memory]
    chosen = next((x for x in candidates if not _still_moving(usable, x.depth)), None)
    doubts: list[str] = []
    if chosen is None:
        chosen = ripe[-1]
        moving = _still_moving(usable, chosen.depth) if candidates else ""
        doubts.append(_not_projected(levels, chosen, memory, moving))
    doubts += _series_doubts(chosen)

    estimates, systematic = {}, {}
    shorter = usable[max(chosen.depth - 1, 0)]
    # The share of the bias at the shorter time that is left at the chosen one.
    left = min(math.exp(-shorter.time / memory), 0.5) if memory else 0.0
    for name, found in chosen.estimates.items():
        rest = np.abs(found.mean - shorter.estimates[name].mean) * left / (1 - left)
        estimates[name] = Estimate(found.mean, np.hypot(found.error, rest), found.tau)
        systematic[name] = np.hypot(rest, chosen.observables[name].floor)
    return Verdict(estimates, systematic, doubts, chosen, usable, memory)


def _still_moving(usable: Sequence[Projection], depth: int) -> str:
    """The name of an observable that has not levelled off by the level before this one."""
    for name, early in usable[depth - 1].estimates.items():
        for level in usable[depth:]:
            late = level.estimates[name]
            # Few windows know their own error poorly.
            limit = (thresholds.MAX_PLATEAU_ERRORS**2 + 2 * math.log(np.size(late.mean))) * (
                1 + 2 * thresholds.STUDENT_ARRAY / level.windows
            )
            noise = np.maximum(early.error, late.error) + 1e-12
            if np.any((late.mean - early.mean) ** 2 > limit * noise**2):
                return name
    return ""


def _not_projected(
    levels: Sequence[Projection], reached: Projection, memory: float, moving: str
) -> Doubt:
    """Why no projection time counts, and what stands in the way of a longer one."""
    if moving:
        problem = f"{moving} has not levelled off by the projection time {reached.time:.3g}"
    elif thresholds.MEMORY_TIMES * memory > reached.time:
        problem = (
            f"the walkers keep their state for a time of {memory:.3g} or more, which a "
            f"projection time of {reached.time:.3g} does not outlast"
        )
    else:
        problem = "there is no second projection time to compare with"
    factor = 2 ** math.ceil(math.log2(max(thresholds.MEMORY_TIMES * memory / reached.time, 2)))
    longer = levels[reached.depth + 1] if reached.depth + 1 < len(levels) else None
    if longer is not None and longer.windows >= thresholds.ENOUGH_WINDOWS:
        if longer.scatter < thresholds.MAX_SCATTER:
            text = f"The sign is lost too early: {problem}. Run much longer, or raise walkers."
            return Doubt(text, Kind.SIGN)
        walkers = 2 * factor * reached.walkers
        return Doubt(f"The population is too small: {problem}. Raise walkers to {walkers} or more.")
    factor *= math.ceil(thresholds.ENOUGH_WINDOWS / min(reached.windows, thresholds.ENOUGH_WINDOWS))
    return too_short(f": {problem}.", factor)


def _series_doubts(level: Projection) -> Iterator[str]:
    """Not of a value whose error is mostly an allowance, for rounding or for rare events."""
    for name, (series, floor) in level.observables.items():
        estimate = series.estimate()
        worst = np.argmax(estimate.error)
        if np.ravel(estimate.error)[worst] > floor and not rare_event_size(series).ravel()[worst]:
            yield from trust.series_doubts(name, series, 0.0, taus=(thresholds.FEWEST_TAUS, 0))
