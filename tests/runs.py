"""Small jobs, and what it means for two runs to give the very same numbers."""

import numpy as np

import jaxworm as jw
from jaxworm.results import export, files

MODEL = jw.Model(shape=(4,), mass=(1.5, 0.5), U=-1.0)
FLAGS = "--shape 4 --mass 1.5,0.5 -U -1 --seed 1 --chains 2 --cores 1"
SAMPLING = {"seed": 1, "chains": 2, "cores": 1, "progress": False}


def thermal(model=MODEL, **changes):
    return jw.run(model, **{"beta": 2, "particles": (2, 1), "steps": 50_000} | SAMPLING | changes)


def ground_state(model=MODEL, **changes):
    return jw.ground_state(model, **{"particles": (1, 1)} | SAMPLING | changes)


def numbers(result):
    """All that the seed fixes, of a result or of its JSON."""
    found = result if isinstance(result, dict) else export.to_dict(result)
    assert found["observables"] or found["points"]
    kept = {name: found[name] for name in ("steps", "observables", "tables", "trusted")}
    return kept | {"points": [numbers(point) for point in found["points"]]}


def simulations(path, point=0):
    return files.read(path)[1]["points"].get(str(point), {}).get("simulations", {})


def assert_same_files(one, other):
    """The same result, and the same bins and chains to go on from."""
    (first, first_state), (second, second_state) = files.read(one), files.read(other)
    assert numbers(first) == numbers(second)
    np.testing.assert_equal(first_state, second_state)
