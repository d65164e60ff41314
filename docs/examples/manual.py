"""Run the examples on a page of the manual, in order, in the working directory.

An example is a ``python`` block, or a line of a shell block that calls ``jaxworm``, which runs
without its launcher. A ``toml`` block whose first line is ``# NAME.toml`` is saved under that name.
"""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxworm.cli import main

ROOT = Path(__file__).parents[2]
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_CALL = re.compile(r"(?:(?:srun|mpirun) .*?|.* && )?(jaxworm .*)")
_FILE_NAME = re.compile(r"# (\S+\.toml)\n")


def examples(page: Path) -> Iterator[tuple[str, str]]:
    """Each example's kind (``python``, ``command``, ``shell`` or a file's name) and its text."""
    for language, text in _BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            yield "python", text
        elif language == "toml" and (name := _FILE_NAME.match(text)):
            yield name[1], text[name.end() :]
        elif language in ("sh", "bash", "shell", "console"):
            for line in text.replace("\\\n", " ").splitlines():
                call = _CALL.fullmatch(line.removeprefix("$ "))
                yield ("command", call[1]) if call else ("shell", line)


def run_page(page: Path) -> None:
    names: dict[str, Any] = {"__name__": "__main__"}
    for kind, text in examples(page):
        if kind == "python":
            exec(compile(text, f"an example in {page.name}", "exec"), names)
        elif kind == "command":
            _run_command(text)
        elif kind != "shell":
            Path(kind).parent.mkdir(parents=True, exist_ok=True)
            Path(kind).write_text(text, encoding="utf-8")


def _run_command(line: str) -> None:
    words = shlex.split(line, comments=True)[1:]
    redirections = [index for index, word in enumerate(words) if word in ("|", ">", "&")]
    try:
        main(words[: min(redirections, default=None)])
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"exit status {stop.code} from: {line}") from None
