import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxworm.errors import InputError
from jaxworm.job import Job
from jaxworm.keys.methods import TASKS
from jaxworm.keys.table import KEYS, SCAN_KEYS

RING = {"shape": 40, "mass": [1.5, 0.5], "beta": 10, "particles": [3, 3]}


def ring(task="run", **changes):
    return Job.from_dict(RING | changes, task)


def test_text_numpy_and_letter_case_give_the_same_job():
    job = ring(U=-0.5, steps=10**8, statistics="fermion", target_error=0.25)
    typed = {"SHAPE": "40", "Mass": "1.5, 0.5", "beta": "1e1", "particles": "3,3", "u": "−0.5"}
    typed |= {"steps": "1e8", "statistics": "Ｆermions", "Target-Error": ".25"}
    assert Job.from_dict(typed) == job
    assert job.replace(particles=np.array([3, 3]), beta=np.float32(10), U=np.array(-0.5)) == job


def test_windows():
    assert ring().windows == ((3, 3), (3, 3))
    assert ring(particles="3,4;2", mu=[0, 0]).windows == ((3, 4), (2, 2))
    assert ring(particles=None, mu=[0, 0]).windows == ((0, 40), (0, 40))


def test_gamma_sets_the_coupling_and_a_later_U_displaces_it():
    assert math.isclose(ring(gamma=-3).model.U, -0.45)
    assert ring(gamma=-3).replace(U=2) == ring(U=2)


def test_a_time_step_that_divides_beta_only_in_decimals_is_whole():
    assert ring(epsilon=0.001).epsilon == (0.001,)
    assert ring(beta=0.3, epsilon=0.1).epsilon == (0.1,)


def test_a_scan_lists_its_points_with_the_last_key_fastest():
    job = ring(U=1, output="scan.h5", scan=["mbar=0,0.5", "gamma=0:0.6:3"])
    points = job.points()
    assert [tuple(values.values()) for values, _ in points] == [
        (mbar, gamma) for mbar in (0, 0.5) for gamma in (0, 0.3, 0.6)
    ]
    assert points[4][1] == ring(mass=None, mbar=0.5, gamma=0.3)
    assert not job.replace(mass=[1, 1], U=0).scan


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"betta": 1}, "'betta' is not a key of a job. Did you mean beta"),
        ({"BETA": 1}, "beta is given twice"),
        ({"beta": None}, "beta is missing"),
        ({"beta": 0}, "beta = 0: is not positive"),
        ({"beta": -1.5}, r"beta = -1\.5: is not positive"),
        ({"beta": math.nan}, "beta = nan: is not a finite number"),
        ({"beta": "0,5"}, "beta.*write a decimal with a point"),
        ({"mass": "1,5,0,5"}, "mass.*write a decimal with a point"),
        ({"epsilon": "0,05"}, "epsilon.*write a decimal with a point"),
        ({"steps": "1,000"}, "steps.*no thousands separator"),
        ({"mu": [1, math.inf]}, "mu.*inf is not a finite number"),
        ({"mu": 1}, "mu.*has 1 entry, but the model has 2 species"),
        ({"particles": 3}, "particles.*has 1 entry"),
        ({"particles": [41, 3]}, "41 particles of one species do not fit on 40 sites"),
        ({"particles": [-1, 3]}, "-1 is less than 0"),
        ({"particles": [2.5, 3]}, "2.5 is not a whole number"),
        ({"particles": None}, "particles and mu are both missing"),
        ({"particles": [[3, 4], [3, 3]]}, "mu is missing, and a window"),
        ({"particles": [[4, 3], [3, 3]], "mu": [0, 0]}, "empty window"),
        ({"U": 1, "gamma": 2}, "U = 1.0 and gamma = 2.0 conflict"),
        ({"gamma": 2, "particles": None, "mu": [0, 0]}, "gamma.*needs fixed numbers"),
        ({"epsilon": 0.3}, "nearest epsilon that works is 0.30303"),
        ({"epsilon": [0.1, 0.1]}, "repeats a value"),
        ({"seed": -1}, "seed = -1"),
        ({"seed": 10**5000}, r"seed = about 2\*\*16610"),
        ({"seconds": 0}, "seconds = 0: is not positive"),
        ({"output": ""}, "output.*not a file name"),
        ({"method": "ladder"}, "does not apply to run"),
        ({"observables": "densty"}, "Did you mean density"),
        ({"observables": "compressibility"}, "not defined when all numbers are fixed"),
        ({"scan": "seed=1,2"}, "'seed' is not a key of a scan"),
        ({"scan": "U=0:1"}, "start:stop:count"),
        ({"scan": {"U": []}}, "has no values"),
        ({"scan": {"shape": [4, 2]}}, r"scan point shape = \[2\]: particles.*do not fit"),
        ({"scan": ["U=0:1:101", "beta=1:2:100"]}, "10100 points"),
        ({"task": "ground-state", "mu": [0, 0]}, "mu.*does not apply to a ground state"),
        ({"task": "ground-state", "method": "bethe"}, "not a method of ground-state"),
        ({"task": "exact", "epsilon": [0.1, 0.2]}, "takes one time step"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        ring(**changes)


WORDS = ["open", "fermion", "fit", "density", "0:1:3", "U=1,2", "1,2;3", "[1,", "nan", "−1", "1,05"]
LEAVES = st.one_of(
    st.integers(-1, 6),
    st.sampled_from([0.1, 0.5, None, True, 1j, b"1", 10**400, np.float32(2), np.ones((2, 2))]),
    st.sampled_from(WORDS),
    st.floats(),
    st.text(max_size=6),
)
VALUES = st.one_of(LEAVES, st.recursive(LEAVES, lambda x: st.lists(x, max_size=3), max_leaves=5))
SCANS = st.dictionaries(st.sampled_from(SCAN_KEYS), VALUES, max_size=2)
CHANGES = st.dictionaries(st.sampled_from(list(KEYS)), VALUES, min_size=1, max_size=2)


@settings(max_examples=500)
@given(st.one_of(CHANGES, SCANS.map(lambda scan: {"scan": scan})), st.sampled_from(TASKS))
def test_any_input_is_refused_by_name_or_survives_json(changes, task):
    try:
        job = Job.from_dict(RING | changes, task)
    except InputError as error:
        message = str(error)
    else:
        assert Job.from_dict(json.loads(json.dumps(job.to_dict(), allow_nan=False)), task) == job
        return
    assert any(name in message for name in changes) or message.startswith(tuple(RING))
    assert len(message) < 1000
