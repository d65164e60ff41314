"""Sums over consecutive parts of the chains, in a fixed amount of memory."""

import numpy as np

from jaxworm.base.arrays import Arrays, Tree


class Bins:
    """Each sum is an array [group of chains, bin, …]. When the bins run out, they merge in pairs.

    Chain c belongs to the group c mod ``groups``.
    """

    def __init__(self, groups: int, capacity: int, first_length: int) -> None:
        self.groups, self.capacity, self.first_length = groups, capacity, first_length
        self.steps = 0  # of each chain
        self.arrays: Arrays = {}

    def length_at(self, step: int) -> int:
        """The length of the bins once this step, counted from 0, is in them."""
        return self.first_length << (step // (self.capacity * self.first_length)).bit_length()

    @property
    def length(self) -> int:
        return self.length_at(max(self.steps - 1, 0))

    def add(self, sums: Arrays, steps: int) -> None:
        """Add a block, whose sums are [chain, …]. It must not straddle two bins."""
        length, half = self.length_at(self.steps), self.capacity // 2
        for name, chains in sums.items():
            if name not in self.arrays:
                self.arrays[name] = np.zeros((self.groups, self.capacity, *chains.shape[1:]))
            array = self.arrays[name]
            if length > self.length:
                array[:, :half] = array[:, 0::2] + array[:, 1::2]
                array[:, half:] = 0
            for first in range(0, len(chains), self.groups):
                some = chains[first : first + self.groups]
                array[: len(some), self.steps // length] += some
        self.steps += steps

    def filled(self) -> Arrays:
        """The bins in use. The last may be partly filled."""
        used = -(-self.steps // self.length)
        return {name: array[:, :used] for name, array in self.arrays.items()}

    def save(self) -> Tree:
        sums = {name: array.copy() for name, array in self.filled().items()}
        return {"steps": self.steps, "length": self.length, "sums": sums}

    def load(self, saved: Tree) -> None:
        self.steps, self.first_length = saved["steps"], saved["length"]
        for name, filled in saved["sums"].items():
            self.groups = len(filled)
            self.arrays[name] = np.zeros((self.groups, self.capacity, *filled.shape[2:]))
            self.arrays[name][:, : filled.shape[1]] = filled
