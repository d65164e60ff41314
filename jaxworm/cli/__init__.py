"""The jaxworm command.

Each command imports what it needs only once its input has passed, because JAX takes seconds to
load, and help and refusals should be immediate.
"""

import contextlib
import gc
import json
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from jaxworm import errors
from jaxworm.base.paths import check_output, check_result_file, check_writable, resolved
from jaxworm.cli.flags import given, job_flags, spelling
from jaxworm.errors import InputError
from jaxworm.keys.methods import tasks_taking
from jaxworm.keys.table import KEYS, RESUME_KEYS, RUN_KEYS

if TYPE_CHECKING:
    from jaxworm.result import Result

JobFile = Annotated[
    Path | None, typer.Argument(metavar="JOB.toml", help="A job file. Flags override it.")
]
ResultFile = Annotated[Path, typer.Argument(metavar="FILE.h5", help="A result file.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Csv = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Also write a CSV file.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Overwrite = Annotated[
    bool | None, typer.Option("--overwrite/--no-overwrite", help="Replace existing files.")
]

_owns_process = ContextVar("owns_process", default=False)  # not if a user's program calls main

app = typer.Typer(
    help="Quantum Monte Carlo for mixtures of bosons or fermions on a lattice.",
    epilog="Example: jaxworm run --shape 40 --mbar 0.8 --gamma 2 --particles 5,5 --beta 100",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # rich's help pages would double the start-up time
    pretty_exceptions_enable=False,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "max_content_width": 100,
        "token_normalize_func": lambda word: word.lower().replace("_", "-"),
    },
)


class Report(NamedTuple):
    """Where a result goes."""

    as_json: bool
    csv: Path | None

    def write(self, result: "Result") -> None:
        if self.as_json:
            print(json.dumps(result.to_dict(), allow_nan=False), flush=True)
            if not result.trusted:
                print("Not trusted: see the warnings in the result.", file=sys.stderr)
        else:
            from jaxworm.results.display import print_result

            print_result(result)
        if self.csv is not None:
            try:
                result.to_csv(self.csv)
            except OSError as error:
                raise _failure(f"--csv {self.csv}: {error.strerror or error}.", 1) from None


def _failure(message: str, status: int) -> SystemExit:
    print(f"jaxworm: {message}", file=sys.stderr)
    return SystemExit(status)


def _api() -> ModuleType:
    return import_module("jaxworm.api")


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Also for compiled libraries: the one that connects processes prints a greeting."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def _load_sampler() -> None:
    """As quickly as a process may that need not mind a user's program."""
    from jaxworm.cli.program_cache import keep_programs

    keep_programs()
    # Modules are never garbage, and to search them again and again is a tenth of the start.
    gc.disable()
    import_module("jaxworm.runtime.launch")
    gc.freeze()
    gc.enable()


def _sample(work: Callable[[], "Result"], report: Report) -> None:
    """Report the result of ``work``, also when it is interrupted or cannot be saved."""
    if _owns_process.get():
        _load_sampler()
    from jaxworm.runtime.joining import joined
    from jaxworm.sampling import cluster

    result: Result | None
    problem, status = "", 0
    # No process leaves before the result is printed, or its launcher would kill the leader.
    with contextlib.ExitStack() as stack:
        try:
            with _stdout_to_stderr():
                stack.enter_context(joined())
                result = work()
        except errors.Interrupted as stop:
            result, problem, status = stop.result, str(stop) or "interrupted.", 128 + stop.signal
        except errors.SaveError as error:
            result, problem, status = error.result, str(error), 1
        if result is not None and cluster.is_leader():
            # A CSV file of half a run would block the one that the resumed run writes.
            (report._replace(csv=None) if status > 128 else report).write(result)
    if status:
        raise _failure(problem, status)


def _job_command(task: str, summary: str) -> None:
    unlisted = RUN_KEYS if task == "exact" else ()

    @app.command(task, help=summary)
    @job_flags([name for name in KEYS if task in tasks_taking(name) and name not in unlisted])
    def command(
        file: JobFile = None,
        *,
        overwrite: Overwrite = None,
        as_json: Json = False,
        csv: Csv = None,
        quiet: Quiet = False,
        **flags: list[str] | None,
    ) -> None:
        from jaxworm.inputs import from_flags

        changes = given(flags) | ({} if overwrite is None else {"overwrite": overwrite})
        if task == "exact" and "output" in changes:
            problem = "exact writes no result file. Use --csv or --json."
            raise InputError(f"--output {changes['output']}: {problem}")
        job = from_flags(task, file, changes)
        check_writable("--csv", csv, job.overwrite, [file, job.output])
        if task == "exact":
            Report(as_json, csv).write(_api().solve_exactly(job, progress=not quiet))
        else:
            check_output(job.output, job.overwrite)
            _sample(lambda: _api().execute(job, progress=not quiet), Report(as_json, csv))


