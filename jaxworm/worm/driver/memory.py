"""The memory that the chains of an ensemble need."""

from collections.abc import Sequence

from jaxworm.base.memory import available_bytes, size_text
from jaxworm.errors import InputError
from jaxworm.sampling import cluster, devices
from jaxworm.sampling.study import Resources
from jaxworm.worm import hazards
from jaxworm.worm.driver import heats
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
    limits = [("memory", needed, available_bytes())]
    if devices.on_accelerator() and (limit := devices.device_bytes()):
        limits.append(("device memory", 2 * chains * max(sizes), limit))
    for kind, size, limit in limits:
        if size > limit:
            largest = max(ensembles, key=chain_bytes)
            raise InputError(
                f"shape = {largest.model.shape} at beta = {largest.beta:g} with chains = "
                f"{resources.chains} needs about {size_text(size)} of {kind}, and "
                f"{size_text(limit)} is free. Lower chains, beta or the shape."
            )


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
    model, profile = ensemble.model, 0
    if SNAPSHOT_OBSERVABLES.intersection(ensemble.observables):
        two_point = {"correlations", "momentum"}.intersection(ensemble.observables)
        profile = 2 * model.sites + 3 * len(two_point) * model.sites ** (1 if model.uniform else 2)
    elif hazards.hazard(ensemble):
        profile = 4 * model.sites
    tempered = not model.uniform and (ensemble.tempering == "on" or may_temper(ensemble))
    tables = len(heats.choose_path(ensemble).beta) if tempered else 1
    return 600 * tables * model.sites + 6 * 8 * PROFILE_GROUPS * PROFILE_BINS * profile
