"""The monitor on untempered chains, on made-up snapshots of the density."""

import numpy as np
import pytest

import jaxworm as jw
from jaxworm.base.warnings import WarningKind
from jaxworm.worm.analysis import mobility
from jaxworm.worm.ensemble import Ensemble
from tests.stats.signals import autoregressive

TWO_WELLS = [-2, -2, 3, 3, -2.1, -2.1]
BOTH = [0.2, 0.2, 0, 0, 0.3, 0.3]


def warnings(density, tau=0.5, bins=128, potential=TWO_WELLS):
    model = jw.Model(6, mass=1, boundary="open", potential=potential)
    noise = autoregressive(np.random.default_rng(0), tau, 2, bins, 1, 6)
    sums = np.reshape(density, (-1, 1, 1, 6)) * (1 + 0.05 * noise)
    profiles = {"boson_snapshots": np.ones((2, bins)), "boson_density": sums}
    return list(
        mobility.warnings(Ensemble(model.hamiltonian, 10, ((1, 1),), (0,), (10,)), profiles)
    )


def test_a_particle_that_visits_both_wells_passes():
    assert not warnings(BOTH)


def test_a_well_that_is_too_high_may_stay_empty():
    assert not warnings([0.5, 0.5, 0, 0, 0, 0], potential=[-2, -2, 9, 9, 3, 3])


@pytest.mark.parametrize(
    ("density", "place"),
    [
        ([0.5, 0.5, 0, 0, 0, 0], "hardly enters the well at the site 4"),
        ([BOTH, [0, 0, 0, 0, 0.5, 0.5]], "hardly enters the well at the site 0"),
        ([0.9, 0, 0, 0, 0.05, 0.05], "hardly leaves the site 0"),
    ],
)
def test_the_place_is_named_even_if_only_one_chain_is_stuck(density, place):
    (warning,) = warnings(density)
    assert warning.kind is WarningKind.STUCK
    assert place in warning


@pytest.mark.parametrize(
    ("case", "advice"), [({"tau": 30}, "Run about"), ({"bins": 4}, "about 8 ")]
)
def test_a_slow_density_or_few_snapshots_need_a_longer_run(case, advice):
    warning = warnings(BOTH, **case)[0]
    assert warning.kind is WarningKind.TOO_SHORT
    assert advice in warning
