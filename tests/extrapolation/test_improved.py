"""The lattice without an effective range: its exact solvers, and its walkers."""

import math
from dataclasses import replace

import jax
import numpy as np
import pytest
import scipy.sparse.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxworm as jw
from jaxworm import exact
from jaxworm.extrapolation.lattices import Grid
from jaxworm.extrapolation.study import on_lattice
from jaxworm.job import Job
from jaxworm.physics.zero_range import Gas
from jaxworm.projector.study import Projector
from jaxworm.sampling.study import Resources
from jaxworm_reference import trapped as solvers
from jaxworm_reference.fock import Basis
from jaxworm_reference.paired_walkers import ImprovedWalk, Walker
from jaxworm_reference.system import Improvement, System
from tests.exact_values import cases
from tests.worm.studies.sampling import assert_close

TERMS = Improvement(0.05, 0.03)
SMALL = [case for case in cases("improved") if case["L"] <= 8 - sum(case["particles"])]


@pytest.mark.parametrize("case", SMALL, ids=str)
def test_the_contact_solver_gives_the_known_energies(case):
    h = Gas(3, (1, 1), 0, 1, None).on_lattice((case["L"],) * 3, 1)
    energy = exact.contact_level(h, tuple(case["particles"]), 4)[0]
    assert energy / (2 * math.pi / case["L"]) ** 2 == pytest.approx(case["energy"], abs=1e-6)


def pair_energy(system):
    """By diagonalization, of the matrices that the reference's walkers sample."""
    walk, unit = ImprovedWalk(system, TERMS, np.eye(system.sites)), np.eye(system.sites)
    matrix = np.kron(walk.free[0], unit) + np.kron(unit, walk.free[1])
    for x, y, share in walk.moves:
        matrix[y * (system.sites + 1), x * (system.sites + 1)] += system.U * share
    return np.linalg.eigvalsh(matrix)[0]


def test_the_solver_for_a_trapped_pair_agrees_with_diagonalization():
    potential = [np.add.outer([0.4, 0, 0.1, 0.9], m * np.arange(3)).ravel() for m in (1, 0.3)]
    system = System((4, 3), (0.5, 0.2), -2.0, (0,), potential, fermions=True)
    above, below = (pair_energy(replace(system, U=-2 + step)) for step in (1e-4, -1e-4))
    expected = pair_energy(system), (above - below) / 2e-4
    assert solvers.pair(system, TERMS) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("masses", "U"), [((3.0, 1.0), -0.3), ((1.0, 2.0), -6.0)])
def test_the_solver_for_a_trapped_trimer_agrees_with_diagonalization(masses, U):
    """In momentum space, on a ring of the two distances that is wider than the trap allows."""
    (like, third), omega, length = masses, 0.3, 31
    x = np.arange(length) - length // 2
    k, waves = 2 * np.pi * x / length, np.exp(2j * np.pi * np.outer(x, x) / length) / length**0.5

    def dispersion(k):
        return (2 - 2 * np.cos(k)) * (1 + TERMS.quartic * (2 - 2 * np.cos(k))) / 2

    def in_space(values, transform):
        return (transform * values.ravel() @ transform.conj().T).real

    kinetic = np.add.outer(*[dispersion(k) / like] * 2) + dispersion(np.add.outer(k, k)) / third
    places = np.array([*np.meshgrid(x, x), np.zeros((length, length))]).reshape(3, -1)
    weights = np.array([like, like, third])
    potential = omega**2 / 2 * weights @ (places - weights @ places / weights.sum()) ** 2
    free = in_space(kinetic, np.kron(waves, waves)) + np.diag(potential)
    hop = in_space(1 - TERMS.pair_hop * (2 - 2 * np.cos(k)), waves)
    meets = np.kron(np.diag(x == 0), hop) + np.kron(hop, np.diag(x == 0))
    first, second = np.triu_indices(length, 1)
    unit = np.eye(length**2)
    odd = (unit[first * length + second] - unit[second * length + first]) / 2**0.5
    levels, states = np.linalg.eigh(odd @ (free + U * meets) @ odd.T)
    expected = levels[0] + omega / 2, states[:, 0] @ odd @ meets @ odd.T @ states[:, 0]
    assert solvers.trimer(masses, [omega], U, TERMS) == pytest.approx(expected, rel=1e-6)


def projector(length, spacing, **keys):
    job = Job.from_dict({"dimension": 3, "scattering_length": "inf"} | keys, "continuum")
    return Projector(on_lattice(job, Grid((length,) * 3, spacing)), Resources((1,), 2, 1))


