"""Pass nested dicts of arrays between the processes of a cluster.

They travel as bytes, because JAX would round a float64 to 32 bits, and in frames of a bounded
size, so that the transfer takes little memory whatever their own size.
"""

import functools
import json
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxworm.base.arrays import Tree

FIRST_FRAME = 2**12  # bytes from each process; most descriptions fit
ALL_FRAMES = 2**22  # bytes from all processes together, at most, in one round


class Broken(RuntimeError):
    """The processes of a cluster cannot reach each other."""


def exchange(own: Tree, receive: bool) -> list[Tree]:
    """Every process's tree in the order of rank, or nothing unless this one is to ``receive``."""
    sources: list[np.ndarray] = []

    def describe(leaf: np.ndarray | np.generic) -> object:
        if isinstance(leaf, np.generic):
            return leaf.item()
        sources.append(np.asarray(leaf))
        return {"": [sources[-1].dtype.str, leaf.shape]}

    text = json.dumps(own, default=describe).encode()
    descriptions, sizes = _introduce(text, sum(array.nbytes for array in sources))
    trees, targets = [], [list[np.ndarray]() for _ in sizes]
    for rank, description in enumerate(descriptions if receive else ()):
        mine = rank == jax.process_index()
        trees.append(own if mine else _allocated(description, targets[rank]))
    _transfer(sources, targets, max(sizes))
    return trees


def _introduce(text: bytes, size: int) -> tuple[list[bytes], list[int]]:
    """Every process's description of its tree, and the bytes of its arrays."""
    head = np.array([len(text), size], np.uint64).tobytes()
    frames = _all_gather(np.frombuffer((head + text)[:FIRST_FRAME], np.uint8), FIRST_FRAME)
    lengths, sizes = frames[:, : len(head)].copy().view(np.uint64).T.tolist()
    room = FIRST_FRAME - len(head)
    rests = [[np.empty(max(length - room, 0), np.uint8)] for length in lengths]
    _transfer([np.frombuffer(text[room:], np.uint8)], rests, max(lengths) - room)
    starts = (frame[len(head) :][:length] for frame, length in zip(frames, lengths, strict=True))
    return [a.tobytes() + b.tobytes() for a, (b,) in zip(starts, rests, strict=True)], sizes


def _allocated(description: bytes, arrays: list[np.ndarray]) -> Tree:
    """The tree that was described. Its arrays, still empty, are also added to ``arrays``."""

    def allocate(node: Tree) -> Tree | np.ndarray:
        if list(node) != [""]:
            return node
        arrays.append(np.empty(node[""][1], node[""][0]))
        return arrays[-1]

    return json.loads(description, object_hook=allocate)


def _transfer(own: Sequence[np.ndarray], targets: Sequence[list[np.ndarray]], longest: int) -> None:
    """Fill the arrays in ``targets`` from those of each process, as far as there are any."""
    if longest <= 0:
        return
    # Powers of two keep the number of compilations small.
    largest = ALL_FRAMES >> (len(targets) - 1).bit_length()
    frame = max(FIRST_FRAME, min(1 << (longest - 1).bit_length(), largest))
    sending, receiving = _cut(own, frame), [_cut(arrays, frame) for arrays in targets]
    for _ in range(0, longest, frame):
        frames = _all_gather(np.concatenate([np.empty(0, np.uint8), *next(sending)]), frame)
        for received, pieces in zip(frames, receiving, strict=True):
            for piece in next(pieces):
                piece[:], received = received[: len(piece)], received[len(piece) :]


def _cut(arrays: Sequence[np.ndarray], frame: int) -> Iterator[list[np.ndarray]]:
    """Views of the arrays' bytes, as many as make up each frame, and then none for ever."""
    pieces, room = list[np.ndarray](), frame
    for array in arrays:
        rest = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        while len(rest) >= room:
            yield [*pieces, rest[:room]]
            pieces, rest, room = [], rest[room:], frame
        pieces.append(rest)
        room -= len(rest)
    while True:
        yield pieces
        pieces = []


@functools.cache
def _collective() -> tuple[NamedSharding, Callable[[jax.Array], jax.Array]]:
    """Over one device of each process, since they may have different numbers of them."""
    one_each = {device.process_index: device for device in reversed(jax.devices())}
    mesh = Mesh(np.array([one_each[rank] for rank in sorted(one_each)]), ("process",))
    to_all = jax.jit(lambda frames: frames, out_shardings=NamedSharding(mesh, PartitionSpec()))
    return NamedSharding(mesh, PartitionSpec("process")), to_all


def _all_gather(own: np.ndarray, frame: int) -> np.ndarray:
    """[process, byte], padded to the frame."""
    sharding, to_all = _collective()
    (device,) = sharding.addressable_devices
    row = jax.device_put(np.pad(own, (0, frame - len(own)))[None], device)
    rows = jax.make_array_from_single_device_arrays((sharding.num_devices, frame), sharding, [row])
    try:
        return np.asarray(to_all(rows).addressable_data(0))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise Broken(
            f"another process of the cluster is lost ({str(error).splitlines()[0]}). "
            "A run with an output file can be resumed from its last checkpoint."
        ) from error
