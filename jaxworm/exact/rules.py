"""Which jobs each method of ``exact`` can solve."""

from jaxworm.job import Job, at_point
from jaxworm.keys.fields import refusal

# The Bethe equations are solved as a dense system, whose time grows as the cube of this.
MAX_BETHE_MOMENTA = 1000


def check_method(job: Job) -> None:
    """Refuse a job if its method does not apply to every one of its points."""
    for values, point in job.points():
        with at_point(values):
            _check_point(point)


def _check_point(job: Job) -> None:
    if job.method == "diagonalization":
        if job.epsilon and job.observables:
            problem = "the transfer matrix at a finite epsilon gives only energies and numbers"
            raise refusal("observables", job.observables, problem, "Drop them, or drop epsilon.")
        return
    unmet = [need for need, met in _needs(job).items() if not met]
    if unmet:
        fix = "Change the job, or use the method diagonalization on a small lattice."
        raise refusal("method", job.method, "needs " + "; and ".join(unmet), fix)


def _needs(job: Job) -> dict[str, bool]:
    model = job.model
    needs = {
        "continuous time, without epsilon": not job.epsilon,
        "fixed particles": job.fixed_numbers,
        "statistics = fermion": model.fermions or _bosons_are_fermions(job),
    }
    if job.method == "free":
        return needs | {
            f"U = 0, not {model.U:g}": model.U == 0,
            "no observables but density": set(job.observables) <= {"density"},
        }
    needs["a ground state, without beta"] = job.beta is None
    needs["two species"] = model.species == 2
    if job.method == "perturbation":
        return needs
    momenta = _bethe_momenta(job)
    return needs | {
        f"one axis, not {model.dimension}": model.dimension == 1,
        "a periodic boundary and no trap or potential": model.uniform,
        f"equal masses, not {list(model.mass)}": len(set(model.mass)) == 1,
        f"at most {MAX_BETHE_MOMENTA} momenta, not {momenta}": momenta <= MAX_BETHE_MOMENTA,
    }


def _bethe_momenta(job: Job) -> int:
    """One per particle; but attraction on the lattice is solved with the holes of one species."""
    numbers = [high for _, high in job.windows]
    if job.method == "bethe" and job.model.U < 0:
        return job.model.sites - (max(numbers) - min(numbers))
    return sum(numbers)


def _bosons_are_fermions(job: Job) -> bool:
    """Whether no hop has a sign, so that both statistics have the same levels and densities."""
    numbers = [high for _, high in job.windows]
    if job.model.dimension > 1:
        return max(numbers) <= 1
    return bool(job.model.open_axes) or all(n % 2 or n == 0 for n in numbers)
