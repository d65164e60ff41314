import json
import math
from functools import partial

import pytest

import jaxworm as jw
from jaxworm import exact
from jaxworm.job import Job
from jaxworm.runtime import progress
from jaxworm_reference import contact
from tests.exact_values import cases

TRIMERS_AND_A_CUBE = cases("trimers") + [
    c for c in cases("paired") if c["job"]["shape"] == [4, 4, 4]
]


def solve(**keys):
    return exact.solve(Job.from_dict({"method": "contact"} | keys, "exact"))


@pytest.mark.parametrize("case", TRIMERS_AND_A_CUBE)
def test_listed_energies(case):
    job, values = case["job"], case["exact"]
    result = solve(**job)
    assert result.ground_energy.mean == pytest.approx(values["ground_energy"], abs=1e-7)
    moving = sum(job["particles"]) == 3
    assert result.arrays["total_momentum"].tolist() == [0, 0, moving]
    assert len(result.notes) == 1
    assert f"(0, 0, {moving:d})" in result.notes[0]


@pytest.mark.parametrize(("shape", "length", "tolerance"), [([400], 20, 2e-3), ([48] * 3, 5, 0.07)])
def test_a_shallow_dimer_is_bound_by_its_scattering_length(shape, length, tolerance):
    """The continuum's −1/(2 m_r a²), but for the lattice's effective range."""
    result = solve(shape=shape, mass=[1.5, 0.5], particles=[1, 1], scattering_length=length)
    assert result.ground_energy.mean == pytest.approx(-1 / (0.75 * length**2), rel=tolerance)


def test_says_which_momenta_it_tried(monkeypatch):
    monkeypatch.setattr(contact, "ground_state", partial(contact.ground_state, elements=0))
    result = solve(shape=[4, 4], mass=[2, 1], U=-2, particles=[2, 2], statistics="fermion")
    assert "2 smallest of 6 classes of total momenta were tried: (0, 0), (0, 1)." in result.notes[1]


def test_a_scan_through_unitarity_is_strict_json_and_draws():
    keys = {"shape": [4, 4, 4], "mass": [1, 1], "particles": [1, 1]}
    result = solve(**keys, scan="scattering_length=-2,inf,2")
    text = json.dumps(result.to_dict(), allow_nan=False)
    job = Job.from_dict(json.loads(text)["job"], "exact")
    assert job == result.job
    assert job.points()[1][1].scattering_length == math.inf
    assert "U=-3.956776" in str(result.points[1])
    energies = [point.ground_energy.mean for point in result.points]
    assert energies == sorted(energies, reverse=True)
    ticks = result.plot().axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["-2", "inf", "2"]


def test_progress_reaches_stderr(monkeypatch, capsys):
    seconds = iter(range(10**6))
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(seconds))
    model = jw.Model((6,), mass=(1, 1), U=-1, statistics="fermion")
    jw.solve(model, particles=(2, 1), method="contact", progress=False)
    assert not capsys.readouterr().err
    jw.solve(model, particles=(2, 1), method="contact")
    assert "total momentum 2 of 4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"U": 1}, "needs U < 0, not 1"),
        ({"particles": [3, 2]}, "needs particles 1,1 or"),
        ({"boundary": "open"}, "a periodic boundary"),
        ({"statistics": "boson"}, "statistics = fermion"),
        ({"beta": 2}, "without beta"),
        ({"shape": [200] * 3}, "of memory"),
        ({"scattering_length": 3}, "conflict"),
        ({"U": None, "scattering_length": 3}, "only in one and three dimensions"),
        ({"U": None, "scattering_length": "nan", "shape": [9]}, "scattering_length = nan"),
        ({"U": None, "scattering_length": 0, "shape": [9]}, "makes U = -inf"),
        ({"U": None, "scattering_length": 1, "mass": [1], "particles": [1]}, "two species"),
    ],
)
def test_refusals(change, message):
    job = {"shape": [4, 4], "mass": [1, 1], "U": -1, "particles": [2, 2], "statistics": "fermion"}
    with pytest.raises(jw.InputError, match=message):
        solve(**job | change)


@pytest.mark.parametrize(
    ("U", "particles", "energy", "within"),
    [
        (-1e-8, (2, 2), 2.99999999222, 1e-11),
        (-1e-300, (2, 2), 3, 1e-14),
        (-1e9, (2, 1), -999999995.918, 1e-3),
    ],
)
def test_the_ends_of_the_range_of_the_coupling(U, particles, energy, within):
    keys = {"shape": (3, 3), "mass": (1, 1), "statistics": "fermion"}
    assert abs(solve(U=U, particles=particles, **keys).ground_energy.mean - energy) < within
