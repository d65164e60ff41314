"""Which jobs each method of ``exact`` can solve."""

from jaxworm.fields import refusal
from jaxworm.job import Job

# The Bethe equations of so many particles take some minutes.
MAX_BETHE_PARTICLES = 400


def check_method(job: Job) -> None:
    """Refuse a job to which its method does not apply."""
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
    total = sum(high for _, high in job.windows)
    return needs | {
        f"one axis, not {model.dimension}": model.dimension == 1,
        "a periodic boundary and no trap or potential": model.uniform,
        f"equal masses, not {list(model.mass)}": len(set(model.mass)) == 1,
        f"at most {MAX_BETHE_PARTICLES} particles": total <= MAX_BETHE_PARTICLES,
    }


def _bosons_are_fermions(job: Job) -> bool:
    """Whether no hop has a sign, so that both statistics have the same levels and densities."""
    numbers = [high for _, high in job.windows]
    if job.model.dimension > 1:
        return max(numbers) <= 1
    return bool(job.model.open_axes) or all(n % 2 or n == 0 for n in numbers)
