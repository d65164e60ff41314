"""Draw the wait for a walker's next vertex.

Under an exact trial state the vertices would come at the rate at which free evolution lowers the
overlap, less the ground energy. That rate is high just after a vertex, and then falls. So the
overlap is computed at a few geometrically spaced knots, and the rate is fitted to it as a
polynomial in 1/(time + constant). The hazard is that, held constant between the edges of a finer
grid. The weight makes up for the difference exactly, so a poor fit costs variance and no more.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxworm.projector.paired.tables import Clock
from jaxworm.sampling import precise

EDGES, MAX_KNOTS, MOST_TERMS = 32, 6, 4


class Wait(NamedTuple):
    time: Array
    vertex: Array  # whether one ends the wait
    log_chance: Array  # of waiting this long, and of the vertex just then


def clock_times(longest: float, bandwidth: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A ``Clock``'s times, evenly spaced in s = log(1 + time/unit), and its ``fit``."""
    unit = 3 / bandwidth
    span = math.log1p(longest / unit)
    count = min(math.ceil(0.5 + 1.25 * span), MAX_KNOTS)
    terms = min(count, MOST_TERMS)
    knots, edges = (np.linspace(0, span, n + 1) for n in (count, EDGES))

    def integrals(s: np.ndarray) -> np.ndarray:
        """Of the powers of exp(−s) over time, between these places."""
        return np.diff([np.expm1(s), s, *(np.expm1(-n * s) for n in range(1, terms))][:terms])

    # One polynomial through many knots would swing between the first, so each edge has its own.
    fit, between = np.zeros((count + 1, EDGES)), integrals(knots)
    for edge, wanted in enumerate(integrals(edges).T):
        first = int(np.clip(round((edge + 0.5) * count / EDGES - terms / 2), 0, count - terms))
        near = slice(first, first + terms)
        fit[near, edge] = np.linalg.solve(between[:, near], wanted)
    return unit * np.expm1(knots), unit * np.expm1(edges), -np.diff(fit, axis=0)


def draw_wait(clock: Clock, log_overlaps: Array, shift: Array, left: Array, chance: Array) -> Wait:
    """``chance`` is uniform in (0, 1). No wait outlasts ``left``, or the last knot."""
    widths = jnp.diff(clock.edges)
    # A wait that seldom got past a node of the overlap would weigh all the more when it did.
    reached = lax.cummax(log_overlaps + shift * clock.knots, reverse=True)
    fall = (reached[0] - reached[1:]) @ clock.fit
    fall = jnp.where(jnp.isfinite(fall), fall, 0)
    # Without signs the rate is at least the binding energy. With them it can be anything.
    hazards = jnp.maximum(fall / widths, jnp.maximum(-shift, clock.least_binding) / 2)
    before = (hazards * widths) @ np.triu(np.ones((EDGES, EDGES), widths.dtype), 1)
    goal = -precise.log(chance)
    drawn = jnp.sum(jnp.clip((goal - before) / hazards, 0, widths))
    limit = jnp.minimum(left, clock.edges[-1])
    total = jnp.sum(hazards * jnp.clip(limit - clock.edges[:-1], 0, widths))
    vertex = goal < total
    hazard = hazards[jnp.sum(before[1:] <= goal)]
    time = jnp.where(vertex, jnp.minimum(drawn, limit), limit)
    return Wait(time, vertex, jnp.where(vertex, precise.log(hazard) - goal, -total))
