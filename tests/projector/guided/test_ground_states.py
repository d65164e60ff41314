"""Guided walkers against exact values."""

import numpy as np
import pytest

import jaxworm as jw
from jaxworm.projector.guided import jumps
from jaxworm.projector.guided.trial import Jastrow
from tests.projector.runs import TRAPPED, project
from tests.worm.studies.sampling import assert_close, assert_exact

PROFILES = ("density", "correlations")
DOUBLE_WELL = [-3, 0, 3, 3, 0, -3.02]


def check(model, particles, steps, energy, others, observables=PROFILES, **keys):
    result = project(model, steps, particles=particles, observables=observables, **keys)
    exact = jw.solve(model, particles=particles, observables=observables)
    assert set(result.observables) - {"sign"} == set(exact.observables)
    assert_exact(result, exact, others, ground_energy=energy)
    return result


def test_every_observable_in_a_trap():
    check(TRAPPED, (2, 2), 2e7, 2e-4, 0.01, (*PROFILES, "contact"))


def test_every_observable_on_a_uniform_lattice_with_an_axis_of_two_sites():
    check(jw.Model((4, 2), mass=(1, 1), U=3), (2, 2), 1e7, 4e-4, 0.01)


def test_fermions_without_a_sign_on_a_ring():
    ring = jw.Model((12,), mass=(1, 1), U=2, statistics="fermion")
    result = project(ring, 1e7, particles=(3, 1))
    assert_exact(result, jw.solve(ring, particles=(3, 1), method="bethe"), 2e-4)
    assert result.sign == jw.Estimate(1, 0)


def test_one_species_in_three_dimensions():
    check(jw.Model((3, 2, 2), mass=1, boundary=("open", "open", "periodic")), (4,), 6e6, 2e-4, 0.01)


@pytest.mark.parametrize(
    ("keys", "particles", "energy"),
    [
        ({"mass": (1, 1), "U": 1, "potential": DOUBLE_WELL}, (1, 1), 1e-5),
        ({"mass": (1, 1.3), "U": 1, "potential": DOUBLE_WELL}, (1, 1), 1e-5),
        ({"mass": (9, 9), "U": -1, "potential": [-3, 0, 3, 3, 0, -3]}, (1, 1), 1e-5),
        ({"mass": (1.17, 294), "U": 2, "potential": [0, -2.19, -2.29, 0, 1, 1]}, (2, 2), 1e-4),
        pytest.param(
            {"mass": (1.5, 0.5), "U": -30, "trap": 0.1}, (2, 2), 3e-4, marks=pytest.mark.slow
        ),
        ({"mass": (1, 1), "U": 2, "potential": [0, 0, 1e9, 0, 0, 0.1]}, (4, 0), 1e-4),
    ],
    ids=["wells", "wells and masses", "equal wells", "heavy", "tight pairs", "wall"],
)
def test_states_that_hops_hardly_connect(keys, particles, energy):
    check(jw.Model((6,), boundary="open", **keys), particles, 2e7, energy, 0.03)


def test_a_poor_guide_and_few_walkers_cost_time_but_not_the_answer(monkeypatch):
    monkeypatch.setattr(Jastrow, "improve", _untuned(Jastrow.improve))
    result = check(TRAPPED, (2, 2), 6e6, 3e-3, 0.03, ("density",))
    assert result.ground_energy.error > 3e-4


def test_a_population_too_small_for_its_guide_says_so(monkeypatch):
    monkeypatch.setattr(Jastrow, "improve", _untuned(Jastrow.improve))
    model = jw.Model((40,), mass=(1.8, 0.2), U=6)
    result = project(model, 2e6, particles=(5, 5), walkers=16)
    assert "The population is too small" in result.warnings[0]


def _untuned(improve):
    return lambda self, old, *x, **y: improve(self, old, *x, **y) | {"weights": old["weights"]}


def test_jumps_finds_the_well_that_no_walker_began_in(monkeypatch):
    model = jw.Model((6,), mass=(4, 4), U=-2, potential=[-3, 0, 9, 9, 0, -3.2], boundary="open")
    monkeypatch.setattr(jumps, "scattered", lambda *given: np.zeros((2, given[-1]), int))
    check(model, (1, 1), 6e6, 1e-5, 0.03)


