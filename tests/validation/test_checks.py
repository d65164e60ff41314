import math
from dataclasses import replace

import numpy as np
import pytest

import jaxworm as jw
from jaxworm.base.warnings import RunWarning, WarningKind
from validation import page
from validation.cache import Sample
from validation.checks import Check, Verdict, derived
from validation.published import PAPER, cases, printed
from validation.report import Claim, Report
from validation.sections import seeds

GOOD = Check("ring", "energy", jw.Estimate(1.03, 0.01), exact=1.0, bound=0.02)
FAR, NOISY = jw.Estimate(1.05, 0.01), jw.Estimate(1.1, 0.1)
ESTIMATED = {"exact": None, "other": jw.Estimate(1, 0.001)}
NO_SIGN = (RunWarning("lost", WarningKind.SIGN),)


@pytest.mark.parametrize(
    ("changes", "verdict", "fails"),
    [
        ({}, Verdict.AGREES, False),
        ({"warnings": ("drifts",)}, Verdict.DOUBTFUL, False),
        ({"ours": FAR}, Verdict.DISAGREES, True),
        ({"ours": FAR, "warnings": ("drifts",)}, Verdict.DISAGREES, True),
        ({"ours": FAR, "may_refuse": True}, Verdict.DISAGREES, True),
        ({"ours": FAR, "may_refuse": True, "warnings": ("not cold",)}, Verdict.REFUSED, False),
        ({"ours": FAR, "explanation": "too warm"}, Verdict.EXPLAINED, False),
        ({"ours": FAR, "dispute": "another lattice"}, Verdict.DISAGREES, True),
        (ESTIMATED | {"ours": FAR}, Verdict.DISAGREES, True),
        (ESTIMATED | {"ours": FAR, "dispute": "another lattice"}, Verdict.DISPUTED, False),
        (
            ESTIMATED | {"ours": jw.Estimate(math.nan, 0.01), "dispute": "a"},
            Verdict.DISAGREES,
            True,
        ),
        ({"ours": FAR, "rounding": 0.02}, Verdict.AGREES, False),
        ({"ours": jw.Estimate(1.001, 0)}, Verdict.DISAGREES, True),
        ({"ours": jw.Estimate(math.nan, 0.01)}, Verdict.DISAGREES, True),
        ({"ours": jw.Estimate(1, math.nan), "bound": None}, Verdict.SHORT, True),
        ({"ours": jw.Estimate(1, 0.03)}, Verdict.SHORT, True),
        ({"ours": jw.Estimate(1, 0.02), "bound": None}, Verdict.AGREES, False),
        ({"ours": NOISY, "bound": None}, Verdict.IMPRECISE, False),
        ({"ours": NOISY, "bound": None, "exact": None, "other": NOISY}, Verdict.AGREES, False),
        ({"ours": None}, Verdict.SHORT, True),
        ({"paper": "1.10(1)"}, Verdict.DISAGREES, True),
        ({"paper": "1.10(1)", "paper_explanation": "too warm"}, Verdict.EXPLAINED, False),
        ({"exact": None, "paper": "1.10(1)"}, Verdict.DISAGREES, True),
        ({"exact": None, "paper": "1.10(2)"}, Verdict.AGREES, False),
        ({"exact": None}, Verdict.SHOWN, False),
        ({"exact": None, "limits": (1.06, 2)}, Verdict.WITHIN, False),
        ({"exact": None, "limits": (1.08, math.inf)}, Verdict.DISAGREES, True),
        ({"exact": None, "limits": (-math.inf, 0.98)}, Verdict.DISAGREES, True),
        ({"warnings": ("drifts",), "needs_trust": True}, Verdict.UNTRUSTED, True),
        ({"warnings": NO_SIGN}, Verdict.SIGN_LOST, False),
        ({"warnings": NO_SIGN, "ours": FAR}, Verdict.DISAGREES, True),
        ({"warnings": NO_SIGN, "ours": None, "may_refuse": True}, Verdict.SIGN_LOST, False),
        ({"finished": False}, Verdict.UNFINISHED, True),
        ({"started": False}, Verdict.MISSING, True),
    ],
)
def test_verdicts(changes, verdict, fails):
    assert replace(GOOD, **changes).verdict is verdict
    assert verdict.fails == fails


def test_a_claim_is_as_good_as_its_worst_row():
    doubtful, wrong = replace(GOOD, warnings=("drifts",)), replace(GOOD, ours=FAR)
    assert Claim("", "", "", [GOOD, GOOD]).verdict is Verdict.AGREES
    assert Claim("", "", "", [doubtful, GOOD]).verdict is Verdict.DOUBTFUL
    missing = replace(GOOD, started=False)
    assert Claim("", "", "", [missing, wrong]).verdict is Verdict.DISAGREES
    assert Claim("", "", "", [GOOD, wrong, doubtful]).verdict is Verdict.DISAGREES


def test_a_derived_row_shares_the_warnings_of_its_parts():
    parts = [GOOD, replace(GOOD, warnings=("drifts",))]
    assert derived("", "", FAR, parts, needs_trust=True).verdict is Verdict.UNTRUSTED
    assert derived("", "", FAR, [GOOD, replace(GOOD, finished=False)]).verdict is Verdict.UNFINISHED


def test_brackets_count_from_the_last_digit():
    assert printed("-0.1675(20)") == jw.Estimate(-0.1675, 0.002)


@pytest.mark.parametrize(
    ("group", "rows"),
    [("paper_2x2", PAPER["2x2"]["rows"]), ("paper_small_lattices", PAPER["small_lattices"]["0"])],
)
def test_the_papers_rows_line_up_with_the_exact_ones(group, rows):
    for (_, exact), row in zip(cases(group), rows, strict=True):
        for name, value in exact.items():
            assert abs(Check("", name, None, value, paper=row[name]).paper_z) < 4


@pytest.mark.parametrize(
    ("bias", "width", "passing"),
    [(0, 1.2, [1, 1]), (0, 1.3, [1, 0]), (0, 0.7, [1, 0]), (0.5, 1, [0, 1])],
)
def test_scatter_finds_a_bias_and_wrong_errors(bias, width, passing):
    means = bias + width * np.tile([-1, 1], 50)
    samples = [Sample(jw.Result(None, {"energy": jw.Estimate(x, 1)}), True) for x in means]
    checks = seeds.compare("", "energy", samples, exact=0)
    assert [not check.verdict.fails for check in checks] == passing


def test_the_page_names_what_is_missing_short_or_untrusted(tmp_path):
    short = replace(GOOD, bound=0.001, warnings=("It drifts.",), paper="1.01(1)")
    missing = replace(GOOD, ours=None, started=False)
    reports = {"a": Report("A", "", [short]), "b": Report("B", "", [missing])}
    path = tmp_path / "validation" / "page.md"
    page.write_chapter(path, "Page", reports, thorough=True)
    first, second = path.read_text(encoding="utf-8").split("\n## ")[1:]
    assert "| 1.01(1) | 1 | 1.030(10) | 0.001 | +3.0 | +1.0 | **short of its error bound**" in first
    assert "It drifts." in first
    assert "has not been run" in second
