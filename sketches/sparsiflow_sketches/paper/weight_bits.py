"""Section 6: a weighted graph is the sum over i of 2^i times an unweighted graph G_i."""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Bools, Floats

LEADING_BITS = 10
ROUNDING = 2.0**-LEADING_BITS
"""The most by which `rounded` changes a weight, as a share of it."""


def rounded(weight: Floats) -> Floats:
    """The nearest weights with few binary digits. Each digit in use costs a whole sketch."""
    fraction, exponent = np.frexp(weight)
    nearest: Floats = np.ldexp(np.rint(np.ldexp(fraction, LEADING_BITS)), exponent - LEADING_BITS)
    return nearest


def one_bits(weight: Floats) -> Iterator[tuple[int, Bools]]:
    """Each i, perhaps negative, with the rounded weights that have the digit 2^i."""
    tops = np.unique(np.frexp(weight)[1])
    for i in np.unique(np.subtract.outer(tops, np.arange(1, LEADING_BITS + 1))).tolist():
        has = np.fmod(weight, 2.0 ** (i + 1)) >= 2.0**i
        if has.any():
            yield i, has
