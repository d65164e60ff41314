"""A graph of one's own: given as rows, or as a file of them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxworm.base.literals import plain, show
from jaxworm.base.text_table import TextTable, read_table
from jaxworm.errors import InputError
from jaxworm.keys.array_file import listed_or_path, read_array_file
from jaxworm.keys.refusals import refusal
from jaxworm.keys.table import MAX_SITES
from jaxworm.physics.lattice import Graph, gauge_signs

LEAST_FACTOR, MOST_FACTOR = 1e-6, 1e6
_ROWS = "Give one row for each bond, of two sites and an optional factor on t."
_NUMBER_NODES = "Number the sites from 0, as networkx.convert_node_labels_to_integers does."
# Headings of columns.
_ROW_NUMBERS = ("", "index", "bond", "edge", "id", "n", "no", "no.", "number", "unnamed: 0")
_FACTORS = ("factor", "weight", "t", "hopping", "strength", "amplitude", "coupling", "w", "f")
_SITES = re.compile(r"[ijuvab]|source|target|from|to|(site|node|vertex)[ _]?\w?")


def read_bonds(value: Any) -> Graph:
    """With the sites counted from 0."""
    if isinstance(value := listed_or_path(value), str):
        rows = read_array_file("bonds", value, _from_text).tolist()
    elif hasattr(value, "to_csv"):  # pandas
        rows, value = _from_text(value.to_csv()).tolist(), "a table"
    else:
        edges: Any = value.edges(data=True) if hasattr(value, "edges") else value  # networkx
        lazy = isinstance(edges, Iterable) and not isinstance(edges, np.ndarray | Mapping)
        rows = value = plain(list(edges) if lazy else edges)
    try:
        return _graph(rows)
    except InputError as error:
        raise refusal("bonds", value, *str(error).split(". ", 1)) from None


def _weight(attributes: Mapping[str, object]) -> Any:
    if attributes and "weight" not in attributes:
        raise InputError(f"a bond has {show(list(attributes))}. Name its factor on t weight.")
    return plain(attributes.get("weight", 1))


def _bond(row: object) -> tuple[int, int, float]:
    if not isinstance(row, list) or len(row) not in (2, 3):
        raise InputError(f"{show(row)} is not a bond. {_ROWS}")
    first, second, factor = [*row, 1][:3]
    factor = _weight(factor) if isinstance(factor, Mapping) else factor
    if not all(type(x) in (int, float) and 0 <= x <= MAX_SITES and x == int(x) for x in row[:2]):
        raise InputError(f"in {show(row)}, a site is not a whole number from 0 on. {_NUMBER_NODES}")
    if first == second:
        raise InputError(f"{show(row)} joins a site to itself. Put its energy into potential.")
    if type(factor) not in (int, float) or not LEAST_FACTOR <= abs(factor) <= MOST_FACTOR:
        fix = f"Give one of size {LEAST_FACTOR:g} to {MOST_FACTOR:g}, or drop the bond."
        raise InputError(f"{show(row)} has no valid factor. {fix}")
    return int(first), int(second), float(factor)


def _graph(rows: object) -> Graph:
    if not isinstance(rows, list) or not rows:
        raise InputError(f"it holds no bond. {_ROWS}")
    bonds = list(map(_bond, rows if isinstance(rows[0], list) else [rows]))
    seen: set[frozenset[int]] = set()
    for first, second, _ in bonds:
        if (ends := frozenset((first, second))) in seen:
            fix = "Give each bond once, in either direction, and with the factor 2 if it is double."
            raise InputError(f"the bond from {first} to {second} is given twice. {fix}")
        seen.add(ends)
    # Site 0 needs a bond like any other, so without it they were counted from 1.
    start, last = min(min(map(min, seen)), 1), max(map(max, seen))
    graph = tuple((first - start, second - start, factor) for first, second, factor in bonds)
    joined = gauge_signs(graph)
    if len(joined) <= last - start:
        alone = next(site for site in range(last + 1) if site not in joined) + start
        fix = "Number the sites without gaps, and join the parts or run each by itself."
        raise InputError(f"the graph has several parts: no path joins {start} to {alone}. {fix}")
    return graph


def _is_graph(columns: np.ndarray) -> bool:
    try:
        return bool(_graph(columns.tolist()))
    except InputError:
        return False


def _plain_weight(attributes: re.Match[str]) -> str:
    """networkx writes each bond's attributes as a dict."""
    named = dict(re.findall(r"'([^']*)': *(?:np\.\w+\()?([^,)}]*)", attributes[0]))
    return str(_weight(named))


def _from_text(text: str) -> np.ndarray:
    if re.search(r'^\s*"?\(\d+, *\d+.*\)\W*\(', text, re.M):
        raise InputError(f"its sites are named by their coordinates. {_NUMBER_NODES}")
    table = read_table(re.sub(r"\{('.*)?\}", _plain_weight, text))
    if table.values.ndim == 1:
        raise InputError(f"line {table.lines[-1].number} is shorter than the others. Fill it.")
    values = _without_column_numbers(table)
    for names in table.names(values.shape[1]):
        if (named := _by_names(values, names)) is not None:
            return named
    # A column of row numbers, or bonds that stand in columns, can make a graph by chance.
    if values.shape[1] > 2 and _counts(values[:, 0]) and _is_graph(values[:, 1:]):
        raise InputError("its first column may number the rows. Head the columns, as in n,i,j.")
    if len(values) in (2, 3) and values.shape[1] > 2 and _is_graph(values.T):
        raise InputError(f"its bonds may stand in columns. {_ROWS} Head them i,j or i,j,factor.")
    return values


def _counts(numbers: np.ndarray) -> bool:
    return bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def _without_column_numbers(table: TextTable) -> np.ndarray:
    """pandas heads unnamed columns 0, 1 and 2, which looks like a bond."""
    (number, cells), values = table.lines[0], table.values
    if table.headings or cells not in (["0", "1"], ["0", "1", "2"]) or len(values) == 1:
        return values
    recurs = (np.sort(values[1:, :2]) == [0, 1]).all(axis=1).any()
    if recurs or not any(line.cells[0].isdecimal() for line in table.lines[1:]):
        return values[1:]
    if len(cells) == 3:
        raise InputError(
            f"line {number} may number the columns, or be a bond. Delete it, or put the heading "
            "i,j,factor above it."
        )
    return values


def _by_names(values: np.ndarray, names: list[str]) -> np.ndarray | None:
    """The columns of the sites, and then that of the factor. None if no name tells."""
    columns = list(range(len(names)))
    if len(names) > 2 and names[0] in _ROW_NUMBERS and len({*values[:, 0]}) == len(values):
        columns = columns[1:]
    columns.sort(key=lambda column: names[column] in _FACTORS)
    sites = sum(bool(_SITES.fullmatch(names[column])) for column in columns[:2])
    if sites < 2 and columns == list(range(len(names))):
        return None
    if len(columns) > 3 or any(names[c] not in (*_FACTORS, "j", "2") for c in columns[2:]):
        raise InputError(f"its columns are headed {show(names)}. Keep only i, j and factor.")
    return values[:, columns]
