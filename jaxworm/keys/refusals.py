"""The forms in which a key's value is refused."""

from jaxworm.base.literals import comma_hint, show
from jaxworm.errors import InputError
from jaxworm.keys.table import KEYS


def refusal(name: str, value: object, problem: str, fix: str = "") -> InputError:
    """The one form of a refusal: the field, the value, what is wrong, and what to do."""
    problem += "" if problem.endswith((".", "?")) else "."
    return InputError(f"{name} = {show(value)}: {problem} {fix or f'Give {KEYS[name].wants}.'}")


def count_refusal(name: str, value: tuple[object, ...], count: int, of: str) -> InputError:
    """Refuse a list that does not have one entry per species or axis."""
    entries = f"{len(value)} {'entry' if len(value) == 1 else 'entries'}"
    fix = f"Give {KEYS[name].wants}."
    if of == "species":
        fix += " The model has one species for each mass or hopping."
    whole = [int(x) for x in value if isinstance(x, float) and x.is_integer()]
    if len(whole) == len(value) > count:
        fix += comma_hint(whole)
    return refusal(name, value, f"has {entries}, but the model has {count} {of}", fix)


def missing(name: str, reason: str = "") -> InputError:
    """Refuse a job that lacks a key."""
    return InputError(f"{name} is missing{reason}. Give {KEYS[name].wants}.")
