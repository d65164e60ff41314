"""The HDF5 file that is both result and checkpoint. docs/files.md describes its format."""

from __future__ import annotations

import contextlib
import errno
import io
import json
import os
import platform
import re
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock
import numpy as np

from jaxworm.base import paths
from jaxworm.base.arrays import Tree
from jaxworm.base.paths import PathLike
from jaxworm.base.warnings import RunWarning, WarningKind, kind_of
from jaxworm.errors import InputError, SaveError
from jaxworm.job import Job
from jaxworm.keys import Values
from jaxworm.results.hdf5_tree import Json, fetch, store
from jaxworm.results.record import FORMAT, Record, Row
from jaxworm.stats import Estimate

if TYPE_CHECKING:  # it is slow to load, and many runs have no file
    import h5py

READER_PAUSES = (0.05, 0.1, 0.25, 0.5, 1, 1)  # seconds
# What flock answers on NFS without a lock daemon, on Lustre, and on Cray's DVS (ENOTSUPP).
_NO_FLOCK = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524)
_MARKER = b"jaxworm"
_SECTIONS = ("task", "job", "summary", "observables", "systematic", "arrays", "points", "state")
_SUMMARY = ("steps", "notes", "timing", "interrupted")
_RECORD = np.dtype([("mean", "<f8"), ("error", "<f8"), ("tau", "<f8")])
# Format 1 has no kinds of warning. The first of these phrases that one holds gives its kind.
_FORMAT_1_KINDS = {
    WarningKind.TOO_SHORT: "The run is too short",
    WarningKind.SIGN: "cannot be told from zero",
    WarningKind.UNSETTLED: "The run drifts|The (chains|runs) disagree|where symmetry demands 0",
    WarningKind.STUCK: "frozen at",
    WarningKind.OTHER: "",
}


class InUse(SaveError):
    """Windows does not replace a file that any program has open."""


def write(path: PathLike, result: Record, state: Tree) -> None:
    """Replace the file atomically, or raise SaveError and leave it as it was.

    ``state`` is a nested dict of arrays and JSON values. Hold ``claim(path)`` meanwhile.
    """
    # HDF5 cannot recover from a full disk, so it writes to memory and Python to the disk.
    image = _image(result, state)
    target = paths.resolved(path)
    temporary = _sibling(target, "tmp")
    try:
        temporary.unlink(missing_ok=True)
        with temporary.open("xb") as file:
            file.write(image.getbuffer())
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, temporary)
        _replace(temporary, target)
    except OSError as error:
        kept = " The file still holds the last checkpoint." if os.path.isfile(target) else ""
        problem = f"cannot write {path}: {error.strerror or error}.{kept}"
        kind, fix = (InUse, " Close it in other programs.") if _in_use(error) else (SaveError, "")
        raise kind(problem + fix, result) from error  # type: ignore[arg-type] # it is a Result
    finally:
        _remove(temporary)
    _sync_directory(target.parent)


def _in_use(error: OSError) -> bool:
    return getattr(error, "winerror", None) in (5, 32)  # access denied, sharing violation


def _replace(new: Path, old: Path) -> None:
    """Wait a little for a reader, such as ``jaxworm show``, that is in the way."""
    for pause in READER_PAUSES:
        try:
            return os.replace(new, old)
        except OSError as error:
            if not _in_use(error):
                raise
        time.sleep(pause)
    return os.replace(new, old)


def read(path: PathLike) -> tuple[Record, Tree]:
    """The result and the state that ``write`` was given, or InputError."""
    return _read(path, _SECTIONS)


def read_result(path: PathLike) -> Record:
    """The result alone, which is quick however large the state is."""
    return _read(path, _SECTIONS[:-1])[0]


