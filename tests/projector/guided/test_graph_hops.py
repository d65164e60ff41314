"""The hops on any graph, against the Hamiltonian's matrix and against their twin."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import factorial

from jaxworm.exact import system_of
from jaxworm.projector import block
from jaxworm.projector.guided import jumps
from jaxworm.projector.guided.graph_hops import GraphHops
from jaxworm.projector.guided.grid import is_compact, is_dense
from jaxworm.projector.guided.trial import Jastrow
from jaxworm.projector.guided.walk import Totals
from jaxworm.projector.guided.walkers import Configurations
from jaxworm_reference import guided_walkers as twin
from jaxworm_reference.fock import Sector
from validation import random_models

LANES, PARTICLES = 4, 4


class Case:
    """A model of the census without its signs, under a random trial state."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.h = h = random_models.model_of(random_models.model(random)).hamiltonian.bosonic
        species = len(h.species)
        self.numbers = tuple(1 + random.multinomial(PARTICLES - species, [1 / species] * species))
        fits = all(n < h.capacity(s) for s, n in enumerate(self.numbers))
        assume(fits and not is_compact(h) and h.sites**PARTICLES < 30_000)
        assume(not is_dense(h, self.numbers))
        self.own = Configurations(h, self.numbers)
        self.features = features = (trial := Jastrow(self.own)).features
        features.guess = 0 * features.guess
        weights = random.normal(0, 0.3, features.basis.shape[1])
        self.logs, self.tables = features.basis @ weights, trial.tables({"weights": weights})
        sites = jumps.scattered(random, h, self.numbers, LANES)
        self.species = np.repeat(range(species), self.numbers)
        self.codes = self.own.grid.codes[sites + h.sites * self.species[:, None]].astype(np.int32)

    def log_guide(self, orbitals):
        """From [particle, walker]."""
        return self.logs[self.features.classes(self.own.grid.codes[orbitals])].sum(axis=0)

    def walkers(self, codes):
        orbitals = self.own.grid.orbitals[np.asarray(codes)].T.tolist()
        return [tuple(divmod(x, self.h.sites) for x in row) for row in orbitals]


@functools.cache
def compiled(hops):
    return jax.jit(hops.unpack), jax.jit(hops.step), jax.jit(hops.pack)


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_the_rates_and_the_local_energy_are_those_of_the_matrix(seed):
    case = Case(seed)
    own, sector = case.own, Sector(system_of(case.h), case.numbers)
    places = np.unravel_index(np.arange(sector.size), sector.shape)
    filled = np.hstack([b.occupied[x] for b, x in zip(sector.bases, places, strict=False)]).astype(
        int
    )
    orbitals = np.transpose([np.repeat(np.arange(len(row)), row) for row in filled])
    # The amplitude of a state of soft bosons holds all their orderings.
    guide = np.exp(case.log_guide(orbitals)) / np.sqrt(factorial(filled).prod(axis=1))
    rows = case.random.integers(sector.size, size=LANES)
    diagonal = sum(sector.spread(b.diagonal, s).ravel() for s, b in enumerate(sector.bases))
    rates = -(sector.hop(guide) / guide)[rows]
    expected = (diagonal + sector.interaction)[rows] - rates - own.zero

    codes = own.grid.codes[orbitals[:, rows]].astype(np.int32)
    unpack, _, pack = compiled(own.motion)
    state = unpack(case.tables, codes)
    energies = np.asarray(pack(case.tables, state)[1])
    assert energies == pytest.approx(expected, rel=2e-5, abs=1e-4)
    assert own.diagonal(codes) - energies == pytest.approx(rates, rel=1e-4, abs=1e-4)

    hopping = np.repeat(case.h.hopping, case.numbers)[:, None, None]
    each = hopping * np.exp(np.asarray(state.slopes) * 2.0**-20)
    index = {row.tobytes(): number for number, row in enumerate(filled)}
    for lane, row in enumerate(rows):
        found = np.zeros(sector.size)
        for (particle, direction), rate in np.ndenumerate(each[..., lane]):
            after = filled[row].copy()
            after[orbitals[particle, row]] -= 1
            after[own.grid.orbitals[np.asarray(state.around)[particle, direction, lane]]] += 1
            found[index.get(after.tobytes(), row)] += rate
        column = sector.hop(1.0 * (np.arange(sector.size) == row))
        assert found == pytest.approx(-column * guide / guide[row], rel=1e-4, abs=1e-12)


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_the_kernel_takes_the_steps_of_the_twin(seed):
    case = Case(seed)
    own, system, (unpack, step, _) = case.own, system_of(case.h), compiled(case.own.motion)
    code = {
        x: own.grid.codes[x[0] * case.h.sites + x[1]]
        for x in np.ndindex(system.species, system.sites)
    }
    guide = twin.Guide(
        lambda a, b: case.logs[case.features.pair_class[own.grid.pair(code[a], code[b])]],
        lambda a: case.logs[case.features.site_class[own.grid.orbitals[code[a]]]],
    )
    state, walkers = unpack(case.tables, case.codes), case.walkers(case.codes)
    for _ in range(8):
        left, when, which = case.random.uniform(0.01, 1, (3, LANES)).astype(np.float32)
        before = Totals(left, 0 * left, (0 * left,) * 3, np.zeros(LANES, np.int32))
        state, totals = step(case.tables, state, before, np.float32(-3), when, which)
        draws = zip(walkers, left.tolist(), when.tolist(), which.tolist(), strict=True)
        steps = [twin.step(system, guide, walker, own.zero - 3, *rest) for walker, *rest in draws]
        doubles = np.array(list(map(twin.double_occupancy, walkers)))
        walkers, waits, gains = zip(*steps, strict=True)
        assert case.walkers(state.codes) == list(walkers)
        np.testing.assert_allclose(totals.log_weight, gains, atol=5e-4, rtol=1e-4)
        np.testing.assert_allclose(totals.sums[0], doubles * waits, atol=1e-4)
    # What the hops have updated is what the sites alone give.
    for mine, afresh in zip(state, unpack(case.tables, state.codes), strict=True):
        np.testing.assert_allclose(mine, afresh, atol=1e-5, rtol=0)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_a_block_lowers_for_accelerators_in_32_bits(platform):
    keys = {"shape": (2, 2), "lattice": "kagome", "mass": (1, 2), "neighbour_U": 1, "trap": 0.1}
    trial = Jastrow(Configurations(random_models.model_of(keys).hamiltonian, (2, 2)))
    codes, motion = trial.walkers.start(np.random.default_rng(0), 128), trial.walkers.motion
    assert isinstance(motion, GraphHops)
    tables = trial.tables(trial.first_parameters())
    traced = block.on_accelerator.trace(motion, 128, tables, codes, block.STANDING)
    assert "f64>" not in traced.lower(lowering_platforms=(platform,)).as_text()
