"""Whole runs at unequal numbers and under repulsion, against diagonalization."""

import numpy as np
import pytest

import jaxworm as jw
from jaxworm.projector.unpaired.trial import Sectors
from jaxworm.projector.unpaired.walkers import AnyNumbers
from jaxworm.runtime import pacing
from tests.exact_values import cases
from tests.runs import assert_same_files, ground_state
from tests.worm.studies.sampling import assert_close, assert_exact

PROFILES = ["density", "correlations"]
TRIMER = jw.Model(6, mass=(3, 0.4), U=-6, statistics="fermion")


def fermions(shape, mass, U, **keys):
    return jw.Model(shape, mass=mass, U=U, statistics="fermion", **keys)


def project(model, particles, steps, **keys):
    return ground_state(model, method="projector", particles=particles, steps=int(steps), **keys)


@pytest.mark.parametrize(
    ("model", "particles", "steps", "error", "level"),
    [
        # Only a trial state whose pair recoils has its symmetry.
        (TRIMER, (2, 1), 6e5, 2e-3, "has the total momentum (0)"),
        # Nagaoka's ferromagnet of holes, which is an excited state of free particles.
        pytest.param(
            fermions(4, (3.84, 3.84), 28.7),
            (3, 2),
            6e6,
            2e-3,
            "has the total momentum (2)",
            marks=pytest.mark.slow,
        ),
    ],
    ids=["trimer", "ferromagnet"],
)
def test_the_lowest_level_is_found_and_named(model, particles, steps, error, level):
    result, exact = project(model, particles, steps), jw.solve(model, particles=particles)
    assert result.trusted
    assert_close(result.ground_energy, exact.ground_energy.mean, error)
    assert_close(result.double_occupancy, exact.double_occupancy.mean, 0.02)
    assert any(level in note for note in result.notes)


@pytest.mark.slow
def test_the_profiles_are_those_of_the_lowest_level():
    model = fermions(6, (3, 0.4), -6, potential=[0.1, 0, 0.3, 0.05, 0, 0.2])
    result = project(model, (2, 1), 12e5, observables=PROFILES)
    exact = jw.solve(model, particles=(2, 1), observables=PROFILES)
    assert_exact(result, exact, 0.05, ground_energy=3e-3)


def test_a_polaron_without_a_sign_needs_no_more_trial_states():
    job, exact = cases("unequal")[1].values()
    result = project(fermions((4, 4), job["mass"], job["U"]), job["particles"], 2e5)
    assert Sectors(AnyNumbers(result.job.hamiltonian, (5, 1))).omissions(exact["ground_energy"])
    assert result.trusted
    assert_close(result.ground_energy, exact["ground_energy"], 1e-3)


def test_a_resumed_run_is_the_unbroken_one(tmp_path, monkeypatch):
    project(TRIMER, (2, 1), 1e5, output=tmp_path / "unbroken.h5", observables=PROFILES)
    monkeypatch.setattr(pacing.Pacer, "_slice_steps", lambda *_: 1)
    project(TRIMER, (2, 1), 7e4, output=tmp_path / "broken.h5", observables=PROFILES)
    jw.resume(tmp_path / "broken.h5", steps=100_000, progress=False)
    assert_same_files(tmp_path / "broken.h5", tmp_path / "unbroken.h5")


@pytest.mark.parametrize(
    ("particles", "energy", "flagged"),
    [((5, 5), 20.4, False), ((5, 5), 40, True), ((7, 7), 32, True)],
)
def test_states_that_are_left_out_and_might_be_lower_are_flagged(particles, energy, flagged):
    trial = Sectors(AnyNumbers(fermions((4, 4), (0.5, 0.5), 4).hamiltonian, particles))
    assert bool(trial.omissions(energy)) == flagged


@pytest.mark.parametrize("potential", [None, np.arange(6).reshape(3, 2) ** 1.5 / 9])
@pytest.mark.parametrize(
    ("mass", "U", "particles"),
    [
        ((1, 2), 0, (3, 1)),
        ((1, 2), 3, (2, 0)),
        ((1, 2), -3, (6, 2)),
        (1, 0, (2,)),
        ((1, 2), 0, (2, 5)),
    ],
)
def test_free_particles_in_any_numbers_are_exact(mass, U, particles, potential):
    model = fermions((3, 2), mass, U, potential=potential)
    result = project(model, particles, 1, observables=PROFILES)
    exact = jw.solve(model, particles=particles, observables=PROFILES)
    assert result.trusted
    for name, value in exact.observables.items():
        assert result.observables[name].mean == pytest.approx(value.mean, abs=1e-7)
