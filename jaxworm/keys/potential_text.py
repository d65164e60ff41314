"""A table of numbers as NumPy, spreadsheets and Fortran write one.

NumPy's own readers must be told the separator, the header and the decimal mark. What cannot be
told from the text alone is refused, with the line.
"""

import csv
import re

import numpy as np

from jaxworm.base.literals import MINUS_SIGNS, show
from jaxworm.errors import InputError

# Fortran writes 1.0D-3, and 1.0-100 for an exponent of three digits.
_NUMBER = re.compile(
    r"([-+]?(?:\d+[.,]?\d*|[.,]\d+))(?:[edq]([-+]?\d+)|(?<=\d)([-+]\d{3}))?|[-+]?(?:nan|inf|infinity)",
    re.I,
)
# A spreadsheet's error, such as #DIV/0!, is no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|#+(?:[,;\t]))|(?<!\S)!|^\s*%")
_SITE_COLUMNS = ("", "x", "i", "site", "index")
Line = tuple[int, list[str]]  # its number, and its cells


def read_table(text: str) -> np.ndarray:
    """[row, column], or one axis if there is only one row or one column."""
    lines = _cells(text.translate(MINUS_SIGNS))
    start = next((i for i, (_, cells) in enumerate(lines) if not _is_heading(cells)), None)
    if start is None:
        raise InputError("it holds no row of numbers. Give a .npy, .npz or text file of numbers.")
    headings, lines = (
        [[name.lower() for name in cells] for _, cells in lines[:start]],
        lines[start:],
    )
    while all(len(cells) > 1 and not cells[0] for _, cells in lines):  # an empty first column
        headings, lines = [names[1:] for names in headings], [(n, cells[1:]) for n, cells in lines]
    while lines[1:] and all(cells[1:] and _is_heading(cells[-1:]) for _, cells in lines):  # remarks
        headings, lines = (
            [names[:-1] for names in headings],
            [(n, cells[:-1]) for n, cells in lines],
        )
    _check_marks(lines)
    rows = [[_number(cell, number) for cell in cells] for number, cells in lines]
    width = len(rows[0])
    for (number, _), row in zip(lines, rows, strict=True):
        # Fortran breaks a long list into lines, of which the last is then shorter.
        if len(row) != width and (len(row) > width or row is not rows[-1] or width < 3):
            raise InputError(
                f"line {number} has {len(row)} entries, but line {lines[0][0]} has {width}. "
                "Fill every cell, and write decimals with a point."
            )
    if len(rows[-1]) < width:
        return np.concatenate(rows)
    table = np.array(rows)
    for names in headings:
        table = _by_names(table, names)
    if len(rows) == 2 and not headings and _counts(table[0]) and _has_decimals_only_below(lines):
        raise InputError(
            f"line {lines[0][0]} may number the columns, or hold the first species' values. "
            "Delete it, or write its values with decimal points."
        )
    return table.ravel() if 1 in table.shape else table


def _cells(text: str) -> list[Line]:
    """Without comments and empty lines, split by the separator of the rows that hold numbers."""
    bare = (_COMMENT.split(line, maxsplit=1)[0] for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(bare, 1) if line.strip(' \t\xa0,;"\x1a')]
    body = "\n".join(line for _, line in lines if not re.search(r"(?i)\b(?!nan|inf)[a-z]", line))
    separator = next((mark for mark in ";|" if mark in body), ",")
    if separator == "," and re.search(r"\d[ \t]+[-+\d.]|\t\"", body):
        separator = "\t" if "\t" in body and not re.search(r"\d +[-+\d.]", body) else ""
    found = []
    for number, line in lines:
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
        cells = [cell.strip().strip("'") for cell in (cells if separator else line.split())]
        while cells and not cells[-1]:
            cells.pop()
        found.append((number, [copy for cell in cells for copy in _repeated(cell)]))
    return found


def _repeated(cell: str) -> list[str]:
    """Fortran may write three zeros as 3*0.0."""
    repeat = re.fullmatch(r"(\d{1,6})\*(.+)", cell)
    return [repeat[2]] * int(repeat[1]) if repeat else [cell]


def _is_heading(cells: list[str]) -> bool:
    """A title or names. A row of numbers with a slip in it must not pass for one."""
    if cells[:1] == [""] and cells[1:] == [str(i) for i in range(len(cells) - 1)]:
        return True  # pandas numbers the columns, and leaves the corner empty
    words = [not re.match(r"(?i)[-+.]*(\d|nan$|inf)", cell) for cell in cells if cell]
    return all(words) or (words[0] and 2 * sum(words) > len(words))


def _check_marks(lines: list[Line]) -> None:
    """A comma that is left in a cell is a decimal mark, unless it may separate thousands."""
    cells = [(number, cell) for number, row in lines for cell in row]
    commas = [(number, cell) for number, cell in cells if "," in cell]
    thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    points = [(number, cell) for number, cell in cells if "." in cell]
    if commas and (thousands or points):
        number, cell = next((each for each in commas if each in points), commas[0])
        raise InputError(
            f"in {show(cell)} on line {number}, the comma may mark decimals or "
            "thousands. Write decimals with a point, and no thousands separator."
        )


def _number(cell: str, line: int) -> float:
    if not (parts := _NUMBER.fullmatch(cell)):
        what = f"{show(cell)}, which is not a number" if cell else "an empty cell"
        raise InputError(f"line {line} has {what}. Give only numbers below the heading.")
    if not parts[1]:
        return float(cell)  # refused with the other values that are not finite
    return float(f"{parts[1].replace(',', '.')}e{parts[2] or parts[3] or 0}")


def _counts(values: np.ndarray) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _has_decimals_only_below(lines: list[Line]) -> bool:
    first, second = ("".join(cells) for _, cells in lines)
    return first.isdecimal() and bool(re.search("[.,]", second))


def _by_names(table: np.ndarray, names: list[str]) -> np.ndarray:
    """Drop a column that numbers the sites, and make rows of columns named for the species."""
    numbered = [int(n[1]) for name in names if (n := re.fullmatch(r"\D*(\d+)", name))]
    if len(numbered) == len(names) == table.shape[1] and numbered != sorted(numbered):
        raise InputError(f"its columns are headed {show(names)}. Put them in the sites' order.")
    for column, name in enumerate(names[: table.shape[1]]):
        if name in _SITE_COLUMNS and _counts(table[:, column]):
            if table.shape[1] == 1:
                raise InputError("its only column numbers the sites. Add one for the potential.")
            table, names = np.delete(table, column, 1), names[:column] + names[column + 1 :]
            break
    spins = ["up" if "up" in name else "down" if "down" in name else "" for name in names]
    return (
        table.T[[spins.index("up"), spins.index("down")]]
        if sorted(spins) == ["down", "up"] and table.shape[1] == 2
        else table
    )
