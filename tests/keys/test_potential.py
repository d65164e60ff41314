import gzip

import numpy as np
import pandas
import pytest

import jaxworm as jw
from jaxworm.job import Job

V = np.array([[0.5, -0.001, 2, 0], [1.25, 3, 0.25, -4]])


def read(path, shape=4, mass=(1, 1)):
    return jw.Model(shape, mass=mass, potential=path).potential


@pytest.fixture
def text(tmp_path):
    def write(content, encoding="utf-8"):
        (tmp_path / "v.dat").write_bytes(content.encode(encoding))
        return tmp_path / "v.dat"

    return write


@pytest.mark.parametrize(
    "content",
    [
        "0.5 -1e-3 2 0\n1.25 3 .25 -4.",
        "# by species\r\n0.5, -0.001, 2, 0,\r\n\r\n1.25, 3, 0.25, −4,\r\n",
        "sep=;\nPotential for L = 4;;;\na;b;c;d\n0,5;-0,001;2;0\n1,25;3;0,25;-4\n;;;\n",
        "site 1\tsite 2\tsite 3\tsite 4\n0,5\t-0,001\t2\t0\n1,25\t3\t0,25\t-4\n",
        '"0,5","-0,001",2,0\n"1,25",3,"0,25",-4\n',
        "0,5 -0,001 2 0\n1,25 3 0,25 -4\n",
        "  5.0D-01  -1.0d-3   0.2D+01  1*0.0 ! up\n  0.125+001 3. 0.25E0 -4.0Q0\n",
        "x,V_down,V_up\n1,1.25,0.5\n2,3,-0.001\n3,0.25,2\n4,-4,0\n",
        "up,down,x,remark\n[J],[J],-,\n.5,1.25,0,ok\n-.001,3,1,ok\n2,.25,2,new\n0,-4,3,ok\n",
        ",0,1,2,3\n0,0.5,-0.001,2,0\n1,1.25,3,0.25,-4\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_and_programs_write_them(text, content, encoding):
    np.testing.assert_array_equal(read(text(content, encoding)), V)


@pytest.mark.parametrize(
    "content", ["V\n.5\n-.001\n2\n0", "0.5 -0.001 2\n0", "x V\n0 .5\n1 -.001\n2 2\n3 0"]
)
def test_one_axis_as_a_column_or_in_fortrans_broken_lines(text, content):
    np.testing.assert_array_equal(read(text(content)), V[0])


def test_what_numpy_and_pandas_write(tmp_path):
    np.savetxt(tmp_path / "a.txt", V, header="a potential")
    np.savetxt(tmp_path / "b.csv.gz", V, delimiter=",")
    np.savez(tmp_path / "c.npz", V)
    np.savez_compressed(tmp_path / "d.npz", down=V[1], up=V[0])
    pandas.DataFrame({"up": V[0], "down": V[1]}).to_csv(tmp_path / "e, f.csv")
    assert gzip.decompress((tmp_path / "b.csv.gz").read_bytes())
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read(str(path)), V)


@pytest.mark.parametrize("shape", [(2, 3, 4), (2, 2, 3, 4)])
def test_further_axes_are_rows_below_each_other(tmp_path, shape):
    values = np.random.default_rng(0).random(shape)
    np.savetxt(tmp_path / "v.txt", values.reshape(-1, 4))
    np.testing.assert_array_equal(read(tmp_path / "v.txt", (2, 3, 4)), values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,5\n1,5\n2,5\n3,5", "Two columns may be x and V, the two species, or decimal commas"),
        ("1,000;2;3;4", "'1,000' on line 1, the comma may mark decimals or thousands"),
        ("1.000;2.000;500;250", "'1.000' on line 1, the point may mark decimals or thousands"),
        ("1.000\n2.000\n500\n250", "point may mark decimals or thousands"),
        ("x,V\n0,1\n1,1\n3,1\n4,1", "not evenly spaced"),
        ("up,down\n1,\n2,\n3,\n4,", "only up has values"),
        ("1,5;2.5;3;4", "comma may mark decimals or thousands"),
        ("0,1,2,3\n0.5,1,1,1", "line 1 may number the columns"),
        ("O.5 1 2 3\n1 2 3 4", "line 1 has 'O.5', which is not a number"),
        ("1,,3,4\n1,2,3,4", "line 1 has an empty cell"),
        ("1 2 3\n1 2 3 4", "line 2 has 4 entries, but line 1 has 3"),
        ("1\n2\n3\n4\n5\n6\n7\n8", "C and Fortran order would differ"),
        ("1 2 NaN 4", r"holds nan at \[2\]"),
        ("#DIV/0!,2,3,4\n1,2,3,4", "line 1 has '#DIV/0!'"),
        ("x,V\n0,n/a\n1,1\n2,1\n3,1\n4,1", "line 2 has 'n/a'"),
        ("x,V\n0,\n1,\n2,\n3,", "only column numbers the sites"),
        ("V2,V1,V3,V4\n1,2,3,4", "Put them in the sites' order"),
        ("nothing here", "no row of numbers"),
        ("\x07\x01\0\0\0", "it is binary"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_the_cause(text, content, message):
    with pytest.raises(jw.InputError, match=message):
        read(text(content))


def test_an_archive_of_several_arrays_names_them(tmp_path):
    np.savez(tmp_path / "v.npz", x=V[0], V=V[1])
    with pytest.raises(jw.InputError, match=r"holds the arrays \['x', 'V'\]"):
        read(tmp_path / "v.npz")


def test_a_scan_over_files_is_labelled_by_their_names_also_once_they_are_gone(tmp_path):
    paths = [tmp_path / "well.txt", tmp_path / "wall.txt"]
    for path, values in zip(paths, V, strict=True):
        np.savetxt(path, values)
    keys = {"shape": 4, "mass": 1, "particles": 1, "scan": {"potential": paths}}
    stored = Job.from_dict(keys, "exact").to_dict()
    energies = [jw.solve(jw.Model(4, mass=1, potential=path), particles=1) for path in paths]
    for path in paths:
        path.unlink()
    result = jw.solve(jw.Model(4, mass=1), particles=1, scan=stored["scan"])
    names = ["well.txt", "wall.txt"]
    assert list(result.to_pandas().potential) == names
    assert list(result.to_pandas().ground_energy) == pytest.approx(
        [each.ground_energy.mean for each in energies]
    )
    assert all(name in str(result) for name in names)
    assert [label.get_text() for label in result.plot().axes[0].get_xticklabels()] == names


X = np.linspace(-1.5, 1.5, 4)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize(
    ("table", "header", "values"),
    [
        (np.c_[X, V[0]], "x,V", V[0]),
        (np.c_[X, V[0]][::-1], "x [a], V [t]", V[0]),
        (np.c_[V[1], X, V[0]], "V_down x V_up", V),
        ((X, V[0]), "x, V", V[0]),
        ((X, V[0]), "up, down", (X, V[0])),
    ],
)
def test_numpys_header_names_the_columns_or_the_rows(tmp_path, table, header, values, delimiter):
    np.savetxt(tmp_path / "v.txt", table, header=header, delimiter=delimiter)
    np.testing.assert_array_equal(read(tmp_path / "v.txt"), values)


def test_columns_of_positions_place_the_values_in_any_order(tmp_path):
    rows = np.c_[np.indices(V.shape).reshape(2, -1).T / 2 - 1, V.ravel()]
    np.savetxt(tmp_path / "v.txt", np.random.default_rng(0).permutation(rows), header="x y V")
    np.testing.assert_array_equal(read(tmp_path / "v.txt", V.shape), V)


@pytest.mark.parametrize("rows", [(X, V[0]), (V[0], X), (np.arange(4), V[0])])
def test_unnamed_rows_that_may_be_x_and_v_are_refused_on_a_chain_alone(tmp_path, rows):
    np.savetxt(tmp_path / "v.txt", rows)
    with pytest.raises(jw.InputError, match="may be x and V, or the two species"):
        read(tmp_path / "v.txt")
    np.testing.assert_array_equal(read(tmp_path / "v.txt", (2, 4)), rows)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("spoilt", [1, 4])
@pytest.mark.parametrize(
    "cell", ["#REF!", "####", "#NV", "#N/A", "#¡VALOR!", "(0.50)", "$5", "-", "n/a", "Err:502"]
)
def test_a_spoilt_first_row_is_no_heading(text, cell, spoilt, separator):
    rows = [[cell] * spoilt + ["1.5"] * (4 - spoilt), ["1.25", "3", "0.25", "-4"]]
    with pytest.raises(jw.InputError, match="line 1 has"):
        read(text("\n".join(map(separator.join, rows))))


def test_rules_and_titles_of_hashes_are_comments(text):
    content = "########\n### Wells ###\n#NOTE\n0.5 -1e-3 2 0\n## down is next\n1.25 3 .25 -4."
    np.testing.assert_array_equal(read(text(content)), V)
