"""The values that a scan runs through, from a table, a flag or Python."""

import math
import os
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from jaxworm.base.literals import from_text, jsonable, scalar, show
from jaxworm.errors import InputError
from jaxworm.keys import canonical
from jaxworm.keys.fields import validate
from jaxworm.keys.refusals import refusal
from jaxworm.keys.table import ALTERNATIVES, FILE_KEYS, SCAN_KEYS

MAX_POINTS = 10_000
Scanned = tuple[object, ...] | dict[str, object]  # a key's values, or these by their labels
_FEWER = f"Scan at most {MAX_POINTS} points at a time."


def _evenly_spaced(name: str, text: str) -> list[float]:
    parts = [x for x in map(scalar, text.split(":")) if not isinstance(x, str) and abs(x) < 1e18]
    numbers = len(parts) == 3 and text.count(":") == 2
    if not numbers or parts[2] != int(parts[2]) or not 2 <= parts[2] <= MAX_POINTS:
        fix = f"Give start:stop:count with a count from 2 to {MAX_POINTS}, as in -0.5:0.5:11."
        raise refusal(f"scan {name}", text, "is not a range", fix)
    # In decimal arithmetic 0:1:11 passes through 0.3, and not 0.30000000000000004.
    start, stop, count = (Decimal(repr(x)) for x in parts)
    return [float(start + (stop - start) * i / (count - 1)) for i in range(int(count))]


def _values(name: str, given: Any) -> tuple[object, ...]:
    if isinstance(given, str):
        is_range = ":" in given and name not in FILE_KEYS
        given = _evenly_spaced(name, given) if is_range else from_text(given)
    if isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0:
        if len(given[: MAX_POINTS + 1]) > MAX_POINTS:
            raise refusal(f"scan {name}", given, "has too many values", _FEWER)
    else:
        given = [given]
    if not len(given):
        raise refusal(f"scan {name}", [], "has no values", "Give at least one.")
    try:
        values = tuple(validate(name, value) for value in given)
    except InputError as error:
        raise InputError(f"scan: {error}") from None
    if len({repr(jsonable(value)) for value in values}) < len(values):
        fix = "Give each once, and write decimals with a point."
        raise refusal(f"scan {name}", jsonable(values), "repeats a value", fix)
    return values


def _labelled(name: str, given: object) -> Scanned:
    """By name, if they are given so or are files."""
    if not isinstance(given, Mapping):
        listed = from_text(given) if isinstance(given, str) else given
        files = listed if isinstance(listed, list | tuple) else [listed]
        paths = [os.fspath(file) for file in files if isinstance(file, str | os.PathLike)]
        if sum(os.path.isfile(os.path.expanduser(path)) for path in paths) < len(files):
            return _values(name, given)
        names = list(map(os.path.basename, paths))
        if len(set(names)) < len(names):
            names = paths
        return dict(zip(names, _values(name, files), strict=True))
    return dict(zip(map(str, given), _values(name, list(given.values())), strict=True))


def _from_flags(texts: list[object]) -> dict[str, str]:
    scan: dict[str, str] = {}
    for text in texts:
        if not isinstance(text, str) or "=" not in text:
            raise refusal("scan", text, "does not name a key and its values")
        name, values = text.split("=", 1)
        if name in scan:
            raise refusal("scan", text, f"scans {name} a second time", "Join the two lists.")
        scan[name] = values
    return scan


def read_scan(given: object) -> dict[str, Scanned]:
    """The validated values of each key, from a mapping or from texts like ``U=-1,0,1``."""
    if not isinstance(given, Mapping):
        given = _from_flags(list(given) if isinstance(given, list | tuple) else [given])
    named = canonical(given, SCAN_KEYS, "a scan")
    scan = {
        name: (_labelled if name in FILE_KEYS else _values)(name, values)
        for name, values in named.items()
    }
    for group in ALTERNATIVES:
        both = [name for name in group if name in scan]
        if len(both) > 1:
            raise InputError(f"scan: {' and '.join(both)} conflict. Scan only one of them.")
    points = math.prod(map(len, scan.values()))
    if points > MAX_POINTS:
        raise InputError(f"scan over {show(list(scan))} has {points} points. {_FEWER}")
    return scan
