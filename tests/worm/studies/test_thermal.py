import numpy as np
import pytest

import jaxworm as jw
from jaxworm.worm.studies.findings import ONE_BY_THEOREM
from tests.exact_values import cases
from tests.worm.studies.sampling import MASS, assert_close, assert_exact, sample

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FERMI = {"statistics": "fermion"}
KERNELS = pytest.mark.parametrize("epsilon", [None, 0.125], ids=["continuous", "discrete"])
ENSEMBLES = {
    "grand canonical odd ring": ({"shape": (5,), "U": 2}, {"mu": (1, 2)}),
    "grand canonical fermions": ({"shape": (2, 2), "U": -1} | FERMI, {"mu": (0.5, 2)}),
    "fixed fermions in 2D": ({"shape": (3, 2), "U": -2} | FERMI, {"particles": (2, 1)}),
    "fixed in 3D": ({"shape": (2, 2, 2), "U": 3}, {"particles": (2, 1)}),
    "windows": ({"shape": (5,), "U": -1}, {"particles": ((1, 3), (1, 2)), "mu": (0, 0.5)}),
    "mu far outside": ({"shape": (4,), "U": 1}, {"particles": ((1, 2), (1, 3)), "mu": (4, -1)}),
    "one species": ({"shape": (7,), "mass": (0.5,)} | FERMI, {"mu": (1,)}),
}


@KERNELS
@pytest.mark.parametrize("case", ENSEMBLES)
def test_ensembles(case, epsilon):
    model, keys = ENSEMBLES[case]
    model, keys = jw.Model(**{"mass": MASS} | model), keys | {"beta": 1.5, "epsilon": epsilon}
    error = 0.08 if epsilon else 0.05
    assert_exact(sample(model, 2e6, **keys), jw.solve(model, **keys), error, n_=0.02, sign=0.03)


@KERNELS
def test_a_mu_that_pins_the_numbers_to_the_ends_of_their_windows(epsilon):
    model = jw.Model(shape=(5,), mass=MASS, U=1)
    keys = {"beta": 4, "particles": ((1, 3), (1, 3)), "mu": (500, -500), "epsilon": epsilon}
    assert_exact(sample(model, 5e6, **keys), jw.solve(model, **keys), 0.03, n_=0)


@KERNELS
@pytest.mark.parametrize(
    "keys",
    [
        {"particles": (0, 0)},
        {"particles": (5, 5)},
        {"particles": (5, 0)},
        {"mu": (-30, -30)},
        {"mu": (30, 30)},
    ],
    ids=str,
)
def test_full_and_empty_lattices_are_exact(keys, epsilon):
    model = jw.Model(shape=(5,), mass=MASS, U=-0.7, **FERMI)
    keys = keys | {"beta": 3, "epsilon": epsilon}
    result = sample(model, 3e5, **keys)
    assert result.trusted, result.warnings
    for name, exact in jw.solve(model, **keys).observables.items():
        assert_close(result.observables[name], exact.mean, 0, name)


def test_an_absent_species_has_exact_zeros():
    model = jw.Model(shape=(7,), mass=MASS, U=-1)
    keys = {"beta": 8, "particles": (3, 0), "observables": ["winding", "density", "contact"]}
    result = sample(model, 2e6, **keys)
    constants = dict.fromkeys(["n_", "double", "contact", "density_down"], 0)
    assert_exact(result, jw.solve(model, **keys), 0.05, **constants)
    assert not result.notes


@pytest.mark.parametrize("steps", [1, 5e4])
def test_a_short_run_is_not_trusted(steps):
    result = sample(jw.Model(shape=(6,), mass=MASS), steps, beta=4, particles=(2, 2))
    assert not result.trusted
    assert "too short" in result.warnings[0]


def test_a_lattice_that_only_pairs_can_fill():
    model, keys = jw.Model(shape=(4,), mass=MASS, U=-20), {"beta": 5, "mu": (-8, -8)}
    exact = jw.solve(model, **keys)
    assert exact.n_total.mean > 7.9
    assert_exact(sample(model, 3e6, **keys), exact, 0.05)
    assert not sample(model, 5e5, tempering="off", **keys).trusted


