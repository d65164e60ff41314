"""The geometry of a model's lattice, as tables over its sites in C order.

Direction 2a is a step up axis a, and 2a + 1 a step down it. A periodic axis of length 2 joins
its two sites by two distinct links.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxworm.model import Model


class Links(NamedTuple):
    """Each array is [site, direction]."""

    exists: NDArray[np.bool_]  # false at a wall
    neighbour: NDArray[np.int32]
    wraps: NDArray[np.bool_]  # whether the link joins the two ends of its axis
    colour: NDArray[np.int32]  # 0 to 8: the same at both ends, and unique at each site


def links(model: Model) -> Links:
    index = np.arange(model.sites, dtype=np.int32).reshape(model.shape)
    columns = []
    for axis, (length, x) in enumerate(zip(model.shape, coordinates(model).T, strict=True)):
        for step in (1, -1):
            lower_end = x if step == 1 else (x - 1) % length
            wraps = lower_end == length - 1
            # Two colours alternate along an axis; the link that closes an odd ring needs a third.
            colour = 3 * axis + np.where(wraps, 2, lower_end % 2)
            exists = ~(wraps & (axis in model.open_axes))
            columns.append((exists, np.roll(index, -step, axis).ravel(), wraps, colour))
    exists, neighbour, wraps, colour = (np.stack(c, axis=1) for c in zip(*columns, strict=True))
    return Links(exists, neighbour, wraps, colour.astype(np.int32))


def coordinates(model: Model) -> NDArray[np.int32]:
    """[site, axis]."""
    return np.indices(model.shape, dtype=np.int32).reshape(model.dimension, -1).T


def site_energies(model: Model) -> NDArray[np.float64]:
    """2dt + V as [species, site]: what a lone particle costs, at a wall too."""
    return 2 * model.dimension * np.array(model.hopping)[:, None] + model.site_potential()


def species_pairs(model: Model) -> list[tuple[int, int]]:
    return [(0, 0), (0, 1), (1, 1)] if model.species == 2 else [(0, 0)]
