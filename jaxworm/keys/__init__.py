"""The names of a job's keys: one name is the Python keyword, the TOML key and the flag."""

import difflib
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from jaxworm.errors import InputError

TASKS = ("run", "ground-state", "exact")
OBSERVABLES = (
    "density",
    "correlations",
    "contact",
    "winding",
    "compressibility",
    "specific_heat",
    "momentum",
)
# The first method of a task is its default.
METHODS = {
    "run": (),
    "ground-state": ("ladder", "fit", "ratio"),
    "exact": ("diagonalization", "bethe", "gaudin-yang", "perturbation", "free"),
}


class Key(NamedTuple):
    group: str
    wants: str  # both the flag's help and, after "Give", the fix in a refusal
    tasks: tuple[str, ...] = TASKS


KEYS = {
    "shape": Key("model", "one to three whole axis lengths, each 2 or more, as in 8,8,8"),
    "boundary": Key("model", "periodic (the default) or open, once for all axes or once each"),
    "mass": Key("model", "one positive mass per species (one or two), as in 1.5,0.5"),
    "hopping": Key("model", "one positive hopping t = 1/(2m) per species, instead of mass"),
    "mbar": Key("model", "a mass imbalance between -1 and 1, for the masses 1+mbar and 1-mbar"),
    "U": Key("model", "one contact coupling between the species, negative for attraction"),
    "trap": Key("model", "a trap frequency: one, one per axis (1,2) or one per species ('1;2')"),
    "potential": Key("model", "a .npy file or array of the lattice's shape, or one per species"),
    "statistics": Key("model", "boson (the default) or fermion"),
    "gamma": Key("ensemble", "one coupling gamma = U * sites / N, instead of U"),
    "beta": Key("ensemble", "one positive inverse temperature"),
    "betas": Key(
        "ensemble", "four or more distinct inverse temperatures to fit", ("ground-state",)
    ),
    "particles": Key("ensemble", "one number per species (3,3), or one window each ('3,4;3,3')"),
    "mu": Key("ensemble", "one chemical potential per species, as in -1,3"),
    "epsilon": Key("ensemble", "a positive time step, or several; none for continuous time"),
    "seconds": Key("budget", "a positive wall time in seconds"),
    "steps": Key("budget", "a positive whole number of steps over all chains, as in 1e8"),
    "target_error": Key("budget", "a positive error of the energy at which to stop"),
    "seed": Key("sampling", "a whole number from 0 to 2**63 - 1; none for a random seed"),
    "chains": Key("sampling", "a positive whole number of independent chains"),
    "cores": Key("sampling", "a positive whole number of cores; none for all"),
    "output": Key("file", "the name of the result file, which is also the checkpoint"),
    "overwrite": Key("file", "true or false: whether existing files may be replaced"),
    "checkpoint_seconds": Key("file", "a positive time between checkpoints (60 by default)"),
    "observables": Key("task", "any of " + ", ".join(OBSERVABLES), ("run", "exact")),
    "method": Key(
        "task",
        "; ".join(f"for {task}, one of {', '.join(METHODS[task])}" for task in TASKS[1:]),
        TASKS[1:],
    ),
    "degeneracy": Key("task", "the whole number of ground states, 1 or more", ("ground-state",)),
    "scan": Key("task", "keys and their values, as in U=-1,0,1 or U=start:stop:count"),
}
MODEL_KEYS = tuple(name for name, key in KEYS.items() if key.group == "model")
SCAN_KEYS = tuple(name for name, key in KEYS.items() if key.group in ("model", "ensemble"))
RESUME_KEYS = ("seconds", "steps", "target_error", "cores", "checkpoint_seconds")
# Each group says one thing in different ways, so a job holds at most one of its keys.
ALTERNATIVES = (("mass", "hopping", "mbar"), ("U", "gamma"), ("beta", "betas"))


def folded(word: str) -> str:
    word = unicodedata.normalize("NFKC", word)
    return word.strip().casefold().replace("-", "_").replace(" ", "_")


def lookup(word: str, names: Iterable[str]) -> str | None:
    """The name that ``word`` spells, in any letter case and with either - or _."""
    return next((name for name in names if folded(name) == folded(word)), None)


def suggestion(word: str, names: Iterable[str]) -> str:
    """A question that offers the name nearest to ``word``, or nothing if none is near."""
    spellings = {folded(name): name for name in names}
    nearest = difflib.get_close_matches(folded(word)[:80], spellings, n=1, cutoff=0.55)
    return f" Did you mean {spellings[nearest[0]]}?" if nearest else ""


def canonical(
    values: Mapping[Any, Any], names: Iterable[str] = KEYS, of: str = "a job"
) -> dict[str, Any]:
    """``values`` under the keys' proper names."""
    names = tuple(names)
    result: dict[str, Any] = {}
    for word, value in values.items():
        name = word if word in names else lookup(str(word), names)
        if name is None:
            hint = "" if lookup(str(word), KEYS) else suggestion(str(word), names)
            raise InputError(
                f"{str(word)[:80]!r} is not a key of {of}."
                + (hint or f" Use one of: {', '.join(names)}.")
            )
        if name in result:
            raise InputError(f"{name} is given twice, once as {word!r}. Keep one of them.")
        result[name] = value
    return result


def override(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """``base`` with ``changes``: a value displaces its alternatives and its scan; None unsets."""
    changes = canonical(changes)
    displaced = {name for name, value in changes.items() if value is not None}
    displaced.update(*[group for group in ALTERNATIVES if displaced.intersection(group)])
    result = {name: value for name, value in canonical(base).items() if name not in displaced}
    if isinstance(result.get("scan"), Mapping):
        scan = canonical(result["scan"], SCAN_KEYS, "a scan")
        result["scan"] = {name: scan[name] for name in scan if name not in displaced} or None
    return {name: value for name, value in (result | changes).items() if value is not None}
