"""Jobs that freeze a plain worm come out right, or say that they are stuck."""

from dataclasses import replace

import numpy as np
import pytest

import jaxworm as jw
from jaxworm.base.warnings import WarningKind
from jaxworm.job import Job
from jaxworm.keys.table import MODEL_KEYS
from jaxworm.physics import landscape
from jaxworm.runtime import choice
from jaxworm.sampling.study import Resources
from jaxworm.worm.driver.measurements import Block, Meter
from jaxworm.worm.driver.simulation import Simulation
from jaxworm.worm.studies.study import ensemble_of
from tests.exact_values import cases
from tests.worm.studies.sampling import MASS, assert_close, assert_exact, cool, sample

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FROZEN = cases("frozen")
DOUBLE_WELL = {"boundary": "open", "potential": [-3, 0, 3, 3, 0, -3.2]}


def parts(case):
    keys = dict(case["job"])
    return jw.Model(**{key: keys.pop(key) for key in MODEL_KEYS if key in keys}), keys


@pytest.mark.parametrize(
    "number", [pytest.param(n, marks=[pytest.mark.slow] * (n % 2)) for n in range(len(FROZEN))]
)
def test_tempering_finds_the_exact_energy(number):
    model, keys = parts(FROZEN[number])
    result = sample(model, 3e7, **keys)
    assert result.trusted, result.warnings
    assert result.notes[0].startswith("Tempering is on, for a ")
    assert_close(result.energy, FROZEN[number]["exact"]["energy"], 0.02)


@pytest.mark.parametrize("number", range(len(FROZEN)))
@pytest.mark.parametrize("discrete", [False, True], ids=["off", "discrete"])
def test_untempered_chains_say_that_they_are_stuck(monkeypatch, number, discrete):
    monkeypatch.setattr("jaxworm.worm.driver.warmup.ENOUGH_STEPS", 2**18)
    monkeypatch.setattr("jaxworm.worm.driver.warmup.ENOUGH_SWEEPS", 0)
    model, keys = parts(FROZEN[number])
    keys |= {"epsilon": keys["beta"] / 500} if discrete else {"tempering": "off"}
    # One chain, so that no disagreement can give it away.
    result = sample(model, 2e6, chains=1, **keys)
    assert not result.trusted


@pytest.mark.parametrize(
    ("keys", "cure"),
    [({"tempering": "off"}, "Set tempering to on"), ({"epsilon": 0.1}, "Leave out epsilon")],
)
def test_the_warning_names_the_place_and_the_cure(keys, cure):
    result = sample(jw.Model(6, mass=1, **DOUBLE_WELL), 2e6, beta=30, particles=1, chains=1, **keys)
    (warning,) = (text for text in result.warnings if text.kind is WarningKind.STUCK)
    assert (
        "several wells, the up species may be stuck: a particle hardly leaves the site" in warning
    )
    assert cure in warning


def test_a_wide_well_is_flagged_while_a_deeper_one_is_empty(monkeypatch):
    monkeypatch.setattr(landscape, "random_occupations", lambda *_: np.eye(1, 12, dtype=bool))
    model = jw.Model(12, mass=1, boundary="open", potential=[-1.5] * 8 + [300] * 3 + [-3])
    keys = {"beta": 30, "particles": 1, "chains": 1, "tempering": "off"}
    assert "hardly enters the well at the site 11" in " ".join(sample(model, 6e6, **keys).warnings)


def test_the_slow_drift_of_a_whole_cloud_is_no_reason_for_warning():
    model, keys = jw.Model(40, mass=(6, 1), U=-3), {"beta": 5, "particles": (1, 1)}
    assert_exact(sample(model, 4e6, tempering="off", **keys), jw.solve(model, **keys), 0.03)


@pytest.mark.parametrize(("tempering", "stays"), [("auto", False), ("on", True)])
def test_tempering_that_makes_no_round_trips_gives_way_to_the_monitor(
    monkeypatch, tempering, stays
):
    monkeypatch.setattr("jaxworm.worm.driver.tempering.ENOUGH_STEPS", 2**13)
    model, keys = parts(FROZEN[0])
    job = Job.from_dict(model.to_dict() | keys | {"tempering": tempering, "seed": 1, "chains": 2})
    simulation = choice.new_study(job).current()
    while not simulation.path:
        simulation.advance(1)
    simulation.advance(2**15)
    again = choice.new_study(job).current()
    again.load(simulation.save())
    for each in (simulation, again):
        assert (bool(each.path), each.monitored) == (stays, not stays)
        assert stays or not each.warmup.may_temper


