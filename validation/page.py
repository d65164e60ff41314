"""The page: a summary, the paper's misprints, and each section's table and figure."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from validation.cache import QUICK_ERROR
from validation.checks import SIGMAS, Check, Verdict
from validation.published import DATA
from validation.report import Report

INTRODUCTION = f"""\
jaxworm beside Singh and Chandrasekharan ([arXiv:1812.05080](https://arxiv.org/abs/1812.05080)) and
beside exact results. From a clone, with `pip install ".[plot]"`:

```sh
python -m validation              # a few minutes; its page goes to validation/runs/
python -m validation --thorough   # writes this page
python -m validation.scatter      # its sections on the error bars
```

Each can be stopped and started again. The sampled points are result files in `validation/runs/`;
delete that folder after changing the sampler. A point's seed is a digest of its job, or else
counts from 1. A row that is short of its error bound reached its cap on time, which
`--time-factor` raises. `--help` lists the options.

z is our value minus the reference, less the reference's rounding, over the combined error. The
reference is the exact value, else an independent estimate, else the paper's value. A command fails
on an unexplained |z| above {SIGMAS}, or on an error above its bound. Unless a case says so,
the masses are 1.5 and 0.5, the particles bosons, the edges periodic and time continuous. We have no
complex Langevin or hybrid Monte Carlo data, and draw none."""

QUICK = (
    f"**This is a quick run.** Its error bounds are {QUICK_ERROR} times wider than the thorough "
    "ones, and a point may be too short if its result says so."
)


def write(path: Path, reports: Mapping[str, Report], thorough: bool) -> None:
    figures = path.parent / "figures" / "validation"
    figures.mkdir(parents=True, exist_ok=True)
    summary = [[f"[{r.title}](#{_anchor(r)})", f"`{n}`", r.status] for n, r in reports.items()]
    blocks = ["# Validation", *([] if thorough else [QUICK]), INTRODUCTION]
    blocks.append(_table(["Section", "`--only`", "Rows"], summary))
    blocks.append((DATA / "misprints.md").read_text(encoding="utf-8").strip())
    for name, report in reports.items():
        blocks += [f"## {report.title}", report.text]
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
            blocks.append(f"![{report.title}](figures/validation/{picture.name})")
        blocks += [*_comparison(report.checks), *report.remarks]
    draft = path.with_suffix(".draft")
    draft.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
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
        remarks = [check.explanation, check.paper_explanation]
        remarks += [f"Untrusted: {doubt}" for doubt in check.doubts[:1]]
        marks = [f" [{notes.setdefault(text, len(notes) + 1)}]" for text in remarks if text]
        rows.append(
            {
                "Case": "" if before and before.case == check.case else check.case,
                "Quantity": check.quantity,
                "Paper": _shown(check.paper),
                "Exact": _shown(check.exact, ".8g"),
                "Independent": _shown(check.other),
                "Ours": _shown(check.ours),
                "Error bound": _shown(check.bound, ".2g"),
                "z": _shown(check.z, "+z.1f"),
                "Paper's z": _shown(check.paper_z, "+z.1f"),
                "Verdict": check.verdict.value + "".join(marks).replace("[", "\\["),
            }
        )
    header = [column for column in rows[0] if any(row[column] for row in rows)]
    table = _table(header, ([row[column] for column in header] for row in rows))
    listed = "\n".join(f"{number}. {text}" for text, number in notes.items())
    return [table, listed] if notes else [table]


def _shown(value: object, specification: str = "") -> str:
    return "" if value is None else format(value, specification)
