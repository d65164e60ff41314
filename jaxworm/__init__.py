"""Worldline quantum Monte Carlo for two species of hard-core bosons or fermions.

model = jaxworm.Model(shape=(40,), mass=(1.5, 0.5), U=-0.45)
print(jaxworm.run(model, beta=100, particles=(3, 3), seconds=10).energy)
"""

from importlib import import_module
from typing import TYPE_CHECKING

from jaxworm import units
from jaxworm.base import forks as _forks  # noqa: F401 (it must see every later fork)
from jaxworm.errors import InputError, Interrupted, SaveError

if TYPE_CHECKING:
    from jaxworm.api import (
        continuum,
        ground_state,
        join_cluster,
        load,
        merge,
        repeat,
        resume,
        run,
        solve,
    )
    from jaxworm.model import Model
    from jaxworm.result import Estimate, Result

__all__ = [
    "Estimate",
    "InputError",
    "Interrupted",
    "Model",
    "Result",
    "SaveError",
    "continuum",
    "ground_state",
    "join_cluster",
    "load",
    "merge",
    "repeat",
    "resume",
    "run",
    "solve",
    "units",
]


def __getattr__(name: str) -> object:
    """Import on first use, so that help and refusals need not wait for NumPy or JAX."""
    if name == "__version__":
        return import_module("importlib.metadata").version("jaxworm")
    if name not in __all__:
        raise AttributeError(f"module 'jaxworm' has no attribute {name!r}")
    module = {"Model": "model", "Estimate": "result", "Result": "result"}.get(name, "api")
    return getattr(import_module(f"jaxworm.{module}"), name)


def __dir__() -> list[str]:
    return __all__
