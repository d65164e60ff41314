import functools

import numpy as np
import pytest

from jaxworm import Model
from jaxworm.exact import system_of
from jaxworm.physics.modes import species_modes
from jaxworm.projector.paired.mean_field import mean_field
from jaxworm.projector.paired.pair_function import PairFunction
from jaxworm_reference.paired_walkers import PairedWalk

ROUGH = np.random.default_rng(0).uniform(-1, 1, (11, 10))


@pytest.mark.parametrize(
    ("keys", "axes", "shared"),
    [
        ({"shape": (2, 3)}, 1, True),
        ({"shape": (6, 5, 4), "boundary": "open"}, 3, True),
        ({"shape": (11, 10), "trap": 0.3}, 2, False),
        ({"shape": (11, 10), "potential": ROUGH}, 1, False),
        ({"shape": (11, 10), "potential": [ROUGH, 3 * ROUGH + 1]}, 1, True),
    ],
)
def test_modes_make_up_the_hamiltonian(keys, axes, shared):
    model = Model(mass=(1.5, 0.5), **keys)
    both = species_modes(model.hamiltonian)
    assert (len(both[0].axes), both[0].axes is both[1].axes) == (axes, shared)
    for modes, free in zip(
        both, PairedWalk(system_of(model.hamiltonian), np.eye(1)).free, strict=True
    ):
        rows = modes.on_sites(modes.at(np.arange(model.sites)) * modes.levels)
        np.testing.assert_allclose(rows, free, atol=1e-12)


@pytest.mark.parametrize(
    "keys",
    [{"shape": (4, 2), "boundary": "open"}, {"shape": (4, 4), "trap": 0.5}, {"shape": (4, 4)}],
)
def test_any_parameters_keep_the_mirrors_of_the_lattice(keys):
    """A mirror swaps the two checkerboards of pairs at half filling."""
    model = Model(mass=(1.57, 0.64), U=-4, **keys)
    guide = PairFunction(model.hamiltonian, 4)
    tables = guide.tables(np.random.default_rng(0).normal(size=guide.parameters), np.float64)
    bases = [functools.reduce(np.kron, side.axes) for side in tables[:2]]
    up, down = (q * side.root @ q.T for q, side in zip(bases, tables[:2], strict=True))
    pairing = up * (1 if tables.site_factor is None else tables.site_factor) @ down
    for axis in (0, 1):
        mirror = np.flip(np.arange(model.sites).reshape(model.shape), axis).ravel()
        np.testing.assert_allclose(pairing[np.ix_(mirror, mirror)], pairing, atol=1e-9)


@pytest.mark.parametrize("pairs", [1, 5, 9])
def test_mean_field_of_a_flat_band(pairs):
    field = mean_field(np.zeros(10), pairs, coupling=0.4)
    assert field.gap == pytest.approx(0.4 * (pairs * (10 - pairs)) ** 0.5)
    assert field.filling(np.zeros(10)).sum() == pytest.approx(pairs)
