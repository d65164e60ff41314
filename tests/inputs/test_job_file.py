import codecs

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxworm.errors import InputError
from jaxworm.inputs.job_file import read_job_file
from jaxworm.job import Job

TEXT = """# Résumé of a ring
shape = [4]
mass = [1.5, 0.5]
U = -0.45
boundary = "open"
particles = [1, 2]
overwrite = true

[scan]
beta = [1, 2.5]
"""
JOB = Job.from_dict(
    {"shape": 4, "mass": (1.5, 0.5), "U": -0.45, "boundary": "open", "particles": (1, 2)}
    | {"overwrite": True, "scan": {"beta": (1, 2.5)}}
)
SPELLINGS = {
    "plain": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "code page": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "upper case": TEXT.upper().encode(),
    "lower case": TEXT.lower().encode(),
    "unicode minus": TEXT.replace("-", "−").encode(),
    "typography": TEXT.replace('"open"', "“open”").replace(" =", "\u00a0=").encode(),
}


def job_of(folder, data):
    (folder / "job.toml").write_bytes(data)
    return Job.from_dict(read_job_file(folder / "job.toml"))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_job(tmp_path, spelling):
    assert job_of(tmp_path, SPELLINGS[spelling]) == JOB


def test_a_potential_is_found_beside_the_job_file(tmp_path):
    np.save(tmp_path / "a−b.npy", [0, 1, 2, 3])
    job = job_of(tmp_path, ('potential = "a−b.npy"\n' + TEXT.replace("-", "−")).encode())
    assert job.model.potential.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-0.45", "-0,45", "'U = -0,45'.*line 4.*decimal with a point"),
        ("1.5, 0.5", "1,5, 0,5", "mass.*decimal with a point"),
        ("-0.45", "nan", "U = nan"),
        ("U =", "U = 1\nU =", "Give each key once"),
        ("U =", "u = 1\nU =", "U is given twice"),
        ('"open"', "open", 'boundary = open.*line 5.*tempering = "off"'),
        ("shape", "shpe", r"job\.toml: 'shpe'.*Did you mean shape"),
        ("shape", "[model]\nshape", r"\[model\] is not a table"),
        ("2.5]", "2.5]\nseed = 1", "'seed' is not a key of a scan"),
        ("-0.45", "1979-05-27", "U.*not a number"),
        ("-0.45", "[" * 5000, "cannot read"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        job_of(tmp_path, TEXT.replace(old, new).encode())


def test_what_is_no_job_file(tmp_path):
    with pytest.raises(InputError, match="it is a result file"):
        job_of(tmp_path, b"\x89HDF\r\n\x1a\n\0\0")
    with pytest.raises(InputError, match="line 1 is not valid text"):
        job_of(tmp_path, b"\x93NUMPY")
    for path in (tmp_path, tmp_path / "absent.toml"):
        with pytest.raises(InputError, match="Check the path"):
            read_job_file(path)


@settings(max_examples=400)
@given(
    st.sampled_from(list(SPELLINGS.values())),
    st.integers(0, len(TEXT)),
    st.integers(0, 4),
    st.binary(max_size=3) | st.text("0123456789.,-e[]{}=\"'#\n ", max_size=3).map(str.encode),
)
def test_any_edit_gives_a_job_or_a_short_refusal(tmp_path, data, start, cut, inserted):
    try:
        job = job_of(tmp_path, data[:start] + inserted + data[start + cut :])
    except InputError as error:
        message = str(error)
    else:
        assert Job.from_dict(job.to_dict()) == job
        return
    assert 20 < len(message) < 1000
