"""The pages: one of the paper's claims, and one for each chapter with its tables and figures."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path

from validation.cache import QUICK_ERROR
from validation.checks import SIGMAS, TELLING_ERRORS, TELLING_SHARE, Check, Verdict
from validation.report import Report
from validation.sections import Chapter

OPENING = """\
This page sets jaxworm beside the paper of Singh and Chandrasekharan
([arXiv:1812.05080](https://arxiv.org/abs/1812.05080)). Each subject leads to a table of rows, and
its verdict is the worst of theirs.

Unless a case says so, the masses are 1.5 and 0.5, the particles bosons, the edges periodic and time
continuous. 5+5 means five particles of each species. The mass imbalance m̄ stands for the masses
1 + m̄ and 1 − m̄, and γ is U over the density. ⟨E⟩ is a thermal energy from [the worm](worm.md), E₀
that of the ground state, and E_FG that of a free Fermi gas. ⟨S⟩ is the
[average sign](errors.md#the-fermion-sign), and ε a [time step](worm.md#discrete-time). Methods I
and II are [the paper's two ways to E₀](ladder.md). Unitarity means an infinite scattering
length."""

METHOD = f"""\
[Error bars](validation/scatter.md) compares the scatter of many seeds with the errors that they
quote. [Reading the paper](validation/misprints.md) lists its misprints and unstated conventions.
We have no complex Langevin or hybrid Monte Carlo data, and do not test what it says of those.

## To repeat it

From a clone, with `pip install ".[plot]"`:

```sh
python -m validation                          # wider bounds; its pages go to validation/runs/
python -m validation --thorough               # writes all these pages
python -m validation --thorough --part cube   # writes one of them
python -m validation.scatter                  # writes the page on error bars
```

The table above names the parts. On two cores each takes less than an hour and a half, and all
together about three hours. `--only` picks one section, and a command that was stopped continues
when it is given again. The sampled points are result files in `validation/runs/`; delete that
folder after changing a sampler. A point's seed is a digest of its job, or else counts from 1.
`--time-factor` raises the caps on time for a slow machine.

z is our value minus the reference, less the reference's rounding, over the combined error. The
reference is the exact value, else an independent estimate, else the nearer of two limits, else the
paper's value. A command fails on an unexplained |z| above {SIGMAS}, on an error above its bound, or
on a warning where a section asks for trust. The one exception is the published [Bertsch
parameter](validation/continuum.md#the-bertsch-parameter), from which we differ for no known reason,
and where a second method decides instead. A row without a bound is called imprecise if its error
exceeds both {TELLING_SHARE:.0%} of the reference and {TELLING_ERRORS} times the reference's
error."""

QUICK = (
    f"**This is a quick run.** Its error bounds are {QUICK_ERROR} times wider than the thorough "
    "ones, and a point may be too short if its result says so."
)


def write_summary(
    path: Path, chapters: Mapping[str, Chapter], reports: Mapping[str, Report], thorough: bool
) -> None:
    """A chapter without reports keeps the rows that it has, so that parts can run apart."""
    claims, contents = [], []
    before = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    rows = [line[2:-2].split(" | ") for line in before if line.startswith("| [")]
    for stem, chapter in chapters.items():
        link = f"validation/{stem}.md"
        if not chapter.sections.keys() <= reports.keys():
            claims += [row for row in rows if f"]({link}#" in row[0]]
            contents += [row for row in rows if row[0].endswith(f"]({link})")]
            continue
        found = [reports[name] for name in chapter.sections]
        for report in found:
            for x in report.claims:
                subject = f"[{x.subject}]({link}#{_anchor(report)})"
                ours = "" if x.verdict is Verdict.MISSING else x.ours
                claims.append([subject, x.paper, ours, x.verdict.markdown])
        whole = Report(chapter.title, "", [check for report in found for check in report.checks])
        contents.append([f"[{chapter.title}]({link})", f"`{stem}`", whole.status])
    blocks = [OPENING, _table(["Subject", "The paper", "jaxworm", "Verdict"], claims)]
    blocks += ["## All rows", _table(["Page", "Part", "Rows"], contents), METHOD]
    _save(path, "Validation", blocks, thorough)


def write_chapter(path: Path, title: str, reports: Mapping[str, Report], thorough: bool) -> None:
    figures = path.parent.parent / "figures" / "validation"
    figures.mkdir(parents=True, exist_ok=True)
    blocks = ["A part of the [validation](../validation.md), which says how to read the tables."]
    for name, report in reports.items():
        blocks += [f"## {report.title}", f"{report.text} (`--only {name}`)"]
        picture = figures / f"{name}.png"
        picture.unlink(missing_ok=True)
        # Some rows need no sampling, and are always there.
        sampled = [check for check in report.checks if check.ours is None or check.ours.error]
        if sampled and all(check.verdict is Verdict.MISSING for check in sampled):
            blocks.append("**This section has not been run.**")
            continue
        if report.failures:
            blocks.append(f"**This section does not pass.** Its rows: {report.status}.")
        if report.figure:
            report.figure.savefig(picture, dpi=110)
            blocks.append(f"![{report.title}](../figures/validation/{picture.name})")
        blocks += _comparison(report.checks)
        if report.remarks:
            blocks += ["Remarks:", "\n".join(f"- {remark}" for remark in report.remarks)]
    _save(path, title, blocks, thorough)


def _save(path: Path, title: str, blocks: list[str], thorough: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    text = "\n\n".join([f"# {title}", *([] if thorough else [QUICK]), *blocks])
    draft.write_text(text + "\n", encoding="utf-8")
    draft.replace(path)


def _anchor(report: Report) -> str:
    kept = "".join(c for c in report.title.lower() if c.isalnum() or c in " -")
    return "-".join(kept.split())


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _comparison(checks: list[Check]) -> list[str]:
    """The table without its empty columns, and its numbered notes."""
    notes: dict[str, int] = {}
    rows = []
    for check, before in zip(checks, [None, *checks], strict=False):
        remarks = [check.explanation, check.dispute, check.paper_explanation]
        remarks += [f"Untrusted: {warning}" for warning in check.warnings[:1]]
        marks = [
            f" [{notes.setdefault(text, len(notes) + 1)}]"
            for text in dict.fromkeys(remarks)
            if text
        ]
        rows.append(
            {
                "Case": "" if before and before.case == check.case else check.case,
                "Quantity": check.quantity,
                "Paper": _shown(check.paper),
                "Exact": _shown(check.exact, ".8g"),
                "Independent": _shown(check.other),
                "Limits": _span(*check.limits) if check.limits else "",
                "Ours": _shown(check.ours),
                "Error bound": _shown(check.bound, ".2g"),
                "z": "" if check.limits and not check.z else _shown(check.z, "+z.1f"),
                "Paper's z": _shown(check.paper_z, "+z.1f"),
                "Verdict": check.verdict.markdown + "".join(marks).replace("[", "\\["),
            }
        )
    header = [column for column in rows[0] if any(row[column] for row in rows)]
    table = _table(header, ([row[column] for column in header] for row in rows))
    listed = "\n".join(f"{number}. {text}" for text, number in notes.items())
    return [table, listed] if notes else [table]


def _span(low: float, high: float) -> str:
    if math.isinf(low):
        return f"below {high:.4g}"
    return f"above {low:.4g}" if math.isinf(high) else f"{low:.4g} to {high:.4g}"


def _shown(value: object, specification: str = "") -> str:
    return "" if value is None else format(value, specification)