def test_species_that_cannot_pass_each_other_are_not_trusted_without_tempering():
    model = jw.Model(shape=(8,), mass=MASS, U=1e7, boundary="open")
    assert not sample(model, 5e5, beta=4, particles=(2, 2), tempering="off").trusted


def test_an_unresolved_sign_gives_no_fermion_number():
    model = jw.Model(shape=(4, 4), mass=(1, 1), **FERMI)
    result = sample(model, 5e5, beta=8, particles=(6, 6), observables=["density"])
    assert set(result.observables) == {"sign", "boson_energy"}
    assert "cannot be told from zero" in " ".join(result.warnings)


@pytest.mark.parametrize(("boundary", "particles"), [("periodic", (3, 1)), ("open", (2, 4))])
def test_a_sign_of_one_by_theorem(boundary, particles):
    model = jw.Model(shape=(6,), mass=MASS, U=1, boundary=boundary, **FERMI)
    result = sample(model, 1e6, beta=4, particles=particles)
    assert_exact(result, jw.solve(model, beta=4, particles=particles), 0.04, sign_=0.04, sign=0)
    assert ONE_BY_THEOREM in result.notes


def test_a_sign_of_one_by_chance_is_not_trusted():
    model = jw.Model(shape=(20,), mass=(1,), **FERMI)
    result = sample(model, 3e5, beta=0.5, particles=(2,))
    assert (result.sign.mean, result.sign.error) == (1, 0)
    assert "sign never changed, although it could have" in result.warnings[0]


@pytest.mark.parametrize("shape", [(5,), (3, 2), (2, 2, 2)])
def test_extrapolation_reaches_continuous_time(shape):
    model, keys = jw.Model(shape=shape, mass=(3, 1.5), U=-1), {"beta": 4, "particles": (2, 1)}
    result = sample(model, 6e6, epsilon=[0.025, 0.05, 0.1], **keys)
    assert_exact(result, jw.solve(model, **keys), 0.09, n_=0)
    for row in result.tables["time steps"]:
        exact = jw.solve(model, epsilon=row["epsilon"], **keys)
        assert_close(row["energy"], exact.energy.mean, 0.06)


def test_extrapolation_warns_where_no_line_fits():
    model = jw.Model(shape=(2, 2), mass=MASS, U=-2)
    result = sample(model, 3e6, beta=2, mu=(1.5, 4), epsilon=[0.05, 0.25, 1])
    assert "A line in epsilon does not fit" in result.warnings[0]


@pytest.mark.parametrize("length", [8, 9])
def test_a_very_deep_trap(length):
    model = jw.Model(shape=(length,), mass=MASS, U=1, boundary="open", trap=8)
    keys = {"beta": 4, "particles": (2, 1)}
    assert_exact(sample(model, 3e6, **keys), jw.solve(model, **keys), 0.05)


def test_the_published_trap():
    (case,) = (case for case in cases("canonical_and_fermions") if "trap" in case["job"])
    keys = dict(case["job"])
    model = jw.Model(**{key: keys.pop(key) for key in ("shape", "mass", "U", "boundary", "trap")})
    result = sample(model, 4e6, **keys)
    assert result.trusted, result.warnings
    assert_close(result.energy, case["exact"]["energy"], 0.015)


@pytest.mark.parametrize("open_axes", list(np.ndindex(2, 2, 2)), ids=str)
def test_every_mix_of_boundaries(open_axes):
    boundary = [("periodic", "open")[axis] for axis in open_axes]
    model = jw.Model(shape=(2, 3, 4), mass=MASS, U=-3, boundary=boundary)
    keys = {"beta": 2, "particles": (1, 1)}
    # Opening any one axis raises the energy by more than 0.4.
    assert_exact(sample(model, 2e6, **keys), jw.solve(model, **keys), 0.05, double=0.015)


@KERNELS
def test_the_vmapped_chains_are_exact(monkeypatch, epsilon):
    monkeypatch.setattr("jaxworm.sampling.devices.on_accelerator", lambda: True)
    monkeypatch.setattr("jaxworm.worm.driver.chains.Threads", None)
    model = jw.Model(shape=(4,), mass=MASS, U=-1, **FERMI)
    keys = {"beta": 2, "particles": ((1, 2), (2, 2)), "mu": (0, 0), "epsilon": epsilon}
    assert_exact(sample(model, 6e5, chains=4, **keys), jw.solve(model, **keys), 0.1)
