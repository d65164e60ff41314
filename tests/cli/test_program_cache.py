"""The command in a new interpreter, with the user's cache folder in a temporary place."""

import json
import os
import re
import subprocess
import sys

import pytest

from jaxworm import cli
from tests.runs import FLAGS, numbers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it moves the folder by XDG")


def run(folder, **environment):
    line = f"run {FLAGS} --beta 2 --particles 2,1 --steps 50000 --json --quiet"
    own = {name: x for name, x in os.environ.items() if "CACHE" not in name}
    done = subprocess.run(
        [sys.executable, "-m", "jaxworm", *line.split()],
        env=own | {"XDG_CACHE_HOME": str(folder)} | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return numbers(json.loads(done.stdout)), done.stderr


def test_a_second_job_reuses_the_programs_and_a_useless_folder_does_no_harm(tmp_path):
    first = run(tmp_path)
    assert list(tmp_path.glob("jaxworm/*-cache"))
    again, log = run(tmp_path, JAX_LOG_COMPILES="1", PYTHONPROFILEIMPORTTIME="1")
    assert again == first[0]
    assert "Persistent compilation cache hit" in log
    assert not re.search(r"\| +(h5py|scipy\.linalg|scipy\.sparse)\.", log), "slow, and not needed"
    (tmp_path / "a file").touch()
    assert run(tmp_path / "a file") == first


def test_a_call_from_python_sets_nothing(monkeypatch, capsys):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    with pytest.raises(SystemExit):
        cli.main(f"run {FLAGS} --beta 2 --particles 2,1 --steps 1 --quiet".split())
    assert "energy" in capsys.readouterr().out
    assert "JAX_COMPILATION_CACHE_DIR" not in os.environ
