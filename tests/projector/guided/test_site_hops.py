"""The hops of a dense species, against the Hamiltonian's matrix."""

import functools
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import factorial

import jaxworm as jw
from jaxworm.exact import system_of
from jaxworm.projector import block
from jaxworm.projector.guided.grid import is_dense
from jaxworm.projector.guided.site_hops import SiteHops
from jaxworm.projector.guided.trial import Jastrow
from jaxworm.projector.guided.walkers import Configurations
from jaxworm_reference.fock import Sector
from validation import random_models

LANES = 4


def dense_model(random):
    """The next of the census's models that has one species and few sites, without its signs."""
    while True:
        h = random_models.model_of(random_models.model(random)).hamiltonian.bosonic
        number = int(random.integers(2, 6))
        if is_dense(h, (number,) * len(h.species)) and h.sites <= 12 and number < h.capacity(0):
            return h, number


@functools.cache
def compiled(hops):
    return tuple(map(jax.jit, (hops.unpack, hops.rates, hops.hop, hops.pack)))


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_the_rates_and_the_local_energy_stay_those_of_the_matrix(seed):
    random = np.random.default_rng(seed)
    h, number = dense_model(random)
    own, sector = Configurations(h, (number,)), Sector(system_of(h), (number,))
    features = (trial := Jastrow(own)).features
    features.guess = 0 * features.guess
    weights = random.normal(0, 0.3, features.count)
    tables, filled = trial.tables({"weights": weights}), sector.bases[0].occupied.astype(int)
    codes = own.grid.codes[np.transpose([np.repeat(np.arange(h.sites), row) for row in filled])]
    # The amplitude of a state of soft bosons holds all their orderings.
    guide = np.exp(features.values(codes)[:, :-1] @ weights) / np.sqrt(
        factorial(filled).prod(axis=1)
    )
    combined = features.combined(codes, weights[:, None])[:, 0]
    assert combined == pytest.approx(features.values(codes)[:, :-1] @ weights)
    local = sector.bases[0].diagonal + sector.interaction + sector.hop(guide) / guide - own.zero
    index = {row.tobytes(): place for place, row in enumerate(filled)}
    moves = np.eye(h.sites, dtype=int)
    moves = moves[tables.sites.targets] - moves[tables.sites.sources]

    unpack, rates, hop, pack = compiled(own.motion)
    rows = random.integers(sector.size, size=LANES)
    state = unpack(tables, random.permutation(codes[:, rows]).astype(np.int32))
    for _ in range(6):
        packed, energies = pack(tables, state)
        np.testing.assert_array_equal(packed, codes[:, rows])
        assert np.asarray(energies) == pytest.approx(local[rows], rel=2e-5, abs=2e-4)
        each = np.diff(np.asarray(rates(tables, state)[1], float), axis=0, prepend=0).T
        for row, own_rates in zip(rows, each, strict=True):
            reached = [index.get((filled[row] + move).tobytes(), row) for move in moves]
            expected = -sector.hop(1.0 * (np.arange(sector.size) == row)) * guide / guide[row]
            found = np.bincount(reached, own_rates, sector.size)
            assert found == pytest.approx(expected, rel=1e-4, abs=1e-6 * expected.sum())
        choice = np.array([random.choice(len(x), p=x / x.sum()) for x in each], np.int32)
        hops = random.random(LANES) < 0.8
        state = hop(tables, state, choice, hops)
        rows = np.array([index[x.tobytes()] for x in filled[rows] + hops[:, None] * moves[choice]])


def trapped_bosons():
    """The motion, the number of walkers, the tables and the walkers."""
    model = jw.Model((3, 3), mass=1, U=2, neighbour_U=1, trap=0.1, statistics="soft-boson")
    trial = Jastrow(Configurations(model.hamiltonian, (9,)))
    assert isinstance(trial.walkers.motion, SiteHops)
    codes = trial.walkers.start(np.random.default_rng(0), 128)
    return trial.walkers.motion, 128, trial.tables(trial.first_parameters()), codes


def test_walkers_that_hop_in_groups_take_the_same_paths():
    motion, *rest = trapped_bosons()
    arguments = block.STANDING._replace(intervals=np.int32(1), span=np.float32(0.5))
    grouped, whole = (block.run(replace(motion, lanes=n), *rest, arguments) for n in (64, 0))
    assert whole[1].moves.mean() > 4
    np.testing.assert_array_equal(grouped[0], whole[0])
    np.testing.assert_allclose(grouped[1].sums, whole[1].sums, rtol=1e-4)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_a_block_lowers_for_accelerators_in_32_bits(platform):
    traced = block.on_accelerator.trace(*trapped_bosons(), block.STANDING)
    assert "f64>" not in traced.lower(lowering_platforms=(platform,)).as_text()
