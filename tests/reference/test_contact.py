import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxworm_reference import contact, diagonalization
from jaxworm_reference.contact_kernels import Box
from jaxworm_reference.fock import Sector
from jaxworm_reference.system import System

SHAPES = [(2,), (3,), (4,), (7,), (10,), (2, 2), (3, 2), (3, 3), (4, 3), (2, 2, 2), (3, 2, 2)]


def fermions(shape, mass, U):
    return System(shape, [0.5 / m for m in mass], U, fermions=True)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(SHAPES),
    st.sampled_from(contact.PARTICLES),
    st.floats(0.05, 20),
    st.floats(-30, -0.01),
)
@example((2, 2, 2, 2), (2, 2), 3.0, -4.0)
@example((4, 4), (2, 2), 1.0, -1e-4)
def test_agrees_with_diagonalization(shape, particles, ratio, U):
    system = fermions(shape, (ratio, 1), U)
    found = contact.ground_state(system, particles)
    assert found.untried == 0
    assert found.energy == pytest.approx(diagonalization.ground_energy(system, particles), abs=1e-8)


@given(
    st.sampled_from([(7,), (3, 3), (2, 2, 2)]),
    st.sampled_from(contact.PARTICLES),
    st.floats(-6, 6),
    st.floats(-16, 9),
)
@settings(max_examples=30)
def test_keeps_its_digits_at_any_mass_and_coupling(shape, particles, log_mass, log_coupling):
    system = fermions(shape, (10**log_mass, 1), -(10**log_coupling))
    exact = np.linalg.eigvalsh(Sector(system, particles).dense_hamiltonian())[0]
    low, high = sorted([-system.U, 4 * len(shape) * sum(system.hopping)])
    assert abs(contact.ground_state(system, particles).energy - exact) < 1e-9 * low + 1e-13 * high


@pytest.mark.parametrize("particles", contact.PARTICLES)
def test_names_the_momentum_of_the_ground_state(particles):
    length = 7
    system = fermions((length,), (2, 0.6), -2.5)
    sector = Sector(system, particles)
    state = np.linalg.eigh(sector.dense_hamiltonian())[1][:, 0].reshape(sector.shape)
    moved = state
    for axis, basis in enumerate(sector.bases):
        shifted = np.roll(basis.occupied, 1, axis=1)
        origin = [np.flatnonzero((shifted == row).all(axis=1))[0] for row in basis.occupied]
        sign = np.where(basis.occupied[:, 0], (-1) ** (basis.particles - 1), 1)
        moved = moved.take(origin, axis) * np.expand_dims(sign, 1 - axis)
    (wave,) = contact.ground_state(system, particles).momentum
    assert np.sum(state * moved) == pytest.approx(np.cos(2 * np.pi * wave / length))


def test_a_small_budget_names_the_momenta_that_it_tried():
    heard = []
    system = fermions((4, 4), (2, 0.6), -3)
    found = contact.ground_state(system, (2, 1), lambda *state: heard.append(state), elements=0)
    assert (found.tried, found.untried) == (((0, 0), (0, 1)), 4)
    assert sorted(set(heard)) == [(0, 2), (1, 2), (2, 2)]


def test_classes_of_momenta():
    assert len(Box((8, 8, 8)).classes()) == 35
    assert len(Box((4, 3)).classes()) == 6


@pytest.mark.parametrize(("shape", "particles"), [((8, 8), (2, 2)), ((8, 8, 8), (2, 1))])
def test_the_memory_estimate_holds(shape, particles):
    tracemalloc.start()
    contact.ground_state(fermions(shape, (1, 1), -4), particles, elements=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < contact.ground_bytes(shape, particles) < 3 * peak


@pytest.mark.parametrize(
    ("change", "particles", "message"),
    [
        ({}, (3, 2), "takes the particles"),
        ({"U": 0.0}, (2, 2), "U < 0"),
        ({"open_axes": (0,)}, (2, 2), "periodic box"),
        ({"fermions": False}, (2, 1), "needs fermions"),
    ],
)
def test_refuses_other_systems(change, particles, message):
    with pytest.raises(ValueError, match=message):
        contact.ground_state(replace(fermions((6,), (1, 1), -1), **change), particles)
