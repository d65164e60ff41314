import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxworm_reference.fock import Sector
from jaxworm_reference.paired_walkers import PairedWalk, RepulsiveWalk, Walker, vertex
from jaxworm_reference.system import System
from tests.determinants import assert_mean, guide_vector, projected, walker_vector


@st.composite
def situations(draw):
    """A lattice, any pair function and any walker."""
    shape = draw(st.sampled_from([(4,), (5,), (2, 2), (3, 2)]))
    sites, pairs = np.prod(shape), draw(st.integers(1, 3))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    hopping = draw(st.tuples(st.floats(0.1, 3), st.floats(0.1, 3)))
    walls, potential = draw(st.sampled_from([(), (0,)])), rng.normal(size=(2, sites)).tolist()
    system = System(shape, hopping, draw(st.floats(-20, -0.1)), walls, potential, fermions=True)
    walker = Walker(*rng.normal(size=(2, pairs, sites)))
    return Sector(system, (pairs, pairs)), rng.normal(size=(sites, sites)), walker


def doubly_occupied(sector, site):
    return np.outer(*(basis.occupied[:, site] for basis in sector.bases)).ravel()


@settings(max_examples=40)
@given(situations())
def test_a_vertex_is_the_pair_projector(situation):
    sector, _, walker = situation
    for site in range(sector.system.sites):
        expected = doubly_occupied(sector, site) * walker_vector(sector, walker)
        assert walker_vector(sector, vertex(walker, site)) == pytest.approx(expected, abs=1e-10)


@settings(max_examples=40)
@given(situations())
def test_overlap_rates_and_local_energy(situation):
    sector, pairing, walker = situation
    walk = PairedWalk(sector.system, pairing)
    guide, state = guide_vector(sector, pairing), walker_vector(sector, walker)
    assert walk.overlap(walker) == pytest.approx(guide @ state)
    state /= guide @ state
    shares = [guide @ (doubly_occupied(sector, x) * state) for x in range(sector.system.sites)]
    assert walk.rates(walker) == pytest.approx(-sector.system.U * np.array(shares), abs=1e-9)
    assert walk.local_energy(walker) == pytest.approx(guide @ sector.dense_hamiltonian() @ state)


@settings(max_examples=15)
@given(situations(), st.floats(0, 1))
def test_free_evolution(situation, time):
    sector, pairing, walker = situation
    up, down = (scipy.linalg.expm(-time * basis.hamiltonian.toarray()) for basis in sector.bases)
    expected = up @ walker_vector(sector, walker).reshape(sector.shape) @ down
    later = PairedWalk(sector.system, pairing).evolved(walker, time)
    assert walker_vector(sector, later) == pytest.approx(expected.ravel(), abs=1e-9)


def test_a_walk_samples_the_propagator():
    system = System((4,), (0.3, 1.0), -2.0, fermions=True)
    rng = np.random.default_rng(1)
    pairing, walker = np.eye(4) + 0.2, Walker(np.eye(4)[:2] + 0.3, np.eye(4)[:2] + 0.1)
    walk = PairedWalk(system, pairing)
    weights, vertices = np.array([walk.walk(walker, 0.5, 3.5, rng)[1:] for _ in range(1500)]).T
    exact = projected(Sector(system, (2, 2)), pairing, walker, 0.5)
    assert_mean(weights, exact[0], 0.02)
    assert_mean(weights * vertices, exact[1], 0.05)


@settings(max_examples=60)
@given(
    st.sampled_from([(4,), (5,), (3, 2)]),
    st.tuples(st.integers(0, 2), st.integers(0, 2), st.integers(0, 1)).filter(
        lambda n: n[0] or all(n[1:])
    ),
    st.floats(-20, 20),
    st.sampled_from([0, 1j]),
    st.integers(0, 2**32),
)
def test_any_numbers_and_either_sign_of_the_coupling(shape, counts, U, imaginary, seed):
    sites, (pairs, *alone), rng = np.prod(shape), counts, np.random.default_rng(seed)
    potential = rng.normal(size=(2, sites)).tolist()
    system = System(shape, tuple(rng.uniform(0.1, 3, 2)), U, (), potential, fermions=True)
    sector = Sector(system, [pairs + n for n in alone])
    unpaired = [
        rng.normal(size=(n, sites)) + imaginary * rng.normal(size=(n, sites)) for n in alone
    ]
    walker = Walker(*(rng.normal(size=(pairs + n, sites)) for n in alone))
    pairing = rng.normal(size=(sites, sites))
    walk = (RepulsiveWalk if U > 0 else PairedWalk)(system, pairing, unpaired)
    guide, state = guide_vector(sector, pairing, unpaired), walker_vector(sector, walker)
    overlap = guide @ state
    assert walk.overlap(walker) == pytest.approx(overlap)
    energy = guide @ sector.dense_hamiltonian() @ state / overlap
    assert walk.local_energy(walker) == pytest.approx(energy)
    for site, rate in enumerate(walk.rates(walker)):
        up, down = (basis.occupied[:, site % sites] for basis in sector.bases)
        roles = [(up, down, 1)] if U <= 0 else [(up, ~down, 0.75), (~up, down, 0.25)]
        *kept, share = roles[site // sites]
        after = np.outer(*kept).ravel() * state
        assert walker_vector(sector, walk.vertex(walker, site)) == pytest.approx(after, abs=1e-10)
        assert rate == pytest.approx(share * abs(U) * (guide @ after) / overlap, abs=1e-9)


@pytest.mark.parametrize(("kind", "U"), [(PairedWalk, -2.0), (RepulsiveWalk, 1.5)])
def test_a_walk_with_an_unpaired_plane_wave_samples_the_propagator(kind, U):
    system, rng = System((4,), (0.3, 1.0), U, fermions=True), np.random.default_rng(1)
    pairing, unpaired = np.eye(4) + 0.5, ([1j ** np.arange(4)], ())
    walker = Walker(np.eye(4)[:2] + 0.3, np.eye(4)[:1] + 0.3)
    walk = kind(system, pairing, unpaired)
    weights = np.array([walk.walk(walker, 0.5, 2.0, rng)[1] for _ in range(1500)])
    assert_mean(weights, projected(Sector(system, (2, 1)), pairing, walker, 0.5, unpaired)[0], 0.03)
