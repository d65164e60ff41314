"""Site potentials: given as an array or a file, or made by a harmonic trap."""

import gzip
import os

import numpy as np
from numpy.typing import NDArray

from jaxworm.base.literals import from_text, plain, show
from jaxworm.base.text import decode
from jaxworm.errors import InputError
from jaxworm.keys.potential_text import TwoRows, read_potential_text
from jaxworm.keys.refusals import refusal
from jaxworm.keys.table import MAX_ENERGY, MAX_SITES

MAX_TEXT_BYTES = 2**28
_FORMS = "Give a .npy, .npz or text file of real numbers."


def _from_file(path: str) -> np.ndarray:
    """Told by its first bytes, whatever its name."""
    file = os.path.expanduser(path) if path.isprintable() else path
    if not os.path.isfile(file):
        raise refusal("potential", path, "there is no such file", _FORMS)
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
        return read_potential_text(text)
    except InputError as error:
        raise InputError(f"potential = {show(path)}: {error}") from None
    except Exception as error:  # a damaged header fails in NumPy's parser in many ways
        problem = getattr(error, "strerror", None) or f"is not a complete {kind} file of numbers"
        raise refusal("potential", path, problem, _FORMS) from None


def _from_archive(file: str) -> np.ndarray:
    with np.load(file) as archive:
        members = archive.zip.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise InputError("it is a workbook or another zip archive. Save it as CSV.")
        if sum(member.file_size for member in members) > 17 * MAX_SITES:
            raise InputError("it has more entries than any lattice. Give a smaller array.")
        if sorted(archive.files) == ["down", "up"]:
            return np.array([archive["up"], archive["down"]])
        if len(archive.files) != 1:
            fix = "Save one array, or two named up and down."
            raise InputError(f"it holds the arrays {show(archive.files)}. {fix}")
        return archive[archive.files[0]]


def _holds_boolean(value: object) -> bool:
    return any(map(_holds_boolean, value)) if isinstance(value, list) else isinstance(value, bool)


def read_potential(value: object) -> NDArray[np.float64]:
    """A read-only copy of the values."""
    if isinstance(value, str) and not (value.lower().endswith(".npy") or os.path.isfile(value)):
        listed = from_text(value)
        value = listed if isinstance(listed, list | tuple) else value
    if isinstance(value, str | os.PathLike):
        value = os.fspath(value)
        array = _from_file(value)
    elif isinstance(value, np.ndarray):
        array, value = value, f"array of shape {value.shape}"
    else:
        value = plain(value)
        try:
            array = np.asarray(value, dtype=bool if _holds_boolean(value) else None)
        except (ValueError, TypeError):
            raise refusal("potential", value, "has rows of different lengths") from None
    if array.dtype.kind not in "iuf":
        raise refusal("potential", value, "holds something other than real numbers")
    if array.size > 2 * MAX_SITES:
        raise refusal("potential", value, f"has {array.size} entries, more than any lattice")
    result = np.array(array, dtype=np.float64, order="C", subok=isinstance(array, TwoRows))
    wrong = np.argwhere(~(np.abs(np.atleast_1d(result)) <= MAX_ENERGY))
    if len(wrong):
        index = tuple(wrong[0].tolist())
        raise refusal(
            "potential",
            value,
            f"holds {np.atleast_1d(result)[index]} at {list(index)}",
            f"Give finite values of at most {MAX_ENERGY:g} in size.",
        )
    result.flags.writeable = False
    return result
