"""Determinant walkers for unequal numbers and for repulsion, in all sectors at once."""
