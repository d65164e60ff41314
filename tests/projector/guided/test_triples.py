"""The three-body terms on a chain: their table, their features, and what they gain."""

import itertools

import jax
import numpy as np
import pytest

import jaxworm as jw
from jaxworm.projector.guided import jumps, triple_hops
from jaxworm.projector.guided.tables import UNIT
from jaxworm.projector.guided.trial import Jastrow
from jaxworm.projector.guided.walkers import Configurations

RING = jw.Model(17, mass=(1.5, 0.5), U=-1)
TRAP = jw.Model(16, mass=(1, 1), U=2, trap=0.1, boundary="open")
LANES = 64


def random_trial(model, numbers):
    random, trial = np.random.default_rng(0), Jastrow(Configurations(model.hamiltonian, numbers))
    weights = random.normal(0, 0.3, trial.features.count)
    codes = trial.walkers.start(random, LANES)
    return (
        random,
        trial,
        weights[-trial.features.triples.count :],
        trial.tables({"weights": weights}),
        codes,
    )


@pytest.mark.parametrize(("model", "numbers"), [(RING, (3, 3)), (RING, (1, 2)), (TRAP, (2, 2))])
def test_the_rates_are_those_of_one_function_of_the_sites(model, numbers):
    """Rounded slopes that did not add up to 0 round every loop would bias the energy."""
    _, trial, weights, tables, codes = random_trial(model, numbers)
    size, triples = model.sites, trial.features.triples
    lowest = codes - codes % tables.size
    codes = np.minimum(codes, lowest + size - 1 - (model is TRAP))

    @jax.jit
    def slopes(codes):
        return triple_hops.slopes(
            tables.triple, triple_hops.words(tables.triple, tables.size, codes)
        )

    def walk(hops):
        here, total = codes.copy(), 0
        for particle, step in hops:
            total += np.asarray(slopes(here))[particle, int(step < 0)]
            here[particle] = lowest[particle] + (here[particle] - lowest[particle] + step) % size
        return here, total

    for a, b in itertools.combinations(range(len(codes)), 2):
        assert not walk([(a, 1), (b, 1), (a, -1), (b, -1)])[1].any()
        assert model is TRAP or not walk([(a, 1)] * size)[1].any()
        there, total = walk([(a, 1), (b, 1)])
        expected = (triples.values(there) - triples.values(codes)) @ weights
        assert expected.std() > 0.05
        assert total * UNIT == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("model", "numbers"), [(RING, (3, 2)), (TRAP, (1, 2))])
def test_hops_keep_the_words_that_the_sites_alone_give(model, numbers):
    random, trial, _, tables, codes = random_trial(model, numbers)
    motion = trial.walkers.motion
    unpack, hop = jax.jit(motion.unpack), jax.jit(motion.hop)
    state = unpack(tables, codes)
    for _ in range(40):
        choice = random.integers(2 * len(codes), size=LANES, dtype=np.int32)
        allowed = np.asarray(state.slopes).reshape(-1, LANES)[choice, range(LANES)] > -100 / UNIT
        state = hop(tables, state, choice, allowed & (random.random(LANES) < 0.9))
    assert np.mean(state.codes != codes) > 0.5
    np.testing.assert_array_equal(state.triples, unpack(tables, state.codes).triples)


def test_the_features_keep_the_symmetries():
    features = Jastrow(Configurations(TRAP.hamiltonian, (2, 2))).features
    orbitals = jumps.scattered(np.random.default_rng(0), TRAP.hamiltonian, (2, 2), 20)
    orbitals[2:] += TRAP.sites
    images = [np.sort(image[orbitals], axis=0) for image in features.symmetries]
    found = [features.triples.values(features.grid.codes[x]) for x in images]
    assert len({x.tobytes() for x in images}) == 4
    np.testing.assert_allclose(found, [found[0]] * len(found), atol=1e-9)


def test_a_polaron_on_a_ring_has_the_energy_of_diagonalization_to_five_digits():
    """With pair factors alone, these steps leave an error of 2.5e-5."""
    model = jw.Model(20, mass=(1.5, 0.5), U=2)
    exact = jw.solve(model, particles=(3, 1), method="diagonalization")
    found = jw.ground_state(
        model, particles=(3, 1), method="projector", steps=1.5e7, seed=1, chains=2, progress=False
    )
    assert found.trusted
    for name, most in (("ground_energy", 1.2e-5), ("double_occupancy", 2e-4)):
        estimate = found.observables[name]
        assert abs(estimate.mean - exact.observables[name].mean) < 4 * estimate.error < 4 * most
