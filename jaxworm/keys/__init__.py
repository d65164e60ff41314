"""A job's keys: their table, their spellings, and how one value overrides another."""

import difflib
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from jaxworm.errors import InputError
from jaxworm.keys.table import ALTERNATIVES, KEYS, SCAN_KEYS

# Keys and their values, whose types differ by key: the border with TOML, JSON and keywords.
Values = dict[str, Any]


def folded(word: str) -> str:
    """A word without its letter case, and with _ for - and blanks."""
    word = unicodedata.normalize("NFKC", word)
    return word.strip().casefold().replace("-", "_").replace(" ", "_")


def lookup(word: str, names: Iterable[str]) -> str | None:
    """The name that ``word`` spells, in any letter case and with either - or _."""
    return next((name for name in names if folded(name) == folded(word)), None)


def suggestion(word: str, names: Iterable[str]) -> str:
    """A question that offers the name nearest to ``word``, or nothing if none is near."""
    spellings = {folded(name): name for name in names}
    nearest = difflib.get_close_matches(folded(word)[:80], spellings, n=1, cutoff=0.55)
    return f" Did you mean {spellings[nearest[0]]}?" if nearest else ""


def canonical(
    values: Mapping[str, object], names: Iterable[str] = KEYS, of: str = "a job"
) -> Values:
    """``values`` under the keys' proper names."""
    names = tuple(names)
    result: Values = {}
    for word, value in values.items():
        name = word if word in names else lookup(str(word), names)
        if name is None:
            hint = "" if lookup(str(word), KEYS) else suggestion(str(word), names)
            hint = hint or f" Use one of: {', '.join(names)}."
            raise InputError(f"{str(word)[:80]!r} is not a key of {of}.{hint}")
        if name in result:
            raise InputError(f"{name} is given twice, once as {word!r}. Keep one of them.")
        result[name] = value
    return result


def override(base: Mapping[str, object], changes: Mapping[str, object]) -> Values:
    """``base`` with ``changes``: a value displaces its alternatives and its scan; None unsets."""
    changes = canonical(changes)
    displaced = {name for name, value in changes.items() if value is not None}
    displaced.update(*[group for group in ALTERNATIVES if displaced.intersection(group)])
    result = {name: value for name, value in canonical(base).items() if name not in displaced}
    if isinstance(result.get("scan"), Mapping):
        scan = canonical(result["scan"], SCAN_KEYS, "a scan")
        result["scan"] = {name: scan[name] for name in scan if name not in displaced} or None
    return {name: value for name, value in (result | changes).items() if value is not None}
