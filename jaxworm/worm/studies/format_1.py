"""Bring the saved state of a study in a file of format 1 up to date."""

import numpy as np

from jaxworm.base.tree import Tree


def migrated(saved: Tree) -> Tree:
    """A study's state as it is saved today. Only format 1 lacks the plan's ``centres``."""
    if "centres" in saved["plan"]:
        return saved
    old = saved["simulations"]
    # The offsets of a fit of R(μ) lay about the rung's tuned μ.
    fitted = {name.split(", offset")[0] for name in old if ", offset" in name}
    centres = {name: old[name]["warmup"]["tuner"]["mu"].tolist() for name in sorted(fitted)}
    simulations = {name: _simulation(each) for name, each in old.items()}
    return {"plan": saved["plan"] | {"centres": centres}, "simulations": simulations}


def _simulation(old: Tree) -> Tree:
    """Its chains are not tempered. An unfinished epoch of its warm-up begins again."""
    untempered = np.zeros(len(old["chains"]["rows"]), np.uint32)
    return old | {
        "chains": old["chains"] | {"heat": untempered, "journey": untempered},
        "warmup": old["warmup"] | {"rounds": {}, "round": _renamed(old["warmup"]["round"])},
        "bins": old["bins"] | {"sums": _renamed(old["bins"]["sums"])},
    }


def _renamed(sums: Tree) -> Tree:
    return {"excess" if name == "stray" else name: x for name, x in sums.items()}
