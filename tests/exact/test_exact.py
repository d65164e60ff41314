import math

import numpy as np
import pytest

import jaxworm as jw
from jaxworm import exact, units
from jaxworm.errors import InputError
from jaxworm.job import Job
from tests.exact_values import cases

PAIRS = {"shape": 6, "mass": [1, 1], "particles": [3, 1], "statistics": "fermion"}


def solve(keys, **changes):
    return exact.solve(Job.from_dict(keys | changes, "exact"))


@pytest.mark.parametrize(
    "case",
    [
        cases("paper_2x2")[0],
        cases("paper_small_lattices")[2],
        *cases("canonical_and_fermions")[2:],
        cases("ring_ground_states")[0],
        *cases("outside")[2:4],
    ],
)
def test_published_values(case):
    result = solve(case["job"])
    assert result.trusted
    for name, value in case["exact"].items():
        assert result.observables[name].mean == pytest.approx(value, abs=6e-5)
        assert result.observables[name].error == 0


def test_a_samplers_job_is_solved_as_it_stands():
    keys = PAIRS | {"U": 2, "beta": 3}
    thermal = exact.solve(Job.from_dict(keys | {"seconds": 1, "output": "run.h5"}))
    ground = exact.solve(Job.from_dict(keys | {"method": "ladder"}, "ground-state"))
    assert thermal.energy == solve(keys).energy
    assert ground.ground_energy == solve(keys, beta=None).ground_energy


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("bethe", {"U": -2, "mass": [0.7, 0.7], "statistics": "boson"}),
        ("bethe", {"U": 3, "particles": [2, 2]}),
        ("free", {"mass": [1.5, 0.5], "particles": [2, 1], "shape": [2, 3], "trap": 0.5}),
        ("free", {"beta": 2, "mu": [1, 2], "trap": [[1], [2]], "observables": "density"}),
        ("free", {"beta": 2, "boundary": "open", "particles": [2, 2], "statistics": "boson"}),
        ("perturbation", {"U": 0.005, "mass": [1.5, 0.5]}),
    ],
)
def test_each_method_agrees_with_diagonalization(method, changes):
    result, expected = solve(PAIRS | changes, method=method), solve(PAIRS | changes)
    assert result.trusted
    for name, estimate in result.observables.items():
        assert np.allclose(estimate.mean, expected.observables[name].mean, rtol=0, atol=1e-7)


def test_gaudin_yang_is_the_dilute_limit_of_the_lattice():
    keys = PAIRS | {"shape": 200, "particles": [3, 3], "gamma": -3, "mass": [2, 2]}
    continuum, lattice = (solve(keys, method=method) for method in ("gaudin-yang", "bethe"))
    assert continuum.ground_energy.mean == pytest.approx(lattice.ground_energy.mean, rel=2e-3)
    assert "not the lattice" in continuum.notes[0]


def test_a_scan_gives_the_papers_bethe_energy():
    keys = PAIRS | {"shape": 40, "particles": [3, 3]}
    free, paired = solve(keys, method="bethe", scan="gamma=0,-3").points
    assert free.ground_energy.mean == pytest.approx(4 * (1 - math.cos(math.pi / 20)))
    ratio = paired.ground_energy.mean / units.free_gas_energy(6, 40)
    assert ratio == pytest.approx(-2.40836, abs=1e-5)


def test_a_scan_survives_a_point_that_fails():
    result = solve(PAIRS, method="perturbation", U=0.1, scan={"particles": [[2, 1], [3, 1]]})
    failed, solved = result.points
    assert (result.trusted, failed.observables, solved.trusted) == (False, {}, True)
    assert "open shell" in failed.warnings[0]


def test_perturbation_theory_at_strong_coupling_is_not_trusted():
    assert "higher orders matter" in solve(PAIRS, method="perturbation", U=5).warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shape": 40, "particles": [5, 5]}, r"shape = \[40\].*needs 183 TiB"),
        ({"shape": 40, "particles": [2, 2], "beta": 1}, "needs 10.8 TiB"),
        ({"shape": [256] * 3, "particles": None, "mu": [0, 0], "beta": 1}, "more than 1000 PiB"),
        ({"shape": [256] * 3, "method": "free"}, "free needs 20 PiB"),
        ({"shape": 40, "particles": [2, 2], "beta": 1, "epsilon": 0.1}, "608,400 rows"),
        ({"beta": 1, "scan": "shape=4,400"}, r"scan point shape = \[400\].*memory"),
        ({"beta": 1, "epsilon": 0.1, "observables": "density"}, "only energies and numbers"),
        ({"method": "bethe", "mass": [1.5, 0.5]}, "equal masses"),
        ({"method": "bethe", "shape": [2, 3]}, "one axis, not 2"),
        ({"method": "bethe", "trap": 1}, "no trap"),
        ({"method": "bethe", "boundary": "open"}, "periodic"),
        ({"method": "bethe", "beta": 1}, "without beta"),
        ({"method": "bethe", "statistics": "boson", "particles": [2, 1]}, "fermion"),
        ({"method": "bethe", "shape": 5, "U": -1}, "even length"),
        ({"method": "bethe", "shape": 2000, "U": -1}, "1000 momenta, not 1998"),
        ({"method": "gaudin-yang", "mass": 1, "particles": 3}, "two species"),
        ({"method": "free", "U": 1}, "U = 0, not 1"),
        ({"method": "free", "statistics": "boson", "shape": [2, 3]}, "fermion"),
        ({"method": "free", "beta": 1, "epsilon": 0.1}, "without epsilon"),
        ({"method": "free", "beta": 1, "particles": None, "mu": [0, 0]}, "fixed particles"),
        ({"method": "free", "beta": 1, "observables": "winding"}, "no observables but density"),
        ({"method": "perturbation", "particles": [2, 2]}, "open shell"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        solve(PAIRS | changes)


def test_a_ground_state_has_its_observables_and_names_its_degeneracy():
    model = jw.Model((3, 3), mass=(1, 1), U=2, statistics="fermion")
    result = jw.solve(model, particles=(2, 1), observables="density")
    assert "4-fold degenerate" in result.notes[0]
    assert result.density_up.mean == pytest.approx(2 / 9)
    parts = result.kinetic_energy.mean + 2 * result.double_occupancy.mean
    assert parts == pytest.approx(result.ground_energy.mean)
    assert not jw.solve(model, particles=(1, 1)).notes
    with pytest.raises(InputError, match="winding is offered only as a thermal average"):
        jw.solve(model, particles=(1, 1), observables="winding")


def test_a_value_that_close_levels_have_blurred_has_an_error_that_covers_it():
    """A heavy species hardly tunnels between mirror images. The energy keeps its digits."""
    wells = np.array([[0, 0, -3.11], [0, 0, 0], [0, -3.23, 0]])
    job = {"shape": [3, 3], "mass": [0.506, 111], "U": 31.5, "particles": [6, 6]}

    def at_depth(factor, **more):
        return solve(job, statistics="boson", potential=(factor * wells).tolist(), **more)

    result = at_depth(1, observables=["density"])
    slope = (at_depth(1.001).ground_energy.mean - at_depth(0.999).ground_energy.mean) / 0.002
    assert slope == pytest.approx(-11.443776, abs=1e-6)  # ⟨V⟩, by Hellmann and Feynman
    assert abs(result.potential_energy.mean - slope) < result.potential_energy.error < 0.1
    assert abs(result.density_up.mean.sum() - 6) < result.density_up.error.sum() < 0.1
    assert result.ground_energy.error == 0
    assert any("cost digits" in note for note in result.notes)
