"""Checks on file names, which import nothing heavy so that a refusal is immediate."""

import errno
import os
import shlex
import stat
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from jaxworm.errors import InputError

PathLike = str | os.PathLike[str]
Read = TypeVar("Read")

READ_ATTEMPTS = 5
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
FOREIGN = "jaxworm did not write it. Give the output file of jaxworm run or ground-state."


def resolved(path: PathLike) -> Path:
    """Through links, so that all names of a file share one lock, and a link stays a link."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{path!r} is not a file name. Give one such as 'result.h5'.")
    return Path(os.path.realpath(os.path.expanduser(path)))


def as_argument(path: Path) -> str:
    """The name as it must be typed into a shell, for a command that we advise."""
    name = os.path.join(os.curdir, path) if str(path).startswith("-") else str(path)
    return f'"{name}"' if os.name == "nt" else shlex.quote(name)


def despite_replacement(read: Callable[[], Read]) -> Read:
    """On NFS a file goes stale when a run on another host replaces it. Then read the new one."""
    for _ in range(READ_ATTEMPTS - 1):
        try:
            return read()
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
    return read()


def check_result_file(path: PathLike) -> None:
    """Refuse a file that is missing or unreadable, or does not start as HDF5 does."""
    target, name = resolved(path), f"result file {path}"

    def first_bytes() -> bytes:
        if not stat.S_ISREG(target.stat().st_mode):
            raise InputError(f"{name}: it is not a regular file. Give a file name.")
        with target.open("rb") as file:
            return file.read(len(HDF5_SIGNATURE))

    try:
        start = despite_replacement(first_bytes)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}. Check the path.") from None
    if not HDF5_SIGNATURE.startswith(start):
        raise InputError(f"{name}: {FOREIGN}")


def check_output(path: PathLike | None, overwrite: bool) -> None:
    """Refuse to replace a result file unasked."""
    if path is not None and not overwrite and os.path.isfile(resolved(path)):
        raise InputError(
            f"output = {os.fspath(path)!r}: the file exists. Continue it with jaxworm resume, "
            "choose another name, or set overwrite (--overwrite)."
        )


def check_writable(
    flag: str, path: Path | None, overwrite: bool, in_use: Iterable[Path | None] = ()
) -> None:
    """Refuse now a file that could not, or should not, be written after the work is done."""
    if path is None:
        return
    target = resolved(path)
    if target in (resolved(other) for other in in_use if other):
        raise InputError(f"{flag} {path}: the command already uses this file. Choose another name.")
    try:
        if target.is_dir():
            raise InputError(f"{flag} {path}: it is a directory. Give a file name.")
        if target.exists() and not overwrite:
            raise InputError(f"{flag} {path}: it exists. Choose another name or add --overwrite.")
        with target.open("ab") if target.exists() else tempfile.TemporaryFile(dir=target.parent):
            pass
    except OSError as error:
        raise InputError(
            f"{flag} {path}: cannot be written ({error.strerror}). "
            "Choose a directory that exists and is writable."
        ) from None
