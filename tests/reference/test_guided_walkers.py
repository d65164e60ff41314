"""The twin against the Hamiltonian's matrix."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxworm.exact import system_of
from jaxworm_reference import diagonalization, guided_walkers
from jaxworm_reference.fock import Sector
from jaxworm_reference.guided_walkers import Guide
from jaxworm_reference.system import System
from tests.projector.guided.lattices import SHAPES, random_guide, random_walker, systems


def index_of(sector, walker):
    rows = []
    for species, basis in enumerate((sector.up, sector.down)):
        occupied = np.isin(range(sector.system.sites), [x for s, x in walker if s == species])
        rows.append(np.flatnonzero((basis.occupied == occupied).all(axis=1))[0])
    return np.ravel_multi_index(rows, sector.shape)


def walker_at(sector, index):
    rows = np.unravel_index(index, sector.shape)
    pairs = enumerate(zip((sector.up, sector.down), rows, strict=True))
    return tuple((s, int(x)) for s, (basis, row) in pairs for x in basis.occupied[row].nonzero()[0])


@settings(max_examples=60)
@given(systems(SHAPES[:6]))
def test_rates_and_local_energy_are_a_column_of_the_hamiltonian(drawn):
    model, numbers, random = drawn
    system, guide = system_of(model.hamiltonian), random_guide(model, random)[0]
    sector, walker = Sector(system, numbers), random_walker(model, numbers, random)
    here = index_of(sector, walker)
    column = sector.dense_hamiltonian()[:, here]
    for there in column.nonzero()[0]:
        column[there] *= math.exp(guide.log(walker_at(sector, there)) - guide.log(walker))
    assert guided_walkers.local_energy(system, guide, walker) == pytest.approx(column.sum())

    ours = np.zeros(sector.size)
    ours[here] = guided_walkers.diagonal_energy(system, walker)
    for after, rate in guided_walkers.hops(system, guide, walker):
        ours[index_of(sector, after)] -= rate
    np.testing.assert_allclose(ours, column, atol=1e-12)


@settings(max_examples=30)
@given(systems(SHAPES[:6]), st.floats(-10, 10), st.floats(0.01, 0.99), st.floats(0.1, 30))
def test_chance_times_weight_is_the_amplitude_of_a_path(drawn, shift, share, hops):
    model, numbers, random = drawn
    system, guide = system_of(model.hamiltonian), random_guide(model, random)[0]
    walker = random_walker(model, numbers, random)
    excess = guided_walkers.diagonal_energy(system, walker) - shift
    total = sum(rate for _, rate in guided_walkers.hops(system, guide, walker))
    left = hops / total

    def step(when):
        return guided_walkers.step(system, guide, walker, shift, left, when, 0.5)

    # The chance of a longer wait is ``when`` itself, and it falls exponentially.
    staying = 0.999 ** (left / step(0.999).wait)
    when = staying + share * (1 - staying)
    _, wait, log_weight = step(when)
    density = 2e-6 / (step(when - 1e-6).wait - step(when + 1e-6).wait)
    assert math.log(density) + log_weight == pytest.approx(
        math.log(total) - excess * wait, abs=1e-5
    )
    stayed = step(staying / 2)
    assert stayed.walker == walker
    assert math.log(staying) + stayed.log_weight == pytest.approx(-excess * left, abs=1e-9)


def test_a_long_wait_gains_little_where_the_guide_is_far_too_small():
    system, left = System((3,), (1.0,), potential=[[9, 0, 0]]), 5.0
    guide = Guide(lambda a, b: 0.0, lambda a: -5.0 * (a[1] == 0))
    steps = [
        guided_walkers.step(system, guide, ((0, 0),), 0, left, when, 0.5)
        for when in (0.99, 1e-3, 1e-20, 1e-300)
    ]
    assert max(each.log_weight for each in steps) < steps[0].log_weight + 1


def test_projection_removes_the_bias_of_two_walkers_and_of_a_flat_guide():
    system, flat = System((3,), (0.5, 1.0), U=5.0), Guide(lambda a, b: 0.0, lambda a: 0.0)
    exact = diagonalization.ground_state(system, (1, 1)).values
    exact = np.array([exact["ground_energy"], exact["double_occupancy"]])
    run = guided_walkers.generations(system, flat, [((0, 0), (1, 1))] * 2, 0.4, 0.5, seed=1)
    blocks = [list(itertools.islice(run, 450)) for _ in range(24)]

    def z_and_error(reach):
        found = np.array([guided_walkers.estimates(block, 0.4, 0.5, reach) for block in blocks])
        error = found.std(axis=0, ddof=1) / math.sqrt(len(blocks))
        return np.abs(found.mean(axis=0) - exact) / error, error

    z, error = z_and_error(reach=3)
    assert z.max() < 4
    assert error.max() < 0.025
    assert z_and_error(reach=0)[0].min() > 4
