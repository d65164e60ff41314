"""The study and the resources for a job."""

from collections.abc import Sequence
from pkgutil import resolve_name

from jaxworm.job import Job
from jaxworm.keys.methods import METHODS
from jaxworm.sampling import cluster, devices
from jaxworm.sampling.devices import usable_cores
from jaxworm.sampling.study import Resources, Study


def new_study(job: Job, point: int = 0) -> Study:
    """It allocates and compiles nothing yet. The job's seed and chains must be settled."""
    assert job.seed is not None
    assert job.chains is not None
    resources = Resources((job.seed, point), job.chains, job.cores or usable_cores())
    return resolve_name(METHODS[job.method].solver)(job, resources)


def default_chains(points: Sequence[Job], cores: int | None) -> int:
    """Enough to keep all processes busy, and two at least, so that they can be compared."""
    largest = 1
    if devices.on_accelerator():
        studies = (new_study(point.replace(seed=0, chains=1)) for point in points)
        largest = max(max(study.chain_bytes()) for study in studies)
    mine = devices.default_chains(largest, cores or usable_cores())
    return max(2, sum(cluster.gather_one(mine)))
