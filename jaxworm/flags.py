"""The command line's job flags, made from the table of keys, and its checks on file names."""

import inspect
import os
import tempfile
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from jaxworm.errors import InputError
from jaxworm.keys import KEYS

Command = TypeVar("Command", bound=Callable[..., None])

# Repeating one of these flags adds to its list; repeating any other is a conflict.
_CUMULATIVE = ("epsilon", "betas", "observables")


def spelling(name: str) -> str:
    return "-U" if name == "U" else "--" + name.replace("_", "-")


def _parameter(name: str, hidden: bool) -> inspect.Parameter:
    # Values stay text here, so that Job refuses them in the words that it uses in Python.
    kind: Any = list[str] | None
    spellings = [spelling(name), "--U"] if name == "U" else [spelling(name)]
    option = typer.Option(
        *spellings,
        metavar="KEY=VALUES" if name == "scan" else "VALUE",
        help=KEYS[name].wants[0].upper() + KEYS[name].wants[1:] + ".",
        hidden=hidden,
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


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


def given(flags: dict[str, list[str] | None]) -> dict[str, Any]:
    """The flags that were typed, as job keys."""
    values: dict[str, Any] = {}
    for name, texts in flags.items():
        if not texts:
            continue
        if name == "scan":
            values[name] = texts
        elif name in _CUMULATIVE:
            values[name] = ",".join(texts)
        elif len(set(texts)) > 1:
            raise InputError(
                f"{spelling(name)} is given as {texts[0]} and again as {texts[-1]}. Give it once."
            )
        else:
            values[name] = texts[0]
        if name != "scan" and name != "output" and values[name].strip().lower() == "none":
            values[name] = None
    return values


def check_writable(
    flag: str, path: Path | None, overwrite: bool, in_use: Iterable[Path | None] = ()
) -> None:
    """Refuse now a file that could not, or should not, be written after the work is done."""
    if path is None:
        return
    if os.path.realpath(path) in (os.path.realpath(other) for other in in_use if other):
        raise InputError(f"{flag} {path}: the command already uses this file. Choose another name.")
    try:
        if path.is_dir():
            raise InputError(f"{flag} {path}: it is a directory. Give a file name.")
        if path.exists() and not overwrite:
            raise InputError(f"{flag} {path}: it exists. Choose another name or add --overwrite.")
        with path.open("ab") if path.exists() else tempfile.TemporaryFile(dir=path.parent):
            pass
    except OSError as error:
        raise InputError(
            f"{flag} {path}: cannot be written ({error.strerror}). "
            "Choose a directory that exists and is writable."
        ) from None
