"""Every optional observable, for both species at unequal masses and numbers."""

import functools
from itertools import product

import numpy as np
import pytest

import jaxworm as jw
from jaxworm.result import Estimate
from tests.worm.studies.sampling import MASS, assert_close, assert_exact, sample

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ALWAYS = ["density", "correlations", "winding"]
CONTINUOUS = [*ALWAYS, "specific_heat", "momentum"]
TILT = [[0.0, 0.5, 0.2, -0.3, 0.1], [0.6, -0.4, 0.0, 0.3, 0.9]]
FIXED, WINDOWS = {"particles": (2, 1)}, {"particles": ((1, 2), (2, 3)), "mu": (0.2, 2)}
SYSTEMS = {
    "ring": ({"shape": (5,)}, {"particles": (3, 2)}, ["contact"]),
    "tilted": ({"shape": (5,), "potential": TILT}, {"mu": (0, 2)}, ["contact", "compressibility"]),
    "plane": ({"shape": (3, 2)}, WINDOWS, ["compressibility"]),
    "cylinder": ({"shape": (2, 3), "boundary": ("periodic", "open"), "trap": 0.7}, FIXED, []),
}
CASES = pytest.mark.parametrize(
    ("system", "statistics"),
    [
        ("tilted", "fermion"),
        ("plane", "boson"),
        *product(["ring", "cylinder"], ["boson", "fermion"]),
    ],
)
BOUNDS = {"specific_heat": 0.15, "superfluid": 0.05, "winding": 0.05}


@functools.cache
def solved(system, statistics):
    model, keys, more = SYSTEMS[system]
    model = jw.Model(mass=MASS, U=-1.5, statistics=statistics, **model)
    keys = keys | {"beta": 1.2, "observables": CONTINUOUS + more}
    return sample(model, 6e6, **keys), jw.solve(model, **keys)


@CASES
def test_against_diagonalization(system, statistics):
    result, exact = solved(system, statistics)
    assert set(result.observables) - set(exact.observables) <= {"sign_corrected_energy"}
    assert_exact(result, exact, 0.04, **BOUNDS)


@pytest.mark.parametrize("system", ["ring", "cylinder"])
@pytest.mark.parametrize("statistics", ["boson", "fermion"])
def test_sum_rules_at_fixed_numbers(system, statistics):
    result, _ = solved(system, statistics)
    model, found = result.job.model, {name: x.mean for name, x in result.observables.items()}
    origins = model.sites if model.uniform else 1
    for spin in ("up", "down"):
        for name in ("density", "momentum_distribution"):
            assert found[f"{name}_{spin}"].sum() == pytest.approx(found[f"n_{spin}"])
    for a, b in (("up", "up"), ("up", "down"), ("down", "down")):
        pairs = origins * found[f"correlation_{a}_{b}"].sum()
        assert pairs == pytest.approx(found[f"n_{a}"] * found[f"n_{b}"])
        at_zero = result.observables[f"structure_factor_{a}_{b}"][(0,) * model.dimension]
        assert_close(at_zero, 0, 1e-12)


def test_swapping_the_species_swaps_the_results():
    result, _ = solved("tilted", "fermion")
    model = jw.Model(
        shape=(5,), mass=MASS[::-1], U=-1.5, potential=TILT[::-1], statistics="fermion"
    )
    swapped = sample(model, 6e6, beta=1.2, mu=(2, 0), observables=result.job.observables, seed=2)
    for name, one in result.observables.items():
        words = [{"up": "down", "down": "up"}.get(word, word) for word in name.split("_")]
        other = swapped.observables[name if name.endswith("up_down") else "_".join(words)]
        if name == "correlation_up_down":
            other = Estimate(other.mean.T, other.error.T)
        difference = Estimate(one.mean - other.mean, np.hypot(one.error, other.error))
        assert_close(difference, 0 * one.mean, 0.2 if name == "specific_heat" else 0.06, name)


def test_the_discrete_kernel_extrapolates_to_diagonalization():
    model = jw.Model(shape=(5,), mass=(1.2, 0.8), U=-0.7, potential=TILT, statistics="fermion")
    keys = {"beta": 3, "mu": (0.2, 0.5), "observables": [*ALWAYS, "contact", "compressibility"]}
    result = sample(model, 8e6, epsilon=[0.03, 0.06], **keys)
    assert_exact(result, jw.solve(model, **keys), 0.12)
