import io
import json
import re
import shlex
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import pytest

from jaxworm import cli
from jaxworm.errors import InputError, Interrupted, SaveError
from jaxworm.job import Job
from jaxworm.keys.table import KEYS
from jaxworm.result import Estimate, Result
from jaxworm.results import files

# The first row of the paper's 2×2 table.
TABLE = "--shape 2 --mass 1.5,0.5 -U -4 --beta 1 --mu 1,-2 --epsilon 0.5"
JOB = Job.from_dict({"shape": 4, "mass": 1, "beta": 1, "mu": -1})
RESULT = Result(JOB, {"energy": Estimate(1.5, 0.25)}, warnings=("τ is too long [/red]",))
MANUAL = (Path(__file__).parents[2] / "docs/jobs.md").read_text(encoding="utf-8")


@pytest.fixture
def jaxworm(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files.write("run.h5", RESULT, {})

    def call(line):
        with pytest.raises(SystemExit) as stop:
            cli.main(shlex.split(line))
        return (stop.value.code, *capsys.readouterr())

    return call


@pytest.fixture
def api(monkeypatch):
    """A stand-in for the sampler, to test what the commands make of its outcomes."""
    monkeypatch.setitem(sys.modules, "jaxworm.api", stand_in := SimpleNamespace())
    return stand_in


def test_exact_as_json_table_and_csv(jaxworm):
    status, out, err = jaxworm(f"exact {TABLE} --json --csv out.csv")
    assert (status, err) == (0, "")
    assert json.loads(out)["observables"]["energy"]["mean"] == pytest.approx(-0.552791, abs=1e-6)
    assert Path("out.csv").read_text().splitlines()[1].startswith("-0.55279")
    assert re.search(r"\nenergy +-0\.55279", jaxworm(f"exact {TABLE}")[1])


def test_flags_override_the_file_its_alternatives_and_its_scan(jaxworm):
    Path("job.toml").write_text("shape=4\nmass=[1,1]\nbeta=1\nparticles=[1,1]\n[scan]\nU=[1,2]")
    _, out, _ = jaxworm("exact job.toml --MBAR 0.5 --gamma −2 --beta none --json")
    assert json.loads(out)["job"] == {"shape": [4], "mbar": 0.5, "gamma": -2, "particles": [1, 1]}


def test_the_manual_lists_every_key_and_command_and_its_job_is_valid(jaxworm):
    commands = re.findall(r"\n  ([a-z][a-z-]+)  ", jaxworm("--help")[1])
    assert len(commands) == 9
    assert [name for name in commands if f"`jaxworm {name}" not in MANUAL] == []
    assert [name for name in KEYS if f"| `{name}` |" not in MANUAL] == []
    Path("ring.toml").write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1])
    (line,) = re.findall(r"^jaxworm (exact .*)", MANUAL, re.MULTILINE)
    assert jaxworm(line)[0] == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"run {TABLE} --sead 1", "--seed"),
        (f"run {TABLE} --beta 2", "--beta is given as 1 and again as 2"),
        (f"run {TABLE} --seconds 0,5", "decimal with a point"),
        (f"run {TABLE} --method fit", "does not apply to run"),
        (f"run {TABLE} --csv run.h5", "exists.*--overwrite"),
        (f"run {TABLE} --csv absent/out.csv", "cannot be written"),
        (f"run {TABLE} --csv a --output ./a", "already uses this file"),
        (f"exact {TABLE} --output a.h5", "exact writes no result file"),
        ("run --shape 4 --mass 1.5 0.5", "commas, not spaces"),
        ("run run.h5", "it is a result file"),
        ("ground-state --shape 4 --mass 1", "particles is missing"),
        ("resume run.h5 --beta 2", "--beta 2: cannot change on resume"),
        ("resume run.h5 --steps -1", "steps = -1: is not positive"),
        ("resume absent.h5", "No such file"),
        ("show .", "not a regular file"),
        ("show run.h5 --csv run.h5 --overwrite", "already uses this file"),
        ("merge run.h5 --output run.h5 --overwrite", "already uses this file"),
        ("plot run.h5 --output a.txt", "not a picture's name"),
    ],
)
def test_refusals_exit_with_2_before_any_work(jaxworm, api, line, message):
    status, out, err = jaxworm(line)
    assert (status, out) == (2, "")
    assert re.search(message, err)


def test_python_raises_the_same_message(jaxworm):
    with pytest.raises(InputError) as caught:
        Job.from_dict({"shape": 4, "mass": [1, -0.5]})
    assert jaxworm("run --shape 4 --mass 1,-0.5")[2] == f"jaxworm: {caught.value}\n"


@pytest.mark.parametrize(
    "line",
    [
        "run --help",
        "run --shape 4 --mass -1",
        "exact --shape 4 --mass 1 --particles 1 --method bethe",
        "show absent.h5",
    ],
)
def test_help_and_refusals_import_nothing_slow(tmp_path, line):
    command = [sys.executable, "-X", "importtime", "-m", "jaxworm", *line.split()]
    log = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path).stderr
    imported = set(re.findall(r"\| +(\w+)\n", log))
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "scipy", "h5py"}
    assert "Traceback" not in log


def test_stdout_holds_the_json_alone(jaxworm, api):
    api.execute = lambda job, progress: print("progress") or Result(job, RESULT.observables)
    status, out, err = jaxworm("run --shape 4 --mass 1 --beta 1 --mu -1 --json")
    assert (status, json.loads(out)["job"], err) == (0, JOB.to_dict(), "progress\n")


@pytest.mark.parametrize(
    ("error", "expected"), [(Interrupted("why", RESULT, 15), 143), (SaveError("why", RESULT), 1)]
)
def test_a_stopped_run_still_prints_its_estimate(jaxworm, api, error, expected):
    def resume(path, progress, **changes):
        assert (path, progress, changes) == (Path("run.h5"), False, {"steps": 10**6})
        raise error

    api.resume = resume
    status, out, err = jaxworm("resume run.h5 --steps 1e6 -q")
    assert (status, err) == (expected, "jaxworm: why\n")
    assert "1.50(25)" in out


def test_show_survives_an_ascii_terminal_and_markup_in_a_warning(jaxworm, monkeypatch):
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert jaxworm("show run.h5")[0] == 0
    assert b"tau is too long [/red]" in terminal.buffer.getvalue()


def test_plot_without_matplotlib_says_how_to_install_it(jaxworm, monkeypatch):
    def plot(result, path):
        raise ModuleNotFoundError(name="matplotlib")

    monkeypatch.setattr(Result, "plot", plot)
    status, _, err = jaxworm("plot run.h5")
    assert status == 1
    assert 'pip install ".[plot]"' in err


def test_a_missing_file_is_named_by_every_typer_that_we_allow(capsys):
    with pytest.raises(SystemExit):
        cli.main(["show"])
    assert "Missing argument" in capsys.readouterr().err
    (floor,) = re.findall(r"typer>=0\.(\d+)", " ".join(metadata.requires("jaxworm")))
    assert int(floor) >= 18  # with click 8.3, older ones pass None
