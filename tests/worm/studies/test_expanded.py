"""At fixed numbers, particles that are added and removed get where travelling ones would not."""

import numpy as np
import pytest

import jaxworm as jw
from jaxworm.job import Job
from jaxworm.runtime import choice
from jaxworm.worm.driver import expansion
from jaxworm.worm.studies.study import ensemble_of
from tests.worm.studies.sampling import MASS, assert_close, assert_exact, sample

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def wells(sites, height):
    x = np.arange(sites) / sites
    potential = (height * np.cos(4 * np.pi * x) + 0.1 * x).tolist()
    return {"shape": sites, "mass": MASS, "boundary": "open", "potential": potential}


JOB = wells(16, 4) | {"beta": 10, "particles": (2, 1)}


def job_of(**changes):
    return Job.from_dict(JOB | {"seed": 1, "chains": 2, "cores": 1} | changes)


def warmed(simulation):
    while not simulation.warm:
        simulation.advance(2**20)
    return simulation


def test_free_particles_are_shared_among_the_wells_of_a_long_chain():
    model, keys = jw.Model(**wells(48, 1.5)), {"beta": 20, "particles": (5, 3)}
    keys["observables"] = ["density"]
    result = sample(model, 1e7, **keys)
    assert not result.notes
    assert_exact(result, jw.solve(model, method="free", **keys), 0.04)


@pytest.mark.parametrize("U", [-0.3, pytest.param(0.4, marks=pytest.mark.slow)])
def test_interacting_particles_in_wells_agree_with_diagonalization(U):
    model = jw.Model(**wells(16, 4), U=U)
    keys = {"beta": 10, "particles": (1, 1), "observables": ["density", "specific_heat"]}
    result = sample(model, 5e6, **keys)
    assert not result.notes
    assert_exact(result, jw.solve(model, **keys), 0.04, specific_heat=1)
    assert result.arrays["worldlines"].sum(axis=2).mean(axis=1).max() < 1.5


def test_a_pair_that_cannot_part_is_not_trusted_for_the_changes_of_number():
    model = jw.Model(**wells(16, 6), U=-1.5)
    result = sample(model, 2e6, beta=30, particles=(1, 1), chains=1, tempering="off")
    assert "may be stuck" in " ".join(result.warnings)


def test_pairs_that_stay_although_the_numbers_change_are_tempered():
    simulation = choice.new_study(job_of(U=-1.5, particles=(1, 1))).current()
    while simulation.expanded and not simulation.warm:
        simulation.advance(2**16)
    assert simulation.path


def test_too_few_changes_of_number_are_not_trusted():
    result = sample(jw.Model(**wells(48, 1.5)), 2**19, beta=60, particles=(7, 5))
    assert "added and removed a particle only" in " ".join(result.warnings)


def test_a_full_species_gets_no_extra_particle():
    model, keys = jw.Model(**wells(16, 4), U=1), {"beta": 10, "particles": (16, 1)}
    assert_close(sample(model, 2e6, **keys).energy, jw.solve(model, **keys).energy.mean, 0.02)


@pytest.mark.parametrize(
    ("changes", "expanded"),
    [
        ({}, True),
        ({"shape": 64, "potential": None}, True),
        ({"shape": 64, "potential": None, "boundary": "periodic"}, False),
        ({"potential": None, "beta": 100}, False),
        (wells(8, 4), False),
        ({"particles": ((1, 2), (1, 1)), "mu": (0, 0)}, False),
        ({"U": -9}, False),
        ({"mass": (1000, 1)}, False),
        ({"epsilon": 0.1}, False),
        ({"observables": ["momentum"]}, False),
    ],
)
def test_which_jobs_are_expanded(changes, expanded):
    job = job_of(**changes)
    assert expansion.is_worthwhile(ensemble_of(job, job.beta)) == expanded


def test_a_warm_up_that_does_not_settle_gives_way_to_the_plain_one(monkeypatch):
    for name, value in {"MIN_RETURNS": np.inf, "PATIENCE": 1, "PATIENT_SWEEPS": 0}.items():
        monkeypatch.setattr(expansion, name, value)
    simulation = choice.new_study(job_of()).current()
    assert (simulation.expanded, simulation.monitored) == (True, False)
    simulation.advance(2**16)
    again = choice.new_study(job_of()).current()
    again.load(simulation.save())
    for each in (simulation, again):
        assert (each.expanded, each.monitored, each.warmup.may_temper) == (False, True, True)


@pytest.mark.slow
def test_a_file_is_resumed_and_repeated_exactly(tmp_path):
    model, path = jw.Model(**wells(16, 4)), tmp_path / "run.h5"
    sample(model, 2**17, beta=10, particles=(2, 1), output=path)
    longer, again = jw.resume(path, steps=2**18, progress=False), jw.repeat(path, progress=False)
    assert (again.energy.mean, again.energy.error) == (longer.energy.mean, longer.energy.error)


def test_a_checkpoint_in_warm_up_changes_no_sum():
    first, second = (choice.new_study(job_of()).current() for _ in range(2))
    first.advance(2**14)
    assert not first.warm
    second.load(first.save())
    for each in (first, second):
        warmed(each).advance(2**16)
    np.testing.assert_equal(second.save(), first.save())
    assert first.bins.filled()["returns"].any()
