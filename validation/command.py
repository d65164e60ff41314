"""Run sections, write their pages, and say by the exit status whether they pass."""

import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from filelock import FileLock

import jaxworm as jw
from validation import page
from validation.cache import Cache
from validation.report import Report
from validation.sections import Chapter

RUNS = Path(__file__).parent / "runs"
THOROUGH_PAGE = Path(__file__).parents[1] / "docs" / "validation.md"

Only = Annotated[list[str] | None, typer.Option(help="Run this section; may be repeated.")]
Part = Annotated[list[str] | None, typer.Option(help="Run this page's sections; may be repeated.")]
Skip = Annotated[list[str] | None, typer.Option(help="Leave this section out; may be repeated.")]
Cores = Annotated[int | None, typer.Option(min=1, help="By default, all.")]
Folder = Annotated[Path, typer.Option("--cache", file_okay=False, help="For the result files.")]
Factor = Annotated[float, typer.Option(min=1e-3, help="Scale every cap on seconds or steps.")]
Page = Annotated[
    Path | None,
    typer.Option(
        "--page",
        dir_okay=False,
        help="The summary, beside which the folder of the other pages goes. "
        "By default docs/validation.md if thorough, and a page in the cache if quick.",
    ),
]


def choose(
    chapters: Mapping[str, Chapter],
    only: list[str] | None,
    skip: list[str] | None = None,
    parts: list[str] | None = None,
) -> list[str]:
    known = [name for chapter in chapters.values() for name in chapter.sections]
    _refuse_unknown("section", [*(only or ()), *(skip or ())], known)
    _refuse_unknown("part", parts or [], list(chapters))
    asked = [*(only or ()), *(name for part in parts or () for name in chapters[part].sections)]
    return [name for name in known if name in (asked or known) and name not in (skip or ())]


def _refuse_unknown(kind: str, names: list[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise typer.BadParameter(f"there is no {kind} {name}. Give one of {', '.join(known)}.")


def page_path(cache: Cache, asked: Path | None) -> Path:
    return asked or (THOROUGH_PAGE if cache.thorough else cache.folder / "validation.md")


def validate(
    cache: Cache,
    chapters: Mapping[str, Chapter],
    names: list[str],
    path: Path,
    summary: bool = True,
) -> int:
    """Only ``names`` are judged. Their pages show every section, as far as the cache holds it."""
    sections = {name: x for chapter in chapters.values() for name, x in chapter.sections.items()}
    reports, begin = {}, time.perf_counter()
    try:
        for name in names:
            start = time.perf_counter()
            report = reports[name] = sections[name](cache)
            status = report.status.replace("*", "")
            print(f"{name}: {time.perf_counter() - start:.0f} s; {status}", flush=True)
            for check in report.failures:
                if check.started:
                    print(
                        f"  {check.case}; {check.quantity} = {check.ours}, bound {check.bound}, "
                        f"z = {check.z and round(check.z, 1)}: {check.verdict.value}",
                        flush=True,
                    )
    except KeyboardInterrupt as stop:
        print("Stopped. The same command continues from here.", file=sys.stderr)
        return 128 + (stop.signal if isinstance(stop, jw.Interrupted) else 2)
    cache.folder.mkdir(parents=True, exist_ok=True)
    with FileLock(cache.folder / "page.turn"):
        reader = replace(cache, sampling=False)
        shown: dict[str, Report] = {}
        for stem, (title, own) in chapters.items():
            part = path.parent / "validation" / f"{stem}.md"
            if own.keys() & reports or not part.exists():
                found = {name: reports.get(name) or own[name](reader) for name in own}
                page.write_chapter(part, title, found, cache.thorough)
                shown |= found
                print(f"Wrote {part}")
        if summary:
            page.write_summary(path, chapters, shown, cache.thorough)
            print(f"Wrote {path}")
    print(f"It took {(time.perf_counter() - begin) / 60:.0f} minutes.")
    return int(any(report.failures for report in reports.values()))
