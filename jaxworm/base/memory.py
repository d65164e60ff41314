"""How much memory a job may count on."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil


def available_bytes() -> int:
    """The free memory, or the limit that a container or a batch system sets if that is less."""
    return min([psutil.virtual_memory().available, *_group_limits(Path("/"))])


def _group_limits(root: Path) -> Iterator[int]:
    """The limits of this process's Linux control groups, of either version, and their parents."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controller, group = line.split(":", 2)
        if controller not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controller else "memory.max"
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # no limit is written as "max"
                yield int((root / "sys/fs/cgroup" / controller / level / name).read_text())


def size_text(size: float) -> str:
    """A number of bytes, as in 1.5 GiB."""
    for power, unit in enumerate(("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")):
        if size < 999.5 * 1024**power:
            return f"{size / 1024**power:.3g} {unit}"
    return "more than 1000 PiB"
