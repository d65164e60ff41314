"""The memory that the chains of an ensemble need."""

from collections.abc import Sequence

from jaxworm.errors import InputError
from jaxworm.sampling import cluster, devices
from jaxworm.sampling.study import Resources
from jaxworm.worm import freezing
from jaxworm.worm.driver import paths
from jaxworm.worm.driver.measurements import SNAPSHOT_OBSERVABLES
from jaxworm.worm.driver.simulation import PROFILE_BINS, PROFILE_GROUPS, kernel_class, may_temper
from jaxworm.worm.ensemble import Ensemble

CHAIN_OVERHEAD = 2**22  # bytes: its log, and the padding of a small grid
COMPILER_BYTES = 2**27  # what compiling the kernels takes and keeps


def chain_bytes(ensemble: Ensemble) -> int:
    """Of one chain; InputError if the kernel's integers cannot hold the ensemble."""
    return kernel_class(ensemble).state_bytes(ensemble)


def check_memory(ensembles: Sequence[Ensemble], resources: Resources) -> None:
    """Raise InputError unless this process can hold its chains of all these ensembles."""
    chains = len(cluster.own_chains(resources.chains))
    sizes = [chain_bytes(ensemble) for ensemble in ensembles]
    # Growing a grid and saving a checkpoint each need a copy, and a checkpoint has all chains.
    needed = (chains + resources.chains) * sum(sizes) + chains * max(sizes)
    needed += chains * len(sizes) * CHAIN_OVERHEAD + COMPILER_BYTES
    needed += sum(map(_bytes_beside_chains, ensembles))
    largest = max(ensembles, key=chain_bytes)
    job = f"shape = {largest.h.lattice.shape} at beta = {largest.beta:g}"
    job += f" with chains = {resources.chains}"
    devices.check_memory(needed, 2 * chains * max(sizes), job, "Lower chains, beta or the shape.")


def fits_in_memory(ensembles: Sequence[Ensemble], resources: Resources) -> bool:
    """Whether ``check_memory`` passes on every process."""
    fits = True
    try:
        check_memory(ensembles, resources)
    except InputError:
        fits = False
    return all(cluster.gather_one(fits))


def _bytes_beside_chains(ensemble: Ensemble) -> int:
    """The tables, and the bins of the profiles with the copies that their analysis makes."""
    h, profile = ensemble.h, 0
    if SNAPSHOT_OBSERVABLES.intersection(ensemble.observables):
        two_point = {"correlations", "momentum"}.intersection(ensemble.observables)
        profile = 2 * h.sites + 3 * len(two_point) * h.sites ** (1 if h.uniform else 2)
    elif freezing.cause(ensemble):
        profile = 4 * h.sites
    tempered = not h.uniform and (ensemble.tempering == "on" or may_temper(ensemble))
    tables = len(paths.choose_temperatures(ensemble)[0]) if tempered else 1
    return 600 * tables * h.sites + 6 * 8 * PROFILE_GROUPS * PROFILE_BINS * profile