@contextlib.contextmanager
def claim(path: PathLike, overwrite: bool = False) -> Iterator[None]:
    """Keep other runs from the file, or raise InputError if this run may not write it."""
    target = paths.resolved(path)
    name = f"output = {os.fspath(path)!r}"
    with contextlib.ExitStack() as stack:
        try:
            if target.exists() and not target.is_file():
                kind = "a directory" if target.is_dir() else "not a regular file"
                raise InputError(f"{name}: it is {kind}. Give a file name.")
            os.stat(target.parent)  # filelock would create a mistyped directory
            stack.enter_context(_locked(_sibling(target, "lock"), name))
            paths.check_output(path, overwrite)
            if target.exists() and not os.access(target, os.W_OK):
                raise InputError(f"{name}: the file is read-only. Use a writable copy or name.")
            temporary = _sibling(target, "tmp")
            temporary.unlink(missing_ok=True)
            try:
                temporary.write_bytes(_MARKER)  # an empty file would fit on a full disk
            finally:
                temporary.unlink(missing_ok=True)
        except filelock.Timeout:
            fix = "Wait for it, or choose another name."
            raise InputError(f"{name}: another run is writing this file. {fix}") from None
        except (OSError, NotImplementedError) as error:
            raise InputError(
                f"{name}: cannot be written ({getattr(error, 'strerror', None) or error}). "
                "Choose a directory that exists and is writable."
            ) from None
        yield


@contextlib.contextmanager
def _locked(path: Path, name: str) -> Iterator[None]:
    """Lock ``path`` and remove it afterwards. The system releases the lock of a killed run.

    Without flock, a second file is the lock by existing. Hosts may differ in whether they have
    flock, so each kind of lock respects the other.
    """
    held, existed = path.with_suffix(".held"), path.exists()
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(path, blocking=False, thread_local=False))
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            if existed:
                raise InputError(
                    f"{name}: another run may be writing this file, and this host cannot tell "
                    f"({error.strerror}). If none is, delete {path}."
                ) from None
            path.unlink(missing_ok=True)  # which the attempt has made
            by_existing = True
        else:
            # Safe only while it is held: filelock rejects a lock won on a file that is gone.
            stack.callback(_remove, path)
            by_existing = held.exists()
        if by_existing:
            stack.enter_context(filelock.SoftFileLock(held, blocking=False, thread_local=False))
        yield


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _sibling(target: Path, suffix: str) -> Path:
    return target.parent / f".{target.name}.{suffix}"


def _sync_directory(directory: Path) -> None:
    """Make the rename survive a power cut, where the file system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@cache
def _versions() -> str:
    versions = {"python": platform.python_version()}
    for package in ("jaxworm", "jax", "jaxlib", "numpy", "scipy", "h5py"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return json.dumps(versions)


def _image(result: Record, state: Tree) -> io.BytesIO:
    import h5py

    tree = _tree(result, {}) | {"task": result.job.task, "state": state}
    image = io.BytesIO()
    # From version 1.10 on, HDF5 checksums its own structures; ours cover the contents.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs["program"] = np.bytes_(_MARKER)
        file.attrs["format"] = FORMAT
        file.attrs["versions"] = np.bytes_(_versions())
        if result.job.seed is not None:
            file.attrs["seed"] = result.job.seed
        for name in _SECTIONS:
            checksum = store(file, name, tree[name])
            file[name].attrs["crc32"] = checksum
    return image


def _tree(result: Record, outer_job: Values) -> Tree:
    """A point holds only the keys in which its job differs from the scan's."""
    job = result.job.to_dict()
    changes = {key: job.get(key) for key in outer_job | job if job.get(key) != outer_job.get(key)}
    tables = _mapped(dict(result.tables), Estimate, asdict)
    summary = {name: getattr(result, name) for name in _SUMMARY} | {"tables": tables}
    summary |= {"warnings": result.warnings, "warning_kinds": [*map(kind_of, result.warnings)]}
    return {
        "job": Json(changes),
        "summary": Json(summary | {"trusted": result.trusted}),
        "observables": {name: _record(value) for name, value in result.observables.items()},
        "systematic": {name: np.asarray(error) for name, error in result.systematic.items()},
        "arrays": result.arrays,
        "points": {str(i): _tree(point, job) for i, point in enumerate(result.points)},
    }


