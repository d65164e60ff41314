"""Refuse a job that would outgrow the memory or a kernel's integers, before it allocates."""

from jaxworm.driver.simulation import chain_bytes
from jaxworm.errors import InputError
from jaxworm.fields import refusal
from jaxworm.job import Job, at_point
from jaxworm.memory import available_bytes, size_text
from jaxworm.studies import choice
from jaxworm.studies.study import ensemble_of
from jaxworm.studies.temperatures import cold_beta


def check_sizes(job: Job) -> None:
    """The job's seed and chains must be settled."""
    for values, point in job.points():
        with at_point(values):
            if point.method in ("ladder", "ratio"):
                _check_rungs(point)
            choice.check_size(point)
    if job.scan and job.output is not None:
        _check_scan(job)


def _check_rungs(job: Job) -> None:
    """A lower bound from the smallest rung, since even listing a vast ladder takes minutes."""
    beta = job.beta or cold_beta(job, job.model.fermions)
    rungs = sum(number for number, _ in job.windows)
    smallest = ensemble_of(job, beta, windows=((0, 1),) * job.model.species)
    needed = rungs * (job.chains or 1) * chain_bytes(smallest)
    if needed > (free := available_bytes()):
        problem = (
            f"a ladder of {rungs:,} rungs needs at least {size_text(needed)} of memory, "
            f"and {size_text(free)} is free"
        )
        raise refusal("particles", job.particles, problem, "Lower them, or set method to fit.")


def _check_scan(job: Job) -> None:
    """Every point's chains are kept for the file, and copied while it is written."""
    needed = 0
    for _, point in job.points():
        study = choice.new_study(point)
        sizes = (chain_bytes(ensemble) for ensemble, _ in study.ensembles().values())
        needed += 2 * study.resources.chains * sum(sizes)
    if needed > (free := available_bytes()):
        raise InputError(
            f"scan: the checkpoint of its {len(job.points())} points needs about "
            f"{size_text(needed)} of memory, and {size_text(free)} is free. "
            "Split the scan, lower chains, or use --csv instead of output."
        )
