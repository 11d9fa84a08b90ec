"""Lemma 2, l2 heavy hitters, as a CountSketch; and the seeded hashes that stand in for section 8's generator."""

import math

import numpy as np

from ..base.array_hashing import GOLDEN, scramble, trailing_zeros
from ..base.arrays import Array, Bools, Floats, Ints, Words
from ..base.hashing import subkey

REPEATS = 9


def independent_keys(seed: int, purpose: str, *shape: int) -> Words:
    """An array of keys, each of which stands for one fully random function."""
    return scramble(np.arange(math.prod(shape)), subkey(seed, f"paper {purpose}")).reshape(shape)


def sampled(item: Array, key: Array, s: Array) -> Bools:
    """Whether h_1(item) ... h_s(item) are all 1, which has chance 2^-s. The h_j are the bits of one hash."""
    return trailing_zeros(scramble(item, key)) >= s


def column_of_pi(item: Array, key: Array, buckets: int) -> tuple[Ints, Ints]:
    """The REPEATS places and signs that are not zero in the item's column of Pi, along a new last axis."""
    repeat = np.arange(REPEATS)
    hashed = scramble(scramble(item, key)[..., None], repeat.astype(np.uint64) * GOLDEN)
    bucket = (hashed >> np.uint64(1)).astype(np.int64) % buckets
    return repeat * buckets + bucket, 1 - 2 * (hashed & np.uint64(1)).astype(np.int64)


def decode(pi_x: Floats, sign: Ints) -> Floats:
    """The estimate w of an entry of x, from the entries of Pi x at its places."""
    w: Floats = np.median(sign * pi_x, axis=-1)
    return w
