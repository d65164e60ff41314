"""What a valid job is unlikely to mean. It runs, but its result is not trusted."""

from jaxworm import units
from jaxworm.rules.point import Point
from jaxworm.stats.doubts import Doubt


def cautions(job: Point) -> tuple[Doubt, ...]:
    """Warnings that follow from the keys alone, whatever the method."""
    model = job.model
    if job.scattering_length is None or model.dimension != 3 or model.U <= 0:
        return ()
    least = units.scattering_length(1e300, model.mass[0], model.mass[1])
    return (
        Doubt(
            f"scattering_length = {job.scattering_length:g} makes U = {model.U:.6g}, which repels "
            f"and binds no dimer: on this lattice attraction needs a length above {least:.4f} "
            "sites. Use a finer lattice, or give U if repulsion is meant."
        ),
    )
