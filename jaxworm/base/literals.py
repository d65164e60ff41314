"""Turn typed text and NumPy values into plain numbers and lists, and show them in messages.

Flags, files and Python calls all pass through here first, so they are refused in the same words.
"""

import ast
import math
import re
import reprlib
from fractions import Fraction
from typing import Any

# What word processors and PDF files put in place of a minus sign.
MINUS_SIGNS = str.maketrans(dict.fromkeys("−–‐‑﹣－", "-"))
COMMA_HINT = " A comma separates entries: write a decimal with a point, and no thousands separator."
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
FRACTION = re.compile(rf"([-+]?{_DECIMAL}) */ *({_DECIMAL})")
LENGTHS = re.compile(r"[1-9]\d*(?: *[xX×] *\d+)+")  # as in 8x8x8
MAX_DEPTH = 5  # a scan over potentials of each species in three dimensions
MAX_ENTRIES = 2**25


class _Brief(reprlib.Repr):
    def repr_int(self, x: int, level: int) -> str:
        # Python refuses to print an integer of thousands of digits.
        return repr(x) if x.bit_length() < 128 else f"about 2**{x.bit_length()}"

    def repr_tuple(self, x: tuple[object, ...], level: int) -> str:
        return self.repr_list(list(x), level)


_BRIEF = _Brief()
_BRIEF.maxstring = _BRIEF.maxother = 200
_BRIEF.maxlevel = 3


def show(value: object) -> str:
    """A value as a message quotes it, cut short if it is long."""
    return _BRIEF.repr(value)


def scalar(text: str) -> int | float | str:
    """The number that ``text`` spells, also as a fraction, or else the text."""
    text = text.strip()
    for convert in (int, float):
        try:
            return convert(text.translate(MINUS_SIGNS))
        except ValueError:
            continue
    parts = FRACTION.fullmatch(text.translate(MINUS_SIGNS))
    return float(parts[1]) / float(parts[2]) if parts and float(parts[2]) else text


def quote_shorthands(text: str) -> str:
    """With 40/6 and 8x8 as strings, so that a parser of TOML or Python lets them through."""
    shorthand = rf"(?<![\w./+'\"-])(?:{FRACTION.pattern}|{LENGTHS.pattern})(?![\w./'\"])"
    return re.sub(shorthand, r'"\g<0>"', text)


def _row(text: str) -> list[int | float | str]:
    entries = [entry.strip() for entry in text.removesuffix(",").split(",")]
    # In 0,05 or 1,000 the comma cannot be a separator: nobody writes a list entry as 05.
    if any(re.fullmatch(r"0\d+(\.\d*)?([eE].*)?", entry) for entry in entries[1:]):
        return [text.strip()]
    return [scalar(entry) for entry in entries]


def from_text(text: str) -> object:
    """Read ``1``, ``1,2``, ``1,2;3,4`` or ``[[1, 2], [3, 4]]``."""
    text = text.strip()
    if text.startswith(("[", "(")):
        try:
            return ast.literal_eval(quote_shorthands(text.translate(MINUS_SIGNS)))
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            return text
    if ";" in text:
        return [_row(row) for row in text.removesuffix(";").split(";")]
    return _row(text) if "," in text else scalar(text)


def plain(value: Any, depth: int = 0) -> Any:
    """``value`` as Python numbers, strings and lists. Anything else is left to be refused."""
    if isinstance(value, str):
        value = scalar(value) if depth else from_text(value)
    elif hasattr(value, "tolist") and not isinstance(value, type):
        if getattr(value, "size", 0) > MAX_ENTRIES:
            return value
        value = value.tolist()
    if isinstance(value, str | bytes | int | float):
        return value
    if isinstance(value, Fraction) and abs(value) < 1e300:
        return float(value)
    is_list = isinstance(value, list | tuple | range)
    if is_list and depth < MAX_DEPTH and not value[MAX_ENTRIES:][:1]:
        return [plain(entry, depth + 1) for entry in value]
    return value


def comma_hint(value: object) -> str:
    """A warning about decimal commas, if one may have split a number of ``value`` in two."""
    if isinstance(value, str):
        return COMMA_HINT if re.search(r"\d,\d", value) else ""
    if not isinstance(value, list | tuple):
        return ""
    value = value[:8]
    if len(value) > 1 and all(type(entry) is int for entry in value) and value[1] >= 0:
        return COMMA_HINT
    texts = (e for entry in value for e in (entry[:8] if isinstance(entry, list) else [entry]))
    pairs = any(isinstance(row, list) and [type(e) for e in row] == [int, int] for row in value)
    return COMMA_HINT if pairs or any(isinstance(e, str) and comma_hint(e) for e in texts) else ""


def jsonable(value: object) -> Any:
    """A validated value as strict JSON holds it."""
    if isinstance(value, dict):
        return {name: jsonable(entry) for name, entry in value.items()}
    if isinstance(value, tuple):
        return [jsonable(entry) for entry in value]
    if isinstance(value, float) and math.isinf(value):
        return str(value)  # which ``scalar`` reads back
    return value.tolist() if hasattr(value, "tolist") else value
