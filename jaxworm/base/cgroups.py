"""The limits that a container or a batch system sets by Linux control groups, of either version."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

ROOT = Path("/")
_UNSET = (OSError, ValueError)  # a file is missing, or holds "max"


def _folders(controller: str) -> Iterator[tuple[Path, bool]]:
    """Those of this process's groups and of their parents, and whether each is of version 2."""
    try:
        lines = (ROOT / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                mount = ROOT / "sys/fs/cgroup" / (controllers and controller)
                yield mount / folder, not controllers


def free_bytes() -> Iterator[int]:
    """What each limit on memory leaves. What the kernel can reclaim counts as free."""
    for folder, second in _folders("memory"):
        # Beyond memory.high a process is not killed, but slowed until it all but stands still.
        limits = ["max", "high"] if second else ["limit_in_bytes"]
        usage = "current" if second else "usage_in_bytes"
        used = 0
        with contextlib.suppress(*_UNSET):
            stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            names = (f"{'' if second else 'total_'}{kind}_file" for kind in ("active", "inactive"))
            cached = sum(int(stat.get(name, 0)) for name in (*names, "slab_reclaimable"))
            used = max(int((folder / f"memory.{usage}").read_text()) - cached, 0)
        for limit in limits:
            with contextlib.suppress(*_UNSET):
                yield max(int((folder / f"memory.{limit}").read_text()) - used, 0)


def core_quotas() -> Iterator[int]:
    """Each quota of CPU time, in cores, rounded up."""
    for folder, second in _folders("cpu"):
        names = ["cpu.max"] if second else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        with contextlib.suppress(*_UNSET):
            quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
            if quota > 0:
                yield -(-quota // period)
