"""The errors for what a run cannot show, on made-up bins with a state of known weight."""

import numpy as np
import pytest

import jaxworm as jw
from jaxworm.worm.analysis import rare_events
from jaxworm.worm.analysis.observables import Averages
from jaxworm.worm.driver import paths
from jaxworm.worm.ensemble import Ensemble

BETA, BINS, CLOSURES = 20, (2, 128), 50
H = jw.Model(4, mass=(1, 1), U=1).hamiltonian
ENSEMBLE = Ensemble(H, BETA, ((1, 1),) * 2, (0, 0), (BETA,) * 2)
TEMPERATURES = paths.first_path(ENSEMBLE, *paths.choose_temperatures(ENSEMBLE))


def averages(gap, kinetic_energy=0.3):
    """The species meet only in a state that lies ``gap`` above the other."""
    random = np.random.default_rng(0)

    def columns(beta):
        met = random.binomial(CLOSURES, 1 / (1 + np.exp(beta * gap)), BINS)
        kinetic = CLOSURES * kinetic_energy + random.normal(size=BINS) * (kinetic_energy < 2)
        ones = np.full(BINS, float(CLOSURES))
        return np.stack([ones, ones, kinetic, 0 * ones, met, ones, ones], axis=-1)

    own, hotter = columns(BETA), [columns(TEMPERATURES.beta[i]) for i in paths.hotter(TEMPERATURES)]
    names = ("boson_weight", "sign", "kinetic_energy", "potential_energy", "double_occupancy")
    bins = {name: own[..., column] for column, name in enumerate(names)}
    bins |= {"closures": own[..., 0], "number": own[..., 5:], "round_trips": np.ones(BINS)}
    return Averages(bins | {"witnesses": np.stack(hotter, axis=2), "controls": own[..., :0]}, "own")


@pytest.mark.parametrize("gap", [0.5, 0.6, 1, 3])
def test_a_state_that_never_came_up_is_in_the_error(gap):
    mean = averages(gap)
    assert mean["double_occupancy"].value == 0
    error = rare_events.tempered_errors(ENSEMBLE, TEMPERATURES, mean)["double_occupancy"]
    assert np.exp(-BETA * gap) < 3 * error < 1e-3


def test_a_well_sampled_error_grows_little():
    mean = averages(0.05)
    errors = rare_events.tempered_errors(ENSEMBLE, TEMPERATURES, mean)
    for name in ("double_occupancy", "kinetic_energy"):
        assert errors[name] < 0.4 * mean[name].estimate().error


def test_only_straight_worldlines_allow_for_missing_hops():
    assert rare_events.hop_error(ENSEMBLE, averages(1)) == 0
    assert 2 / BETA / (CLOSURES * 256) < rare_events.hop_error(ENSEMBLE, averages(1, 2)) < 1e-3


def test_a_profile_is_no_better_than_its_snapshots_or_its_round_trips():
    bins, snapshots = averages(1).bins, {"snapshots": np.full(BINS, 10.0)}
    assert rare_events.profile_error(bins, snapshots) == pytest.approx(2 / 256)
    del bins["round_trips"]
    assert rare_events.profile_error(bins, snapshots) == pytest.approx(2 / 2560)
