"""How much memory a job may count on."""

import psutil

from jaxworm.base import cgroups


def available_bytes() -> int:
    """The free memory, or what a container or a batch system leaves if that is less."""
    return min([psutil.virtual_memory().available, *cgroups.free_bytes()])


def size_text(size: float) -> str:
    """A number of bytes, as in 1.5 GiB."""
    for power, unit in enumerate(("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")):
        if size < 999.5 * 1024**power:
            return f"{size / 1024**power:.3g} {unit}"
    return "more than 1000 PiB"
