"""Published and independently computed values; each group names its source in the data file."""

import json
from pathlib import Path

GROUPS = json.loads((Path(__file__).parents[1] / "validation/data/exact.json").read_text())


def cases(group):
    return GROUPS[group]["cases"]