@pytest.fixture(scope="module")
def trapped():
    own = projector(3, 0.8, trap=1, mass=(1.4, 0.7), particles=(2, 2)).form
    tables = own.trial.tables({"weights": np.linspace(-0.3, 0.4, own.walkers.family.parameters)})

    @jax.jit
    def rates(tables, walker, site):
        view, targets = own.walkers.motion.evaluate(tables, walker), tables.hops.targets[site]
        leaving = [x[..., site, None] for x in view.leaving]
        ratios = own.walkers.motion.ratio(leaving, [x[..., targets] for x in view.landing])
        return tables.hops.couplings[site] * ratios

    return own.walkers, tables, rates


@settings(max_examples=4, deadline=None)
@given(seed=st.integers(0, 2**32), site=st.integers(0, 26))
def test_the_rates_of_a_hopping_pair_are_those_of_the_reference(trapped, seed, site):
    own, tables, rates = trapped
    walker, unit = np.random.default_rng(seed).normal(size=(2, 2, 27)), np.eye(27)
    modes = [each.on_sites(unit) for each in own.family.modes]
    up, down = (
        np.kron(np.kron(*x.inward[:2]), x.inward[2]) @ m
        for x, m in zip(tables, modes, strict=False)
    )
    terms = Improvement(own.h.quartic, own.h.interaction.pair_hop)
    twin = ImprovedWalk(exact.system_of(own.h), terms, up.T * tables.site_factor @ down)
    every = twin.rates(Walker(*(x @ m for x, m in zip(walker, modes, strict=True))))
    expected = {y: rate for (x, y, _), rate in zip(twin.moves, every, strict=True) if x == site}
    with jax.enable_x64(True):
        found = zip(tables.hops.targets[site], np.asarray(rates(tables, walker, site)), strict=True)
    assert {y: rate for y, rate in found if rate} == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "steps", "errors"),
    [
        ({"box": 4, "mass": (1, 1), "particles": (2, 2)}, 3e5, (1.5e-3, 0.025)),
        pytest.param(
            {"box": 4, "mass": (1, 1), "particles": (2, 1)},
            1.5e5,
            (6e-3, 0.012),
            marks=pytest.mark.slow,
        ),
        ({"trap": 0.8, "mass": (1.5, 0.75), "particles": (1, 1)}, 2e5, (3e-3, 0.012)),
    ],
    ids=["2+2", "2+1", "trap"],
)
def test_walkers_agree_with_the_exact_solvers(keys, steps, errors):
    study = projector(4, 1.0, **keys)
    while study.steps < steps:
        study.advance(int(steps) - study.steps)
    result, (energy, slope) = (
        study.conclude(True),
        exact.contact_level(study.job.hamiltonian, keys["particles"], 4),
    )
    assert not result.warnings
    assert_close(result.ground_energy, energy, errors[0])
    assert_close(result.double_occupancy, slope, errors[1])


def test_many_pairs_that_hop_agree_with_diagonalization():
    """More orbitals than the sums that are written out, and in 32 bits, as a large gas has them."""
    sites, numbers, unit = 9, (4, 4), np.eye(9)
    plain = jw.Model(sites, mass=(1, 1), U=-3, statistics="fermion").hamiltonian
    interaction = plain.interaction._replace(pair_hop=TERMS.pair_hop)
    h = replace(plain, interaction=interaction, quartic=TERMS.quartic)
    walk, basis = ImprovedWalk(exact.system_of(h), TERMS, unit), Basis(exact.system_of(h), 0, 4)

    def carried(source, target):
        if source == target:
            return scipy.sparse.diags_array(1.0 * basis.occupied[:, source])
        after, before, _, sign = basis.hops(source, np.array([target]))
        return scipy.sparse.csr_array((sign, (after, before)), (basis.size,) * 2)

    free = sum(value * carried(x, y) for (x, y), value in np.ndenumerate(walk.free[0]))
    meets = sum(share * scipy.sparse.kron(*[carried(x, y)] * 2) for x, y, share in walk.moves)
    matrix = scipy.sparse.kronsum(free, free) + h.U * meets
    start = np.random.default_rng(0).normal(size=basis.size**2)
    (energy,), _ = scipy.sparse.linalg.eigsh(matrix, 1, which="SA", v0=start)

    job = Job.from_dict({"shape": sites, "mass": (1, 1), "particles": numbers}, "ground-state")
    study = Projector(replace(job, system=h, method="projector"), Resources((1,), 2, 1))
    while study.steps < 4e5:
        study.advance(400_000 - study.steps)
    assert not study.form.walkers.motion.float64
    assert_close(study.conclude(True).ground_energy, energy, 4e-3)
