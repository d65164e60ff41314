"""The compiled walkers against their twin, and against Fock space."""

import functools
import re
from unittest import mock

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxworm import Model
from jaxworm.exact import system_of
from jaxworm.projector import block
from jaxworm.projector.paired import determinants, factorizations, moves
from jaxworm.projector.paired.pair_function import PairFunction
from jaxworm.projector.paired.tables import Clock
from jaxworm.projector.paired.waiting import clock_times, draw_wait
from jaxworm_reference.fock import Sector
from jaxworm_reference.paired_walkers import PairedWalk, Walker, vertex
from tests.determinants import assert_mean, projected

WELLS = np.random.default_rng(0).uniform(-2, 2, (2, 3, 2))
# Between them they take every formula: alike or not, few or many, by axis or dense, with g or not.
SYSTEMS = {
    "cube": ({"shape": (6, 5, 4), "mass": (1, 1), "boundary": ("open", "periodic", "open")}, 2),
    "ladder": ({"shape": (3, 2), "mass": (4, 0.4)}, 2),
    "square": ({"shape": (5, 4), "mass": (2, 0.5)}, 9),
    "many": ({"shape": (6, 5), "mass": (1, 1)}, 13),
    "trap": ({"shape": (11, 10), "mass": (1.5, 0.5), "trap": (0.2, 0.3)}, 2),
    "wells": ({"shape": (3, 2), "mass": (1, 1), "potential": WELLS[0]}, 3),
    "unlike wells": ({"shape": (3, 2), "mass": (2, 0.5), "potential": WELLS}, 3),
}
KEY = np.array([1, 2], np.uint32)


@pytest.fixture(autouse=True, scope="module")
def float64():
    with jax.enable_x64(True):
        yield


@functools.cache
def guide_of(name):
    keys, pairs = SYSTEMS[name]
    return PairFunction(Model(U=-3, statistics="fermion", **keys).hamiltonian, pairs)


def bases(guide):
    return [functools.reduce(np.kron, modes.axes) for modes in guide.modes]


def on_sites(guide, walker):
    return Walker(*(walker[-species] @ basis.T for species, basis in enumerate(bases(guide))))


def pairing(guide, tables):
    roots = tables.up.root, (tables.down or tables.up).root
    up, down = (basis * root @ basis.T for basis, root in zip(bases(guide), roots, strict=True))
    return up * (1 if tables.site_factor is None else tables.site_factor) @ down


def random_case(guide, seed):
    rng = np.random.default_rng(seed)
    tables = guide.tables(rng.normal(0, 0.3, guide.parameters), np.float64)
    return tables, rng.normal(size=(2 - guide.alike, guide.pairs, guide.h.sites))


@jax.jit
def all_parts(tables, walker, site):
    view = determinants.evaluate(tables, walker)
    later = determinants.overlaps(tables, walker, tables.clock.knots)
    return view, later, determinants.pinned(tables, view, site, site)


@functools.partial(jax.jit, static_argnums=0)
def interval(lanes, tables, walkers, span, shift):
    motion = moves.Moves(lanes, float64=walkers.dtype == np.float64)
    state = motion.unpack(tables, walkers)
    return motion.propagate(tables, state, KEY, span.astype("float32"), shift.astype("float32"))


@pytest.mark.parametrize("name", SYSTEMS)
@settings(max_examples=4)
@given(st.integers(0, 2**32))
def test_agrees_with_the_twin(name, seed):
    guide = guide_of(name)
    tables, walker = random_case(guide, seed)
    site = seed % guide.h.sites
    view, (signs, logs), pinned = jax.tree.map(np.asarray, all_parts(tables, walker, site))
    twin, same = PairedWalk(system_of(guide.h), pairing(guide, tables)), on_sites(guide, walker)
    assert view.sign * np.exp(view.log_overlap) == pytest.approx(twin.overlap(same))
    assert view.rates == pytest.approx(twin.rates(same), abs=1e-8)
    assert view.local_energy + guide.free_energy == pytest.approx(twin.local_energy(same))
    time = tables.clock.knots[1]
    later = signs[1] * np.exp(logs[1] - time * guide.free_energy)
    assert later == pytest.approx(twin.overlap(twin.evolved(same, time)))
    # The rates tell a state but for its factor.
    assert twin.rates(on_sites(guide, pinned)) == pytest.approx(
        twin.rates(vertex(same, site)), abs=1e-8
    )


@pytest.mark.parametrize("name", ["ladder", "wells", "unlike wells"])
def test_an_interval_samples_the_propagator(name):
    """Under a poor guide and a wrong shift, and for longer than the longest wait."""
    guide = guide_of(name)
    tables, _ = random_case(guide, 1)
    walker = guide.points(np.arange(guide.pairs)).swapaxes(0, 1)
    tables = tables._replace(clock=Clock(*clock_times(0.4, 10), tables.clock.least_binding))
    span, shift = np.float32(0.6), np.float32(-4)
    walkers = np.repeat(walker[None], 20_000, axis=0)
    found = jax.tree.map(np.asarray, interval(2000, tables, walkers, span, shift)[1])
    unit = np.exp(-span * (shift + guide.free_energy), dtype=float)
    weights = unit * found.sign * np.exp(found.log_weight)
    sector = Sector(system_of(guide.h), (guide.pairs,) * 2)
    exact = projected(sector, pairing(guide, tables), on_sites(guide, walker), span)
    assert (found.sign < 0).any() != guide.alike
    assert_mean(weights, exact[0], 0.02)
    assert_mean(weights * found.sums[0], exact[1], 0.02)
    assert_mean(unit * (1 - found.losses), exact[0], 0.02)


