import numpy as np
import pytest

import jaxworm as jw
from jaxworm.exact import system_of
from jaxworm.job import Job
from jaxworm.runtime import choice
from jaxworm.worm.studies.climb import rungs_to
from jaxworm_reference import transfer_matrix
from tests.worm.studies.sampling import MASS, assert_close, cool

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BOSONS = jw.Model(shape=(5,), mass=MASS, U=-1.5)
# Two fermions on a ring share the momenta 0 and ±2π/L, so the ground state is twofold.
TWOFOLD = jw.Model(shape=(4,), mass=(0.5,), statistics="fermion")


def assert_ground_energy(result, error):
    assert result.trusted, result.warnings
    exact = jw.solve(result.job.model, particles=result.job.particles).ground_energy.mean
    assert_close(result.ground_energy, exact, error)


def test_the_rungs_keep_the_species_in_proportion():
    assert [str(rung) for rung in rungs_to((1, 2))] == ["0+0 to 1+0", "1+0 to 1+1", "1+1 to 1+2"]
    assert [rung.species for rung in rungs_to((0, 2))] == [1, 1]


@pytest.mark.parametrize(
    ("method", "particles"), [("ladder", (2, 1)), ("ratio", (1, 1)), ("fit", (2, 1))]
)
def test_bosons(method, particles):
    assert_ground_energy(cool(BOSONS, 1.5e7, particles=particles, method=method), 0.012)


@pytest.mark.parametrize("epsilon", [None, 0.125])
def test_every_rung_is_a_difference_of_free_energies(epsilon):
    model = jw.Model(shape=(4,), mass=MASS, U=-1.5, statistics="fermion")
    result = cool(model, 6e6, particles=(2, 1), beta=3, epsilon=epsilon)

    def free_energy(model, numbers):
        system, windows = system_of(model.hamiltonian), [(n, n) for n in numbers]
        full, empty = (
            transfer_matrix.thermal(system, beta, epsilon or 1e-5, sector, None)["log_partition"]
            for sector in (windows, [(0, 0)] * 2)
        )
        return (empty - full) / beta

    beta, bosons = result.tables["rungs"][0]["beta"], jw.Model(shape=(4,), mass=MASS, U=-1.5)
    for row, numbers in zip(result.tables["rungs"], [(1, 0), (1, 1), (2, 1)], strict=True):
        assert_close(row["sum"], free_energy(bosons, numbers), 0.025, row["rung"])
    assert_close(result.free_energy, free_energy(model, (2, 1)), 0.03)


def test_a_time_step_gives_the_ground_state_of_its_transfer_matrix():
    result = cool(BOSONS, 1.5e7, particles=(1, 1), epsilon=0.125)
    full, empty = (
        transfer_matrix.thermal(system_of(BOSONS.hamiltonian), 100, 0.125, [(n, n)] * 2, None)[
            "log_partition"
        ]
        for n in (1, 0)
    )
    assert result.trusted, result.warnings
    assert_close(result.ground_energy, (empty - full) / 100, 0.007)


def test_fermions_with_a_unique_ground_state():
    model = jw.Model(shape=(3, 2), mass=(0.5,), boundary="open", statistics="fermion")
    result = cool(model, 7e6, particles=(2,))
    assert_ground_energy(result, 0.12)
    assert result.sign.mean < 0.5


def test_a_degeneracy_is_covered_and_telling_it_lowers_the_error():
    untold, told = (cool(TWOFOLD, 6e6, particles=(2,), degeneracy=g) for g in (None, 2))
    assert_ground_energy(untold, 0.15)
    assert_ground_energy(told, min(0.05, untold.ground_energy.error))


def test_too_large_a_degeneracy_is_not_trusted():
    result = cool(TWOFOLD, 3e6, particles=(2,), degeneracy=6, beta=3)
    assert "less than the ln 6" in " ".join(result.warnings)


def test_a_sign_that_dies_before_the_system_is_cold():
    model = jw.Model(shape=(3, 3), mass=(1, 1), U=4, statistics="fermion")
    result = cool(model, 6e6, particles=(3, 2))
    assert "The system is not cold" in result.warnings[0]
    exact = jw.solve(model, particles=(3, 2)).ground_energy.mean
    assert abs(result.ground_energy.mean - exact) < 3 * result.ground_energy.error


def test_a_sign_that_is_lost_gives_the_energy_of_a_warmer_climb():
    model = jw.Model(shape=(3, 3), mass=(0.5,), statistics="fermion")
    result = cool(model, 1.3e7, particles=(3,), beta=12)
    exact = jw.solve(model, particles=(3,)).ground_energy.mean
    assert_close(result.ground_energy, exact, 2.5)
    assert "cannot be told from zero" in " ".join(result.warnings)
    assert "too short to reach beta = 12" in " ".join(result.warnings)


@pytest.mark.parametrize("method", ["ladder", "fit"])
def test_a_warm_range_is_not_trusted(method):
    result = cool(BOSONS, 4e6, particles=(2, 1), method=method, beta=1)
    assert {"ladder": "not cold", "fit": "range of beta"}[method] in result.warnings[0]


@pytest.mark.parametrize("method", ["ladder", "fit"])
def test_an_empty_lattice_has_no_energy(method):
    result = cool(BOSONS, 2e6, particles=(0, 0), method=method)
    assert result.trusted, result.warnings
    assert (result.ground_energy.mean, result.ground_energy.error) == (0, 0)


@pytest.mark.parametrize("method", ["ladder", "ratio", "fit"])
def test_a_short_run_is_not_trusted(method):
    result = cool(BOSONS, 1e5, particles=(2, 1), method=method)
    assert "too short" in " ".join(result.warnings)
    assert all(np.isfinite(x.mean) for x in result.observables.values())


def test_a_degeneracy_that_cannot_apply_is_refused():
    with pytest.raises(jw.InputError, match="unique"):
        cool(BOSONS, 1, particles=(2, 1), degeneracy=2)


def test_ratio_spends_no_steps_on_offsets_before_the_last_beta():
    keys = {"particles": (1, 1), "method": "ratio", "beta": 200, "seed": 1, "chains": 2}
    job = Job.from_dict({"shape": 12, "mass": MASS, "U": -1.5} | keys, "ground-state")
    study = choice.new_study(job)
    while not study.plan.centres:
        study.advance(2**18)
    assert {name.split(",")[0] for name in study.plan.centres} == {"beta=200"}
