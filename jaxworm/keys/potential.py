"""Site potentials: given as an array or a .npy file, or made by a harmonic trap."""

import os

import numpy as np
from numpy.typing import NDArray

from jaxworm.base.literals import from_text, plain
from jaxworm.keys.refusals import refusal
from jaxworm.keys.table import MAX_ENERGY, MAX_SITES


def _mapped(path: str) -> np.ndarray:
    """Map the file, so that its size is known before anything is allocated."""
    fix = "Give a file of real numbers written by numpy.save."
    file = os.path.expanduser(path) if path.isprintable() else path
    if not os.path.isfile(file):
        raise refusal("potential", path, "there is no such file", fix)
    try:
        return np.lib.format.open_memmap(file, mode="r")
    except Exception as error:  # a damaged header fails in NumPy's parser in many ways
        problem = getattr(error, "strerror", None) or "is not a complete .npy file of numbers"
        raise refusal("potential", path, problem, fix) from None


def _holds_boolean(value: object) -> bool:
    return any(map(_holds_boolean, value)) if isinstance(value, list) else isinstance(value, bool)


def read_potential(value: object) -> NDArray[np.float64]:
    """A read-only copy of the values."""
    if isinstance(value, str) and not value.lower().endswith(".npy"):
        listed = from_text(value)
        value = listed if isinstance(listed, list | tuple) else value
    if isinstance(value, str | os.PathLike):
        value = os.fspath(value)
        array = _mapped(value)
    elif isinstance(value, np.ndarray):
        array, value = value, f"array of shape {value.shape}"
    else:
        value = plain(value)
        try:
            array = np.asarray(value, dtype=bool if _holds_boolean(value) else None)
        except (ValueError, TypeError):
            raise refusal("potential", value, "has rows of different lengths") from None
    if array.dtype.kind not in "iuf":
        raise refusal("potential", value, "holds something other than real numbers")
    if array.size > 2 * MAX_SITES:
        raise refusal("potential", value, f"has {array.size} entries, more than any lattice")
    result = np.array(array, dtype=np.float64, order="C")
    wrong = np.argwhere(~(np.abs(np.atleast_1d(result)) <= MAX_ENERGY))
    if len(wrong):
        index = tuple(wrong[0].tolist())
        raise refusal(
            "potential",
            value,
            f"holds {np.atleast_1d(result)[index]} at {list(index)}",
            f"Give finite values of at most {MAX_ENERGY:g} in size.",
        )
    result.flags.writeable = False
    return result


def site_potential(
    shape: tuple[int, ...],
    mass: tuple[float, ...],
    frequencies: tuple[tuple[float, ...], ...],
    potential: NDArray[np.float64] | None,
) -> NDArray[np.float64]:
    """½ m Σ_axes ω² (x − centre)² plus the given potential, as (species, sites) in C order."""
    total = np.zeros((len(mass), *shape))
    for species, omegas in enumerate(frequencies):
        for x, length, omega in zip(np.indices(shape, sparse=True), shape, omegas, strict=True):
            total[species] += 0.5 * mass[species] * (omega * (x - (length - 1) / 2)) ** 2
    if potential is not None:
        total += potential
    return total.reshape(len(mass), -1)
