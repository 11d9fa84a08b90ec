"""Compiled helpers for telling names apart. Nothing that they compute is stored."""

import numpy as np

from sparsiflow_sketches.base.arrays import Bytes, Ints
from sparsiflow_sketches.base.jit import kernel

_MINUS, _ZERO = b"-0"
_ODD = 0x2545F4914F6CDD1D


@kernel
def text_keys(data: Bytes, start: Ints, end: Ints, keys: Ints) -> None:
    """The integer that a text spells, and a hash of any other text."""
    for row in range(len(start)):
        first, last = start[row], end[row]
        negative = last - first > 1 and data[first] == _MINUS
        plain = last - first <= 20 and (last - first == 1 or (first < last and data[first + negative] != _ZERO))
        key, value, at = last - first, 0, first + negative
        while plain and at < last:
            digit = np.int64(data[at]) - _ZERO
            plain, value, at = 0 <= digit <= 9, 10 * value + int(digit), at + 1
        if plain and (value >= 0 or negative):
            keys[row] = -value if negative else value
            continue
        for at in range(first, last):
            key = (key ^ np.int64(data[np.uint64(at)])) * _ODD
        keys[row] = key ^ (key >> 32 & 0xFFFFFFFF)


@kernel
def add_new(keys: Ints, table: Ints, rows: Ints, room: int) -> int:
    """Put keys into a hash table, whose 0 is a free slot, and note in `rows` the new ones, up to `room` of them."""
    count, mask = 0, len(table) - 1
    for row in range(len(keys)):
        key = keys[row]
        slot = (key * _ODD >> 32) & mask
        while table[slot] != key and table[slot] != 0:
            slot = (slot + 1) & mask
        if table[slot] != key:
            if count == room:
                break
            table[slot], rows[count] = key, row
            count += 1
    return count