@pytest.mark.parametrize(("mass", "U"), [((1e5, 1), 0), ((1, 1), 1e6)], ids=["heavy", "no passing"])
def test_walkers_that_stay_as_they_began_are_not_trusted(mass, U):
    result = project(jw.Model((6,), mass=mass, U=U, boundary="open", potential=np.zeros(6)), 6e6)
    assert not result.trusted
    assert "the walkers keep their state" in " ".join(result.warnings)


@pytest.mark.parametrize("particles", [(0, 0), (6, 0), (6, 6)])
def test_a_lattice_on_which_nothing_can_hop_is_solved_at_once(particles, tmp_path):
    asked, path = (*PROFILES, "contact"), tmp_path / "run.h5"
    result = project(steps=1e15, particles=particles, observables=asked, output=path)
    exact = jw.solve(TRAPPED, particles=particles, observables=asked)
    assert set(result.observables) == set(exact.observables)
    assert_exact(result, exact, 0)
    assert not result.interrupted
    assert jw.repeat(path, progress=False).observables == result.observables


@pytest.mark.slow
def test_one_particle_in_a_large_trap():
    model = jw.Model((24, 20), mass=1, trap=(0.3, 0.2), boundary="open")
    result = project(model, 6e7, particles=(1,))
    assert result.trusted
    exact = jw.solve(model, particles=(1,), method="free").ground_energy.mean
    assert_close(result.ground_energy, exact, 5e-5)


def test_a_well_too_deep_for_32_bits_is_not_trusted():
    model = jw.Model((6,), mass=(1, 1.5), U=2, potential=[0, 0, -1e9, 0, 1, 2], boundary="open")
    assert "32 bits lose the hopping" in project(model, 1).warnings[-1]


SHUNNED = {
    "orders": ({"mass": (1, 3), "U": 2, "potential": [0, 0.4, -0.3, 0.2, 0, 0.6, -0.1]}, (3, 2), 4),
    "holes": (
        {"mass": (0.735, 0.43), "U": 32.5, "potential": [0.51, 0.06, -0.05, 0.56, -0.26, -0.57]},
        (5, 5),
        1,
    ),
}


@pytest.mark.parametrize(
    ("keys", "particles", "seed"),
    [pytest.param(*SHUNNED["orders"], marks=pytest.mark.slow), SHUNNED["holes"]],
    ids=SHUNNED,
)
def test_no_guide_shuts_few_walkers_out_of_a_state(keys, particles, seed):
    """With these seeds, guides once shunned one order of the particles."""
    model = jw.Model(len(keys["potential"]), boundary="open", **keys)
    result = project(model, 3e7, particles=particles, observables="density", walkers=16, seed=seed)
    exact = jw.solve(model, particles=particles, observables="density")
    assert "disagree" not in " ".join(result.warnings)
    for name, error in (("ground_energy", 1e-3), ("density_down", 0.1)):
        assert_close(result.observables[name], exact.observables[name].mean, error, name)


def test_no_guide_hides_a_rare_place_of_a_heavy_species():
    """With this seed the middle sites once seemed empty, with a small error."""
    model = jw.Model((3, 2), mass=(1.09, 1090), U=-2.27, boundary=("open", "periodic"))
    keys = {"particles": (4, 3), "observables": "density"}
    found = project(model, 1.5e7, seed=400245, **keys).density_down
    assert_close(found, jw.solve(model, **keys).density_down.mean, 0.1)
    assert found.mean.min() > 1e-3


def test_two_particles_among_many_wells():
    wells = [2, -1, 3, -2, -3, -1, 4, -3, -2, -2, 1, -3, 0, 0, -3, -3, -2, 0, 4, -2]
    model = jw.Model(20, mass=(3, 0.3), U=0.5, potential=wells, boundary="open")
    result = project(model, 1e7, particles=(1, 1))
    assert result.trusted
    assert_close(result.ground_energy, -4.821127, 1e-4)
