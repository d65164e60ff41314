"""``python -m validation``"""

from typing import Annotated

import typer

from validation import command
from validation.cache import Cache
from validation.sections import CHAPTERS


def main(
    thorough: Annotated[bool, typer.Option("--thorough/--quick")] = False,
    part: command.Part = None,
    only: command.Only = None,
    skip: command.Skip = None,
    cores: command.Cores = None,
    sample: Annotated[bool, typer.Option(help="Without it, only read the cache.")] = True,
    time_factor: command.Factor = 1.0,
    folder: command.Folder = command.RUNS,
    page: command.Page = None,
) -> None:
    """Compare jaxworm with the paper and with exact results, and write pages about it.

    The exit status is 1 for a disagreement, a missed error bound or a missing point.
    """
    cache = Cache(folder, thorough, sample, cores, time_factor)
    names = command.choose(CHAPTERS, only, skip, part)
    raise typer.Exit(command.validate(cache, CHAPTERS, names, command.page_path(cache, page)))


if __name__ == "__main__":
    typer.run(main)