def test_a_node_of_the_overlap_does_not_make_a_long_wait_rare():
    """Such a wait would weigh as much as the overlap is small at the node."""
    clock = Clock(*(x.astype(np.float32) for x in clock_times(4, 6)), np.float32(0.1))
    smooth = -np.log1p(clock.knots)
    dipped = smooth - np.float32(10) * (np.arange(len(smooth)) == 2)
    plain, past = (draw_wait(clock, x, -0.2, 4.0, 1e-30) for x in (smooth, dipped))
    assert plain.time == past.time == pytest.approx(4)
    assert abs(past.log_chance - plain.log_chance) < 1


@pytest.mark.parametrize("sites", [7, 100])
def test_a_site_is_drawn_by_its_rate(sites):
    rates = np.random.default_rng(0).integers(0, 4, sites).astype(float)
    chances = (np.arange(rates.sum()) + 0.5) / rates.sum()
    drawn = jax.jit(jax.vmap(moves.draw_site, (None, 0)))(rates, chances)
    assert np.bincount(drawn, minlength=sites).tolist() == rates.tolist()


@pytest.mark.parametrize(
    ("shape", "mass", "pairs", "lanes"),
    [((8, 8, 8), (3.835, 0.575), 2, 1), ((6, 6), (0.5, 0.5), 13, 24)],
)
def test_32_bits_and_other_lanes_give_the_same_weights(shape, mass, pairs, lanes):
    """With the same random words. The mean difference is the bias of the energy."""
    guide = PairFunction(Model(shape, mass=mass, U=-4).hamiltonian, pairs)
    rng = np.random.default_rng(0)
    places = [rng.choice(guide.h.sites, pairs, replace=False) for _ in range(512)]
    walkers = np.array([guide.points(sites).swapaxes(0, 1) for sites in places])
    span, shift = np.float32(8 / guide.vertex_rate), np.float32(-guide.vertex_rate / 4)
    tables = {x: guide.tables(np.zeros(guide.parameters), x) for x in (np.float32, np.float64)}
    walkers = np.asarray(interval(16, tables[np.float64], walkers, 2 * span, shift)[0].walkers)
    double = interval(16, tables[np.float64], walkers, span, shift)[1]
    single = interval(lanes, tables[np.float32], walkers.astype(np.float32), span, shift)[1]
    difference = np.asarray(single.log_weight - double.log_weight)
    # Rounding can tip a choice, and that walker goes another way.
    together = difference[np.abs(difference) < 1e-3]
    assert len(together) > 0.99 * len(walkers)
    allowed = 2.0**-23 * pairs * np.mean(single.moves)  # the floor of the reported error
    assert abs(together.mean()) < allowed + 3 * together.std() / len(together) ** 0.5 < 3e-5


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize("name", ["cube", "square"])
def test_lowers_for_accelerators(name, platform):
    guide = guide_of(name)
    tables, walker = jax.tree.map(np.float32, random_case(guide, 0))
    order = block.Arguments(KEY, np.uint32(0), np.int32(1), np.float32(1), np.float32(0))
    with jax.enable_x64(False):
        traced = block.on_accelerator.trace(
            moves.Moves(8, False), 8, tables, np.array([walker] * 8), order
        )
        assert "f64" not in traced.lower(lowering_platforms=(platform,)).as_text()


def lowered(name, platform):
    tables, walker = random_case(guide_of(name), 0)
    order = block.Arguments(KEY, np.uint32(0), np.int32(1), np.float32(1), np.float32(0))
    walkers = np.array([walker] * 8)
    with mock.patch("jax.default_backend", return_value=platform):
        fresh = jax.jit(
            functools.partial(block.on_accelerator.__wrapped__, moves.Moves(8, True), 8)
        )
        traced = fresh.trace(tables, walkers, order)
    return traced.lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.parametrize("name", ["many", "square"])
def test_lapack_gets_one_matrix_at_a_time(name):
    """jaxlib waits for a batch within XLA's own pool of threads, and two batches can deadlock."""
    calls = re.findall(r"custom_call @lapack.*: \(tensor<(.*?)>", lowered(name, "cpu"))
    assert calls
    assert {shape.count("x") for shape in calls} == {2}


def test_a_tpu_gets_no_lu_and_its_most_precise_exp_and_log():
    text = lowered("square", "tpu")
    assert "LuDecomposition" not in text
    # JAX writes each of them twice, and uses the one with the accuracy.
    functions = re.findall(r"stablehlo\.(?:exponential|log) .*", text)
    assert len(functions) == 2 * sum("HIGHEST" in line for line in functions) > 0


@pytest.mark.parametrize("size", [1, 3, 4])
def test_the_factorizations_of_a_tpu(size):
    for matrix in (*np.random.default_rng(0).normal(size=(4, size, size)), np.eye(size)[::-1]):
        assert factorizations.determinant_by_qr(matrix) == pytest.approx(np.linalg.slogdet(matrix))
        assert np.asarray(factorizations.inverse_by_qr(matrix)) == pytest.approx(
            np.linalg.inv(matrix)
        )
