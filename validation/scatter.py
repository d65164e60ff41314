"""``python -m validation.scatter``"""

from typing import Annotated

import typer

from validation import command
from validation.cache import Cache
from validation.sections import SCATTER


def main(
    thorough: Annotated[bool, typer.Option("--thorough/--quick")] = True,
    only: command.Only = None,
    cores: command.Cores = None,
    time_factor: command.Factor = 1.0,
    folder: command.Folder = command.RUNS,
    page: command.Page = None,
) -> None:
    """Repeat jobs over many seeds, and compare their scatter with the errors that they quote."""
    cache = Cache(folder, thorough, True, cores, time_factor)
    names, path = command.choose(SCATTER, only), command.page_path(cache, page)
    raise typer.Exit(command.validate(cache, SCATTER, names, path, summary=False))


if __name__ == "__main__":
    typer.run(main)