def test_chains_start_in_different_places():
    job = Job.from_dict({"shape": 12, "mass": (1, 1), "beta": 5, "particles": (2, 1)})
    simulation = choice.new_study(job.replace(seed=1, chains=8)).current()
    starts = {simulation.kernel.occupations(x, 1).tobytes() for x in simulation.chains.states()}
    assert len(starts) == 8


ENSEMBLES = {
    "grand canonical": ({"U": -9}, {"mu": (-3.6, -2.9)}),
    "window held at an end": ({"U": 8}, {"particles": ((1, 2), (1, 3)), "mu": (-2, 3)}),
    "pairs against the windows": ({"U": -12}, {"particles": ((2, 3), (1, 2)), "mu": (-7, -4)}),
    "fermions": ({"U": -7, "statistics": "fermion"}, {"particles": (2, 1)}),
    "heavy in a window": (
        {"U": 3, "mass": (500, 1)},
        {"particles": ((1, 2), (2, 2)), "mu": (0, 0)},
    ),
}


@pytest.mark.parametrize("name", ENSEMBLES)
def test_tempering_serves_every_ensemble(name):
    changes, keys = ENSEMBLES[name]
    model = jw.Model(**{"shape": 4, "mass": MASS, "potential": [0, 0.6, -0.2, 0.9]} | changes)
    keys = keys | {"beta": 3, "observables": ["density", "correlations"]}
    result = sample(model, 6e6, tempering="on", **keys)
    assert_exact(result, jw.solve(model, **keys), 0.1)


def test_tempering_changes_no_observable_of_an_easy_job():
    model = jw.Model(5, mass=MASS, U=-1.5)
    keys = {"beta": 2, "particles": (2, 1), "observables": ["momentum", "winding", "specific_heat"]}
    result = sample(model, 6e6, tempering="on", **keys)
    assert result.notes == ("Tempering is on, as asked.",)
    assert_exact(result, jw.solve(model, **keys), 0.05, specific_heat=0.3, superfluid=0.1)
    assert not sample(model, 3e5, **keys).notes


def test_a_number_in_a_gap_turns_tempering_on_and_gets_an_error():
    model, keys = jw.Model(4, mass=1), {"beta": 40, "mu": 1}
    result, exact = sample(model, 4e6, **keys), jw.solve(model, **keys)
    assert result.notes[0] == "Tempering is on, for chains that did not settle without it."
    assert_exact(result, exact, 0.01)
    assert result.n_up.error > 0
    assert "n_up is frozen at 2" in sample(model, 1e6, tempering="off", **keys).warnings[0]


def test_the_noise_of_a_sign_does_not_hide_a_number_in_a_gap():
    model = jw.Model(3, mass=1.4, potential=[-3.7, 0, -3.5], statistics="fermion")
    keys = {"beta": 11.5, "mu": 1.8, "particles": ((1, 2),)}
    result = sample(model, 3e6, **keys)
    assert result.sign.error > 0
    assert result.n_up.error > 0
    assert_exact(result, jw.solve(model, **keys), 0.03)


def test_a_state_too_rare_to_come_up_is_in_the_error():
    """The heavy particle's other place has the weight 2e-5, and only there do the species meet."""
    potential = [[-1, 0, -0.5], [3, 3, -3]]
    model = jw.Model(3, mass=(1e4, 1e4), U=0.04, boundary="open", potential=potential)
    keys = {"beta": 20, "particles": (1, 1)}
    exact = jw.solve(model, **keys).double_occupancy.mean
    found = [sample(model, 3e5, seed=seed, **keys).double_occupancy for seed in range(8)]
    assert any(each.mean == 0 for each in found)
    for each in found:
        assert_close(each, exact, 2e-3)


def test_an_exchange_too_rare_to_come_up_is_in_the_error_of_the_sign():
    edges = {"boundary": ("periodic", "open"), "statistics": "fermion", "trap": 1.42}
    model = jw.Model((2, 2), mass=(2.7, 0.739), U=21.2, **edges)
    keys = {"beta": 7.5, "mu": (5.7, 7.27), "particles": ((1, 2), (2, 3))}
    exact = jw.solve(model, **keys).sign.mean
    found = [sample(model, 1e6, seed=seed, **keys).sign for seed in range(4)]
    assert any(each.mean == 1 for each in found)
    for each in found:
        assert_close(each, exact, 0.02)


