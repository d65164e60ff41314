"""Names for arrays, and for the nested data that hold them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Arrays = dict[str, np.ndarray]
# Nested dicts whose leaves are arrays or JSON values: the border with HDF5.
Tree = dict[str, Any]
Pytree = Any  # arrays in nested tuples, as JAX's untyped tree functions take and give them
