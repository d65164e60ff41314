"""Nested dictionaries in HDF5: a dict is a group, an array a dataset, anything else JSON text.

No string has a variable length, because HDF5 keeps those in a heap that has no checksum, and can
hang or crash on a damaged one.
"""

from __future__ import annotations

import json
import zlib
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import numpy as np

if TYPE_CHECKING:
    import h5py

_COMPRESS_FROM_BYTES = 2**14
_CHUNK_BYTES = 2**20


class Json(dict[str, object]):
    """A dict that is stored as one JSON text instead of a group."""


def _number(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a {type(value).__name__} cannot be stored as JSON")


def _link(key: str) -> str:
    """HDF5 gives a meaning to slashes, and to the names "" and "."."""
    return {"": "%", ".": "%2E"}.get(key) or quote(key, safe=" ,=+()")


def _key(link: str) -> str:
    return "" if link == "%" else unquote(link)


def _chunks(array: np.ndarray) -> tuple[int, ...]:
    """Blocks that are contiguous in memory. h5py's own guess cuts across rows, which is slow."""
    room, lengths = _CHUNK_BYTES // array.itemsize, []
    for length in reversed(array.shape):
        lengths.append(max(1, min(length, room)))
        room //= length
    return tuple(reversed(lengths))


def _fold(checksum: int, array: np.ndarray) -> int:
    checksum = zlib.crc32(f"{array.dtype.str}{array.shape}".encode(), checksum)
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, checksum)


def store(group: h5py.Group, key: str, value: object, checksum: int = 0) -> int:
    """Write ``value`` under ``key``, and return the running CRC-32 of names and contents."""
    if not isinstance(key, str):
        raise TypeError(f"the key {key!r} is not a string")
    link = _link(key)
    checksum = zlib.crc32(link.encode(), checksum)
    if isinstance(value, dict) and not isinstance(value, Json):
        inner = group.create_group(link, track_order=True)
        for name, entry in value.items():
            checksum = store(inner, name, entry, checksum)
        return zlib.crc32(b"/", checksum)
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        array = np.asarray(value)
        if array.dtype.kind not in "biufc" and not array.dtype.names:
            raise TypeError(f"{key} is an array of {array.dtype}, not of numbers")
    else:
        array = np.array(json.dumps(value, default=_number).encode())
    if array.dtype.kind in "biu" and array.nbytes >= _COMPRESS_FROM_BYTES:
        options = {"chunks": _chunks(array), "compression": "lzf", "fletcher32": True}
        group.create_dataset(link, data=array, **options)
    else:
        group.create_dataset(link, data=array)
    return _fold(checksum, array)


def fetch(group: h5py.Group, link: str, checksum: int = 0) -> tuple[Any, int]:
    """What ``store`` wrote, and the checksum of what was read."""
    import h5py

    node = group[link]
    checksum = zlib.crc32(link.encode(), checksum)
    if isinstance(node, h5py.Group):
        values = {}
        for name in node:
            values[_key(name)], checksum = fetch(node, name, checksum)
        return values, zlib.crc32(b"/", checksum)
    array = node[...]
    value = json.loads(array.item()) if array.dtype.kind == "S" else array
    return value, _fold(checksum, array)
