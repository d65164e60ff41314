"""Several processes that run one job together, joined by ``jax.distributed``.

Each runs its own chains, and all keep the same bins. The leader alone writes files and prints.
Every process must make the same calls in the same order.
"""

import contextlib
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

import jax
import numpy as np

from jaxworm.base.arrays import Tree
from jaxworm.base.literals import show
from jaxworm.errors import InputError
from jaxworm.sampling.exchange import exchange

Scalar = TypeVar("Scalar", bound=float | str)


def is_leader() -> bool:
    """Whether this process is the one that writes files and prints."""
    # The hosts of a TPU pod know their ranks without ``jax.distributed``.
    return jax.process_index() == 0


def size() -> int:
    """The number of processes."""
    return jax.process_count()


def own_chains(chains: int) -> range:
    """Rounded up, so that the leader has the first."""
    rank = jax.process_index()
    return range(-(-chains * rank // size()), -(-chains * (rank + 1) // size()))


def gather(own: Tree) -> list[Tree]:
    """Every process's tree, in the order of rank. Names and shapes may differ."""
    return [own] if size() == 1 else exchange(own, receive=True)


def gather_one(value: Scalar) -> list[Scalar]:
    """Every process's number or text, in the order of rank."""
    return [part["value"] for part in gather({"value": value})]


def gather_chains(own: Sequence[Tree]) -> list[Tree]:
    """The trees of all chains, in order. ``own`` has one for each chain of this process."""
    return [tree for part in gather({"chains": list(own)}) for tree in part["chains"]]


def collect(own: Sequence[Tree]) -> list[Tree]:
    """The same for a checkpoint: only the leader gets them, and no array is copied."""
    parts = [{"chains": own}] if size() == 1 else exchange({"chains": list(own)}, is_leader())
    return [tree for part in parts for tree in part["chains"]]


def end_to_end(trees: Sequence[Tree], name: str) -> np.ndarray:
    """Join the trees' arrays of this name, taking each out, so that few exist twice at a time."""
    lengths = [len(tree[name]) for tree in trees]
    joined = np.empty((sum(lengths), *trees[0][name].shape[1:]), trees[0][name].dtype)
    parts = np.split(joined, np.cumsum(lengths)[:-1])
    # From the end, since the leader's own come first, and are not freed.
    for tree, part in zip(trees[::-1], parts[::-1], strict=True):
        part[...] = tree.pop(name)
    return joined


def check_same(values: Mapping[str, object]) -> None:
    """Refuse in every process unless all have the same JSON values."""
    own = {
        name: [hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16], show(value)]
        for name, value in values.items()
    }
    first, *others = gather(own)
    for rank, other in enumerate(others, 1):
        for name in first | other:
            one, two = (part.get(name, ["", "none"]) for part in (first, other))
            if one[0] != two[0]:
                raise InputError(
                    f"{name} = {one[1]} in process 0, but {two[1]} in process {rank}. The "
                    "processes of a cluster share one job: give all the same, or start them apart."
                )


@contextlib.contextmanager
def refusing_together() -> Iterator[None]:
    """If one process refuses the job in this block, all do."""
    problem = ""
    try:
        yield
    except InputError as error:
        problem = str(error)
    if problem := next(filter(None, gather_one(problem)), ""):
        raise InputError(problem)
