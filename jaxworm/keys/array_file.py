"""An array from a file: of NumPy's, or of text."""

import gzip
import os
from collections.abc import Callable

import numpy as np

from jaxworm.base.literals import from_text as literal
from jaxworm.base.literals import show
from jaxworm.base.text import decode
from jaxworm.errors import InputError
from jaxworm.keys.refusals import refusal
from jaxworm.keys.table import MAX_SITES, MAX_SPECIES
from jaxworm.physics.hamiltonian import NAMES

MAX_TEXT_BYTES = 2**28
_FORMS = "Give a .npy, .npz or text file of real numbers."


def listed_or_path(value: object) -> object:
    """The list that a text spells, unless it names a file."""
    if isinstance(value, str) and not (value.lower().endswith(".npy") or os.path.isfile(value)):
        listed = literal(value)
        return listed if isinstance(listed, list | tuple) else value
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def read_array_file(key: str, path: str, from_text: Callable[[str], np.ndarray]) -> np.ndarray:
    """Told by its first bytes, whatever its name."""
    file = os.path.expanduser(path) if path.isprintable() else path
    if not os.path.isfile(file):
        raise refusal(key, path, "there is no such file", _FORMS)
    kind = "text"
    try:
        with open(file, "rb") as stream:
            start = stream.read(6)
        if start == np.lib.format.MAGIC_PREFIX:
            kind = ".npy"  # mapped, so that its size is known before anything is allocated
            return np.lib.format.open_memmap(file, mode="r")
        if start.startswith(b"PK"):
            kind = ".npz"
            return _from_archive(file)
        with (gzip.open if start.startswith(b"\x1f\x8b") else open)(file, "rb") as stream:
            data = stream.read(MAX_TEXT_BYTES + 1)
        if len(data) > MAX_TEXT_BYTES:
            raise InputError("it has more than 256 MiB of text. Write it with numpy.save.")
        if "\0" in (text := decode(data)):
            raise InputError(f"it is binary, and not NumPy's. {_FORMS}")
        return from_text(text)
    except InputError as error:
        raise InputError(f"{key} = {show(path)}: {error}") from None
    except Exception as error:  # a damaged header fails in NumPy's parser in many ways
        problem = getattr(error, "strerror", None) or f"is not a complete {kind} file of numbers"
        raise refusal(key, path, problem, _FORMS) from None


def _from_archive(file: str) -> np.ndarray:
    with np.load(file) as archive:
        members = archive.zip.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise InputError("it is a workbook or another zip archive. Save it as CSV.")
        if sum(member.file_size for member in members) > (8 * MAX_SPECIES + 1) * MAX_SITES:
            raise InputError("it has more entries than any lattice. Give a smaller array.")
        if len(names := NAMES[: len(archive.files)]) > 1 and {*archive.files} == {*names}:
            return np.array([archive[name] for name in names])
        if len(archive.files) != 1:
            fix = "Save one array, or two named up and down, with third and fourth if need be."
            raise InputError(f"it holds the arrays {show(archive.files)}. {fix}")
        return archive[archive.files[0]]
