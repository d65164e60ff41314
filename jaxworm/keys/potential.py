"""Site potentials: given as an array or a file."""

import numpy as np
from numpy.typing import NDArray

from jaxworm.base.literals import plain
from jaxworm.keys.array_file import listed_or_path, read_array_file
from jaxworm.keys.potential_text import TwoRows, read_potential_text
from jaxworm.keys.refusals import refusal
from jaxworm.keys.table import MAX_ENERGY, MAX_SITES, MAX_SPECIES


def _holds_boolean(value: object) -> bool:
    return any(map(_holds_boolean, value)) if isinstance(value, list) else isinstance(value, bool)


def read_potential(value: object) -> NDArray[np.float64]:
    """A read-only copy of the values."""
    if isinstance(value := listed_or_path(value), str):
        array = read_array_file("potential", value, read_potential_text)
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
    if array.size > MAX_SPECIES * MAX_SITES:
        raise refusal("potential", value, f"has {array.size} entries, more than any lattice")
    result = np.array(array, dtype=np.float64, order="C", subok=isinstance(array, TwoRows))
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
