"""A table of numbers as NumPy, spreadsheets and Fortran write one.

NumPy's own readers must be told the separator, the header and the decimal mark. What cannot be
told from the text alone is refused, with the line.
"""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxworm.base.literals import MINUS_SIGNS, show
from jaxworm.errors import InputError

# Fortran writes 1.0D-3, and 1.0-100 for an exponent of three digits.
_NUMBER = re.compile(
    r"([-+]?(?:\d+[.,]?\d*|[.,]\d+))(?:[edq]([-+]?\d+)|(?<=\d)([-+]\d{3}))?|[-+]?(?:nan|inf|infinity)",
    re.I,
)
# What a spreadsheet shows for an error, in any language, or for a number too wide for its cell.
_ERROR = r"#[¡¿]?[^\W\d_a-z][^\sa-z,;#!?]*[!?]|#N(?:/[A-Z]|V|B)\b|#{2,}(?=[,;\t|]| +[#\d.+-])"
_COMMENT = re.compile(rf"{_ERROR}|(#|(?<!\S)!|^\s*%)")
# Words that stand where a number is missing or spoilt.
_NO_NAME = re.compile(r"(?i)[#=].*|nan|inf(inity)?|n/?a|n\.a\.|null|none|true|false|err:\d+")


class Line(NamedTuple):
    number: int
    cells: list[str]


class TextTable(NamedTuple):
    values: np.ndarray  # [row, column]; or one axis, if Fortran has broken a list into lines
    lines: list[Line]  # of numbers
    headings: list[list[str]]  # in lower case
    comments: list[str]  # above the numbers, where numpy.savetxt writes its header

    def names(self, count: int) -> Iterator[list[str]]:
        """Each heading or comment that holds so many names."""
        # A heading may go on over empty columns.
        yield from (cells[:count] for cells in self.headings if len(cells) >= count)
        for text in [*map(" ".join, self.headings), *reversed(self.comments)]:
            for separator in (r"\s*[,;|\t]\s*", r"\s+"):
                if len(names := re.split(separator, text.strip().lower())) == count:
                    yield names
                    break


def read_table(text: str) -> TextTable:
    """Raise InputError unless every cell below the heading is a number."""
    bare, comments = _without_comments(text.translate(MINUS_SIGNS))
    separator = _separator([line for _, line in bare])
    lines = [Line(number, _cells(line, separator)) for number, line in bare]
    start = next((i for i, line in enumerate(lines) if not _is_heading(line.cells)), None)
    if start is None:
        raise InputError("it holds no row of numbers. Give a .npy, .npz or text file of numbers.")
    if 0 < start < len(lines) - 2 and all(x == "-" or _is_name(x) for x in lines[start].cells):
        start += 1  # a row of units, with dashes for pure numbers
    headings = [[name.lower() for name in line.cells] for line in lines[:start]]
    headings, lines = _without_margins(headings, lines[start:])
    _check_marks(lines, separator)
    above = [comment for number, comment in comments if number < lines[0].number]
    return TextTable(_values(lines), lines, headings, above)


def _without_comments(text: str) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    """The lines that are not empty, and the comments, each with its number."""
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if mark := next((found for found in _COMMENT.finditer(line) if found[1]), None):
            comments.append((number, line[mark.end() :]))
            line = line[: mark.start()]
        if line.strip(' \t\xa0,;"\x1a'):
            lines.append((number, line))
    return lines, comments


def _separator(lines: list[str]) -> str:
    """That of the lines without words. It is empty for any run of blanks."""
    body = "\n".join(line for line in lines if not re.search(r"(?i)\b(?!nan|inf)[a-z]", line))
    separator = next((mark for mark in ";|" if mark in body), ",")
    if separator == "," and re.search(r"\d[ \t]+[-+\d.]|\t\"", body):
        return "\t" if "\t" in body and not re.search(r"\d +[-+\d.]", body) else ""
    return separator