def _mapped(tables: Tree, kind: type, convert: Callable[..., object]) -> Tree:
    def row(cells: Row) -> Row:
        return {name: convert(x) if isinstance(x, kind) else x for name, x in cells.items()}

    return {title: list(map(row, rows)) for title, rows in tables.items()}


def _record(estimate: Estimate) -> np.ndarray:
    record = np.empty(np.shape(estimate.mean), _RECORD)
    for name, value in asdict(estimate).items():
        record[name] = value
    return record


def _result(tree: Tree, task: str, outer_job: Values) -> Record:
    job, summary = outer_job | tree["job"], tree["summary"]
    tables = _mapped(summary["tables"], dict, lambda cell: Estimate(**cell))
    kinds = summary.get("warning_kinds") or map(_format_1_kind, summary["warnings"])
    return Record(
        Job.from_dict(job, task),
        {n: Estimate(x["mean"], x["error"], x["tau"]) for n, x in tree["observables"].items()},
        warnings=tuple(map(RunWarning, summary["warnings"], map(WarningKind, kinds))),
        tables=tables,
        systematic=tree.get("systematic", {}),  # in format 1, Record finds them among the arrays
        points=tuple(_result(point, task, job) for point in tree["points"].values()),
        arrays=tree["arrays"],
        **{name: summary[name] for name in _SUMMARY},
    )


def _format_1_kind(warning: str) -> WarningKind:
    return next(kind for kind, phrase in _FORMAT_1_KINDS.items() if re.search(phrase, warning))


class _Stream(io.FileIO):
    """It keeps an error of the system, which h5py would report as one of the file's."""

    failure: OSError | None = None

    def readinto(self, buffer: Any) -> int:
        try:
            return super().readinto(buffer) or 0
        except OSError as error:
            self.failure = error
            raise


def _read(path: PathLike, sections: tuple[str, ...]) -> tuple[Record, Tree]:
    paths.check_result_file(path)
    try:
        return paths.despite_replacement(lambda: _read_once(path, sections))
    except InputError as error:
        raise InputError(f"result file {path}: {error}") from None
    except MemoryError:
        raise InputError(f"result file {path}: it does not fit in the free memory.") from None
    except OSError as error:
        problem = f"it could not be read ({error.strerror})"
        raise InputError(f"result file {path}: {problem}. Try again, or check its disk.") from None


def _read_once(path: PathLike, sections: tuple[str, ...]) -> tuple[Record, Tree]:
    import h5py

    # No lock is needed, as a run replaces the file and never changes it. Given the name, HDF5
    # would share the file with an h5py.File of the user's, and refuse for their other options.
    with _Stream(paths.resolved(path)) as stream:
        try:
            with h5py.File(stream, "r") as file:
                tree = _sections(file, sections)
            return _result(tree, tree["task"], {}), tree.get("state", {})
        except (InputError, MemoryError):
            raise
        except Exception as error:  # h5py reports damage through many kinds of exception
            raise stream.failure or InputError(
                f"it is truncated, damaged or edited ({error}). "
                "Copy it again from where it was written, or run the job anew."
            ) from None


def _sections(file: h5py.File, names: tuple[str, ...]) -> Tree:
    absent, tree = ("systematic",) if _format(file) == 1 else (), {}
    for name in (name for name in names if name not in absent):
        tree[name], checksum = fetch(file, name)
        if checksum != file[name].attrs["crc32"]:
            raise ValueError(f"the checksum of /{name} is wrong")
    return tree


def _format(file: h5py.File) -> int:
    if not np.array_equal(file.attrs.get("program"), _MARKER):
        raise InputError(paths.FOREIGN)
    found = file.attrs["format"]
    if found > FORMAT:
        raise InputError(
            f"it has format {found}, from a newer jaxworm; this one reads up to {FORMAT}. "
            "Update jaxworm."
        )
    if found not in range(1, FORMAT + 1):
        raise ValueError(f"there is no format {found}")
    return int(found)
