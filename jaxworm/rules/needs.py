"""The conditions that a row of ``keys.methods`` can name, to say which jobs it applies to."""

from dataclasses import replace

from jaxworm.errors import InputError
from jaxworm.keys.methods import METHODS, methods_of
from jaxworm.keys.refusals import refusal
from jaxworm.rules.point import Point

# The Bethe equations are solved as a dense system, whose time grows as the cube of this.
MAX_BETHE_MOMENTA = 1000
# The conditions that the model and its numbers decide, whatever is asked of them.
OF_THE_MODEL = ("only_U", "one_statistics", "lattice", "box", "walkers")


def check_needs(job: Point) -> None:
    """Refuse a job that its method does not apply to."""
    if not (unmet := _unmet(job)):
        return
    ways = []
    if others := [name for name in methods_of(job.task) if not _unmet(replace(job, method=name))]:
        ways.append(f"the method {' or '.join(others)}")
    if not others or unmet.keys() & OF_THE_MODEL:
        ways += _other_tasks(job)
    problem = "needs " + "; and ".join(unmet.values())
    fix = f"Change the job, or use {', or '.join(ways)}." if ways else "Change the job."
    if job.method is None:
        raise InputError(f"{job.task} samples with the worm, which {problem}. {fix}")
    raise refusal("method", job.method, problem, fix)


def _other_tasks(job: Point) -> list[str]:
    """Those that take the job's model, each with its most general method."""
    found = []
    for name in (None, "projector", "diagonalization"):
        task = METHODS[name].task
        if task != job.task and not _unmet(replace(job, method=name)).keys() & OF_THE_MODEL:
            found.append(task + (f" with the method {name}" if name else ""))
    return found


def hints(job: Point) -> list[str]:
    """A better method for the job, if there is one."""
    if job.method in ("ladder", "ratio") and not job.epsilon:
        return ["The method projector also applies to this job, and is usually far cheaper."]
    return []


def _unmet(job: Point) -> dict[str, str]:
    conditions = _conditions(job)
    needed = {name: conditions[name] for name in METHODS[job.method].needs.split()}
    return {name: words for name, (met, words) in needed.items() if not met}


def _conditions(job: Point) -> dict[str, tuple[bool, str]]:
    """Whether each holds, and the words for it."""
    h, momenta = job.hamiltonian, _bethe_momenta(job)
    as_fermions = h.acts_as_fermions(job.windows)
    one_statistics = len({each.statistics for each in h.species}) == 1
    box = h.lattice.is_box and not h.lattice.antiperiodic
    box_words = "a cubic lattice that is periodic or open"
    only_U = "at most two species, no soft bosons and no neighbour_U"
    few_momenta = f"at most {MAX_BETHE_MOMENTA} momenta, not {momenta}"
    numbers, masses = list(job.numbers), [each.mass for each in h.species]
    two_to_four = f"particles 1,1 or 2,1 or 1,2 or 2,2, not {numbers}"
    return {
        "continuous": (not job.epsilon, "continuous time, without epsilon"),
        "only_U": (h.has_only_U, only_U),
        "one_statistics": (one_statistics, "the same statistics for both species"),
        "lattice": (not h.lattice.graph, "a lattice, and not bonds"),
        "box": (box, box_words),
        "slices": (
            not job.epsilon or (box and h.has_only_U and one_statistics),
            f"for epsilon, {box_words}, one statistics, {only_U}",
        ),
        "walkers": (
            h.is_sign_free(job.windows) or (h.has_only_U and as_fermions),
            "a model without a sign, or else one or two species of fermions with only U",
        ),
        "fixed": (job.fixed_numbers, "fixed particles"),
        "fermions": (as_fermions, "statistics = fermion"),
        "no_coupling": (h.U == 0, f"U = 0, not {h.U:g}"),
        "attraction": (h.U < 0, f"U < 0, not {h.U:g}"),
        "two_to_four": (len(numbers) == 2 and set(numbers) <= {1, 2}, two_to_four),
        "only_density": (set(job.observables) <= {"density"}, "no observables but density"),
        "ground": (job.beta is None, "a ground state, without beta"),
        "two_species": (len(h.species) == 2, "two species"),
        "one_axis": (h.lattice.is_chain, f"one axis, not {h.lattice.dimension}"),
        "uniform": (h.homogeneous, "a periodic boundary and no trap or potential"),
        "equal_masses": (len(set(masses)) == 1, f"equal masses, not {masses}"),
        "few_momenta": (momenta <= MAX_BETHE_MOMENTA, few_momenta),
    }


def _bethe_momenta(job: Point) -> int:
    """One per particle; but attraction on the lattice is solved with the holes of one species."""
    if job.method == "bethe" and job.hamiltonian.U < 0:
        return job.hamiltonian.sites - (max(job.numbers) - min(job.numbers))
    return sum(job.numbers)
