import numpy as np
import pytest

import jaxworm as jw
from jaxworm.base.warnings import RunWarning, WarningKind
from jaxworm.job import Job
from jaxworm.result import Estimate, Result, systematic_name
from jaxworm.results import files
from jaxworm.results.export import all_warnings
from tests.runs import MODEL, thermal


@pytest.fixture
def save(tmp_path):
    def write(seed, observables, steps=100, task="run", keys=(), **fields):
        job = MODEL.to_dict() | {"beta": 2, "particles": (1, 1), "seed": seed} | dict(keys)
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.h5"
        files.write(path, Result(Job.from_dict(job, task), observables, steps, **fields), {})
        return path

    return write


def test_merged_runs_agree_with_diagonalization_at_a_smaller_error(tmp_path):
    paths = [tmp_path / f"{seed}.h5" for seed in range(4)]
    keys = {"observables": "density", "beta": None, "scan": {"beta": (1, 2)}}
    runs = [thermal(seed=i, steps=300_000, output=path, **keys) for i, path in enumerate(paths)]
    merged = jw.merge(paths, output=tmp_path / "all.h5")
    assert merged.to_dict() == jw.load(tmp_path / "all.h5").to_dict()
    assert merged.steps == sum(run.steps for run in runs)
    exact = jw.solve(MODEL, particles=(2, 1), **keys)
    for point, first, truth in zip(merged.points, runs[0].points, exact.points, strict=True):
        assert abs(point.energy.mean - truth.energy.mean) < 4 * point.energy.error < 0.1
        assert point.energy.error == pytest.approx(first.energy.error / 2, rel=0.4)
        assert point.observables.keys() == first.observables.keys()


def test_runs_are_weighted_by_their_steps_in_any_grouping(save, tmp_path):
    runs = ((1, 1.0, 0.4, 100), (2, 1.4, 0.2, 300), (3, 1.2, 0.1, 400))
    paths = [save(seed, {"energy": Estimate(*energy)}, n) for seed, *energy, n in runs]
    jw.merge(paths[:2], output=tmp_path / "two.h5")
    for merged in (jw.merge(paths), jw.merge([tmp_path / "two.h5", paths[2]])):
        assert merged.energy.mean == pytest.approx(1.25)
        assert merged.energy.error == pytest.approx(np.sqrt(0.05**2 + 0.075**2 + 0.05**2))
        assert merged.trusted


def test_a_shared_seed_is_refused_also_through_a_merged_file(save, tmp_path):
    one, two, again = (save(seed, {"energy": Estimate(1, 0.1)}) for seed in (1, 2, 1))
    jw.merge([one, two], output=(merged := tmp_path / "merged.h5"))
    for paths in ([one, one], [one, again], [merged, again], [merged, merged]):
        with pytest.raises(jw.InputError, match="share the seed 1"):
            jw.merge(paths)
    for action in (jw.resume, jw.repeat):
        with pytest.raises(jw.InputError, match="merged results and no chains"):
            action(merged)


def test_other_jobs_and_other_mistakes_are_refused(save):
    one, two = save(1, {}), save(2, {})
    for keys, name in (({"U": 0}, "the model"), ({"beta": 3}, "beta"), ({"epsilon": 1}, "epsilon")):
        with pytest.raises(jw.InputError, match=f"differ in {name}"):
            jw.merge([one, save(2, {}, keys=keys)])
    with pytest.raises(jw.InputError, match="two or more"):
        jw.merge([one])
    with pytest.raises(jw.InputError, match="merge reads this file"):
        jw.merge([one, two], output=one, overwrite=True)
    with pytest.raises(jw.InputError, match="the file exists"):
        jw.merge([one, two], output=save(3, {}))


def test_warnings_survive_a_merge_and_disagreement_adds_one(save):
    one = save(1, {"energy": Estimate(1, 0.01)}, warnings=("It drifts.",))
    warnings = jw.merge([one, save(2, {"energy": Estimate(2, 0.01)})]).warnings
    assert warnings[0] == "In run 1: It drifts."
    assert "disagree on energy" in warnings[1]


def test_a_ground_state_keeps_its_systematic_error_and_nothing_tied_to_a_beta(save):
    found = {"ground_energy": Estimate(1, 0.5), "free_energy": Estimate(0.9, 0.3)}
    arrays = {"systematic_error": np.array(0.4)}
    merged = jw.merge([save(seed, found, task="ground-state", arrays=arrays) for seed in range(9)])
    assert list(merged.observables) == ["ground_energy"]
    assert merged.ground_energy.error == pytest.approx(np.hypot(0.4, 0.1))


def test_no_extrapolated_observable_loses_its_systematic_error(tmp_path):
    keys = {"epsilon": (0.2, 0.1), "observables": "density", "steps": 800_000}
    paths = [tmp_path / f"{seed}.h5" for seed in range(2)]
    runs = [thermal(seed=seed, output=path, **keys) for seed, path in enumerate(paths)]
    merged = jw.merge(paths)
    for name in ("energy", "double_occupancy", "density_up"):
        parts = np.array([run.arrays[systematic_name(name)] for run in runs])
        errors = np.array([run.observables[name].error for run in runs])
        assert parts.all()
        variance = (errors**2 - parts**2).sum(axis=0) / 4 + parts.mean(axis=0) ** 2
        assert merged.observables[name].error == pytest.approx(np.sqrt(variance))


def test_warnings_keep_their_kind_through_files_scans_and_merging(save):
    warnings = [RunWarning(f"It is {kind}.", kind) for kind in WarningKind]
    scan = jw.load(save(1, {}, keys={"scan": {"U": [1]}})).job
    points = [Result(scan.points()[0][1], {}, warnings=warnings)]
    paths = [save(seed, {}, keys={"scan": {"U": [1]}}, points=points) for seed in (1, 2)]
    assert [warning.kind for warning in jw.load(paths[0]).points[0].warnings] == list(WarningKind)
    merged = jw.merge(paths, output=paths[0].with_name("merged.h5"))
    for result in (merged, jw.load(paths[0].with_name("merged.h5"))):
        assert [warning.kind for warning in all_warnings(result)] == 2 * list(WarningKind)


def test_a_systematic_error_is_a_field_that_its_former_name_still_finds(save):
    result = jw.load(save(1, {"energy": Estimate(1, 0.5)}, systematic={"energy": 0.4}))
    assert (result.systematic, list(result.arrays)) == ({"energy": 0.4}, [])
    assert "systematic_error" in result.arrays
    assert result.arrays["systematic_error"] == result.arrays.get("systematic_error") == 0.4
