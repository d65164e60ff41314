from pkgutil import resolve_name

import pytest

from jaxworm.errors import InputError
from jaxworm.exact import Solver
from jaxworm.job import Job
from jaxworm.keys.methods import METHODS
from jaxworm.keys.table import KEYS
from jaxworm.rules import needs

RING = {"shape": 4, "mass": [1, 1], "particles": [1, 1]}


@pytest.mark.parametrize("name", METHODS)
def test_all_that_a_row_names_exists(name):
    method = METHODS[name]
    solver = resolve_name(method.solver)
    assert isinstance(solver, Solver) if method.task == "exact" else callable(solver)
    assert set(method.keys) <= set(KEYS)
    assert set(method.needs.split()) <= set(needs._conditions(Job.from_dict(RING, "exact")))


@pytest.mark.parametrize(
    ("task", "beta", "headline"),
    [
        ("run", 1, "energy"),
        ("exact", 1, "energy"),
        ("exact", None, "ground_energy"),
        ("ground-state", 1, "ground_energy"),
    ],
)
def test_the_headline(task, beta, headline):
    assert Job.from_dict(RING | {"beta": beta}, task).headline == headline


@pytest.mark.parametrize(
    ("task", "keys", "others"),
    [
        ("exact", {"method": "bethe", "mass": [1, 2]}, "diagonalization or perturbation or free"),
        ("exact", {"method": "free", "U": -1, "shape": [3, 3]}, "perturbation or contact"),
        (
            "ground-state",
            {"method": "projector", "epsilon": 0.1},
            "ladder or fit or ratio",
        ),
    ],
)
def test_a_refusal_names_the_methods_that_would_take_the_job(task, keys, others):
    with pytest.raises(InputError, match=rf"{others}\.$"):
        Job.from_dict(RING | keys, task)
    for method in others.split(" or "):
        assert Job.from_dict(RING | keys | {"method": method}, task).method == method


def test_a_key_of_another_method_is_refused_with_the_method_that_takes_it():
    with pytest.raises(InputError, match=r"betas.*the method ladder\. Set method to fit"):
        Job.from_dict(RING | {"betas": [1, 2, 3, 4]}, "ground-state")
