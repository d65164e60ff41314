"""The unit cells. Neighbours are one unit apart."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_SIXTY_DEGREES = np.array([[1, 0], [1 / 2, math.sqrt(3) / 2]])


class Bond(NamedTuple):
    ends: tuple[int, int]  # the places of its two sites, each within its own cell
    step: tuple[int, ...]  # from the cell of the first to that of the second


class UnitCell(NamedTuple):
    vectors: np.ndarray  # [axis of the lattice, Cartesian axis]
    places: np.ndarray  # [site of the cell, Cartesian axis]
    bonds: Sequence[Bond]
    zones: int = 1  # a structure factor repeats itself after so many reciprocal vectors


def unit_cell(lattice: str, dimension: int) -> UnitCell:
    if lattice == "cubic":
        steps = np.eye(dimension, dtype=int).tolist()
        bonds = [Bond((0, 0), tuple(step)) for step in steps]
        return UnitCell(np.eye(dimension), np.zeros((1, dimension)), bonds)
    if lattice == "triangular":
        bonds = [Bond((0, 0), step) for step in ((1, 0), (0, 1), (1, -1))]
        return UnitCell(_SIXTY_DEGREES, np.zeros((1, 2)), bonds)
    if lattice == "honeycomb":
        bonds = [Bond((0, 1), step) for step in ((0, 0), (-1, 0), (0, -1))]
        places = np.array([[0, 0], [math.sqrt(3) / 2, 1 / 2]])
        return UnitCell(math.sqrt(3) * _SIXTY_DEGREES, places, bonds, 3)
    if lattice == "kagome":
        bonds = [Bond(ends, (0, 0)) for ends in ((0, 1), (0, 2), (1, 2))]
        bonds += [Bond((1, 0), (1, 0)), Bond((2, 0), (0, 1)), Bond((1, 2), (1, -1))]
        return UnitCell(2 * _SIXTY_DEGREES, np.vstack([[0, 0], _SIXTY_DEGREES]), bonds, 2)
    raise ValueError(f"the lattice {lattice} is not known")
