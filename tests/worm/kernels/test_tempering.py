"""The tempered kernel against the reference, whose balance has its own tests."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxworm.exact import system_of
from jaxworm.model import Model
from jaxworm.worm.driver import paths
from jaxworm.worm.ensemble import Ensemble
from jaxworm.worm.kernels import continuous_state as layout
from jaxworm.worm.kernels.continuous import ContinuousKernel
from jaxworm.worm.kernels.continuous_tables import cutoff_in_slabs
from jaxworm_reference.tempered_worm import Heat, TemperedWorm
from tests.worm.kernels import chains
from tests.worm.kernels.chains import calls
from tests.worm.kernels.continuous_recount import time
from tests.worm.kernels.test_continuous import ROUNDING, Twin
from tests.worm.kernels.test_loop import alone, assert_identical, together


def tempered(model, windows, mu, beta=2.0):
    """With weights that keep a short run moving among the temperatures."""
    ensemble = Ensemble(model.hamiltonian, beta, windows, mu, (beta / 2,) * model.species)
    found = paths.first_path(ensemble, *paths.choose_temperatures(ensemble))
    occupied = chains.first_occupations(ensemble)
    diagonal = (occupied * model.site_potential()).sum() + occupied.sum(axis=1) @ ensemble.hop_rates
    diagonal += model.U * occupied.all(axis=0).sum()
    detuned = np.random.default_rng(0).normal(size=found.mu.shape) / found.beta[:, None]
    detuned *= (found.windows == windows).all(axis=-1)
    action = found.beta * (found.scale * diagonal - found.mu @ occupied.sum(axis=1))
    return replace(ensemble, path=found._replace(log_weight=action, worm_mu=found.mu + detuned))


PAIRS = Model((3,), hopping=(0.5, 0.3), U=-6, trap=0.5, statistics="fermion")
RING = tempered(PAIRS, ((1, 1), (1, 2)), (-2, -2))


class TemperedTwin(TemperedWorm, Twin):
    pass


def follow_the_reference(kernel, steps=3000):
    """The temperatures of the closures that agreed: all, until two times come too close."""
    ensemble, found = kernel.ensemble, kernel.ensemble.path
    cutoff = cutoff_in_slabs(ensemble, kernel.slabs)
    columns = (found.beta, found.mu, found.windows, cutoff, found.log_weight, found.scale)
    columns += (found.worm_mu,)
    rows = [Heat(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
    twin = TemperedTwin(system_of(ensemble.h), rows, kernel.slabs, len(found.branches) == 2)
    twin.straighten(chains.first_occupations(ensemble).tolist())
    twin.change_heat(found.hottest)
    words, begin, agreed = chains.words(steps), 0, []
    for chain, done, records in calls(kernel, steps, closures=1):
        for pair in words[begin:done]:
            twin.step(*pair)
            if twin.closest < ROUNDING / 5 * time(kernel) * twin.beta / ensemble.beta:
                return agreed
            twin.closest = np.inf
        begin = done
        while twin.bins < kernel.slabs << int(chain.state.depth):
            twin.split_bins()
        assert len(records) == (twin.head is None)
        if len(records):
            closure, values = kernel.measure(records), twin.lines.measure()
            assert (closure.temperature, closure.hops) == (twin.heat, values["hops"])
            assert closure.sign == twin.lines.sign()
            assert closure.number[0].tolist() == [sum(row) for row in twin.lines.at_zero]
            assert closure.kinetic_energy == pytest.approx(values["kinetic_energy"])
            agreed.append(twin.heat)
    return agreed


def test_the_path_through_the_temperatures_is_the_references():
    changes = []

    @settings(max_examples=15)
    @given(st.builds(lambda system: tempered(*system), chains.systems()))
    @example(RING)
    def follow(ensemble):
        visited = follow_the_reference(ContinuousKernel(ensemble))
        changes.append(np.count_nonzero(np.diff(visited)))
        if ensemble is RING:
            assert {0, 1, len(RING.path.beta) - 1} <= set(visited)
            assert RING.path.scale.min() < 1

    follow()
    assert sum(changes) > 500


@pytest.mark.parametrize("lane", range(layout.RATIO_LANES - 2))
def test_a_wrong_ratio_of_weights_is_caught(lane):
    kernel = ContinuousKernel(RING)
    kernel.tables.tempering.ratios.reshape(-1, layout.RATIO_LANES)[:, lane] *= 0.3
    with pytest.raises(AssertionError):
        follow_the_reference(kernel)


def test_a_round_trip_is_counted_on_each_return_from_the_hottest_temperature():
    kernel = ContinuousKernel(RING)
    closures = kernel.measure(np.concatenate([records for _, _, records in calls(kernel, 100_000)]))
    ends = np.flatnonzero(np.isin(closures.temperature, (0, RING.path.hottest)))
    returns = ends[1:][np.diff(closures.temperature[ends]) < 0]
    assert np.flatnonzero(closures.returned).tolist() == returns.tolist()
    assert len(returns) > 10


def test_a_batch_takes_the_paths_of_single_chains():
    kernel = ContinuousKernel(RING)
    assert_identical(alone(kernel), together(kernel))