_job_command("run", "Sample thermal averages at one temperature.")
_job_command("ground-state", "Estimate the ground-state energy at fixed particle numbers.")
_job_command("continuum", "Extrapolate the ground state of fermions to zero range.")
_job_command("exact", "Solve a small or integrable system without sampling.")


def _check_files(files: Sequence[Path], csv: Path | None, overwrite: bool | None) -> None:
    for file in files:
        check_result_file(file)
    check_writable("--csv", csv, bool(overwrite), files)


@app.command()
@job_flags(RESUME_KEYS)
def resume(
    file: ResultFile,
    *,
    overwrite: Overwrite = None,
    as_json: Json = False,
    csv: Csv = None,
    quiet: Quiet = False,
    **flags: list[str] | None,
) -> None:
    """Continue an interrupted run, or extend a finished one."""
    from jaxworm.keys.fields import validate

    changes = given(flags)
    for name, value in changes.items():
        if name not in RESUME_KEYS:
            reason = "the saved samples belong to the job as it was. Start a new run for that"
            if name == "output":
                reason = "a run continues in its own file. Copy the file first to keep it"
            raise InputError(
                f"{spelling(name)} {value}: cannot change on resume, because {reason}. "
                f"resume takes {', '.join(map(spelling, RESUME_KEYS))}."
            )
        changes[name] = None if value is None else validate(name, value)
    _check_files([file], csv, overwrite)
    _sample(lambda: _api().resume(file, progress=not quiet, **changes), Report(as_json, csv))


@app.command()
def show(
    file: ResultFile, overwrite: Overwrite = None, as_json: Json = False, csv: Csv = None
) -> None:
    """Print the result in a file, also while its run goes on."""
    _check_files([file], csv, overwrite)
    Report(as_json, csv).write(_api().load(file))


@app.command()
def repeat(
    file: ResultFile,
    overwrite: Overwrite = None,
    as_json: Json = False,
    csv: Csv = None,
    quiet: Quiet = False,
) -> None:
    """Compute a result again from the job and seed in its file."""
    _check_files([file], csv, overwrite)
    _sample(lambda: _api().repeat(file, progress=not quiet), Report(as_json, csv))


@app.command()
def merge(
    files: Annotated[list[Path], typer.Argument(metavar="FILE.h5...", help="Result files.")],
    output: Annotated[Path | None, typer.Option(metavar="FILE.h5", help="The merged file.")] = None,
    overwrite: Overwrite = None,
    as_json: Json = False,
    csv: Csv = None,
) -> None:
    """Combine runs of one job that have different seeds."""
    _check_files(files, csv, overwrite)
    check_writable("--output", output, bool(overwrite), [*files, csv])
    try:
        merged = _api().merge(files, output=output, overwrite=bool(overwrite))
    except errors.SaveError as error:
        raise _failure(str(error), 1) from None
    Report(as_json, csv).write(merged)


@app.command()
def plot(
    file: ResultFile,
    output: Annotated[
        Path | None,
        typer.Option(metavar="PICTURE", help="A .png, .pdf or .svg file; by default FILE.png."),
    ] = None,
    overwrite: Overwrite = None,
) -> None:
    """Draw the pictures that fit a result."""
    _check_files([file], None, overwrite)
    picture = output or file.with_suffix(".png")
    if picture.suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg"):
        raise InputError(f"--output {picture}: not a picture's name. End it in .png, .pdf or .svg.")
    check_writable("--output", picture, bool(overwrite), [file])
    try:
        _api().load(file).plot(resolved(picture))
    except ImportError as error:
        if not (error.name or "matplotlib").startswith("matplotlib"):
            raise
        hint = 'pictures need matplotlib. In your clone of jaxworm, run: pip install ".[plot]"'
        raise _failure(hint, 1) from None
    except OSError as error:
        raise _failure(f"--output {picture}: {error.strerror or error}.", 1) from None
    print(picture)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("jaxworm", version("jaxworm"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Hold the options that come before a command."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit with its status."""
    # A terminal that cannot show a character must not cost the user a finished result.
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    _owns_process.set(arguments is None)
    try:
        app(args=arguments, prog_name="jaxworm")
    except InputError as error:
        raise _failure(str(error), 2) from None
    except SystemExit as stop:
        # After a signal, Python would wait for any compilation that is still under way.
        if arguments is None and stop.code in (128 + signal.SIGINT, 128 + signal.SIGTERM):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(int(stop.code))
        raise
