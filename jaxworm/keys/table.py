"""Every key of a job, declared once: its type, default, range and help.

One name is the Python keyword, the TOML key and the flag. Nothing slow is imported here, since
``--help`` is made of this table.
"""

# ruff: noqa: RUF009 (``_key`` makes a dataclass field)
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from jaxworm.keys.methods import METHODS, TASKS, methods_of

MAX_SITES = 2**24
MAX_ENERGY = 1e9
MAX_SPECIES = 4
OBSERVABLES = (
    "density",
    "correlations",
    "contact",
    "winding",
    "compressibility",
    "specific_heat",
    "momentum",
)


class Range(NamedTuple):
    """Whole numbers if the bounds are integers, and else real ones."""

    low: float
    high: float
    includes_low: bool = True


class Key(NamedTuple):
    """What is known of a key by itself."""

    group: str
    wants: str  # both the flag's help and, after "Give", the fix in a refusal
    entry: Range | tuple[str, ...] | None = None  # or its words; None if it has its own reader
    length: tuple[int, int] | None = None  # the fewest and the most entries, if it is a list
    row: tuple[int, int] | None = None  # the same, if it may have an inner list per species
    alone: bool = False  # whether one value for all species stays a value, and not a list


def _key(*key: Any, default: object = None) -> Any:
    return field(default_factory=lambda: default, metadata={"key": Key(*key)})


_ENERGY, _TIME, _MASS = Range(-MAX_ENERGY, MAX_ENERGY), Range(1e-9, 1e9), Range(1e-6, 1e6)
_SPECIES, _AXES, _ANY_NUMBER = (1, MAX_SPECIES), (1, 3), (0, 64)
_CHOICES = {task: names for task in TASKS if len(names := methods_of(task)) > 1}
_METHODS = "; ".join(f"for {task}, one of {', '.join(x)}" for task, x in _CHOICES.items())

