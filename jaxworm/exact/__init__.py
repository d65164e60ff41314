"""Solve a job without sampling, with the solvers of ``jaxworm_reference``."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np

from jaxworm.base import thresholds
from jaxworm.base.memory import available_bytes, size_text
from jaxworm.errors import InputError
from jaxworm.job import Job, at_point
from jaxworm.keys.methods import METHODS, methods_taking
from jaxworm.keys.refusals import refusal
from jaxworm.physics import Hamiltonian
from jaxworm.result import Estimate, Result
from jaxworm.rules.between_keys import cautions
from jaxworm_reference import (
    bethe,
    contact,
    diagonalization,
    free_fermions,
    transfer_matrix,
    trapped,
)
from jaxworm_reference.perturbation import second_order
from jaxworm_reference.system import Improvement, System

# Hears what a slow solver is doing, and the share of it that is done.
Progress = Callable[[str, float], None]


class Solver(NamedTuple):
    """What a row of the table of methods names. Either function may raise ValueError."""

    solve: Callable[..., Result]  # of a job, and if it reports, of a ``Progress``
    bytes_needed: Callable[[Job], int] = lambda job: 0
    reports: bool = False


def system_of(h: Hamiltonian) -> System:
    """The Hamiltonian as the reference solvers take it."""
    potential = h.site_potential().tolist() if h.has_potential else None
    return replace(_without_potential(h), potential=potential)


def _without_potential(h: Hamiltonian) -> System:
    lattice, kinds = h.lattice, [each.statistics for each in h.species]
    on_site, _, neighbour_U, falloff = h.interaction
    return System(
        lattice.shape,
        h.hopping,
        h.U,
        tuple(axis for axis, wraps in enumerate(lattice.periodic) if not wraps),
        fermions=h.fermions,
        lattice=lattice.kind,
        bonds=lattice.graph,
        antiperiodic_axes=lattice.antiperiodic,
        statistics=() if {*kinds} in ({"boson"}, {"fermion"}) else kinds,
        couplings=on_site if isinstance(on_site, tuple) and not h.has_only_U else (),
        neighbour_U=neighbour_U,
        falloff=falloff,
    )


def _as_fermions(h: Hamiltonian) -> System:
    """Bosons get to the solvers for fermions only where they have the same levels."""
    return replace(system_of(h), fermions=True, statistics=())


def solve(job: Job, progress: Progress = lambda text, done: None) -> Result:
    """The job's values, with error 0 unless digits are lost. Without ``beta``, the ground state's.

    A job made for a sampler is solved by diagonalization, and its budget and output are ignored.
    """
    if job.task != "exact":
        keys = {n: x for n, x in job.to_dict().items() if "diagonalization" in methods_taking(n)}
        if job.task == "ground-state" and not job.epsilon:
            keys["beta"] = None
        job = Job.from_dict(keys | {"method": None}, "exact")
    points = job.points()
    for values, point in points:
        with at_point(values):
            _check_size(point)
    if not job.scan:
        return _solve_point(job, progress)

    def at(number: int, text: str, done: float) -> None:
        progress(f"point {number + 1} of {len(points)}: {text}", (number + done) / len(points))

    results = []
    for number, (_, point) in enumerate(points):
        try:
            results.append(_solve_point(point, partial(at, number)))
        except InputError as error:
            results.append(Result(point, {}, warnings=(str(error),)))
    return Result(job, {}, points=tuple(results))


def _check_size(job: Job) -> None:
    asked = f"particles = {list(job.particles)}" if job.particles else "all particle numbers"
    fix = "Use a smaller lattice or fewer particles, or sample with run or ground-state."
    try:
        needed = _solver(job).bytes_needed(job)
    except ValueError as error:
        problem = f"with {asked}, {str(error).split(': ')[0]}"
        raise refusal("shape", job.hamiltonian.lattice.shape, problem, fix) from None
    if needed > (free := available_bytes()):
        problem = (
            f"with {asked}, the method {job.method} needs {size_text(needed)} of memory, "
            f"and {size_text(free)} are free"
        )
        raise refusal("shape", job.hamiltonian.lattice.shape, problem, fix)


def _solver(job: Job) -> Solver:
    return resolve_name(METHODS[job.method].solver)


def _orbital_bytes(job: Job) -> int:
    return 8 * 10 * job.hamiltonian.sites**2


def _perturbation_bytes(job: Job) -> int:
    sites, (up, down) = job.hamiltonian.sites, job.numbers
    if job.hamiltonian.uniform:
        return 8 * (3 * up * down + 16 * sites)
    up, down = up * (sites - up), down * (sites - down)  # excitations
    return _orbital_bytes(job) + 8 * (3 * up * down + 2 * sites * (up + down))


def _diagonalization_bytes(job: Job) -> int:
    lattice = _without_potential(job.hamiltonian)  # a large potential would take long
    if job.beta is None:
        return diagonalization.ground_bytes(lattice, job.numbers)
    if job.epsilon:
        return transfer_matrix.thermal_bytes(lattice, job.windows)
    return diagonalization.thermal_bytes(lattice, job.windows, job.observables)


def _solve_point(job: Job, progress: Progress) -> Result:
    start, solver = time.perf_counter(), _solver(job)
    try:
        result = solver.solve(job, progress) if solver.reports else solver.solve(job)
    except ValueError as error:
        fix = "Change the job, or use another method."
        raise refusal("method", job.method, str(error), fix) from None
    except MemoryError:
        shape = job.hamiltonian.lattice.shape
        raise refusal("shape", shape, "the memory ran out", "Use fewer sites.") from None
    timing = {"solving_seconds": time.perf_counter() - start}
    return replace(result, warnings=cautions(job) + result.warnings, timing=timing)


def _result(job: Job, values: Mapping[str, object], *notes: str) -> Result:
    return Result(job, {name: Estimate(value, 0.0) for name, value in values.items()}, notes=notes)


def _diagonalize(job: Job) -> Result:
    system = system_of(job.hamiltonian)
    if job.beta is None:
        return _ground_state(job, system)
    if job.epsilon:
        values = transfer_matrix.thermal(system, job.beta, job.epsilon[0], job.windows, job.mu)
        del values["log_partition"]
        return _result(job, values, "Exact at this time step, by the transfer matrix.")
    means = diagonalization.thermal(system, job.beta, job.windows, job.mu, job.observables)
    return _result(job, means)


def _ground_state(job: Job, system: System) -> Result:
    found, errors = diagonalization.ground_state_with_errors(system, job.numbers, job.observables)
    values, count, error = found
    only_energy = len(values) == 1
    notes = []
    if count > 1:
        fold = f"at least {count}-fold" if only_energy else f"{count}-fold"
        sequel = "" if only_energy else " The observables are means over its states."
        notes.append(f"The ground state is {fold} degenerate, to the precision of 64 bits.{sequel}")
    if only_energy:
        notes.append("The lowest states could not all be told apart, so only the energy is given.")
    if error:
        notes.append(f"The energy is rounded, since it may be too high by {error:.0e}.")
    if "contact" in job.observables and not only_energy and "contact" not in values:
        notes.append("At this U the contact is lost to rounding.")
    estimates = {}
    for name, value in values.items():
        negligible = thresholds.EXACT_PRECISION * max(np.abs(value).max(), 1)
        estimates[name] = Estimate(value, errors[name] if errors[name] > negligible else 0.0)
    if any(np.any(each.error) for each in estimates.values()):
        notes.append("Close levels have cost digits. The errors are bounds, and not statistical.")
    return Result(job, estimates, notes=tuple(notes))


def _free(job: Job) -> Result:
    system, numbers = system_of(job.hamiltonian), job.numbers
    if job.beta is None:
        seas = (free_fermions.orbitals(system, s)[0][:n] for s, n in enumerate(numbers))
        return _result(job, {"ground_energy": sum(sea.sum() for sea in seas)})
    values = free_fermions.thermal(system, job.beta, numbers)
    if not job.observables:
        values = {"energy": values["energy"]}
    if job.mu is not None:
        chemical = sum(mu * n for mu, n in zip(job.mu, numbers, strict=True))
        values["grand_energy"] = values["energy"] - chemical
    values |= {f"n_{name}": n for name, n in zip(job.hamiltonian.names, numbers, strict=True)}
    return _result(job, values | {"n_total": sum(numbers)})


def _bethe(job: Job) -> Result:
    h = job.hamiltonian
    energy = bethe.lieb_wu(h.sites, job.numbers, h.hopping[0], h.U)
    return _result(job, {"ground_energy": energy})


def _gaudin_yang(job: Job) -> Result:
    h = job.hamiltonian
    energy = bethe.gaudin_yang(h.sites, job.numbers, h.species[0].mass, h.U)
    note = f"This is the continuum gas on a ring of length {h.sites}, not the lattice model."
    return _result(job, {"ground_energy": energy}, note)


def _perturbation(job: Job) -> Result:
    coefficients = second_order(_as_fermions(job.hamiltonian), job.numbers)
    terms = [c * job.hamiltonian.U**order for order, c in enumerate(coefficients)]
    orders = [{"order": n, "coefficient": coefficients[n], "term": terms[n]} for n in range(3)]
    note = "This is the energy to second order in U. The error of 0 leaves out all higher orders."
    result = replace(_result(job, {"ground_energy": sum(terms)}, note), tables={"orders": orders})
    if abs(terms[2]) <= thresholds.WEAK_COUPLING * abs(terms[1]) + 1e-12 * abs(terms[0]):
        return result
    warning = (
        f"The second order, {terms[2]:.3g}, is not small beside the first, {terms[1]:.3g}, "
        "so higher orders matter. Use a weaker coupling or another method."
    )
    return replace(result, warnings=(warning,))


def _contact_bytes(job: Job) -> int:
    return contact.ground_bytes(job.hamiltonian.lattice.shape, job.numbers)


def _contact(job: Job, progress: Progress) -> Result:
    def report(done: int, total: int) -> None:
        progress(f"total momentum {min(done + 1, total)} of {total}", done / total)

    found = contact.ground_state(_as_fermions(job.hamiltonian), job.numbers, report)
    lowest, *tried = (f"({', '.join(map(str, k))})" for k in (found.momentum, *found.tried))
    notes = [f"The total momentum is {lowest} in units of 2π/L, or an image of that by symmetry."]
    if found.untried:
        notes.append(
            f"Only the {len(tried)} smallest of {len(tried) + found.untried} classes of total "
            f"momenta were tried: {', '.join(tried)}."
        )
    result = _result(job, {"ground_energy": found.energy}, *notes)
    return replace(result, arrays={"total_momentum": np.array(found.momentum)})


def _trimer_masses(h: Hamiltonian, numbers: tuple[int, ...]) -> list[float]:
    return [h.species[numbers.index(count)].mass for count in (2, 1)]


def trimer_distances(h: Hamiltonian, numbers: tuple[int, ...]) -> list[int]:
    """How far the third particle gets from a pair, along each axis of a trap."""
    return [trapped.reach(_trimer_masses(h, numbers), omega) for omega in h.species[0].trap]


def contact_level(h: Hamiltonian, numbers: tuple[int, ...], momenta: int) -> tuple[float, float]:
    """The lowest energy of so many total momenta, and dE/dU.

    A trap may hold 1+1; or 2+1 with the same frequencies, whose lattice is then one of distances.
    """
    terms = Improvement(h.quartic, h.interaction.pair_hop)
    if not h.uniform and max(numbers) == 2:
        return trapped.trimer(_trimer_masses(h, numbers), h.species[0].trap, h.U, terms)
    system = _as_fermions(h)
    if not h.uniform:
        return trapped.pair(system, terms)
    found = contact.ground_state(system, numbers, improvement=terms, momenta=momenta)
    return found.energy, contact.coupling_slope(system, numbers, found, terms)


CONTACT = Solver(_contact, _contact_bytes, reports=True)
DIAGONALIZATION = Solver(_diagonalize, _diagonalization_bytes)
BETHE, GAUDIN_YANG = Solver(_bethe), Solver(_gaudin_yang)  # their needs limit their size
PERTURBATION, FREE = Solver(_perturbation, _perturbation_bytes), Solver(_free, _orbital_bytes)
