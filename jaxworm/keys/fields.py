"""The type and range of each key by itself. Model and Job check how the keys fit together."""

import os
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from jaxworm.base.literals import comma_hint, plain, show
from jaxworm.errors import InputError
from jaxworm.keys import ALTERNATIVES, KEYS, METHODS, OBSERVABLES, lookup, suggestion

MAX_SITES = 2**24
MAX_ENERGY = 1e9


def _real(**bounds: Any) -> Any:
    return Annotated[float, Field(strict=True, allow_inf_nan=False, **bounds)]


def _whole(low: int, high: int) -> Any:
    def exact(value: Any) -> Any:
        return int(value) if isinstance(value, float) and value.is_integer() else value

    return Annotated[int, Field(strict=True, ge=low, le=high), BeforeValidator(exact)]


def _word(*words: str) -> Any:
    def known(value: Any) -> str:
        # The plural, as in "fermions", can mean nothing else.
        word = isinstance(value, str) and (
            lookup(value, words) or lookup(value.lower().removesuffix("s"), words)
        )
        if not word:
            raise ValueError("is not known." + suggestion(show(value).strip("'"), words))
        return word

    return Annotated[Any, AfterValidator(known)]


def _list(entry: Any, shortest: int, longest: int) -> Any:
    return Annotated[tuple[entry, ...], Field(min_length=shortest, max_length=longest)]


_ENERGY = _real(ge=-MAX_ENERGY, le=MAX_ENERGY)
_TIME = _real(ge=1e-9, le=1e9)
_MASSES = _list(_real(ge=1e-6, le=1e6), 1, 2)
_FREQUENCIES = _list(_real(ge=0, le=1e6), 1, 3)
_NUMBER = _whole(0, MAX_SITES)

_SCALARS = {
    "mbar": _real(ge=-0.999999, le=0.999999),
    "U": _ENERGY,
    "gamma": _ENERGY,
    "statistics": _word("boson", "fermion"),
    "beta": _TIME,
    "seconds": _TIME,
    "steps": _whole(1, 2**62),
    "target_error": _real(gt=0, le=MAX_ENERGY),
    "seed": _whole(0, 2**63 - 1),
    "chains": _whole(1, 2**20),
    "cores": _whole(1, 2**16),
    "overwrite": bool,
    "checkpoint_seconds": _TIME,
    "method": _word(*METHODS["ground-state"], *METHODS["exact"]),
    "degeneracy": _whole(1, 2**31 - 1),
}
_LISTS = {
    "shape": _list(_whole(2, MAX_SITES), 1, 3),
    "boundary": _list(_word("periodic", "open"), 1, 3),
    "mass": _MASSES,
    "hopping": _MASSES,
    "trap": _FREQUENCIES,
    "betas": _list(_TIME, 4, 64),
    "particles": _list(_NUMBER, 1, 2),
    "mu": _list(_ENERGY, 1, 2),
    "epsilon": _list(_TIME, 0, 64),
    "observables": _list(_word(*OBSERVABLES), 0, 64),
}
# These two also take one inner list per species.
_TABLES = {"trap": _list(_FREQUENCIES, 1, 2), "particles": _list(_list(_NUMBER, 2, 2), 1, 2)}
# Keys that hold no decimals, so that a comma in them is no decimal comma.
_WHOLE_LISTS = ("shape", "particles")


@cache
def _adapter(name: str, nested: bool) -> TypeAdapter[Any]:
    return TypeAdapter(_TABLES[name] if nested else (_SCALARS | _LISTS)[name])


def refusal(name: str, value: Any, problem: str, fix: str = "") -> InputError:
    """The one form of a refusal: the field, the value, what is wrong, and what to do."""
    problem += "" if problem.endswith((".", "?")) else "."
    return InputError(f"{name} = {show(value)}: {problem} {fix or f'Give {KEYS[name].wants}.'}")


def count_refusal(name: str, value: tuple[Any, ...], count: int, of: str) -> InputError:
    """Refuse a list that does not have one entry per species or axis."""
    entries = f"{len(value)} {'entry' if len(value) == 1 else 'entries'}"
    fix = f"Give {KEYS[name].wants}."
    if of == "species":
        fix += " The model has one species for each mass or hopping."
    if len(value) > count and all(isinstance(x, float) and x.is_integer() for x in value):
        fix += comma_hint([int(x) for x in value])
    return refusal(name, value, f"has {entries}, but the model has {count} {of}", fix)


def _problem(error: Mapping[str, Any]) -> str:
    kind, given, bounds = error["type"], error["input"], error.get("ctx", {})
    subject = show(given) + " " if error["loc"] else ""
    if kind in ("too_short", "too_long"):
        return f"{subject}has too {'few' if kind == 'too_short' else 'many'} entries"
    if kind == "value_error":
        return subject + str(bounds["error"])
    if isinstance(given, float) and given - given != 0:
        return subject + "is not a finite number"
    if kind.startswith("greater_than"):
        least = bounds.get("ge", bounds.get("gt"))
        positive = given <= 0 and ("gt" in bounds or 0 < least <= 1)
        return subject + ("is not positive" if positive else f"is less than {least:g}")
    if kind == "less_than_equal":
        return f"{subject}is more than {bounds['le']:.10g}"
    if isinstance(given, list):
        return subject + "is a list where one value belongs"
    wanted = {"int": "a whole number", "bool": "true or false", "tuple": "a list"}
    return f"{subject}is not {wanted.get(kind.split('_')[0], 'a number')}"


def _file_name(value: Any) -> str:
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise refusal("output", value, "is not a file name")
    return name


def validate(name: str, value: Any) -> Any:
    """The value of one key, with tuples for lists."""
    if name == "output":
        return _file_name(value)
    if name == "potential":
        from jaxworm.keys.potential import read_potential  # NumPy is slow to import

        return read_potential(value)
    value = plain(value)
    if name in _LISTS and not isinstance(value, list):
        value = [value]
    nested = name in _TABLES and any(isinstance(entry, list) for entry in value)
    if nested:
        value = [entry if isinstance(entry, list) else [entry] for entry in value]
    if nested and name == "particles":
        value = [2 * entry if len(entry) == 1 else entry for entry in value]
    try:
        return _adapter(name, nested).validate_python(value)
    except ValidationError as error:
        hint = "" if name in _WHOLE_LISTS else comma_hint(value)
        fix = f"Give {KEYS[name].wants}.{hint}"
        raise refusal(name, value, _problem(error.errors()[0]), fix) from None


def validate_all(values: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that are set, each validated, in the order of the key table."""
    result = {name: validate(name, values[name]) for name in KEYS if values.get(name) is not None}
    for group in ALTERNATIVES:
        given = [f"{name} = {show(result[name])}" for name in group if name in result]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} conflict. Give only one of them.")
    return result


def missing(name: str, reason: str = "") -> InputError:
    return InputError(f"{name} is missing{reason}. Give {KEYS[name].wants}.")
