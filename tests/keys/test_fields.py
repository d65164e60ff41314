import math

import pytest

import jaxworm as jw
from jaxworm.inputs.job_file import read_job_file
from jaxworm.job import Job
from jaxworm.keys.fields import validate


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [
        ("shape", "8x8x8", (8, 8, 8)),
        ("shape", "4 × 12", (4, 12)),
        ("U", "−40/6", -40 / 6),
        ("mass", "40/6, 1", (40 / 6, 1)),
        ("mass", "[3/2, 0.5]", (1.5, 0.5)),
        ("epsilon", "1/1e3", (0.001,)),
    ],
)
def test_shorthands(name, typed, value):
    assert validate(name, typed) == value


def test_shorthands_in_a_job_file_and_in_a_scan(tmp_path):
    (tmp_path / "job.toml").write_text(
        "shape = 4x6\nmass = [40/6, 1]\nbeta = 1/4 # 1/2\nmu = [-1/2, 0]"
    )
    keys = read_job_file(tmp_path / "job.toml")
    job = Job.from_dict(keys)
    assert (job.model.shape, job.model.mass, job.beta, job.mu) == (
        (4, 6),
        (40 / 6, 1),
        0.25,
        (-0.5, 0),
    )
    assert job.replace(scan="shape=2x2,4x4").scan == {"shape": ((2, 2), (4, 4))}


@pytest.mark.parametrize(
    ("name", "typed", "said", "unsaid"),
    [
        ("boundary", "quasiperiodic", "is not offered", "Did you mean"),
        ("boundary", "non-periodic", "is not offered", "Did you mean"),
        ("boundary", "periodc", "Did you mean periodic", "not offered"),
        ("beta", "inf", "use ground-state", "range"),
        ("U", "inf", "range is -1e+09 to 1e+09", "ground-state"),
        ("mass", [1, math.inf], "range is 1e-06 to 1e+06", "comma"),
        ("hopping", "1,0", "range is 1e-06 to 1e+06", "comma"),
        ("hopping", "0,5", "write a decimal with a point", "ground-state"),
        ("particles", "3/3", "where a comma belongs", "decimal"),
        ("beta", "1/0", "is not a number", "range"),
    ],
)
def test_refusals_lead_the_right_way(name, typed, said, unsaid):
    with pytest.raises(jw.InputError) as refusal:
        validate(name, typed)
    assert said in str(refusal.value)
    assert unsaid not in str(refusal.value)


@pytest.mark.parametrize(
    "keys", [{"Mass": 2}, {"U": 0, "u": 1}, {"boundary": "open", "BOUNDARY": "open"}]
)
def test_a_model_refuses_a_key_in_two_spellings(keys):
    with pytest.raises(jw.InputError, match="is given twice"):
        jw.Model(4, mass=(1, 1), **keys)


def test_a_model_takes_another_spelling_of_a_key_that_has_a_default():
    assert jw.Model(4, mass=(1, 1), u=2) == jw.Model(4, mass=(1, 1), U=2)


def test_solve_takes_progress():
    assert jw.solve(jw.Model(4, mass=1), particles=0, progress=False).ground_energy.mean == 0


@pytest.mark.parametrize(("given", "word"), [(True, "on"), (False, "off"), ("True", "on")])
def test_a_switch_takes_true_and_false(given, word):
    assert validate("tempering", given) == word


@pytest.mark.parametrize(("length", "trusted"), [(0.3, False), (0.32, True), (-0.3, True)])
def test_a_scattering_length_that_only_repulsion_can_give_is_flagged(length, trusted):
    model, keys = (
        jw.Model((2, 2, 2), mass=(1, 1)),
        {"scattering_length": length, "particles": (1, 1)},
    )
    sampled = jw.ground_state(
        model, method="projector", progress=False, **keys | {"particles": (8, 8)}
    )
    for result in (jw.solve(model, **keys), sampled):
        assert (result.trusted, result.interrupted) == (trusted, False)
        assert trusted or "binds no dimer" in result.warnings[0]
