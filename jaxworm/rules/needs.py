"""The conditions that a row of ``keys.methods`` can name, to say which jobs it applies to."""

from jaxworm.keys.methods import METHODS
from jaxworm.keys.refusals import refusal
from jaxworm.physics.sign import can_be_projected, has_odd_permutations
from jaxworm.rules.point import Point

# The Bethe equations are solved as a dense system, whose time grows as the cube of this.
MAX_BETHE_MOMENTA = 1000
_WALKABLE = (
    "fermions to have U ≤ 0 and two species in equal numbers, or else no sign: on an open chain, "
    "in odd numbers on a ring, or one of each species (the methods ladder and fit take the others)"
)


def check_needs(job: Point) -> None:
    """Refuse a job that its method does not apply to."""
    needed = map(_conditions(job).__getitem__, METHODS[job.method].needs.split())
    if unmet := [words for met, words in needed if not met]:
        exact = "the method diagonalization" if job.task == "exact" else "jaxworm exact"
        fix = f"Change the job, or use {exact} on a small lattice."
        raise refusal("method", job.method, "needs " + "; and ".join(unmet), fix)


def _conditions(job: Point) -> dict[str, tuple[bool, str]]:
    """Whether each holds, and the words for it."""
    model, momenta = job.model, _bethe_momenta(job)
    as_fermions = model.fermions or not has_odd_permutations(model, job.windows)
    few_momenta = f"at most {MAX_BETHE_MOMENTA} momenta, not {momenta}"
    numbers = [high for _, high in job.windows]
    two_to_four = f"particles 1,1 or 2,1 or 1,2 or 2,2, not {numbers}"
    return {
        "continuous": (not job.epsilon, "continuous time, without epsilon"),
        "fixed": (job.fixed_numbers, "fixed particles"),
        "fermions": (as_fermions, "statistics = fermion"),
        "walkable": (can_be_projected(model, job.windows), _WALKABLE),
        "no_coupling": (model.U == 0, f"U = 0, not {model.U:g}"),
        "attraction": (model.U < 0, f"U < 0, not {model.U:g}"),
        "two_to_four": (len(numbers) == 2 and set(numbers) <= {1, 2}, two_to_four),
        "only_density": (set(job.observables) <= {"density"}, "no observables but density"),
        "ground": (job.beta is None, "a ground state, without beta"),
        "two_species": (model.species == 2, "two species"),
        "one_axis": (model.dimension == 1, f"one axis, not {model.dimension}"),
        "uniform": (model.uniform, "a periodic boundary and no trap or potential"),
        "equal_masses": (len(set(model.mass)) == 1, f"equal masses, not {list(model.mass)}"),
        "few_momenta": (momenta <= MAX_BETHE_MOMENTA, few_momenta),
    }


def _bethe_momenta(job: Point) -> int:
    """One per particle; but attraction on the lattice is solved with the holes of one species."""
    numbers = [high for _, high in job.windows]
    if job.method == "bethe" and job.model.U < 0:
        return job.model.sites - (max(numbers) - min(numbers))
    return sum(numbers)
