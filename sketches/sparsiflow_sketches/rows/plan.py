"""The sizes and hashes of a folded row sketch. They are part of the stored format."""

import math

import numpy as np

from ..base.array_hashing import scramble, trailing_zeros
from ..base.arrays import Floats, Ints, Words
from ..base.hashing import subkey
from . import gram
from .dictionary import Dictionary

GROUPS = 3  # cells that a row is added to
REPEATS = 12  # rows of a level's CountSketch
COUNTER_BITS = 40  # of an entry, in one 64-bit counter; the rest is room for sums


class Plan:
    """No size takes a logarithm of floats, whose last bit may differ between machines."""

    def __init__(self, dictionary: Dictionary, epsilon: float, seed: int) -> None:
        self.dictionary, self._seed = dictionary, seed
        columns, square = dictionary.columns, epsilon * epsilon
        spread = int((dictionary.high - dictionary.low).max())
        self.cells = max(128, math.ceil(columns * max(3, columns.bit_length()) / square))
        """In each group of a level."""
        self.buckets = max(48, math.ceil(16 / square))
        self.levels = 1 + (dictionary.rows // (2 * self.cells)).bit_length()
        """So many that the last one peels even when every row is live."""
        self.words = min(3, 1 + (spread + 3) // COUNTER_BITS)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the int64 arrays of the folded state."""
        return {
            "cells": (3, self.levels, GROUPS, self.cells),
            "counters": (self.levels, REPEATS, self.buckets, self.dictionary.columns, self.words),
            "gram": gram.shape(self.dictionary),
        }

    @property
    def nbytes(self) -> int:
        return 8 * sum(map(math.prod, self.shapes.values()))

    @property
    def shares(self) -> Floats:
        """The chance that a row is on each level."""
        return 0.5 ** np.minimum(np.arange(1, self.levels + 1), self.levels - 1)

    def hash(self, row: Ints, purpose: str) -> Words:
        return scramble(row, subkey(self._seed, f"rows {purpose}"))

    def level(self, row: Ints) -> Ints:
        return np.minimum(trailing_zeros(self.hash(row, "level")), self.levels - 1)
