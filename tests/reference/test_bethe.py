import itertools

import numpy as np
import pytest
from scipy.optimize import brentq

from jaxworm_reference.bethe import gaudin_yang, lieb_wu
from jaxworm_reference.diagonalization import ground_energy
from jaxworm_reference.perturbation import second_order
from jaxworm_reference.system import System
from tests.exact_values import cases

KNOWN = [
    case
    for case in cases("ring_ground_states") + cases("outside")
    if "ground_energy" in case["exact"] and len(set(case["job"]["mass"])) == 1
]


@pytest.mark.parametrize("case", KNOWN)
def test_known_energies(case):
    job = case["job"]
    energy = lieb_wu(job["shape"][0], job["particles"], 1 / (2 * job["mass"][0]), job["U"])
    assert energy == pytest.approx(case["exact"]["ground_energy"], abs=1e-8)


@pytest.mark.parametrize(
    ("length", "U"), [(2, 1.0), (4, 0.0), (4, -1e-6), (6, 0.3), (6, -2.0), (6, 60.0), (7, 3.0)]
)
def test_every_filling_agrees_with_diagonalization(length, U):
    system = System((length,), (0.7, 0.7), U, fermions=True)
    for particles in itertools.combinations_with_replacement(range(length + 1), 2):
        if length % 2 == 0 or sum(particles) <= length:
            exact = ground_energy(system, particles)
            assert lieb_wu(length, particles, 0.7, U) == pytest.approx(exact, abs=1e-9), particles


def test_weak_coupling_on_a_long_ring():
    orders = second_order(System((40,), (0.5, 0.5)), (5, 3))
    for U in (-1e-3, 1e-3):
        assert lieb_wu(40, (5, 3), 0.5, U) == pytest.approx(np.polyval(orders[::-1], U), abs=1e-9)


@pytest.mark.parametrize(
    ("particles", "g"),
    [((3, 3), 4.0), ((2, 2), 1.0), ((3, 2), 9.0), ((2, 1), 0.0), ((3, 3), -4.0), ((5, 3), -3.0)],
)
def test_continuum_is_the_dilute_limit(particles, g):
    length, mass, sites = 2.0, 0.8, np.array([24, 32, 48, 64])
    spacings = length / sites
    lattice = [
        lieb_wu(n, particles, 1 / (2 * mass * a**2), g / a)
        for n, a in zip(sites, spacings, strict=True)
    ]
    limit = np.polynomial.polynomial.polyfit(spacings**2, lattice, 3)[0]
    assert gaudin_yang(length, particles, mass, g) == pytest.approx(limit, rel=1e-6)


@pytest.mark.parametrize("g", [-1e-3, -1.0, -50.0])
def test_one_bound_pair(g):
    """The relative wave function cosh κx has κ tanh(κL/2) = m|g|/2."""
    kappa = brentq(lambda kappa: kappa * np.tanh(1.5 * kappa) + g, 0, 100)
    assert gaudin_yang(3.0, (1, 1), 2.0, g) == pytest.approx(-(kappa**2) / 2, rel=1e-8)


def test_tight_pairs_are_impenetrable_bosons():
    g = -2000.0
    motion = gaudin_yang(1.0, (5, 5), 1.0, g) + 5 * g**2 / 4
    assert motion == pytest.approx(np.sum((2 * np.pi * np.arange(-2, 3)) ** 2) / 4, rel=0.02)


@pytest.mark.parametrize(
    ("solver", "arguments", "message"),
    [
        (lieb_wu, (5, (1, 1), 1.0, -1.0), "even length"),
        (lieb_wu, (5, (3, 3), 1.0, 1.0), "even length"),
        (lieb_wu, (4, (5, 1), 1.0, 1.0), "between 0 and 4"),
        (gaudin_yang, (1.0, (2, 2), 1.0, -1.0), "odd particle numbers"),
        (gaudin_yang, (1.0, (1, 1), 0.0, 1.0), "positive"),
    ],
)
def test_what_cannot_be_solved_is_refused(solver, arguments, message):
    with pytest.raises(ValueError, match=message):
        solver(*arguments)
