"""Both kernels in both loops: the same paths, and compiled code of the shape that is fast."""

import contextlib
import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from jax.experimental.serialize_executable import serialize
from jax.extend.core import jaxprs_in_params

from jaxworm.model import Model
from jaxworm.worm.driver import paths
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels import loop
from jaxworm.worm.kernels.continuous import ContinuousKernel
from jaxworm.worm.kernels.discrete import DiscreteKernel
from tests.worm.kernels import chains
from tests.worm.kernels.chains import ROWS, call, calls, new_chain, on_host, stack

TRIPS = 700  # more than one chunk of random numbers
CALLS = [call(0, TRIPS, key=1), call(7, 333, key=2), call(0, TRIPS, closures=3, key=3)]
MODEL = Model((3, 2), hopping=(1, 0.7), U=1, trap=0.5, statistics="fermion")
both_kernels = pytest.mark.parametrize("epsilon", [None, 0.5], ids=["continuous", "discrete"])


def kernel_of(epsilon, model=MODEL, windows=((1, 3), (2, 2)), mu=(4, 3), observables=()):
    ensemble = Ensemble(
        model.hamiltonian, 2.0, windows, mu, (1.5,) * model.species, epsilon, observables
    )
    return (DiscreteKernel if epsilon else ContinuousKernel)(ensemble)


def fullest(epsilon):
    """A kernel with every optional part."""
    if epsilon:
        return kernel_of(epsilon)
    ensemble = kernel_of(None, observables=("momentum",)).ensemble
    found = paths.first_path(ensemble, *paths.choose_temperatures(ensemble))
    return ContinuousKernel(replace(ensemble, path=found))


def batch_arguments(kernel):
    return kernel.worm, kernel.tables, stack([new_chain(kernel)] * len(CALLS)), stack(CALLS), TRIPS


def outcome(chain, counts):
    chain, counts = on_host((chain, counts))
    return chain._replace(log=chain.log[: counts[1]]), counts


def alone(kernel):
    return [outcome(*loop.advance(kernel.worm, kernel.tables, new_chain(kernel), x)) for x in CALLS]


def together(kernel):
    batch = on_host(loop.advance_batch(*batch_arguments(kernel)))
    return [outcome(*jax.tree.map(lambda x, n=n: x[n], batch)) for n in range(len(CALLS))]


def assert_identical(first, second):
    jax.tree.map(lambda a, b: np.testing.assert_array_equal(a, b, strict=True), first, second)


@both_kernels
@settings(max_examples=15)
@given(chains.systems())
def test_a_batch_takes_the_paths_of_single_chains(epsilon, system):
    kernel = kernel_of(epsilon, *system)
    assert_identical(alone(kernel), together(kernel))


def test_a_batch_pauses_a_full_chain_where_it_would_pause_alone(monkeypatch):
    monkeypatch.setattr("jaxworm.worm.kernels.continuous_tables.HOPS_PER_SLAB", 10_000)
    kernel = ContinuousKernel(replace(kernel_of(None).ensemble, beta=200.0))
    singles = alone(kernel)
    assert any(chain.state.full for chain, _ in singles)
    assert_identical(singles, together(kernel))


@both_kernels
def test_the_path_does_not_depend_on_where_legs_end(epsilon):
    def run(**options):
        kernel = kernel_of(epsilon)
        log = []
        for chain, _, records in calls(kernel, 3000, **options):
            log.append(records)
            last = on_host(chain[:2])
        return last, np.concatenate(log)

    assert_identical(run(), run(every=97, closures=2))


def test_every_word_of_the_key_and_the_step_count_matters():
    streams = [
        np.array(loop.random_words(loop.Call(words[:2], words[2:], 0, 0), 0, 8))
        for words in 100 * np.eye(5, 4, dtype=np.uint32)
    ]
    assert len(np.unique(streams)) == np.size(streams)


@both_kernels
def test_one_chain_compiles_to_one_call_that_never_copies_the_grid(epsilon):
    kernel = fullest(epsilon)
    lowered = loop.advance.lower(kernel.worm, kernel.tables, new_chain(kernel), CALLS[0])
    compiled = lowered.compile()
    text = compiled.as_text()
    grid = rf"= u(16|32)\[{ROWS}(,\d+)?\]\S* "
    assert re.search(grid + r"dynamic-update-slice\(", text)
    assert not re.search(grid + r"copy\(", text)
    entry = text[text.index("\nENTRY") :]
    assert re.search(r' call\(.*xla_cpu_small_call="true"', entry)
    assert " while(" not in entry
    # XLA may keep the tag and still give each operation an object file, which it dispatches.
    assert serialize(compiled)[0].count(b"\x7fELF") <= 2


@both_kernels
def test_a_batch_never_copies_the_grid(epsilon):
    text = loop.advance_batch.lower(*batch_arguments(kernel_of(epsilon))).compile().as_text()
    loops = text[: text.index("\nENTRY")]
    grid = rf"= u(16|32)\[{len(CALLS)},{ROWS}(,\d+)?\]\S* "
    assert re.search(grid, loops)
    assert not re.search(grid + r"copy\(", loops)


def equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner)


@both_kernels
@pytest.mark.parametrize("x64", [False, True])
def test_a_batch_suits_an_accelerator(epsilon, x64):
    arguments = batch_arguments(fullest(epsilon))
    with jax.enable_x64(x64):
        traced = loop.advance_batch.trace(*arguments).jaxpr
        exported = jax.export.export(loop.advance_batch, platforms=["cuda", "tpu"])(*arguments)
    found = list(equations(traced.jaxpr))
    names = {equation.primitive.name for equation in found}
    assert [e.params["length"] for e in found if e.primitive.name == "scan"] == [TRIPS]
    assert not names & {"while", "cond"}
    assert not traced.effects
    assert not any("callback" in name for name in names)
    assert exported.platforms == ("cuda", "tpu")
    # With 64 bits on, JAX's own indices and Python's literals are wide; the results must not be.
    values = traced.out_avals if x64 else [v.aval for e in found for v in e.outvars]
    assert max(value.dtype.itemsize for value in values) == 4
    assert max(x.itemsize for x in jax.tree.leaves(arguments[1:4])) == 4


@both_kernels
def test_other_couplings_compile_nothing(epsilon):
    def compilations(kernel):
        assert_identical(alone(kernel), together(kernel))
        return loop.advance._cache_size(), loop.advance_batch._cache_size()

    other = Model(**MODEL.to_dict() | {"U": -2})
    before = compilations(kernel_of(epsilon))
    assert compilations(kernel_of(epsilon, other, mu=(0, 1))) == before


@contextlib.contextmanager
def unusual_settings():
    with (
        jax.enable_x64(),
        jax.numpy_rank_promotion("raise"),
        jax.default_prng_impl("rbg"),
        jax.threefry_partitionable(False),
    ):
        yield


@both_kernels
def test_the_users_jax_settings_change_nothing(epsilon):
    kernel = fullest(epsilon)
    expected = alone(kernel)
    with unusual_settings():
        assert_identical(alone(kernel), expected)
        assert_identical(together(kernel), expected)
