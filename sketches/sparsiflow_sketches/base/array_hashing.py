"""Seeded hashes of whole arrays, in plain NumPy. They are part of the stored formats of rows and paper sketches."""

from typing import Any

import numpy as np

from .arrays import Ints, Words
from .hashing import mix

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
"""Its multiples are far apart, so they turn one hash into a sequence."""

_mix: Any = getattr(mix, "py_func", mix)  # uncompiled


def scramble(words: Any, key: Any) -> Words:
    """A keyed hash of an array of integers."""
    hashed: Words = _mix(_mix(words.astype(np.uint64) ^ key) + key)
    return hashed


def trailing_zeros(hashed: Words) -> Ints:
    """s with chance 2^-(s+1)."""
    return np.bitwise_count(~hashed & (hashed - np.uint64(1))).astype(np.int64)
