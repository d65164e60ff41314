import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

from jaxworm.model import Model
from jaxworm.physics import landscape
from tests.worm.kernels.chains import systems


def chain(potential, **keys):
    return Model(
        len(potential), mass=1, potential=potential, **{"boundary": "open"} | keys
    ).hamiltonian


@pytest.mark.parametrize(
    ("potential", "beta", "count"),
    [
        ([-3, 0, 3, 3, 0, -3.2], 30, 2),
        ([-3, 0, 3, 3, 0, -3.2], 0.4, 1),  # warm enough to climb
        ([0, 0.3, 0, 0.3, 0], 100, 1),  # low enough to tunnel
        ([-3, -2.9, -3, 1, -3, -2.9, -3.1], 30, 2),  # ripples do not hide the ridge
        ([4, 1, 0, 0, 1, 4], 30, 1),
        ([0, 2, 0, 2, 0], 30, 3),
    ],
)
def test_wells_are_parted_by_ridges_that_stop_a_particle(potential, beta, count):
    assert len(set(landscape.wells(chain(potential), 0, beta))) == count


def test_a_ring_joins_its_ends():
    assert len(set(landscape.wells(chain([0, 2, 0, 2, 0], boundary="periodic"), 0, 30))) == 2


@settings(max_examples=40)
@given(systems(), st.integers(0, 100))
def test_every_particle_finds_a_site(system, seed):
    model, windows, _ = system
    numbers = [high for _, high in windows]
    occupied = landscape.random_occupations(
        model.hamiltonian, 20, numbers, np.random.default_rng(seed)
    )
    assert occupied.sum(axis=1).tolist() == numbers


@pytest.mark.parametrize(
    ("model", "sites"),
    [(Model(6, mass=1).hamiltonian, range(6)), (chain([-1, 0, 3, 3, 0, -9]), [0, 5])],
)
def test_no_place_is_preferred(model, sites):
    rng = np.random.default_rng(0)
    counts = sum(landscape.random_occupations(model, 30, (1,), rng)[0] * 1 for _ in range(600))
    assert counts[list(sites)].sum() == 600
    assert chisquare(counts[list(sites)]).pvalue > 1e-3
