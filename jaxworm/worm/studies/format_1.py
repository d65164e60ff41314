"""Bring the saved state of a study in a file of format 1 up to date."""

import numpy as np

from jaxworm.base.arrays import Tree
from jaxworm.worm.ensemble import Ensemble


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


def with_geometry(saved: Tree, ensemble: Ensemble) -> Tree:
    """A simulation's state. Format 1 left the cutoff to a rule, which must never change here."""
    if "geometry" in saved:
        return saved
    h, chains, cutoff, slabs = ensemble.h, saved["chains"], [], None
    for hopping, (low, high) in zip(h.hopping, ensemble.windows, strict=True):
        spacing = (h.sites / max(1, min(high, h.sites - low))) ** (1 / h.lattice.dimension)
        cutoff.append(min(ensemble.beta, spacing * max(h.lattice.shape) / (12 * hopping)))
    if ensemble.epsilon is None:
        slabs = int(chains["rows"][0]) // h.sites >> int(chains["level"][0])
    return saved | {"geometry": {"gates": slabs, "reach": cutoff, "heats": {}}}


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
