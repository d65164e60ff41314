"""Give every process of a cluster what each population has to say, in the order of the chains."""

from collections.abc import Sequence

from jaxworm.projector.interface import Arrays
from jaxworm.sampling import cluster


def of_all_chains(own: Sequence[Arrays]) -> list[Arrays]:
    """``own`` has an entry for each population of this process."""
    return [one for part in cluster.gather({"chains": list(own)}) for one in part["chains"]]
