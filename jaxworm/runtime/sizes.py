"""Refuse a job that would outgrow the memory or a kernel's integers, before it allocates."""

from jaxworm.base.memory import available_bytes, size_text
from jaxworm.errors import InputError
from jaxworm.job import Job, at_point
from jaxworm.runtime import choice


def check_sizes(job: Job) -> None:
    """The job's seed and chains must be settled."""
    for values, point in job.points():
        with at_point(values):
            choice.new_study(point).check_size()
    if job.scan and job.output is not None:
        _check_scan(job)


def _check_scan(job: Job) -> None:
    """Every point's chains are kept for the file, and copied while it is written."""
    needed = 0
    for _, point in job.points():
        needed += 2 * (point.chains or 1) * sum(choice.new_study(point).chain_bytes())
    if needed > (free := available_bytes()):
        raise InputError(
            f"scan: the checkpoint of its {len(job.points())} points needs about "
            f"{size_text(needed)} of memory, and {size_text(free)} is free. "
            "Split the scan, lower chains, or use --csv instead of output."
        )