# fmt: off
# The keywords of Model.
_MODEL = {
    "shape": Key("model", "one to three whole axis lengths, each 2 or more, as in 8,8,8",
        Range(2, MAX_SITES), _AXES),
    "lattice": Key("model", "cubic (the default), or on two axes triangular, honeycomb or kagome",
        ("cubic", "triangular", "honeycomb", "kagome")),
    "bonds": Key("model",
        "a file or rows of two sites and an optional factor on t ('0,1;1,2'), instead of lattice"),
    "boundary": Key("model",
        "periodic (the default), antiperiodic or open, once for all axes or once each",
        ("periodic", "antiperiodic", "open"), _AXES),
    "mass": Key("model", "one positive mass per species (one to four), as in 1.5,0.5",
        _MASS, _SPECIES),
    "hopping": Key("model", "one positive hopping t = 1/(2m) per species, instead of mass",
        _MASS, _SPECIES),
    "mbar": Key("model", "a mass imbalance between -1 and 1, for the masses 1+mbar and 1-mbar",
        Range(-0.999999, 0.999999)),
    "U": Key("model",
        "one contact coupling, negative for attraction, or a matrix by species ('2,-1;-1,2')",
        _ENERGY, _SPECIES, _SPECIES, True),
    "neighbour_U": Key("model", "one coupling between any two particles on neighbouring sites",
        _ENERGY),
    "falloff": Key("model", "a positive power p, for neighbour_U / r**p between all sites",
        Range(0.0, 100.0, includes_low=False)),
    "trap": Key("model", "a trap frequency: one, one per axis (1,2) or one per species ('1;2')",
        Range(0.0, 1e6), _AXES, _AXES),
    "potential": Key("model", "a file or an array of the lattice's shape, or one per species"),
    "statistics": Key("model",
        "boson (the default), soft-boson or fermion, once for all species or once each",
        ("boson", "soft-boson", "fermion"), _SPECIES, None, True),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Settings:
    """The other keys, which are attributes of a job."""

    dimension: int | None = _key("ensemble", "the dimension of the continuum, 1 or 3", Range(1, 3))
    box: float | None = _key("ensemble", "the positive side of a periodic box", Range(1e-6, 1e6))
    gamma: float | None = _key("ensemble", "one coupling gamma = U * sites / N, instead of U",
        _ENERGY)
    scattering_length: float | None = _key("ensemble",
        "one scattering length in one or three dimensions, instead of U; inf is unitarity",
        Range(-math.inf, math.inf))
    beta: float | None = _key("ensemble", "one positive inverse temperature", _TIME)
    betas: tuple[float, ...] | None = _key("ensemble",
        "four or more distinct inverse temperatures to fit", _TIME, (4, 64))
    particles: tuple[int | tuple[int, int], ...] | None = _key("ensemble",
        "one number per species (3,3), or one window each ('3,4;3,3')",
        Range(0, MAX_SITES), _SPECIES, (2, 2))
    mu: tuple[float, ...] | None = _key("ensemble",
        "one chemical potential per species, as in -1,3", _ENERGY, _SPECIES)
    epsilon: tuple[float, ...] = _key("ensemble",
        "a positive time step, or several; none for continuous time",
        _TIME, _ANY_NUMBER, default=())
    seconds: float | None = _key("budget", "a positive wall time in seconds", _TIME)
    steps: int | None = _key("budget",
        "a positive whole number of steps over all chains, as in 1e8", Range(1, 2**62))
    target_error: float | None = _key("budget", "a positive error of the energy at which to stop",
        Range(0.0, MAX_ENERGY, includes_low=False))
    seed: int | None = _key("sampling",
        "a whole number from 0 to 2**63 - 1; none for a random seed", Range(0, 2**63 - 1))
    chains: int | None = _key("sampling", "a positive whole number of independent chains",
        Range(1, 2**20))
    walkers: int | None = _key("sampling",
        "a whole number of walkers in each of the projector's chains, 16 or more", Range(16, 2**22))
    cores: int | None = _key("sampling", "a positive whole number of cores; none for all",
        Range(1, 2**16))
    tempering: str = _key("sampling",
        "auto (the default), on or off: whether the worm's chains also visit hotter temperatures",
        ("auto", "on", "off"), default="auto")
    output: Path | None = _key("file", "the name of the result file, which is also the checkpoint")
    overwrite: bool = _key("file", "true or false: whether existing files may be replaced",
        default=False)
    checkpoint_seconds: float = _key("file", "a positive time between checkpoints (60 by default)",
        _TIME, default=60.0)
    observables: tuple[str, ...] = _key("task", "any of " + ", ".join(OBSERVABLES),
        OBSERVABLES, _ANY_NUMBER, default=())
    method: str | None = _key("task", _METHODS, tuple(filter(None, METHODS)))  # None only for run
    degeneracy: int = _key("task", "the whole number of ground states, 1 or more",
        Range(1, 2**31 - 1), default=1)
    scan: Mapping[str, tuple[object, ...]] = _key("task",
        "keys and their values, as in U=-1,0,1 or U=start:stop:count", default={})
# fmt: on


KEYS: dict[str, Key] = _MODEL | {each.name: each.metadata["key"] for each in fields(Settings)}


def keys_in(*groups: str) -> tuple[str, ...]:
    """The keys of these groups, in the table's order."""
    return tuple(name for name, key in KEYS.items() if key.group in groups)


MODEL_KEYS, SCAN_KEYS = keys_in("model"), keys_in("model", "ensemble")
BUDGET_KEYS, RUN_KEYS = keys_in("budget"), keys_in("budget", "sampling", "file")
RESUME_KEYS = (*BUDGET_KEYS, "cores", "checkpoint_seconds")
# Each group says one thing in different ways, so a job holds at most one of its keys.
COUPLINGS = ("U", "gamma", "scattering_length")
ALTERNATIVES = (("mass", "hopping", "mbar"), COUPLINGS, ("beta", "betas"), ("lattice", "bonds"))
FILE_KEYS = ("potential", "bonds")  # whose values may be the names of files
