"""Show a result as tables: on a terminal, as plain text, and in a notebook."""

import html
import io
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxworm.keys import override
from jaxworm.keys.table import COUPLINGS, SCAN_KEYS
from jaxworm.physics.hamiltonian import NAMES
from jaxworm.results.export import all_warnings, scan_points
from jaxworm.results.record import Record, Row
from jaxworm.stats import Estimate

_PLAIN = {"−": "-", "±": "+/-", "×": "x", "²": "^2", "⟨": "<", "⟩": ">", "→": "->", "≈": "~"}
# Columns of the fits' tables that are known to a few digits at best.
_ROUGH = ("chi_squared", "p", "amplitude", "rate", "statistics", "truncation", "extent")


class _Line(NamedTuple):
    words: str
    style: str = ""


class _Grid(NamedTuple):
    columns: list[str]
    rows: list[list[str]]


def print_result(result: Record, console: Console | None = None) -> None:
    """Print the job, the estimates, and then what the reader should know about them."""
    console = console or Console()

    def text(words: str, style: str = "") -> Text:
        # Text, unlike str, is never read as markup.
        return Text("".join(_printable(c, console.encoding) for c in words), style)

    for part in _parts(result):
        if isinstance(part, _Line):
            console.print(text(*part), soft_wrap=True)
            continue
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for name in part.columns:
            table.add_column(text(name), no_wrap=True)
        for row in part.rows:
            table.add_row(*map(text, row))
        # Let a wide table run on rather than have its digits cut off or folded.
        table.width = console.measure(table, options=console.options.update_width(10_000)).maximum
        console.print(table, crop=False)


def as_text(result: Record) -> str:
    """What ``print_result`` prints, without colour."""
    page = io.StringIO()
    print_result(result, Console(file=page, color_system=None, force_jupyter=False))
    return "\n".join(line.rstrip() for line in page.getvalue().rstrip().splitlines())


def as_html(result: Record) -> str:
    """The same tables for a notebook."""

    def row(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in cells) + "</tr>"

    page = []
    for part in _parts(result):
        if isinstance(part, _Grid):
            body = "".join(row("td", cells) for cells in part.rows)
            page.append(f"<table>{row('th', part.columns)}{body}</table>")
        elif words := html.escape(part.words.strip()):
            page.append(f"<p><b>{words}</b></p>" if "bold" in part.style else f"<p>{words}</p>")
    return "\n".join(page)


def _printable(character: str, encoding: str) -> str:
    """The character, or its name where the terminal's encoding lacks it."""
    if unicodedata.category(character) == "Cc" and character != "\n":
        return " "
    try:
        character.encode(encoding)
    except UnicodeError:
        name = unicodedata.name(character, "")
        greek = name.split()[-1].lower() if name.startswith("GREEK") else "?"
        return _PLAIN.get(character, greek)
    return character


def _parts(result: Record) -> Iterator[_Line | _Grid]:
    yield _Line(job_line(result), "bold")
    tables = [("", _scan_rows(result)), ("", _observable_rows(result)), *result.tables.items()]
    for title, rows in tables:
        if rows:
            yield _Line(f"\n{title}" if title else "", "bold")
            yield _grid(rows)
    yield _Line("")
    shown: list[Record] = [result, *result.points]
    if any(np.ndim(value.mean) for each in shown for value in each.observables.values()):
        yield _Line("Arrays are given in full by --json and --csv.")
    if result.job.task != "exact":
        yield _Line(_sampling_line(result))
    for note in dict.fromkeys(note for each in shown for note in each.notes):
        yield _Line(f"Note: {note}")
    if result.interrupted:
        yield _Line("Interrupted: this is the estimate so far.", "bold yellow")
    warnings = all_warnings(result)
    if not result.trusted:
        yield _Line("Not trusted:", "bold red")
        yield from (_Line(f"  - {words}", "red") for words in warnings or ["No estimate yet."])