def _cells(line: str, separator: str) -> list[str]:
    cells = line.split()
    if separator:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return [copy for cell in cells for copy in _repeated(cell)]


def _repeated(cell: str) -> list[str]:
    """Fortran may write three zeros as 3*0.0."""
    repeat = re.fullmatch(r"(\d{1,6})\*(.+)", cell)
    return [repeat[2]] * int(repeat[1]) if repeat else [cell]


def _is_name(cell: str) -> bool:
    """Or a rule below a heading. Neither (0.50) nor $5 nor a lone dash is one."""
    has_word = re.match(r"[^\d]*[^\W\d_]", cell) and not _NO_NAME.fullmatch(cell)
    return bool(has_word or re.fullmatch(r"[-=_*:+]{3,}", cell))


def _is_heading(cells: list[str]) -> bool:
    """A title or names. A row of numbers with a slip in it must not pass for one."""
    if cells[:1] == [""] and cells[1:] == [str(i) for i in range(len(cells) - 1)]:
        return True  # pandas numbers the columns, and leaves the corner empty
    words = [_is_name(cell) for cell in cells if cell]
    return all(words) or (words[0] and 2 * sum(words) > len(words))


def _without_margins(
    headings: list[list[str]], lines: list[Line]
) -> tuple[list[list[str]], list[Line]]:
    """Without empty columns on the left, and columns of remarks on the right."""
    while True:
        if all(len(cells) > 1 and not cells[0] for _, cells in lines):
            kept = slice(1, None)
        elif lines[1:] and all(cells[1:] and _is_name(cells[-1]) for _, cells in lines):
            kept = slice(-1)
        else:
            return headings, lines
        headings = [names[kept] for names in headings]
        lines = [Line(number, cells[kept]) for number, cells in lines]


def _check_marks(lines: list[Line], separator: str) -> None:
    """A point, or a comma that is left in a cell, marks decimals unless it may mark thousands."""
    cells = [(number, cell) for number, row in lines for cell in row]
    commas, points = ([each for each in cells if mark in each[1]] for mark in ",.")
    grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell) for _, cell in commas + points)
    # Semicolons go with decimal commas. And no format of decimals writes 1.000 beside 500.
    whole = any(re.fullmatch(r"[-+]?[1-9]\d{0,2}", cell) for _, cell in cells)
    mixed = whole and any(cell.endswith("0") for _, cell in points)
    if commas and (grouped or points):
        mark, (number, cell) = "comma", next((x for x in commas if x in points), commas[0])
    elif points and grouped and (separator == ";" or mixed):
        mark, (number, cell) = "point", points[0]
    else:
        return
    raise InputError(
        f"in {show(cell)} on line {number}, the {mark} may mark decimals or thousands. Write "
        "decimals with a point, and no thousands separator"
        + ("; give a true decimal a fourth digit." if mark == "point" else ".")
    )


def _values(lines: list[Line]) -> np.ndarray:
    rows = [[_number(cell, number) for cell in cells] for number, cells in lines]
    width = len(rows[0])
    for (number, _), row in zip(lines, rows, strict=True):
        # Fortran breaks a long list into lines, of which the last is then shorter.
        if len(row) != width and (len(row) > width or row is not rows[-1] or width < 3):
            raise InputError(
                f"line {number} has {len(row)} entries, but line {lines[0].number} has {width}. "
                "Fill every cell, and write decimals with a point."
            )
    return np.concatenate(rows) if len(rows[-1]) < width else np.array(rows)


def _number(cell: str, line: int) -> float:
    if not (parts := _NUMBER.fullmatch(cell)):
        what = f"{show(cell)}, which is not a number" if cell else "an empty cell"
        raise InputError(f"line {line} has {what}. Give only numbers below the heading.")
    if not parts[1]:
        return float(cell)  # refused with the other values that are not finite
    return float(f"{parts[1].replace(',', '.')}e{parts[2] or parts[3] or 0}")
