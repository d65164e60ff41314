"""A potential from a table of text, whose columns may name the sites and the species."""

import math
import re

import numpy as np

from jaxworm.base.literals import show
from jaxworm.base.text_table import TextTable, read_table
from jaxworm.errors import InputError
from jaxworm.physics.hamiltonian import NAMES

_AXES = ("x", "y", "z")
_SITE_NUMBERS = ("", "i", "j", "n", "site", "index", "position", "pos")


class TwoRows(np.ndarray):
    """Unnamed rows of which one is evenly spaced. On a chain they may be x and V."""

    may_hold_positions = True


def read_potential_text(text: str) -> np.ndarray:
    """[row, column], or one axis if there is only one row or one column."""
    table = read_table(text)
    values = table.values
    if values.ndim == 1:
        return values
    # Names may belong to a few rows too, as in numpy.savetxt(f, (x, V), header="x,V").
    for columns in (values, values.T)[: 2 if 1 < len(values) <= 3 else 1]:
        for names in table.names(columns.shape[1]):
            if (named := _by_names(columns, names)) is not None:
                return named
    if _may_number_columns(table):
        raise InputError(
            f"line {table.lines[0].number} may number the columns, or hold the first species' "
            "values. Delete it, or head the file with the names of its rows: # up, down"
        )
    if len(values) == 2 and values.shape[1] > 2 and any(map(_is_evenly_spaced, values)):
        return values.view(TwoRows)
    return values.ravel() if 1 in values.shape else values


def _is_evenly_spaced(values: np.ndarray) -> bool:
    """Also after rounding to a few digits."""
    steps = np.diff(values)
    return len(steps) > 0 and bool(np.all(np.abs(steps - steps.mean()) < 0.1 * abs(steps.mean())))


def _may_number_columns(table: TextTable) -> bool:
    if len(table.lines) != 2 or table.headings:
        return False
    first, second = ("".join(line.cells) for line in table.lines)
    counts = table.values[0, 0] in (0, 1) and np.all(np.diff(table.values[0]) == 1)
    return bool(len(first) > 1 and counts and first.isdecimal() and re.search("[.,]", second))


def _by_names(values: np.ndarray, names: list[str]) -> np.ndarray | None:
    """In the order of the sites, and with a first axis for the species. None if no name tells."""
    numbered = [int(n[1]) for name in names if (n := re.fullmatch(r"\D*(\d+)", name))]
    if len(numbered) == len(names) and numbered != sorted(numbered):
        raise InputError(f"its columns are headed {show(names)}. Put them in the sites' order.")
    words = [re.split(r"\s*[\[(/]", name)[0] for name in names]  # without a unit
    numbers = [c for c, word in enumerate(words) if word in _SITE_NUMBERS]
    numbers = [c for c in numbers if _is_evenly_spaced(np.sort(values[:, c]))]
    places = [words.index(axis) for axis in _AXES if axis in words] or numbers[:1]
    rest = [c for c in range(len(names)) if c not in places + numbers]
    if not rest:
        raise InputError("its only column numbers the sites. Add one for the potential.")
    spins = [next((name for name in NAMES if name in names[c]), "") for c in rest]
    if spins in (["up"], ["down"]):
        raise InputError(f"only {spins[0]} has values. Add the other's, or head the column V.")
    if by_species := sorted(spins) == sorted(NAMES[: len(spins)]):
        rest = [rest[spins.index(name)] for name in NAMES[: len(spins)]]
    if not places:
        return values.T[rest] if by_species else None
    order, shape = _grid(values[:, places], [names[c] for c in places])
    if by_species:
        return values[order][:, rest].T.reshape(-1, *shape)
    if len(rest) == 1:
        return values[order, rest[0]].reshape(shape)
    return values[order][:, rest]


def _grid(positions: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[int]]:
    """The order of the rows that puts these positions [row, axis] into C order, and their shape."""
    axes = [np.unique(column) for column in positions.T]
    shape = [len(axis) for axis in axes if len(axis) > 1]
    regular = all(len(axis) == 1 or _is_evenly_spaced(axis) for axis in axes)
    if not (regular and len(np.unique(positions, axis=0)) == math.prod(shape) == len(positions)):
        raise InputError(
            f"the values under {', '.join(names)} are not evenly spaced, or repeat a site. "
            "Give one row for each site."
        )
    return np.lexsort(positions.T[::-1]), shape
