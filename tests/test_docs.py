"""The examples of the manual and the README run, and its lists are complete."""

import ast
import inspect
import re
import shlex
import shutil
import tomllib
from importlib import import_module

import matplotlib
import pytest
import typer

import jaxworm as jw
from docs.examples.manual import ROOT, examples, run_page
from jaxworm.runtime import launch
from jaxworm.worm.driver import tempering, warmup
from validation import benchmark, census, command

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
SHELL_LINES = [text for page in PAGES for kind, text in examples(page) if kind == "shell"]


@pytest.fixture
def small_budgets(monkeypatch, tmp_path):
    """The jobs are checked as written. Only then are their budgets and warm-up cut."""
    start, resume = launch.start, launch.resume

    def cut(job):
        # Enough for a first turn at each time step or rung, and for the profiles.
        simulations = len(job.epsilon) or 1
        if job.task == "ground-state":
            simulations = max(6, 2 * sum(high for _, high in job.windows))
        steps = simulations * (1_000_000 if job.observables else 270_000)
        if job.method == "projector":
            steps = 8_000_000 if job.hamiltonian.is_sign_free(job.windows) else 100_000
        steps = 2 if job.task == "continuum" else steps  # exact lattices, one each
        return {"steps": steps, "seconds": None, "target_error": None, "cores": 1}

    def start_small(job, progress):
        return start(job.replace(**cut(job), chains=2, seed=job.seed or 1), False)

    def resume_small(path, progress, changes):
        saved = jw.load(path)
        steps = max(point.steps for point in saved.points or [saved]) + 10_000
        return resume(path, False, changes | cut(saved.job) | {"steps": steps})

    monkeypatch.setattr(launch, "start", start_small)
    monkeypatch.setattr(launch, "resume", resume_small)
    monkeypatch.setattr(warmup, "ENOUGH_STEPS", 2**17)
    monkeypatch.setattr(tempering, "ENOUGH_STEPS", 2**17)
    monkeypatch.setattr(warmup, "ENOUGH_SWEEPS", 0)
    monkeypatch.chdir(tmp_path)
    shutil.copytree(DOCS / "examples", "docs/examples")
    matplotlib.use("agg")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if dict(examples(p)).keys() - {"shell"}], ids=lambda p: p.name
)
def test_the_examples_run(page, small_budgets):
    if page.name == "files.md":  # it reads a file that the user already has
        jw.run(jw.Model((4,), mass=1), beta=1, particles=(1,), output="run.h5")
    run_page(page)


@pytest.mark.parametrize(
    ("block", "error"),
    [
        ("```python\nimport jaxworm\njaxworm.walk()\n```", AttributeError),
        ("```sh\njaxworm exact --shape 4 --mass 1 \\\n  --particles 5\n```", RuntimeError),
        ("```console\n$ jaxworm run --no-such-flag\n```", RuntimeError),
    ],
)
def test_a_broken_example_fails(block, error, tmp_path):
    (tmp_path / "page.md").write_text(block)
    with pytest.raises(error):
        run_page(tmp_path / "page.md")


@pytest.mark.parametrize("line", [x for x in SHELL_LINES if "python -m validation" in x])
def test_a_long_run_starts(line, monkeypatch):
    """Up to its first sampling, which the tests of the validation cover."""

    def stop(*_, **__):
        raise SystemExit("started")

    monkeypatch.setattr(command, "validate", stop)
    monkeypatch.setattr(census, "ProcessPoolExecutor", stop)
    monkeypatch.setattr(benchmark, "PARTS", dict.fromkeys(benchmark.PARTS, stop))
    module, *flags = shlex.split(line.split("python -m ")[1], comments=True)
    module += ".__main__" * (module == "validation")
    monkeypatch.setattr("sys.argv", [module, *flags])
    with pytest.raises(SystemExit, match="started"):
        typer.run(import_module(module).main)


def test_every_other_line_installs_known_extras_or_is_run_by_ci():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    ci = (ROOT / ".ci/run").read_text("utf-8").replace(" --quiet", "")
    for line in (x for x in SHELL_LINES if "python -m validation" not in x):
        if extras := re.search(r'pip install (?:-e )?"\.\[(.*)\]"', line):
            assert set(extras[1].split(",")) <= project["optional-dependencies"].keys()
        else:
            assert all(part.removesuffix(" .") in ci for part in line.split(" && ")), line


def test_the_job_files_shown_are_those_in_the_repository():
    shown = {ROOT / n: text for page in PAGES for n, text in examples(page) if n[:5] == "docs/"}
    assert shown == {path: path.read_text("utf-8") for path in DOCS.glob("examples/*.toml")}


def test_the_api_page_has_every_public_name():
    page = (DOCS / "api.md").read_text("utf-8")
    assert sorted(re.findall(r"^::: jaxworm\.(\w+)$", page, re.MULTILINE)) == sorted(jw.__all__)
    units = [x for n, x in inspect.getmembers(jw.units, inspect.isfunction) if n[0] != "_"]
    assert all(each.__doc__ for each in [*units, *(getattr(jw, name) for name in jw.__all__)])


def test_the_observables_page_has_every_name_that_is_measured(small_budgets):
    page = (DOCS / "observables.md").read_text("utf-8")
    groups = "density correlations contact winding compressibility specific_heat momentum"
    model = jw.Model((4,), mass=(1, 2), U=1, trap=0.2, statistics="fermion")
    result = jw.run(model, beta=1, mu=(1, 1), observables=groups.split())
    assert "momentum_distribution_down" in result.observables
    for name in result.observables:
        stem = name.replace("_up", "").replace("_down", "")
        assert f"`{name}`" in page or f"`{stem}_σ" in page


def test_every_quoted_warning_is_in_the_source():
    sources = [ast.parse(path.read_text("utf-8")) for path in ROOT.glob("jaxworm/**/*.py")]
    constants = (x for source in sources for x in ast.walk(source) if isinstance(x, ast.Constant))
    texts = [x.value for x in constants if isinstance(x.value, str)]
    rows = re.findall(r'^\*\*(".*?)\*\*', (DOCS / "errors.md").read_text("utf-8"), re.MULTILINE)
    phrases = [phrase for row in rows for phrase in re.findall('"(.*?)"', row)]
    assert len(phrases) > 30
    assert [phrase for phrase in phrases if not any(phrase in text for text in texts)] == []
