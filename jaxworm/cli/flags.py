"""The command line's job flags, made from the table of keys."""

import inspect
from collections.abc import Callable, Collection
from typing import Annotated, TypeVar

import typer

from jaxworm.errors import InputError
from jaxworm.keys import Values
from jaxworm.keys.table import KEYS, MAX_SPECIES

Command = TypeVar("Command", bound=Callable[..., None])


def spelling(name: str) -> str:
    """A key's flag."""
    return "-U" if name == "U" else "--" + name.replace("_", "-")


def _parameter(name: str, hidden: bool) -> inspect.Parameter:
    # Values stay text here, so that Job refuses them in the words that it uses in Python.
    spellings = [spelling(name), "--U"] if name == "U" else [spelling(name)]
    option = typer.Option(
        *spellings,
        metavar="KEY=VALUES" if name == "scan" else "VALUE",
        help=KEYS[name].wants[0].upper() + KEYS[name].wants[1:] + ".",
        hidden=hidden,
    )
    kind = Annotated[list[str] | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)


def job_flags(listed: Collection[str]) -> Callable[[Command], Command]:
    """Give a command every job key but ``overwrite`` as a flag, which it gets in ``**flags``.

    Its help lists only ``listed``. The others are still parsed, to be refused with a reason.
    """

    def decorate(command: Command) -> Command:
        own = list(inspect.signature(command).parameters.values())[:-1]
        positional = [p for p in own if p.kind is not p.KEYWORD_ONLY]
        flags = [_parameter(name, name not in listed) for name in KEYS if name != "overwrite"]
        parameters = positional + flags + own[len(positional) :]
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return decorate


def given(flags: dict[str, list[str] | None]) -> Values:
    """The flags that were typed, as job keys."""
    values: Values = {}
    for name, texts in flags.items():
        if not texts:
            continue
        if name == "scan":
            values[name] = texts
        elif (KEYS[name].length or (1, 1))[1] > MAX_SPECIES:
            # A list that is not by species or axis grows.
            values[name] = ",".join(texts)
        elif len(set(texts)) > 1:
            problem = f"{spelling(name)} is given as {texts[0]} and again as {texts[-1]}"
            raise InputError(f"{problem}. Give it once.")
        else:
            values[name] = texts[0]
        if name != "scan" and name != "output" and values[name].strip().lower() == "none":
            values[name] = None
    return values
