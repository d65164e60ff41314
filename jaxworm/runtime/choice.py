"""The study and the resources for a job, and whether they fit."""

from collections.abc import Callable, Sequence
from pkgutil import resolve_name

import jax

from jaxworm.base.memory import available_bytes
from jaxworm.job import Job, at_point
from jaxworm.keys.methods import METHODS
from jaxworm.sampling import cluster, devices
from jaxworm.sampling.devices import usable_cores
from jaxworm.sampling.study import Resources, Study

_BESIDE_A_CHAIN = 2**22  # bytes
_ROOM_TO_GROW = 16  # for copies, for tables, and for a ladder that doubles β


def study_class(job: Job) -> Callable[[Job, Resources], Study]:
    """It imports the method, with the libraries that it needs."""
    return resolve_name(METHODS[job.method].solver)


def new_study(job: Job, point: int = 0) -> Study:
    """It allocates and compiles nothing yet. The job's seed and chains must be settled."""
    assert job.seed is not None
    assert job.chains is not None
    resources = Resources((job.seed, point), job.chains, job.cores or usable_cores())
    return study_class(job)(job, resources)


def default_chains(points: Sequence[Job], cores: int | None) -> int:
    """Enough to keep all processes busy, and two at least, so that they can be compared."""
    largest = 1
    if devices.on_accelerator() and not METHODS[points[0].method].batched:
        return max(2, sum(cluster.gather_one(jax.local_device_count())))
    if devices.on_accelerator():
        studies = (new_study(point.replace(seed=0, chains=1)) for point in points)
        largest = max(max(study.chain_bytes()) for study in studies)
    mine = devices.default_chains(largest, cores or usable_cores())
    if _may_spread() and not points[0].seconds:
        # Each chain warms up each point. Under a budget of steps or error, fewer do as well.
        mine = -(-mine // len(points))
    return max(2, sum(cluster.gather_one(mine)))


def _may_spread() -> bool:
    """A cluster must take its turns in one order, and one point fills an accelerator."""
    return cluster.size() == 1 and not devices.on_accelerator()


def lanes_of(job: Job, points: int) -> int:
    """How many of the job's points to run at a time. Their chains share one pool of threads."""
    if points < 2 or not _may_spread():
        return 1
    cores, chains = job.cores or usable_cores(), job.chains or 1
    # A point that has a time must have a core for each chain throughout.
    lanes = min(points, cores // chains if job.seconds else -(-cores // chains))
    if lanes > 1:
        parts = (new_study(point).chain_bytes() for _, point in job.points())
        largest = max(sum(sizes) + len(sizes) * _BESIDE_A_CHAIN for sizes in parts)
        lanes = min(lanes, available_bytes() // (_ROOM_TO_GROW * chains * largest))
    return max(lanes, 1)


def check_sizes(job: Job) -> None:
    """Refuse a job that would outgrow the memory or a kernel's integers, before it allocates."""
    for values, point in job.points():
        with at_point(values):
            new_study(point).check_size()
    if job.scan and job.output is not None:
        _check_scan(job)


def _check_scan(job: Job) -> None:
    """Every point's chains are kept for the file, and copied while it is written."""
    needed = 0
    for _, point in job.points():
        needed += 2 * (point.chains or 1) * sum(new_study(point).chain_bytes())
    subject = f"scan: the checkpoint of its {len(job.points())} points"
    fix = "Split the scan, lower chains, or use --csv instead of output."
    devices.check_memory(needed, 0, subject, fix)