@pytest.mark.parametrize("tempering", ["on", "auto"])
def test_a_run_too_short_for_tempering_still_has_its_profiles(tempering):
    trap = {"boundary": "open", "statistics": "fermion", "trap": [[0.0194], [0.05]]}
    model = jw.Model(48, mass=(6.64, 1), U=1, **trap)
    result = sample(
        model, 1.5e7, beta=100, particles=(5, 5), observables=["density"], tempering=tempering
    )
    assert result.trusted == (tempering == "auto")
    assert result.trusted or "set tempering to off" in " ".join(result.warnings)
    assert result.observables["density_up"].mean.sum() == pytest.approx(5)


@pytest.mark.parametrize("epsilon", [None, 0.1])
def test_the_picture_of_a_chain_has_no_loose_ends(epsilon):
    model = jw.Model((8,), mass=(1.5, 0.5), U=-1)
    for blocks in range(4, 8):
        result = sample(model, blocks * 2**13, beta=8, particles=(3, 2), epsilon=epsilon)
        numbers = result.arrays["worldlines"].sum(axis=2)
        assert numbers.size
        assert np.all(numbers == [[3], [2]])


def test_the_picture_shows_worldlines_of_the_jobs_own_temperature():
    model = jw.Model(6, mass=1, boundary="open", potential=[-9, 0, 3, 3, 0, -6])
    for steps in range(1, 7):
        occupied = sample(model, steps * 2**13, beta=30, particles=1).arrays["worldlines"]
        assert occupied[0, :, 0].mean() > 0.5  # an open worm may have cut out a part


def test_tempering_needs_continuous_time():
    with pytest.raises(jw.InputError, match=r"tempering = 'on'.*Leave out epsilon"):
        sample(jw.Model(4, mass=1), 1, beta=1, particles=1, epsilon=0.1, tempering="on")


@pytest.mark.parametrize(
    ("method", "steps"),
    [("ladder", 1), ("ratio", 1), pytest.param("ladder", 2e7, marks=pytest.mark.slow)],
)
def test_the_ladder_always_gives_a_number_that_covers_the_exact_one(method, steps):
    case = cases("hard_ground_states")[2]
    model, keys = parts(case)
    result = cool(model, steps, method=method, **keys)
    found, exact = result.ground_energy, case["exact"]["ground_energy"]
    assert result.trusted == (steps > 1)
    if result.trusted:
        assert_close(found, exact, 0.2)
    else:  # its error is half the distance between two bounds
        assert abs(found.mean - exact) < found.error < np.inf


def test_the_ladder_starts_warm_however_small_the_gap():
    result = cool(jw.Model(12, mass=(1e6, 0.1), U=1), 1, particles=(4, 4))
    assert np.isfinite(result.ground_energy.error)


def test_a_rung_frees_a_worm_that_its_first_mu_has_trapped():
    model, keys = parts(cases("hard_ground_states")[4])
    job = Job.from_dict(model.to_dict() | keys | {"tempering": "on"}, "ground-state")
    rung = replace(ensemble_of(job, 13.75, ((3, 4), (2, 2))), both_sectors=True)
    simulation = Simulation(rung, Resources((1, 0, *b"beta=13.75, 3+2 to 4+2"), 2, 1))
    simulation.advance(2**22)
    assert simulation.warmup.round_trips >= 2


def test_the_ladder_finds_the_deeper_well():
    model = jw.Model(6, mass=(1, 1), U=-1, **DOUBLE_WELL)
    result = cool(model, 1.2e7, particles=(1, 1))
    assert result.trusted, result.warnings
    assert_close(result.ground_energy, jw.solve(model, particles=(1, 1)).ground_energy.mean, 0.015)


def test_a_hazard_that_holds_no_particle_costs_no_tempering():
    model = jw.Model(26, mass=(1.8, 0.2), U=1.4)
    result = cool(model, 4e7, particles=(3, 1), beta=170)
    assert not any("Tempering" in note for note in result.notes)
    assert_close(result.ground_energy, 0.128474, 4e-3)


def test_snapshots_go_on_when_their_spacing_shrinks():
    block = Block(Meter(None, (0,), snapshot_every=3), 0, 100, since_snapshot=[10])
    assert block.closures_to_snapshot == 1
    assert [block.take(5, np.zeros((closures, 1))) for closures in (0, 1)] == [False, True]
