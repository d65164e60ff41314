"""Graphs, as people save them."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxworm as jw
from jaxworm.inputs import from_flags

PLAIN = ((0, 1, 1.0), (1, 2, 1.0), (2, 3, 1.0), (3, 0, 1.0), (0, 2, 1.0))
WEIGHTED = (*PLAIN[:4], (0, 2, -0.5))


def read(bonds, sites=4):
    return jw.Model(sites, bonds=bonds, mass=1).bonds


def rows(form, bonds, start=0):
    return "".join(
        form.format(i + start, j + start, t, n=n) + "\n" for n, (i, j, t) in enumerate(bonds)
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (rows("{} {}", PLAIN), PLAIN),
        (rows("{},{}", PLAIN, start=1), PLAIN),
        (rows("{:.18e} {:.18e} {:.18e}", WEIGHTED), WEIGHTED),
        ("# i j t\n" + rows("{}\t{}\t{}", WEIGHTED, start=1), WEIGHTED),
        ("Site 1;Site 2;Weight\r\n" + rows("{};{};{}\r", WEIGHTED).replace(".", ","), WEIGHTED),
        ("weight,source,target\n" + rows("{2},{0},{1}", WEIGHTED), WEIGHTED),
        (",i,j\n" + rows("{n},{},{}", PLAIN), PLAIN),
        (",0,1,2\n" + rows("{n},{},{},{}", WEIGHTED), WEIGHTED),
        ("0,1\n" + rows("{},{}", PLAIN), PLAIN),
        ("0,1,2\n" + rows("{:.1f},{:.1f},{}", WEIGHTED, start=1), WEIGHTED),
        (rows("{} {} {{}}", PLAIN), PLAIN),
        (rows("{} {} {{}}", PLAIN[:4]) + "0 2 {'c': 'a', 'weight': np.float64(-0.5)}", WEIGHTED),
    ],
)
def test_a_file_is_read(text, expected, tmp_path):
    (tmp_path / "graph").write_text(text)
    assert read(tmp_path / "graph") == expected


def test_other_forms(tmp_path):
    np.save(tmp_path / "graph.npy", WEIGHTED)
    table = pd.DataFrame(WEIGHTED, columns=["source", "target", "weight"])
    with_attributes = [(i, j, {"weight": t}) for i, j, t in WEIGHTED]
    listed = "0,1;1,2;2,3;3,0;0,2,-0.5"
    forms = tmp_path / "graph.npy", np.array(WEIGHTED), table, iter(with_attributes), listed
    assert [read(form) for form in forms] == [WEIGHTED] * 5
    assert read("0,1", 2) == PLAIN[:1]


def test_a_job_file_finds_its_graphs_beside_it(tmp_path):
    for name, bonds in (("a", PLAIN), ("b", WEIGHTED)):
        np.savetxt(tmp_path / f"{name}.txt", bonds)
    job = 'shape = 4\nmass = 1\nparticles = 1\n[scan]\nbonds = ["a.txt", "b.txt"]'
    (tmp_path / "job.toml").write_text(job)
    points = from_flags("exact", tmp_path / "job.toml", {}).points()
    assert [(at["bonds"], x.model.bonds) for at, x in points] == [
        ("a.txt", PLAIN),
        ("b.txt", WEIGHTED),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows("{} {}", PLAIN) + "2 1", "from 2 to 1 is given twice"),
        ("0 1\n2 3", "several parts: no path joins 0 to 2"),
        ("1 2\n2 4", "no path joins 1 to 3"),
        ("1 2\n2 3", "which join 3 sites"),
        ("0 1\n1 1", "to itself"),
        ("0 1 1\n1 2 0", "no valid factor"),
        ("0 1\n1 2.5", "not a whole number"),
        ("0 1 1\n1 2 1\n2 3", "line 3 is shorter"),
        ("0 1 2 3\n1 2 3 0", "may stand in columns"),
        ("0 2 3\n1 3 1\n2 0 1\n3 0 2", "may number the rows"),
        ("0,1,2\n1,2,1\n2,3,1", "may number the columns"),
        ("i,j,distance\n0,1,2", "Keep only i, j and factor"),
        ("(0, 0) (0, 1) {}", "convert_node_labels_to_integers"),
        ("0 1 {'t': 2}", "Name its factor on t weight"),
    ],
)
def test_what_could_be_misread_is_named(text, words, tmp_path):
    (tmp_path / "graph").write_text(text)
    with pytest.raises(jw.InputError, match=re.escape(words)):
        read(tmp_path / "graph")
