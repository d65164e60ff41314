"""The progress bar, on stderr, with the running estimate."""

import contextlib
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from jaxworm.result import Result
from jaxworm.results.record import headline


def describe(result: Result) -> str:
    """A running estimate in a few words."""
    if (estimate := headline(result)) is not None:
        return f"{result.job.headline.replace('_', ' ')} {estimate}"
    if "sign" in result.observables:
        return f"sign {result.sign}, not yet told from zero"
    return "sampling" if result.steps else "warming up"


class Display:
    """Where there is no terminal, as in a batch job's log, it prints ever rarer lines instead.

    In a notebook it rewrites one line of output, since rich's bar would need ipywidgets there.
    """

    def __init__(self, shown: bool) -> None:
        self.console = Console(stderr=True, quiet=not shown)
        self.in_notebook = shown and self.console.is_jupyter
        self.live = shown and self.console.is_terminal and not self.in_notebook
        columns = TextColumn("{task.description}", markup=False), BarColumn(24), TimeElapsedColumn()
        self.bar = Progress(
            *columns,
            console=self.console,
            transient=True,
            auto_refresh=False,
            disable=not self.live,
        )
        self.task = self.bar.add_task("compiling", total=1)
        self.start = time.monotonic()
        self.next_line, self.has_estimate = 5.0, False

    def __enter__(self) -> Self:
        if self.live:
            self.bar.start()
        elif self.in_notebook:
            display = import_module("IPython.display").display
            self.line = display({"text/plain": "compiling"}, raw=True, display_id=True)
        return self

    def __exit__(self, *_: object) -> None:
        if self.live:
            self.bar.stop()
        elif self.in_notebook:
            self.line.update({"text/plain": ""}, raw=True)

    def say(self, text: str) -> None:
        """A line that stays."""
        self.console.out(text, highlight=False)

    def show(self, text: str, fraction: float, estimate: bool) -> None:
        elapsed, fraction = time.monotonic() - self.start, min(fraction, 1)
        line = f"{elapsed:6.1f} s {fraction:4.0%}  {text}"
        if self.in_notebook:
            self.line.update({"text/plain": line}, raw=True)
        elif self.live:
            done = min(fraction, 0.999)
            self.bar.update(self.task, description=text, completed=done, refresh=True)
        elif elapsed >= self.next_line or (estimate and not self.has_estimate):
            self.console.out(line, highlight=False)
            self.next_line = elapsed + min(max(5, elapsed / 2), 600)
        self.has_estimate |= estimate


@contextlib.contextmanager
def on_demand(shown: bool) -> Iterator[Callable[[str, float], None]]:
    """A function that takes a text and a fraction. It draws at most ten times a second, and so
    nothing for work that is over sooner."""
    display: Display | None = None
    due = time.monotonic() + 0.1

    def show(text: str, fraction: float) -> None:
        nonlocal display, due
        if time.monotonic() >= due:
            display = display or stack.enter_context(Display(shown))
            display.show(text, fraction, estimate=False)
            due = time.monotonic() + 0.1

    with contextlib.ExitStack() as stack:
        yield show
