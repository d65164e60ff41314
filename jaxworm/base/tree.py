"""What a sampler stores of itself."""

from typing import Any

# Nested dicts whose leaves are arrays or JSON values: the border with HDF5.
Tree = dict[str, Any]
