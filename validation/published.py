"""The numbers to compare with. Each group in the data files names its source."""

import json
import re
from pathlib import Path
from typing import Any

import jaxworm as jw

DATA = Path(__file__).parent / "data"
PAPER = json.loads((DATA / "paper.json").read_text(encoding="utf-8"))
_EXACT = json.loads((DATA / "exact.json").read_text(encoding="utf-8"))

Keys = dict[str, Any]


def cases(group: str) -> list[tuple[Keys, dict[str, float]]]:
    """Each job of the group, with its exact values."""
    return [(case["job"], case["exact"]) for case in _EXACT[group]["cases"]]


def source(group: str) -> str:
    return _EXACT[group]["source"]


def printed(text: str) -> jw.Estimate:
    """1.2346 ± 0.0012 for "1.2346(12)"."""
    match = re.fullmatch(r"(-?\d+\.(\d+))\((\d+)\)", text)
    if match is None:
        raise ValueError(f"{text!r} is not of the form 1.2346(12)")
    return jw.Estimate(float(match[1]), int(match[3]) / 10 ** len(match[2]))
