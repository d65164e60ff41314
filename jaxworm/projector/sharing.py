"""Give every process of a cluster what each population has to say, in the order of the chains."""

import json
from collections.abc import Sequence

import jax
import numpy as np

from jaxworm.base.tree import Tree
from jaxworm.projector.interface import Arrays
from jaxworm.sampling import cluster


def of_all_chains(own: Sequence[Arrays]) -> list[Arrays]:
    """All populations must give the same names and shapes."""
    if cluster.size() == 1:
        return list(own)
    stacked = {name: np.stack([one[name] for one in own]) for name in own[0]} if own else {}
    return [
        dict(zip(part, row, strict=True))
        for part in cluster.gather(stacked)
        for row in zip(*part.values(), strict=True)
    ]


def trees_of_all_chains(own: Sequence[Tree]) -> list[Tree]:
    """For nested dicts of arrays and whole numbers, all of one structure."""
    if cluster.size() == 1:
        return list(own)
    # A process may have no population, so the leader tells the structure.
    numbers = iter(range(2**31))
    layout = jax.tree.map(lambda _: next(numbers), own[0]) if own else {}
    layout = json.loads(cluster.gather_one(json.dumps(layout))[0])
    flat = [{str(i): np.asarray(x) for i, x in enumerate(jax.tree.leaves(tree))} for tree in own]

    def rebuilt(leaves: Arrays) -> Tree:
        found = jax.tree.map(lambda i: leaves[str(i)], layout)
        return jax.tree.map(lambda x: x.item() if isinstance(x, np.integer) else np.array(x), found)

    return [rebuilt(leaves) for leaves in of_all_chains(flat)]