def _grid(rows: Sequence[Row]) -> _Grid:
    columns = list(dict.fromkeys(name for row in rows for name in row))

    def shown(name: str, value: object) -> str:
        return f"{value:.3g}" if name in _ROUGH and isinstance(value, float) else cell(value)

    return _Grid(columns, [[shown(name, row.get(name)) for name in columns] for row in rows])


def cell(value: object) -> str:
    """A value in the few characters that a table or a label has room for."""
    if isinstance(value, Estimate) and np.ndim(value.mean):
        mean, error = np.asarray(value.mean), np.asarray(value.error)
        summary = f"{'x'.join(map(str, mean.shape))} values"
        if not mean.size:
            return summary
        # A Fourier transform leaves rounding errors where a sum rule gives 0.
        mean = np.where(np.abs(mean) < 1e-12 * np.abs(mean).max(), 0, mean)
        summary += f" from {mean.min():.4g} to {mean.max():.4g}"
        return summary + (f", errors up to {error.max():.2g}" if error.any() else "")
    if isinstance(value, list | tuple | np.ndarray):
        if np.size(value) > 16 if isinstance(value, np.ndarray) else len(value) > 16:
            return f"({len(value)} entries)"
        nested = any(isinstance(entry, list | tuple | np.ndarray) for entry in value)
        return (";" if nested else ",").join(map(cell, value))
    if isinstance(value, float):
        return f"{value:.8g}"
    return "" if value is None else str(value)


def job_line(result: Record) -> str:
    """The physics as it was read, which shows up a list that was meant as a decimal."""
    job = result.job
    values = override(job.to_dict(), dict.fromkeys(job.scan, "scanned") | {"scan": None})
    values |= {"method": job.method} if job.method and job.on_lattice else {}
    if "potential" in values and "potential" not in job.scan:
        values["potential"] = "given"
    if "bonds" in values and "bonds" not in job.scan:
        values["bonds"] = f"{len(values['bonds'])} given"
    if values.keys() & COUPLINGS and job.on_lattice and not job.scan:
        values["U"] = job.hamiltonian.interaction.on_site
    shown = (*SCAN_KEYS, "method")
    return f"{job.task}: " + "  ".join(f"{n}={cell(values[n])}" for n in shown if n in values)


def _observable_rows(result: Record) -> list[Row]:
    rows: list[Row] = []
    for name, estimate in result.observables.items():
        row = {"observable": name, "value": estimate}
        if result.job.task != "exact":
            tau = float(np.max(estimate.tau, initial=0))
            row["tau"] = f"{tau:.3g}" if np.any(estimate.error) and np.isfinite(tau) else ""
        rows.append(row)
    return rows


def scan_columns(result: Record) -> list[str]:
    """The scalar observables of a scan, without fixed numbers and copies of the energy."""
    estimates = (item for point in result.points for item in point.observables.items())
    scalars = dict.fromkeys(name for name, value in estimates if not np.ndim(value.mean))
    idle = []
    if all(point.job.fixed_numbers for point in result.points):
        idle += [f"n_{name}" for name in (*NAMES, "total")]
    if all(float(point.observables.get("sign", 1)) == 1 for point in result.points):
        idle += ["boson_energy", "sign_corrected_energy"]
    return [name for name in scalars if name not in idle]


def _scan_rows(result: Record) -> list[Row]:
    scalars, rows = scan_columns(result), list[Row]()
    for values, point in scan_points(result):
        verdict = ("yes" if point.trusted else "no") if point.observables else "no result"
        rows.append(values | {n: point.observables.get(n) for n in scalars} | {"trusted": verdict})
    return rows


def _sampling_line(result: Record) -> str:
    line = f"{result.steps:,} steps"
    if seconds := result.timing.get("sampling_seconds"):
        line += f" in {seconds:.1f} s"
    for name in ("chains", "seed", "output"):
        if (value := getattr(result.job, name)) is not None:
            line += f", {name} {value}"
    return line
