from dataclasses import replace

import pytest
import typer

import jaxworm as jw
from validation import command
from validation.cache import Cache, digest, solve
from validation.checks import Check
from validation.report import Claim, Report
from validation.sections import CHAPTERS, SCATTER, Chapter

JOB = {"shape": [6], "mass": [1.5, 0.5], "U": 2, "beta": 2, "mu": [0.1, 0.1]}


@pytest.fixture
def cache(tmp_path):
    return Cache(tmp_path, thorough=True, cores=1)


def test_only_a_changed_job_changes_its_file():
    same = dict(reversed((JOB | {"U": 2.0, "shape": (6,)}).items()))
    assert digest("run", same) == digest("run", JOB)
    assert digest("run", JOB | {"U": 2.001}) != digest("run", JOB) != digest("ground-state", JOB)


def test_a_point_is_kept_and_then_extended_to_every_bound(cache):
    reader = replace(cache, sampling=False)
    assert reader.run(JOB, 60).result is None
    first = cache.sample("run", JOB, {"steps": 100_000}, {})
    written = cache.path("run", JOB).stat().st_mtime_ns
    assert cache.sample("run", JOB, {"steps": 100_000}, {}).finished
    assert cache.path("run", JOB).stat().st_mtime_ns == written

    # target_error alone would stop at once: the energy is already within its bound.
    bounds = {"energy": 1, "n_up": first.get("n_up").error / 4}
    assert not reader.run(JOB, 600, **bounds).finished
    second = cache.run(JOB, 600, **bounds)
    assert second.finished
    assert second.result.job.seed == first.result.job.seed
    assert not second.check("", "n_up", exact=solve(JOB).n_up.mean).verdict.fails


def test_a_continued_point_equals_an_unbroken_one(cache, monkeypatch):
    whole = replace(cache, folder=cache.folder / "whole").sample("run", JOB, {"steps": 400_000}, {})
    assert cache.sample("run", JOB, {"steps": 100_000}, {}).finished
    monkeypatch.delattr("jaxworm.api.run")
    assert cache.sample("run", JOB, {"steps": 400_000}, {}).get("energy") == whole.get("energy")


@pytest.mark.parametrize(("shift", "status"), [(0, 0), (1, 1)])
def test_the_exit_status_follows_the_checks(cache, shift, status):
    def section(cache):
        sample = cache.run(JOB, 600, energy=0.02)
        return Report(
            "Ring", "", [sample.check("", "energy", exact=solve(JOB).energy.mean + shift)]
        )

    chapters = {"ring": Chapter("Ring", {"six": section})}
    assert command.validate(cache, chapters, ["six"], cache.folder / "page.md") == status
    assert ("**disagrees**" in (cache.folder / "validation/ring.md").read_text("utf-8")) == status


def test_an_empty_cache_gives_pages_that_say_so_and_fails(cache):
    path, chapters = cache.folder / "page.md", CHAPTERS | SCATTER
    assert command.validate(replace(cache, sampling=False), chapters, ["thermal"], path) == 1
    for stem, chapter in chapters.items():
        text = (cache.folder / f"validation/{stem}.md").read_text("utf-8")
        assert text.count("has not been run") == len(chapter.sections)
    claims = path.read_text("utf-8").split("## ")[0]
    assert "**not run**" in claims
    assert "agrees" not in claims
    assert not list(cache.folder.glob("*.h5"))


def test_a_part_leaves_the_pages_and_the_claims_of_the_others(cache):
    def chapter(title, value):
        check = Check("ring", "energy", jw.Estimate(value, 0.01), exact=1.0)
        report = Report(title, "", [check], claims=[Claim(title, "1", str(check.ours), [check])])
        return Chapter(title, {title: lambda _: report})

    path = cache.folder / "page.md"
    before, after = ({"a": chapter("A", x), "b": chapter("B", x)} for x in (1.01, 1.5))
    assert command.validate(cache, before, command.choose(before, None), path) == 0
    assert command.validate(cache, after, command.choose(after, None, parts=["b"]), path) == 1
    assert [line for line in path.read_text("utf-8").splitlines() if line.startswith("| [")] == [
        "| [A](validation/a.md#a) | 1 | 1.010(10) | agrees |",
        "| [B](validation/b.md#b) | 1 | 1.500(10) | **disagrees** |",
        "| [A](validation/a.md) | `a` | agrees: 1 |",
        "| [B](validation/b.md) | `b` | **disagrees**: 1 |",
    ]
    assert "1.010(10)" in (cache.folder / "validation/a.md").read_text("utf-8")
    with pytest.raises(typer.BadParameter, match=r"there is no part c\. Give one of a, b"):
        command.choose(after, None, parts=["c"])


def test_a_quick_run_leaves_the_committed_page_alone(cache):
    assert command.page_path(cache, None) == command.THOROUGH_PAGE
    assert command.page_path(replace(cache, thorough=False), None).parent == cache.folder
