"""Random small systems, and random guides for them in the twin's form."""

import math

import numpy as np
from hypothesis import strategies as st

import jaxworm as jw
from jaxworm_reference.guided_walkers import Guide

SHAPES = [(2,), (3,), (5,), (6,), (2, 2), (3, 2), (3, 3), (2, 2, 2), (3, 2, 2)]


@st.composite
def systems(draw, shapes=SHAPES, numbers=None, potential=None):
    """A model, particle numbers with which something can hop, and a random generator."""
    shape = draw(st.sampled_from(shapes))
    sites, random = math.prod(shape), np.random.default_rng(draw(st.integers(0, 2**32)))
    if numbers is None:
        some = st.lists(st.integers(0, min(sites, 3)), min_size=1, max_size=2)
        numbers = tuple(draw(some.filter(lambda ns: any(0 < n < sites for n in ns))))
    uneven = draw(st.booleans()) if potential is None else potential
    edges = st.sampled_from(["periodic"] if potential is False else ["periodic", "open"])
    model = jw.Model(
        shape,
        mass=random.uniform(0.3, 3, len(numbers)),
        U=random.uniform(-4, 4) * (len(numbers) - 1),
        boundary=[draw(edges) for _ in shape],
        potential=random.uniform(-2, 2, (len(numbers), *shape)) if uneven else None,
    )
    return model, numbers, random


def random_guide(model, random):
    """The twin's guide, and its two tables: u[kind of pair, steps along each axis], and g."""
    u = random.normal(0, 0.4, (3, *model.shape))
    g = random.normal(0, 0.4 * (not model.uniform), (model.species, model.sites))

    def pair(first, second):
        steps = np.abs(np.diff(np.unravel_index([first[1], second[1]], model.shape))[:, 0])
        around = np.where(np.array(model.boundary) == "open", steps, model.shape - steps)
        return u[first[0] + second[0], *np.minimum(steps, around)]

    return Guide(pair, g.__getitem__), u[: 2 * model.species - 1], g


def random_walker(model, numbers, random):
    chosen = (random.choice(model.sites, n, replace=False).tolist() for n in numbers)
    return tuple((species, site) for species, sites in enumerate(chosen) for site in sites)
