"""The study and the resources for a job."""

from collections.abc import Sequence

from jaxworm.driver import chains, cluster
from jaxworm.driver.engines import usable_cores
from jaxworm.driver.simulation import Resources, chain_bytes, check_memory
from jaxworm.job import Job
from jaxworm.studies.decay import DecayFit
from jaxworm.studies.ladder import Ladder
from jaxworm.studies.study import Study
from jaxworm.studies.thermal import Thermal

_STUDIES: dict[str | None, type[Study]] = {
    None: Thermal,
    "ladder": Ladder,
    "ratio": Ladder,
    "fit": DecayFit,
}


def new_study(job: Job, point: int = 0) -> Study:
    """It allocates and compiles nothing yet. The job's seed and chains must be settled."""
    assert job.seed is not None
    assert job.chains is not None
    resources = Resources((job.seed, point), job.chains, job.cores or usable_cores())
    return _STUDIES[job.method](job, resources)


def default_chains(points: Sequence[Job], cores: int | None) -> int:
    """Enough to keep all processes busy, and two at least, so that they can be compared."""
    largest = 1
    if chains.on_accelerator():
        studies = (new_study(point.replace(seed=0, chains=1)) for point in points)
        largest = max(chain_bytes(x) for study in studies for x, _ in study.ensembles().values())
    mine = chains.default_chains(largest, cores or usable_cores())
    return max(2, sum(cluster.gather_one(mine)))


def check_size(job: Job) -> None:
    """Raise InputError if the job outgrows the memory or a kernel's integers."""
    study = new_study(job)
    check_memory([ensemble for ensemble, _ in study.ensembles().values()], study.resources)
