"""Read a job file: flat TOML keys and an optional [scan] table."""

import os
import re
import tomllib
from pathlib import Path

from jaxworm.base.literals import MINUS_SIGNS, from_text, quote_shorthands
from jaxworm.base.paths import HDF5_SIGNATURE
from jaxworm.base.text import decode
from jaxworm.errors import InputError
from jaxworm.keys import Values, canonical, lookup
from jaxworm.keys.table import FILE_KEYS, SCAN_KEYS

MAX_BYTES = 2**24
# What word processors and web pages put in place of TOML's own characters.
_TYPOGRAPHY = MINUS_SIGNS | str.maketrans("“”„‘’\u00a0\u202f", '"""\'\'  ', "\u200b\ufeff")


def read_job_file(path: str | os.PathLike[str]) -> Values:
    """The file's keys under their proper names, ready for ``Job.from_dict``."""
    path = Path(path)
    try:
        values = canonical(_without_tables(_parse(_checked(decode(_read(path))))))
        if isinstance(values.get("scan"), dict):
            values["scan"] = _with_paths(path, canonical(values["scan"], SCAN_KEYS, "a scan"))
    except InputError as error:
        raise InputError(f"job file {path}: {error}") from None
    return _with_paths(path, values)


def _with_paths(path: Path, values: Values) -> Values:
    return {name: _beside(path, x) if name in FILE_KEYS else x for name, x in values.items()}


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        # In `--mass 1.5 0.5` the second number is taken for the job file.
        number = not isinstance(from_text(str(path)), str)
        fix = "Join a flag's entries with commas, not spaces." if number else "Check the path."
        raise InputError(f"{getattr(error, 'strerror', error)}. {fix}") from None
    if data.startswith(HDF5_SIGNATURE):
        raise InputError("it is a result file. Use jaxworm show, resume or repeat on it.")
    if len(data) > MAX_BYTES:
        raise InputError("it is larger than 16 MiB. Put a large potential into a .npy file.")
    return data


def _checked(text: str) -> str:
    for number, line in enumerate(text.split("\n"), 1):
        # A comment in another code page does no harm.
        if "\ufffd" in line.split("#")[0] or ("\ufffd" in line and re.search("[\"'].*#", line)):
            raise InputError(f"line {number} is not valid text. Save the file as UTF-8.")
    return text


def _parse(text: str) -> Values:
    # The text as it stands comes first, so that a valid file name is never altered.
    for attempt in (text, _repaired(text)):
        try:
            return tomllib.loads(attempt)
        except (ValueError, RecursionError) as error:
            failure = error
    position = re.search(r"at line (\d+)", str(failure))
    lines = text.split("\n")
    line = lines[int(position[1]) - 1] if position else text.rstrip().split("\n")[-1]
    if re.search(r"=\s*\S?\d+,\d", line):
        fix = "Write a decimal with a point, not a comma, and a list in brackets: [1.5, 0.5]."
    elif "overwrite a value" in str(failure):
        fix = "Give each key once."
    else:
        fix = 'Write key = value, as in beta = 0.5, mass = [1.5, 0.5] or tempering = "off".'
    raise InputError(f"cannot read {line.strip()[:100]!r}: {failure}. {fix}")


def _repaired(text: str) -> str:
    """Outside strings: undo typography, lower the case of true and false, and quote 8x8 and 1/2."""
    parts = re.split(r"""("[^"\n]*"|'[^'\n]*')""", text)
    for index in range(0, len(parts), 2):
        part = quote_shorthands(parts[index].translate(_TYPOGRAPHY))
        parts[index] = re.sub(r"(?i)\b(true|false)\b", lambda word: word[0].lower(), part)
    return "".join(parts)


def _without_tables(values: Values) -> Values:
    for name, value in values.items():
        if isinstance(value, dict) and not lookup(name, ["scan"]):
            raise InputError(
                f"[{name}] is not a table of a job. Write the keys flat at the top of the file; "
                "the only table is [scan], which comes last."
            )
    return values


def _beside(path: Path, value: object) -> object:
    """File names in ``value``, taken relative to the job file."""
    if isinstance(value, dict):
        return {label: _beside(path, entry) for label, entry in value.items()}
    if isinstance(value, list):
        return [_beside(path, entry) if isinstance(entry, str) else entry for entry in value]
    if isinstance(value, str) and isinstance(from_text(value), str) and value.isprintable():
        return path.parent / os.path.expanduser(value)
    return value
