"""The kernel against its twin, hop by hop."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

import jaxworm as jw
from jaxworm.exact import system_of
from jaxworm.projector import block
from jaxworm.projector.guided.grid import Grid
from jaxworm.projector.guided.hops import Hops
from jaxworm.projector.guided.tables import tables
from jaxworm.projector.guided.walk import Totals, draw
from jaxworm_reference import guided_walkers as twin
from tests.projector.guided.lattices import SHAPES, random_guide, random_walker, systems

LANES = 6


def tables_of(grid, numbers, u, g):
    return tables(grid, numbers, u[:, *np.ix_(*grid.separations())].ravel(), g.ravel())


def codes_of(grid, walkers):
    orbitals = [[s * grid.h.sites + x for s, x in walker] for walker in walkers]
    return grid.codes[np.transpose(orbitals)].astype(np.int32)


@functools.cache
def compiled(hops):
    return jax.jit(hops.unpack), jax.jit(hops.step), jax.jit(hops.pack)


@pytest.mark.parametrize(
    ("shapes", "numbers", "potential"),
    [
        (SHAPES[1:4], (2, 1), True),
        (SHAPES[:4], (1,), True),
        (SHAPES[4:7], (1, 2), False),
        (SHAPES[7:], (2, 2), True),
    ],
    ids=["chains", "one particle", "uniform planes", "boxes"],
)
@settings(max_examples=12)
@given(data=st.data())
def test_the_kernel_takes_the_steps_of_the_twin(shapes, numbers, potential, data):
    model, numbers, random = data.draw(systems(shapes, numbers, potential))
    system, grid = system_of(model.hamiltonian), Grid(model.hamiltonian)
    guide, u, g = random_guide(model, random)
    table, (unpack, step, pack) = (
        tables_of(grid, numbers, u, g),
        compiled(Hops(not potential, potential)),
    )
    zero = model.hamiltonian.site_energies().min(axis=1) @ numbers
    walkers = [random_walker(model, numbers, random) for _ in range(LANES)]
    state, shift = unpack(table, codes_of(grid, walkers)), np.float32(random.uniform(-8, 2))
    for _ in range(8):
        left, when, which = random.uniform(0.01, 1, (3, LANES)).astype(np.float32)
        before = Totals(left, 0 * left, (0 * left,) * 2, np.zeros(LANES, np.int32))
        state, totals = step(table, state, before, shift, when, which)
        steps = [
            twin.step(system, guide, walker, shift + zero, *map(float, draws))
            for walker, *draws in zip(walkers, left, when, which, strict=True)
        ]
        doubles = np.array([twin.double_occupancy(walker) for walker in walkers])
        walkers, waits, gains = zip(*steps, strict=True)
        np.testing.assert_array_equal(state.codes, codes_of(grid, walkers))
        np.testing.assert_allclose(left - totals.left, waits, atol=2e-5)
        np.testing.assert_allclose(totals.log_weight, gains, atol=2e-4)
        np.testing.assert_allclose(totals.sums[0], doubles * waits, atol=4e-5)
    energies = [twin.local_energy(system, guide, walker) - zero for walker in walkers]
    np.testing.assert_allclose(pack(table, state)[1], energies, rtol=1e-5, atol=2e-4)
    # What the hops have updated is, to the bit, what the sites alone give.
    np.testing.assert_equal(*jax.device_get((state, unpack(table, state.codes))))


@given(st.lists(st.integers(0, 64), min_size=8, max_size=8).filter(any), st.integers(0, 6))
def test_the_comb_is_the_twins(weights, offset):
    offset = (offset + 0.318) / 7
    parents = jax.jit(block.resample)(np.array(weights, np.float32), np.float32(offset))
    assert parents.tolist() == twin.comb(weights, offset)
    shares = 8 * np.array(weights) / sum(weights)
    assert np.abs(np.bincount(parents, minlength=8) - shares).max() < 1


def test_the_last_tooth_finds_a_walker_that_has_weight():
    weights = np.r_[np.ones(7), 0].astype(np.float32)
    assert jax.jit(block.resample)(weights, np.float32(1 - 2**-24))[-1] == 6


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_a_block_lowers_for_accelerators_in_32_bits(platform):
    model = jw.Model((4, 3), mass=(1, 2), U=1, trap=0.1)
    grid, random = Grid(model.hamiltonian), np.random.default_rng(0)
    table = tables_of(grid, (2, 2), *random_guide(model, random)[1:])
    codes = codes_of(grid, [random_walker(model, (2, 2), random)] * 128)
    order = block.Arguments(np.zeros(2, np.uint32), np.uint32(0), np.int32(1), *np.float32([1, 0]))
    traced = block.on_accelerator.trace(Hops(False, True), 128, table, codes, order)
    text = traced.lower(lowering_platforms=(platform,)).as_text()
    assert "stablehlo.while" in text
    assert "f64>" not in text
    assert "callback" not in text


def test_successive_draws_and_neighbouring_lanes_are_uniform_and_independent():
    seeds = block.hashed(np.array([1, 2], np.uint32), 0, np.arange(512))
    cells = (32 * np.asarray(draw(seeds, np.arange(1024)[:, None]))).astype(int)
    for one, other in ((cells[::2], cells[1::2]), (cells[:, ::2], cells[:, 1::2])):
        counts = np.bincount((32 * one + other).ravel(), minlength=32**2)
        assert 1e-4 < chisquare(counts).pvalue < 1 - 1e-4
