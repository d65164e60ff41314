"""A quick slice of the census, and its judgement."""

import shlex

import numpy as np
import pytest

import jaxworm as jw
from jaxworm import cli
from validation import census, earlier
from validation.census import SURVEYS, Outcome
from validation.earlier import Answer, Pair
from validation.published import cases


def verdicts(name, outcomes):
    return [passes for _, passes in census.summary(SURVEYS[name], outcomes)]


@pytest.mark.parametrize(
    ("name", "jobs", "steps"),
    [
        ("worm", 3, 4e6),
        ("ladder", 3, 5e6),
        ("models", 2, 2.5e7),
        pytest.param("worm", 8, 4e6, marks=pytest.mark.slow),
        pytest.param("guided", 2, 2.5e7, marks=pytest.mark.slow),
    ],
)
def test_no_trusted_value_of_a_slice_is_wrong(monkeypatch, name, jobs, steps):
    monkeypatch.setattr("jaxworm.worm.driver.tempering.ENOUGH_STEPS", 2**21)
    options = {"steps": int(steps), "chains": 2, "cores": 1}
    outcomes = [census.examine(name, options, seed) for seed in range(jobs)]
    assert [(each.command, each.outliers) for each in outcomes if each.outliers] == []
    assert sum(not each.warnings for each in outcomes) >= jobs / 3
    assert name == "worm" or all(each.energy_z is not None for each in outcomes)


@pytest.mark.parametrize("name", SURVEYS)
def test_a_printed_command_is_the_job(monkeypatch, name):
    class Caught(Exception):
        pass

    def catch(job, progress):
        raise Caught(job)

    monkeypatch.setattr("jaxworm.api.execute", catch)
    survey = SURVEYS[name]
    for seed in range(2 if name == "metastable" else 25):  # each of its draws is a long search
        task = census.task_of(keys := survey.draw(seed))
        with pytest.raises(Caught) as caught:
            cli.main(shlex.split(census.command_of(task, keys))[1:])
        assert caught.value.args[0] == jw.job.Job.from_dict(keys, task)


def test_a_large_job_has_an_exact_method():
    survey, methods = SURVEYS["large"], set()
    for seed in range(40):
        keys = survey.draw(seed)
        method = survey.exact_method(keys)
        methods.add(jw.job.Job.from_dict(keys | {"method": method}, "exact").method)
    assert methods == {"free", "diagonalization", "bethe"}


@pytest.mark.parametrize(
    "number", [n if n % 12 == 0 else pytest.param(n, marks=pytest.mark.slow) for n in range(32)]
)
def test_the_census_solves_a_listed_job_as_its_source_did(number):
    job, ((name, value),) = (
        SURVEYS["real-sizes"].draw(number),
        cases("real_sizes")[number][1].items(),
    )
    found = census.solved(job, SURVEYS["real-sizes"].exact_method(job))
    assert found.observables[name].mean == pytest.approx(value, abs=1e-7)


def test_only_the_distance_beyond_the_bound_of_an_exact_value_counts():
    found = jw.Estimate(np.array([1.0, 2.0]), np.array([0.01, 0.01]))

    def z(second, bound):
        return census.z_score(found, jw.Estimate(np.array([1.0, second]), bound))

    assert z(2.1, 0) == pytest.approx(-10)
    assert z(2.1, 0.04) == pytest.approx(-6)
    assert z(1.9, 0.04) == pytest.approx(6)
    assert z(2.1, 0.2) == 0
    assert np.isnan(z(np.nan, 0.2))


def test_the_summary_fails_outliers_loose_errors_and_warning_of_everything():
    def outcomes(scores, warnings=()):
        return [Outcome("", False, warnings, {"energy": z}, z) for z in scores]

    sound = np.random.default_rng(0).normal(size=200)
    assert verdicts("worm", outcomes(sound)) == [True] * 4
    assert verdicts("worm", outcomes(sound / 2)) == [True, False, True, True]
    assert verdicts("worm", outcomes([*sound, 5.5])) == [True, True, True, False]
    assert verdicts("worm", outcomes(sound) + outcomes([9] * 20, ["stuck"])) == [
        False,
        True,
        True,
        True,
    ]


def test_the_comparison_with_an_earlier_commit_counts_only_what_that_got_right():
    def pairs(*ratios, mean=0):
        return [Pair(0, Answer(mean, 1, True), Answer(0, ratio, True)) for ratio in ratios]

    assert earlier.passes(pairs(1, 1.2, 2.9) + pairs(50, mean=9))
    assert not earlier.passes(pairs(1, 1, 3.1))
    assert not earlier.passes(pairs(1, 1.3, 1.3))
