"""Read the value of each key by itself, as its row in the table of keys describes it."""

import math
import os
import re
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from jaxworm.base.literals import LENGTHS, comma_hint, plain, show
from jaxworm.errors import InputError
from jaxworm.keys import Values, folded, lookup, suggestion
from jaxworm.keys.refusals import refusal
from jaxworm.keys.table import ALTERNATIVES, KEYS, MAX_SPECIES, Key, Range


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _word(value: object, words: tuple[str, ...]) -> str:
    # The plural, as in "fermions", can mean nothing else.
    word = isinstance(value, str) and (
        lookup(value, words) or lookup(value.lower().removesuffix("s"), words)
    )
    if not word:
        typed = show(value).strip("'")
        # A prefix, such as anti, makes other physics and not a slip.
        if folded(typed).removesuffix("s").endswith(words):
            raise ValueError("is not offered.")
        raise ValueError("is not known." + suggestion(typed, words))
    return word


def _entry_type(entry: Range | tuple[str, ...] | None) -> object:
    if entry is None:
        return bool
    if not isinstance(entry, Range):
        return Annotated[object, AfterValidator(lambda value: _word(value, entry))]
    bounds: Values = {"ge" if entry.includes_low else "gt": entry.low, "le": entry.high}
    if isinstance(entry.low, int):
        return Annotated[int, Field(strict=True, **bounds), BeforeValidator(_whole)]
    return Annotated[float, Field(strict=True, allow_inf_nan=entry.high == math.inf, **bounds)]


@cache
def _adapter(key: Key, nested: bool) -> TypeAdapter[object]:
    kind: Any = _entry_type(key.entry)
    for fewest, most in filter(None, (key.row, (1, MAX_SPECIES)) if nested else (key.length,)):
        kind = Annotated[tuple[kind, ...], Field(min_length=fewest, max_length=most)]
    return TypeAdapter(kind)


def _problem(error: ErrorDetails) -> str:
    kind, given, bounds = error["type"], error["input"], error.get("ctx", {})
    subject = show(given) + " " if error["loc"] else ""
    if kind in ("too_short", "too_long"):
        return f"{subject}has too {'few' if kind == 'too_short' else 'many'} entries"
    if kind == "value_error":
        return subject + str(bounds["error"])
    if isinstance(given, float) and given - given != 0:
        return subject + "is not a finite number"
    if kind.startswith("greater_than"):
        least = bounds.get("ge", bounds.get("gt", 0))
        positive = given <= 0 and ("gt" in bounds or 0 < least <= 1)
        return subject + ("is not positive" if positive else f"is less than {least:g}")
    if kind == "less_than_equal":
        return f"{subject}is more than {bounds['le']:.10g}"
    if isinstance(given, list):
        return subject + "is a list where one value belongs"
    wanted = {"int": "a whole number", "bool": "true or false", "tuple": "a list"}
    return f"{subject}is not {wanted.get(kind.split('_')[0], 'a number')}"


def _file_name(value: object) -> str:
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise refusal("output", value, "is not a file name")
    return name


def validate(name: str, value: object) -> object:
    """The value of one key, with tuples for lists."""
    if name == "output":
        return _file_name(value)
    if name == "potential":
        from jaxworm.keys.potential import read_potential  # NumPy is slow to import

        return read_potential(value)
    if name == "bonds":
        from jaxworm.keys.bonds import read_bonds

        return read_bonds(value)
    key, read = KEYS[name], plain(value)
    if key.alone and isinstance(read, list) and len(read) == 1 and isinstance(read[0], str):
        (read,) = read
    if key.alone and not (isinstance(read, list) and (not key.row or list in map(type, read))):
        key = key._replace(length=None, row=None)
    if isinstance(key.entry, tuple) and "on" in key.entry:
        read = {"true": "on", "false": "off"}.get(folded(show(read).strip("'")), read)
    # In a list of whole numbers a comma is no decimal comma, and 3/3 is no fraction.
    whole = key.length and isinstance(key.entry, Range) and isinstance(key.entry.low, int)
    if whole and re.search(r"\d */ *\d", show(value)):
        raise refusal(name, value, "has a slash, where a comma belongs")
    if key.length and not isinstance(read, list):
        read = [read]
    if name == "shape" and len(read) == 1 and LENGTHS.fullmatch(show(read[0]).strip("'")):
        read = plain(re.findall(r"\d+", read[0]))
    nested = key.row is not None and any(isinstance(entry, list) for entry in read)
    if nested:
        read = [entry if isinstance(entry, list) else [entry] for entry in read]
    if nested and name == "particles":
        read = [2 * entry if len(entry) == 1 else entry for entry in read]
    try:
        return _adapter(key, nested).validate_python(read)
    except ValidationError as error:
        first = error.errors()[0]
        # An entry out of range may be the 0 of 0,5, but not that of 1,0.
        in_place = first["type"].startswith(("greater", "less")) and first["loc"][-1:] == (1,)
        fix = f"Give {key.wants}.{_advice(name, first)}"
        fix += "" if whole or in_place else comma_hint(read)
        raise refusal(name, read, _problem(first), fix) from None


def _advice(name: str, error: ErrorDetails) -> str:
    """For 0 and infinity, which stand for limits that users do mean."""
    entry, given = KEYS[name].entry, error["input"]
    if not isinstance(entry, Range) or not isinstance(given, int | float):
        return ""
    if name in ("beta", "betas") and given == math.inf:
        return " For zero temperature use ground-state, or exact, without beta."
    is_limit = abs(given) == math.inf or (given == 0 and isinstance(entry.low, float))
    if is_limit and entry.includes_low and entry.high < math.inf:
        return f" The range is {entry.low:g} to {entry.high:g}."
    return ""


def validate_all(values: Mapping[str, object]) -> Values:
    """The keys that are set, each validated, in the order of the key table."""
    result = {name: validate(name, values[name]) for name in KEYS if values.get(name) is not None}
    for group in ALTERNATIVES:
        given = [f"{name} = {show(result[name])}" for name in group if name in result]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} conflict. Give only one of them.")
    return result
