"""The gas of a job of the task continuum, if it has a limit of zero range."""

import math

from jaxworm import units
from jaxworm.errors import InputError
from jaxworm.keys import Values
from jaxworm.keys.refusals import count_refusal, missing, refusal
from jaxworm.model import masses_of, trap_of
from jaxworm.physics.zero_range import Gas
from jaxworm.rules.point import Point

# Mass ratios by the number of heavy fermions, the last for any more. Beyond the first they and
# one light particle fall to the centre; below the second they form no bound state.
# See Bazak and Petrov, Phys. Rev. Lett. 118, 083002 (2017), and the works that it cites.
EFIMOV = {2: 13.607, 3: 13.384, 4: 13.279}
BOUND = {2: 8.173, 3: 8.862, 4: 9.672}
CONFINE = "Give box or trap."


def gas_of(given: Values) -> Gas:
    if "dimension" not in given:
        raise missing("dimension")
    if (dimension := given["dimension"]) == 2:
        raise refusal("dimension", dimension, "is not offered", "Give 1 or 3.")
    if "mass" not in given and "mbar" not in given:
        raise missing("mass", " (or mbar)")
    if len(masses := masses_of(given)) != 2:
        raise count_refusal("mass", masses, 2, "species")
    if (kind := given.get("statistics", "fermion")) not in ("fermion", ("fermion",) * 2):
        raise refusal("statistics", kind, "is not offered in the continuum", "Give fermion.")
    if isinstance(given.get("U"), tuple):
        raise refusal("U", given["U"], "is a matrix", "Give one number.")
    if "box" in given and "trap" in given:
        raise InputError("box and trap conflict. Give one, or neither for free space.")
    trap = trap_of(given["trap"], dimension, 2) if "trap" in given else None
    if trap and min(map(min, trap)) < 1e-9:
        fix = "Give a positive frequency on every axis, or drop trap."
        raise refusal("trap", given["trap"], "leaves an axis without confinement", fix)
    return Gas(dimension, masses, _inverse_length(given, masses), given.get("box"), trap)


def _inverse_length(given: Values, masses: tuple[float, ...]) -> float:
    if "U" in given and given["dimension"] == 3:
        problem = "has no meaning at zero range in three dimensions"
        raise refusal("U", given["U"], problem, "Give scattering_length instead.")
    if "U" in given:
        return -given["U"] * units.reduced_mass(*masses)
    if "scattering_length" not in given:
        raise missing("scattering_length", " (or, in one dimension, U)")
    length = given["scattering_length"]
    if abs(length) < 1e-9 and (length or given["dimension"] == 1):
        fix = "Give a larger one; in one dimension a large U comes close to a hard core."
        raise refusal("scattering_length", length, "is too small", fix)
    return 1 / length if length else -math.inf


def check_gas(job: Point) -> None:
    if job.particles is None:
        raise missing("particles")
    if len(job.particles) != 2:
        raise count_refusal("particles", job.particles, 2, "species")
    if not job.fixed_numbers or not 0 < sum(job.numbers) <= 1000:
        fix = "Give one number per species, as in 2,2, with 1 to 1000 in all."
        raise refusal("particles", job.particles, "is not a fixed, moderate number", fix)
    gas = job.gas
    (light, lights), (heavy, heavies) = sorted(zip(gas.mass, job.numbers, strict=True))
    ratio, interacts = heavy / light, lights and gas.inverse_length > -math.inf
    if gas.dimension == 3 and interacts and ratio > (most := EFIMOV.get(min(heavies, 4), ratio)):
        problem = (
            f"with {heavies} heavy fermions, a mass ratio beyond {most} has no limit of zero range "
            "(the Efimov effect)"
        )
        raise refusal("mass", gas.mass, problem, "Lower the ratio, or use ground-state.")
    if not gas.in_free_space:
        return
    if not (gas.dimer_energy and min(job.numbers)):
        needs = "a positive, finite scattering length" if gas.dimension == 3 else "attraction"
        raise InputError(
            f"Nothing is bound in free space without both species and {needs}. {CONFINE}"
        )
    is_cluster = lights == 1 and (heavies == 1 or ratio > BOUND.get(heavies, math.inf))
    if gas.dimension == 3 and not is_cluster:
        known = ", ".join(f"{n} heavy ones beyond a mass ratio of {x}" for n, x in BOUND.items())
        problem = f"are not bound in free space, where one fermion binds one other, or {known}"
        raise refusal("particles", job.particles, problem, CONFINE)
