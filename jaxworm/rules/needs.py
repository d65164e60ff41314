"""The conditions that a row of ``keys.methods`` can name, to say which jobs it applies to."""

from dataclasses import replace

from jaxworm.keys.methods import METHODS, methods_of
from jaxworm.keys.refusals import refusal
from jaxworm.rules.point import Point

# The Bethe equations are solved as a dense system, whose time grows as the cube of this.
MAX_BETHE_MOMENTA = 1000


def check_needs(job: Point) -> None:
    """Refuse a job that its method does not apply to."""
    if unmet := _unmet(job):
        others = [name for name in methods_of(job.task) if not _unmet(replace(job, method=name))]
        fix = f"Change the job, or use the method {' or '.join(others)}."
        raise refusal("method", job.method, "needs " + "; and ".join(unmet), fix)


def hints(job: Point) -> list[str]:
    """A better method for the job, if there is one."""
    if job.method in ("ladder", "ratio") and not job.epsilon:
        return ["The method projector also applies to this job, and is usually far cheaper."]
    return []


def _unmet(job: Point) -> list[str]:
    needed = map(_conditions(job).__getitem__, METHODS[job.method].needs.split())
    return [words for met, words in needed if not met]


def _conditions(job: Point) -> dict[str, tuple[bool, str]]:
    """Whether each holds, and the words for it."""
    h, momenta = job.hamiltonian, _bethe_momenta(job)
    as_fermions = h.fermions or not h.has_odd_permutations(job.windows)
    few_momenta = f"at most {MAX_BETHE_MOMENTA} momenta, not {momenta}"
    numbers, masses = list(job.numbers), [each.mass for each in h.species]
    two_to_four = f"particles 1,1 or 2,1 or 1,2 or 2,2, not {numbers}"
    return {
        "continuous": (not job.epsilon, "continuous time, without epsilon"),
        "fixed": (job.fixed_numbers, "fixed particles"),
        "fermions": (as_fermions, "statistics = fermion"),
        "no_coupling": (h.U == 0, f"U = 0, not {h.U:g}"),
        "attraction": (h.U < 0, f"U < 0, not {h.U:g}"),
        "two_to_four": (len(numbers) == 2 and set(numbers) <= {1, 2}, two_to_four),
        "only_density": (set(job.observables) <= {"density"}, "no observables but density"),
        "ground": (job.beta is None, "a ground state, without beta"),
        "two_species": (len(h.species) == 2, "two species"),
        "one_axis": (h.lattice.is_chain, f"one axis, not {h.lattice.dimension}"),
        "uniform": (h.uniform, "a periodic boundary and no trap or potential"),
        "equal_masses": (len(set(masses)) == 1, f"equal masses, not {masses}"),
        "few_momenta": (momenta <= MAX_BETHE_MOMENTA, few_momenta),
    }


def _bethe_momenta(job: Point) -> int:
    """One per particle; but attraction on the lattice is solved with the holes of one species."""
    if job.method == "bethe" and job.hamiltonian.U < 0:
        return job.hamiltonian.sites - (max(job.numbers) - min(job.numbers))
    return sum(job.numbers)
