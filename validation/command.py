"""Run sections, write the page, and say by the exit status whether they pass."""

import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from filelock import FileLock

import jaxworm as jw
from validation import page
from validation.cache import Cache
from validation.sections import ALL

RUNS = Path(__file__).parent / "runs"
THOROUGH_PAGE = Path(__file__).parents[1] / "docs" / "validation.md"

Only = Annotated[list[str] | None, typer.Option(help="Run this section; may be repeated.")]
Skip = Annotated[list[str] | None, typer.Option(help="Leave this section out; may be repeated.")]
Cores = Annotated[int | None, typer.Option(min=1, help="By default, all.")]
Folder = Annotated[Path, typer.Option("--cache", file_okay=False, help="For the result files.")]
Factor = Annotated[float, typer.Option(min=1e-3, help="Scale every cap on seconds or steps.")]
Page = Annotated[
    Path | None,
    typer.Option(
        "--page",
        dir_okay=False,
        help="By default docs/validation.md if thorough, and a page in the cache if quick.",
    ),
]


def choose(known: list[str], only: list[str] | None, skip: list[str] | None) -> list[str]:
    for name in (*(only or ()), *(skip or ())):
        if name not in known:
            raise typer.BadParameter(f"there is no section {name}. Give one of {', '.join(known)}.")
    return [name for name in known if name in (only or known) and name not in (skip or ())]


def page_path(cache: Cache, asked: Path | None) -> Path:
    return asked or (THOROUGH_PAGE if cache.thorough else cache.folder / "validation.md")


def validate(cache: Cache, names: list[str], path: Path) -> int:
    """The page shows every section, as far as the cache holds it. Only ``names`` are judged."""
    reports = {}
    try:
        for name in names:
            start = time.perf_counter()
            report = reports[name] = ALL[name](cache)
            status = report.status.replace("*", "")
            print(f"{name}: {time.perf_counter() - start:.0f} s; {status}", flush=True)
            for check in report.failures:
                if check.started:
                    print(
                        f"  {check.case}; {check.quantity} = {check.ours}, bound {check.bound}, "
                        f"z = {check.z and round(check.z, 1)}: {check.verdict.value.strip('*')}",
                        flush=True,
                    )
    except KeyboardInterrupt as stop:
        print("Stopped. The same command continues from here.", file=sys.stderr)
        return 128 + (stop.signal if isinstance(stop, jw.Interrupted) else 2)
    cache.folder.mkdir(parents=True, exist_ok=True)
    with FileLock(cache.folder / "page.turn"):
        reader = replace(cache, sampling=False)
        every = {name: reports.get(name) or section(reader) for name, section in ALL.items()}
        page.write(path, every, cache.thorough)
    print(f"Wrote {path}")
    return int(any(report.failures for report in reports.values()))
