"""The two kinds of nested data: what a sampler stores of itself, and what JAX computes on."""

from typing import Any

# Nested dicts whose leaves are arrays or JSON values: the border with HDF5.
Tree = dict[str, Any]
Pytree = Any  # arrays in nested tuples, as JAX's untyped tree functions take and give them
