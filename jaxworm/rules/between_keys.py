"""How the keys of one job, without a scan, must fit its model, its task and each other."""

import math

from jaxworm import units
from jaxworm.base.warnings import RunWarning
from jaxworm.errors import InputError
from jaxworm.keys import Values
from jaxworm.keys.methods import methods_of, methods_taking, tasks_taking
from jaxworm.keys.refusals import count_refusal, missing, refusal
from jaxworm.rules.point import Point

# Without translation symmetry a two-point function is a sites × sites matrix in every bin.
MAX_NON_UNIFORM_SITES = 256
GROUND_OBSERVABLES = ("density", "correlations", "contact")


def check_task(task: str, given: Values) -> None:
    """Refuse keys that no method of the task takes."""
    for name, value in given.items():
        if task not in tasks_taking(name) and value != ():
            fix = f"Drop it, or use {' or '.join(tasks_taking(name))}."
            raise refusal(name, value, f"does not apply to {task}", fix)
    if "method" in given and given["method"] not in methods_of(task):
        fix = f"Give one of {', '.join(methods_of(task))}."
        raise refusal("method", given["method"], f"is not a method of {task}", fix)


def check_point(job: Point, given: Values) -> None:
    """Refuse a job whose ``given`` keys do not fit together."""
    _check_numbers(job)
    for name, value in given.items():
        if job.method not in (methods := methods_taking(name)) and value != ():
            others = " or ".join(other for other in methods_of(job.task) if other in methods)
            fix = f"Set method to {others}, or {'give one beta' if name == 'betas' else 'drop it'}."
            raise refusal(name, value, f"does not apply to the method {job.method}", fix)
    _check_times(job)
    _check_observables(job)


def _check_numbers(job: Point) -> None:
    model = job.model
    for name, value in (("particles", job.particles), ("mu", job.mu)):
        if value is not None and len(value) != model.species:
            raise count_refusal(name, value, model.species, "species")
    if job.particles is None and any(each.soft for each in job.hamiltonian.species):
        raise missing("particles", ", and soft bosons have no largest number without it")
    for species, (low, high) in enumerate(job.windows):
        if low > high:
            fix = "Give each window as low, high."
            raise refusal("particles", job.particles, f"{low} to {high} is an empty window", fix)
        if high > job.hamiltonian.capacity(species):
            problem = f"{high} particles of one species do not fit on {model.sites} sites"
            fix = f"Give at most {model.sites}, or a larger shape."
            raise refusal("particles", job.particles, problem, fix)
    if job.headline == "ground_energy":
        _check_ground_state(job)
    elif job.particles is None and job.mu is None:
        raise InputError(
            "particles and mu are both missing. Give particles for fixed numbers, as in 3,3, "
            "or mu for the grand canonical ensemble."
        )
    elif job.mu is None and not job.fixed_numbers:
        raise missing("mu", ", and a window of particles needs it")


def _check_ground_state(job: Point) -> None:
    thermal = "give beta" if job.task == "exact" else "use run"
    if job.mu is not None:
        fix = f"Give fixed particles and no mu, or {thermal} for a thermal average."
        raise refusal("mu", job.mu, "does not apply to a ground state", fix)
    fix = "Give one number per species, as in 3,3."
    if job.particles is None:
        raise InputError(f"particles is missing, and a ground state needs it. {fix}")
    if not job.fixed_numbers:
        raise refusal("particles", job.particles, "a ground state needs fixed numbers", fix)


def _check_times(job: Point) -> None:
    if job.task == "run" and job.beta is None:
        raise missing("beta")
    for name, values in (("betas", job.betas or ()), ("epsilon", job.epsilon)):
        if len(set(values)) < len(values):
            fix = "Give each once, and write decimals with a point."
            raise refusal(name, values, "repeats a value", fix)
    if job.epsilon and job.tempering == "on":
        fix = "Leave out epsilon, or drop tempering."
        raise refusal("tempering", job.tempering, "is offered only in continuous time", fix)
    if len(job.epsilon) > 1 and job.task != "run":
        fix = "Give one, or scan over epsilon."
        raise refusal("epsilon", job.epsilon, f"{job.task} takes one time step", fix)
    if job.epsilon and job.task == "exact" and job.beta is None:
        raise missing("beta", ", and the transfer matrix at a finite epsilon needs it")
    for epsilon in job.epsilon:
        for beta in job.betas or ([] if job.beta is None else [job.beta]):
            _check_slices(beta, epsilon)


def _check_slices(beta: float, epsilon: float) -> None:
    slices = beta / epsilon
    if round(slices) >= 2 and math.isclose(slices, round(slices), rel_tol=1e-11):
        return
    steps = (beta / max(2, count) for count in (math.floor(slices), math.ceil(slices)))
    nearest = min(steps, key=lambda step: abs(step - epsilon))
    raise refusal(
        "epsilon",
        epsilon,
        f"beta / epsilon = {beta:.13g} / {epsilon:.13g} = {slices:.13g} "
        "is not a whole number of time slices, 2 or more",
        f"The nearest epsilon that works is {nearest:.13g}.",
    )


def _check_observables(job: Point) -> None:
    for name in job.observables:
        if objection := _objection(job, name):
            problem, remedy = objection
            fix = f"Drop it, or {remedy}."
            raise refusal("observables", job.observables, f"{name} {problem}", fix)
    if job.method == "diagonalization" and job.epsilon and job.observables:
        problem = "the transfer matrix at a finite epsilon gives only energies and numbers"
        raise refusal("observables", job.observables, problem, "Drop them, or drop epsilon.")


def _objection(job: Point, name: str) -> tuple[str, str] | None:
    """Why the job cannot have this observable, and what would allow it."""
    h = job.hamiltonian
    if job.beta is None and job.method not in ("projector", "diagonalization"):
        return f"is not offered by the method {job.method} for a ground state", "change the method"
    if job.beta is None and name not in GROUND_OBSERVABLES:
        return (
            "is offered only as a thermal average",
            "give beta" if job.task == "exact" else "use run",
        )
    has_contact = h.lattice.is_box and h.has_only_U and h.lattice.dimension != 2
    if name == "contact" and not (has_contact and len(h.species) == 2):
        return (
            "is offered only for two species in one dimension or in three, with only U",
            "read double_occupancy",
        )
    if name == "winding" and not h.lattice.winding_axes:
        return "is not defined without a periodic axis", "make an axis periodic"
    if name == "compressibility" and job.fixed_numbers:
        return "is not defined when all numbers are fixed", "give mu alone or with a window"
    if name in ("momentum", "specific_heat") and job.epsilon:
        return "is offered only in continuous time", "leave out epsilon"
    large = not h.uniform and h.sites > MAX_NON_UNIFORM_SITES
    if name in ("correlations", "momentum") and large:
        return (
            f"needs a {h.sites} x {h.sites} matrix unless translations relate all sites",
            f"use at most {MAX_NON_UNIFORM_SITES} sites",
        )
    return None


def cautions(job: Point) -> tuple[RunWarning, ...]:
    """What a valid job is unlikely to mean. It runs, but its result is not trusted."""
    if not job.on_lattice or job.scattering_length is None:
        return ()
    if (h := job.hamiltonian).lattice.dimension != 3 or h.U <= 0:
        return ()
    least = units.scattering_length(1e300, h.species[0].mass, h.species[1].mass)
    return (
        RunWarning(
            f"scattering_length = {job.scattering_length:g} makes U = {h.U:.6g}, which repels "
            f"and binds no dimer: on this lattice attraction needs a length above {least:.4f} "
            "sites. Use a finer lattice, or give U if repulsion is meant."
        ),
    )
