import pickle

import numpy as np
import pytest

from jaxworm.errors import InputError
from jaxworm.model import Model


def test_three_ways_to_give_the_masses_make_one_model():
    model = Model(40, mass=(1.5, 0.5), U=-1)
    assert model.hopping == (1 / 3, 1)
    assert model == Model([40], hopping=(1 / 3, 1), U=-1) == Model("40", mbar=0.5, u="−1")
    assert model != Model(40, mass=(0.5, 1.5), U=-1)
    assert (model.sites, model.species, model.dimension, model.uniform) == (40, 2, 1, True)


def test_numpy_values_become_plain_ones():
    model = Model(np.array([2, 3]), mass=np.array([1, 2], np.float32), U=np.int8(3))
    assert repr(model) == "Model(shape=[2, 3], mass=[1.0, 2.0], U=3.0)"


def test_trap_and_potential_add_per_species_in_c_order():
    ramp = np.arange(6.0).reshape(2, 3)
    model = Model((2, 3), mass=(2, 1), trap=[[2, 1], [0, 2]], potential=ramp)
    assert model.site_potential().tolist() == [[2, 2, 4, 5, 5, 7], [2, 1, 4, 5, 4, 7]]
    assert Model(**model.to_dict()) == model == pickle.loads(pickle.dumps(model))


def test_a_model_keeps_its_own_copy_of_the_potential(tmp_path):
    values = np.array([1.0, 2, 3])
    np.save(tmp_path / "v.npy", values)
    models = [Model(3, mass=1, potential=given) for given in (values, tmp_path / "v.npy")]
    values[0] = 9
    (tmp_path / "v.npy").unlink()
    assert [model.to_dict()["potential"] for model in models] == [[1, 2, 3]] * 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shape": None}, "shape is missing"),
        ({"shape": (4, 1)}, r"shape = \[4, 1\]: 1 is less than 2"),
        ({"shape": (2, 2, 2, 2)}, "shape.*too many"),
        ({"shape": 4.5}, "4.5 is not a whole number"),
        ({"shape": (4096, 4097)}, "16781312 sites.*at most 16777216"),
        ({"mass": (1, 0)}, r"mass = \[1, 0\]: 0 is not positive"),
        ({"mass": (1,) * 5}, "mass.*too many"),
        ({"mass": True}, "mass.*not a number"),
        ({"mass": 1, "U": 2}, "U = 2.0: couples two species"),
        ({"hopping": (1, 1)}, "mass.*hopping.*conflict"),
        ({"U": np.nan}, "U = nan: is not a finite number"),
        ({"boundary": "opne"}, "Did you mean open"),
        ({"boundary": ("open", "open")}, "2 entries, but the model has 1 axis"),
        ({"trap": 1e6}, "trap.*at the edge"),
        ({"potential": [1, 2, 3]}, r"shape \(3,\).*Give the shape \(4,\)"),
        ({"potential": [1, 2, np.inf, 4]}, r"holds inf at \[2\]"),
        ({"potential": [[1, 2], [3]]}, "different lengths"),
        ({"potential": np.ones(4, complex)}, "real numbers"),
        ({"potential": "absent.npy"}, "absent.npy.*no such file"),
        ({"masses": 1}, "'masses' is not a key of a model. Did you mean mass"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        Model(**{"shape": 4, "mass": (1, 1)} | changes)


def test_a_pickled_potential_is_not_loaded(tmp_path):
    np.save(tmp_path / "v.npy", np.array([1, 2], object))
    with pytest.raises(InputError, match=r"not a complete \.npy file of numbers"):
        Model(2, mass=1, potential=tmp_path / "v.npy")
