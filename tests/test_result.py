import copy
import csv
import json
import pickle
import re
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxworm.errors import Interrupted, SaveError
from jaxworm.job import Job
from jaxworm.result import Estimate, Result

JOB = Job.from_dict({"shape": 2, "mass": [1, 1], "beta": 1, "particles": [1, 1], "seed": 7})
RESULT = Result(
    JOB,
    {"energy": Estimate(-1.5, 0.25, 2), "density_up": Estimate([0.25, 0.75], [0.125, np.nan])},
    steps=np.int64(100),
    tables={"rungs": [{"sector": "1+1", "difference": Estimate(1, np.inf)}]},
    arrays={"bins": np.arange(3)},
)
SCAN_JOB = JOB.replace(scan={"U": [-1, 2], "particles": [[1, 2]]})
FIRST, SECOND = (job for _, job in SCAN_JOB.points())
SCAN = Result(
    SCAN_JOB,
    {},
    points=(
        Result(FIRST, {"energy": Estimate(-2, 0.5)}, steps=9),
        Result(SECOND, {}, warnings=('=1+1, "β" <b>',)),
    ),
)


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [
        (1.23456, 0.00123, "1.2346(12)"),
        (-0.0908687, 3e-4, "-0.09087(30)"),
        (1, 0.0996, "1.00(10)"),
        (12.34, 1.23, "12.3(1.2)"),
        (1234.4, 56, "1234(56)"),
        (123456, 1234, "1.235(12)e+05"),
        (1.2e-8, 3e-10, "1.200(30)e-08"),
        (-1e-9, 0.01, "0.000(10)"),
        (0, 996, "0.0(1.0)e+03"),
        (1, 1e-20, "1 ± 1.0e-20"),
        (3, 0, "3"),
        (-0.0, 0, "0"),
        (1, np.nan, "1(nan)"),
        ([1, 2], [0.1, 0], "[1.00(10) 2]"),
    ],
)
def test_an_estimate_shows_two_digits_of_its_error(mean, error, text):
    assert str(Estimate(mean, error)) == f"{Estimate(mean, error)}" == text


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6), st.integers(-12, 12))
def test_the_text_reads_back_as_the_estimate(mean, error, power):
    mean, error = mean * 10.0**power, error * 10.0**power
    text = str(Estimate(mean, error))
    value, decimals, bracket, suffix = re.fullmatch(r"(-?\d+\.?(\d*))\((.*)\)(.*)", text).groups()
    unit = 1 if "." in bracket else 10.0 ** -len(decimals)
    assert float(value + suffix) == pytest.approx(mean, abs=0.06 * error, rel=0)
    assert float(bracket + suffix) * unit == pytest.approx(error, rel=0.05, abs=0)


def test_observables_are_attributes_and_an_absent_one_is_explained():
    assert (float(RESULT.energy), f"{RESULT.energy:.2f}") == (-1.5, "-1.50")
    assert RESULT.density_up[0] == Estimate(0.25, 0.125)
    with pytest.raises(AttributeError, match=r"Did you mean energy.*The sign is zero"):
        _ = replace(RESULT, warnings=["The sign is zero."]).enrgy
    with pytest.raises(AttributeError, match=r"result\.points"):
        _ = SCAN.energy
    with pytest.raises(FrozenInstanceError):
        RESULT.steps = 0


def test_trust_needs_numbers_and_no_warning_anywhere():
    assert RESULT.trusted
    assert replace(SCAN, points=(RESULT, RESULT)).trusted
    assert not replace(RESULT, warnings=("drift",)).trusted
    assert not Result(JOB, {}).trusted
    assert not SCAN.trusted


def test_json_is_strict_and_keeps_the_contract():
    data = json.loads(json.dumps(RESULT.to_dict(), allow_nan=False))
    assert (data["format"], data["steps"], data["trusted"], data["warnings"]) == (5, 100, True, [])
    assert Job.from_dict(data["job"]) == JOB
    assert data["observables"]["energy"] == {"mean": -1.5, "error": 0.25, "tau": 2}
    assert data["observables"]["density_up"]["error"] == [0.125, None]
    assert data["tables"]["rungs"][0]["difference"]["error"] is None
    assert data["timing"]["sampling_cpu_seconds"] == 0
    assert "arrays" not in data


def test_json_of_a_scan_says_where_each_warning_belongs():
    data = SCAN.to_dict()
    assert [point["values"]["U"] for point in data["points"]] == [-1, 2]
    assert data["warnings"] == ['U = 2.0, particles = [1, 2]: =1+1, "β" <b>']


def rows_of(result, folder):
    result.to_csv(folder / "table.csv")
    with open(folder / "table.csv", newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_csv_has_a_row_for_the_scalars_and_one_for_each_index(tmp_path):
    assert [row[:5] for row in rows_of(RESULT, tmp_path)] == [
        ["index_0", "energy", "energy_error", "density_up", "density_up_error"],
        ["", "-1.5", "0.25", "", ""],
        ["0", "", "", "0.25", "0.125"],
        ["1", "", "", "0.75", ""],
    ]


def test_csv_of_a_scan_keeps_numbers_as_numbers_and_text_as_text(tmp_path):
    assert rows_of(SCAN, tmp_path) == [
        ["U", "particles", "energy", "energy_error", "steps", "trusted", "warnings"],
        ["-1.0", "[1, 2]", "-2.0", "0.5", "9", "True", ""],
        ["2.0", "[1, 2]", "", "", "0", "False", '\'=1+1, "β" <b>'],
    ]


def test_pandas():
    table = SCAN.to_pandas()
    assert table[table.trusted][["U", "energy"]].to_numpy().tolist() == [[-1, -2]]


def test_text_and_html_show_the_numbers_and_the_warnings():
    assert re.search(r"energy +-1\.50\(25\) +2\n", str(RESULT))
    assert "Not trusted" not in repr(RESULT)
    assert re.search(r'(?s)no result.*Not trusted.*"β" <b>', str(SCAN))
    assert "<td>-2.00(50)</td>" in SCAN._repr_html_()
    assert "&lt;b&gt;" in SCAN._repr_html_()


def test_results_and_their_exceptions_cross_process_boundaries():
    assert copy.deepcopy(RESULT).to_dict() == RESULT.to_dict()
    for error in (Interrupted("stopped", RESULT, 15), SaveError("stopped", RESULT)):
        back = pickle.loads(pickle.dumps(error))
        assert (str(back), back.result.energy) == ("stopped", RESULT.energy)
