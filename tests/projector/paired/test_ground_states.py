"""Whole runs of paired walkers against diagonalization."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jaxworm as jw
from jaxworm.base import thresholds
from jaxworm.inputs import from_keywords
from jaxworm.projector.study import study_of
from jaxworm.runtime import launch, pacing
from jaxworm.sampling.study import Resources
from tests.exact_values import cases
from tests.runs import assert_same_files, ground_state
from tests.worm.studies.sampling import assert_exact

PROFILES = ["density", "correlations"]
WELLS = [[-6, 3], [3, -6.1], [3, 3], [3, -6.3]]


def fermions(shape, mass, U, **keys):
    return jw.Model(shape, mass=mass, U=U, statistics="fermion", **keys)


UNLIKE = fermions((3, 3), (2.66, 0.38), -4)


def project(model, pairs, steps, **keys):
    keys = {"method": "projector", "particles": (pairs, pairs), "steps": int(steps)} | keys
    return ground_state(model, **keys)


def assert_solved(result, error, **keys):
    """In a potential, only a run with profiles splits the energy into its parts."""
    model = result.job.model
    exact = jw.solve(model, particles=result.job.particles, **keys)
    parts = {"kinetic_energy", "potential_energy"} if model.has_potential and not keys else set()
    assert not parts & result.observables.keys()
    kept = {name: value for name, value in exact.observables.items() if name not in parts}
    assert_exact(result, replace(exact, observables=kept), 0.07, ground_energy=error)


SMALL = {
    "an open shell": (fermions((3, 3), (1, 1), -2), 3, 4e5, 1e-3),
    "holes": (UNLIKE, 7, 1e6, 2e-3),
    "one hole in a trap": (fermions((3, 3), (2, 0.5), -5, trap=0.5), 8, 6e5, 1e-3),
    "three wells for two pairs": (
        fermions((4, 2), (1, 1), -10, potential=WELLS, boundary="open"),
        2,
        1e6,
        1e-3,
    ),
}
WITH_PROFILES = ["an open shell", "one hole in a trap"]  # which have a test of their own too


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in WITH_PROFILES)) for name in SMALL],
)
def test_small_lattices(name):
    model, pairs, steps, error = SMALL[name]
    result = project(model, pairs, steps)
    assert_solved(result, error)
    alike = model.mass[0] == model.mass[1]
    assert any("lowest state that overlaps" in note for note in result.notes) != alike
    assert result.sign.mean == 1 if alike else 0.8 < result.sign.mean <= 1


def test_the_contact_in_three_dimensions_is_the_slope_of_the_energy():
    """Tan's adiabatic relation: dE/d(−1/a) = C/(8π m_r)."""
    model, step = jw.Model((3, 3, 3), mass=(1, 1), statistics="fermion"), 1e-4
    below, above = (
        jw.solve(model, method="contact", particles=(2, 2), scattering_length=1 / inverse)
        for inverse in (step, -step)
    )
    exact = 4 * np.pi * (above.ground_energy.mean - below.ground_energy.mean) / (2 * step)
    found = project(model, 2, 6e5, scattering_length=np.inf, observables="contact")
    assert found.trusted
    assert abs(found.contact.mean - exact) < 4 * found.contact.error < 0.08 * exact


def test_the_contact_on_a_ring():
    model, keys = fermions((6,), (1, 1), -2), {"observables": "contact"}
    assert_solved(project(model, 2, 6e5, **keys), 1e-3, **keys)


@pytest.mark.slow
def test_unitarity():
    (case,) = (case for case in cases("paired") if case["job"]["shape"] == [6, 6, 6])
    result = project(fermions((6, 6, 6), (1, 1), -3.957), 2, 8e5, walkers=64)
    assert result.trusted
    energy = result.ground_energy
    assert abs(energy.mean - case["exact"]["ground_energy"]) < 4 * energy.error < 2e-3


def test_cores_slices_and_a_checkpoint_change_no_number(tmp_path, monkeypatch):
    project(UNLIKE, 2, 1e5, output=tmp_path / "unbroken.h5")
    monkeypatch.setattr(pacing.Pacer, "_slice_steps", lambda *_: 1)
    project(UNLIKE, 2, 3e4, output=tmp_path / "broken.h5", cores=2)
    jw.resume(tmp_path / "broken.h5", steps=100_000, progress=False)
    assert_same_files(tmp_path / "broken.h5", tmp_path / "unbroken.h5")


def test_a_file_of_format_2_resumes_to_the_exact_values(tmp_path):
    path = shutil.copy(Path(__file__).parents[2] / "data/format2_paired.h5", tmp_path)
    resumed = jw.resume(path, steps=1_500_000, progress=False)
    assert_solved(resumed, 2e-3)
    assert resumed.sign.mean < 1


def test_a_ground_state_of_another_symmetry_is_flagged():
    """The trap fills the heavy and the light species' levels in different orders."""
    model = fermions((4, 2), (2.48, 0.4), -0.52, trap=0.67)
    job = from_keywords("ground-state", model, {"method": "projector", "particles": (3, 3)})
    result = study_of(job, Resources((1,), 2, 1)).conclude(True)
    assert any("may not overlap the BCS trial state" in warning for warning in result.warnings)


@pytest.mark.parametrize("trap", [(0.4, 0.9), None], ids=["closed shell", "open shell"])
def test_free_particles_are_exact(trap):
    model = fermions((3, 3), (1.5, 0.5), 0, trap=trap)
    result, exact = project(model, 2, 1e9), jw.solve(model, particles=(2, 2))
    assert result.trusted
    for name, value in exact.observables.items():
        assert result.observables[name].mean == pytest.approx(value.mean)


ROUGH = np.random.default_rng(0).random((64, 64, 64))


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (fermions(ROUGH.shape, (1, 1), -1, potential=ROUGH), {}, "of memory"),
        (fermions((128,) * 3, (1, 1), -1), {"particles": (10**4,) * 2}, "of memory"),
        (fermions((128,) * 3, (1, 1), 1), {"particles": (10**4, 5)}, "of memory"),
    ],
)
def test_refusals_come_before_any_work(model, keys, message, monkeypatch):
    monkeypatch.setattr(launch, "Runner", None)
    with pytest.raises(jw.InputError, match=message):
        project(model, 2, 1, **keys)


@pytest.mark.parametrize("name", WITH_PROFILES)
def test_profiles_are_free_of_the_trial_state(name):
    model, pairs, steps, error = SMALL[name]
    result = project(model, pairs, steps, observables=PROFILES)
    assert_solved(result, error, observables=PROFILES)
    assert result.density_up.error.max() < 0.01


def test_profiles_from_too_few_overlaps_are_not_trusted(monkeypatch):
    monkeypatch.setattr(thresholds, "FEWEST_PAIRS", 1e7)
    model, pairs, steps, _ = SMALL["an open shell"]
    result = project(model, pairs, steps / 2, observables=["density"])
    assert any("few walkers have overlapped" in warning for warning in result.warnings)
