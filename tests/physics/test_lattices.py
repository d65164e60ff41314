"""The lattices and their signs, against the reference's own."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import jaxworm as jw
from jaxworm.exact import system_of
from jaxworm.physics import geometry, separations, site_maps, symmetry
from jaxworm.physics.modes import species_modes
from jaxworm_reference import free_fermions
from jaxworm_reference.fock import Basis
from validation import random_models

SEEDS = st.integers(0, 2**32)


def drawn(seed):
    return random_models.model_of(random_models.model(np.random.default_rng(seed))).hamiltonian


@settings(max_examples=150)
@given(SEEDS)
def test_the_levels_and_the_couplings_are_those_of_the_reference(seed):
    h = drawn(seed)
    system = system_of(h)
    modes = species_modes(h)[0]
    assert np.sort(modes.levels) == pytest.approx(free_fermions.orbitals(system, 0)[0], abs=1e-9)
    closeness = separations.closeness(h, *np.indices((h.sites,) * 2))
    assert closeness == pytest.approx(system.between_sites)
    assert separations.total_closeness(h) == pytest.approx(closeness.sum() / 2)


@pytest.mark.parametrize(
    ("kind", "neighbours"), [("triangular", 6), ("honeycomb", 3), ("kagome", 4)]
)
def test_neighbours_are_one_unit_apart_and_a_trap_is_round(kind, neighbours):
    h = jw.Model((9, 3), lattice=kind, mass=2, trap=0.5, neighbour_U=1, falloff=1).hamiltonian
    distances = separations.distance(h.lattice, *np.indices((h.sites,) * 2))
    assert np.array_equal(np.isclose(distances, 1), geometry.adjacency(h.lattice).toarray())
    assert h.lattice.coordination == neighbours == np.isclose(distances[0], 1).sum()
    system = system_of(h)
    assert 1 / distances[0, 1:] == pytest.approx(system.between_sites[0, 1:])
    radii = np.linalg.norm(system.positions - system.positions.mean(axis=0), axis=1)
    assert h.site_potential()[0] == pytest.approx(radii**2 / 4)


def has_a_sign(hops):
    """Whether some loop of hops between the states has a negative product.

    Then a state can be reached from itself with the other sign.
    """
    plus, minus = hops < 0, hops > 0
    parts = connected_components(scipy.sparse.block_array([[plus, minus], [minus, plus]]))[1]
    return bool(np.equal(*np.split(parts, 2)).any())


@settings(max_examples=300)
@given(SEEDS, st.integers(0, 5), st.sampled_from(["fermion", "fermion", "boson", "soft-boson"]))
def test_a_model_is_called_sign_free_just_if_its_matrix_is(seed, number, kind):
    keys = random_models.model(np.random.default_rng(seed))
    keys = {name: keys[name] for name in ("shape", "lattice", "bonds", "boundary") if name in keys}
    h = jw.Model(**keys, mass=1, statistics=kind).hamiltonian
    assume(number <= h.sites <= 12)
    signed, called_free = (
        has_a_sign(Basis(system_of(h), 0, number).hopping),
        h.is_sign_free(((number,) * 2,)),
    )
    assert not (signed and called_free)
    # Fermions beyond a chain are all given a sign, though a tight graph can forbid it.
    assert signed or called_free or (kind == "fermion" and number > 1 and not h.lattice.is_chain)


@settings(max_examples=100)
@given(SEEDS)
def test_every_symmetry_keeps_the_hamiltonian(seed):
    h = drawn(seed)
    hops, between = geometry.adjacency(h.lattice).toarray(), system_of(h).between_sites
    for image in symmetry.symmetries(h, (1,) * len(h.species)):
        order, sites = image[:: h.sites] // h.sites, image[: h.sites] % h.sites
        signs = site_maps.gauge(h.lattice, sites)
        assert np.array_equal(hops[np.ix_(sites, sites)], signs[:, None] * hops * signs)
        assert between[np.ix_(sites, sites)] == pytest.approx(between)
        assert h.site_potential().ravel()[image] == pytest.approx(h.site_potential().ravel())
        assert all(h.coupling(a, b) == h.coupling(order[a], order[b]) for a, b in h.species_pairs)


PETERSEN = [[i, (i + 1) % 5] for i in range(5)] + [[i, i + 5] for i in range(5)]
PETERSEN += [[5 + i, 5 + (i + 2) % 5] for i in range(5)]


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ({"shape": (4, 4), "lattice": "triangular"}, 12),
        ({"shape": (3, 3), "lattice": "honeycomb"}, 12),
        ({"shape": (3, 3), "lattice": "kagome"}, 12),
        ({"shape": (4, 3), "lattice": "honeycomb", "boundary": "open"}, 2),
        ({"shape": (4, 4), "boundary": ("periodic", "antiperiodic")}, 4),
        ({"shape": 10, "bonds": PETERSEN}, 120),
        ({"shape": 10, "bonds": PETERSEN, "potential": np.eye(10)[0]}, 12),
    ],
)
def test_the_point_group_is_whole(keys, count):
    assert len(symmetry.subgroups(jw.Model(**keys, mass=1).hamiltonian)[-1]) == count
