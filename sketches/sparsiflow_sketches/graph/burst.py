"""Adds a few dozen ends to their blocks, in four short loops, which run faster than one long one.

The loops hand on their work in columns of one scratch array. These lie at fixed distances and are indexed without a
sign, so the compiler can hash several ends with each vector instruction.
"""

from typing import Any

import numpy as np

from ..base.arrays import Array, Bools, Ints, Words
from ..base.jit import inline
from ..base.machine import prefetch
from .blocks import Index, row_of
from .cells import GROUPS, add_to_cell, cell_of, degree_term, encode, item_hash, split_tag
from .counters import ROWS, band_of, bucket_of, steps
from .ends import unpack
from .items import pair_hash

BURST = 64
_WIDTHS = [1] * 9 + [GROUPS, ROWS, ROWS]  # the last three have a column for each group or row
_STARTS = BURST * np.cumsum([0, *_WIDTHS]).astype(np.uint64)
_KEY, _OTHER_KEY, _WHAT, _BLOCK, _ROW, _LOW, _HIGH, _DEGREE_LOW, _DEGREE_HIGH, _CELL, _COUNTER, _STEPS, SCRATCH = (
    _STARTS
)


@inline
def band_and_steps(key: Any, other_key: Any, what: Any) -> tuple[int, int]:
    _, _, table, tag, times = unpack(0, what)
    depth, digits = split_tag(tag)
    return band_of(table - depth), steps(table - depth, digits) * (times if key < other_key else -times)


@inline
def look_up(keys: Words, packed: Ints, of_cells: Index, of_counters: Index, scratch: Words) -> None:
    for i in range(np.uint64(len(packed))):
        vertex, other, table, tag, _ = unpack(packed[i, 0], packed[i, 1])
        scratch[_KEY + i], scratch[_OTHER_KEY + i] = keys[np.uint64(vertex)], keys[np.uint64(other)]
        scratch[_WHAT + i], scratch[_BLOCK + i] = packed[i, 1], row_of(of_cells, table, vertex)
        scratch[_ROW + i] = row_of(of_counters, band_of(table - split_tag(tag)[0]), vertex)


@inline
def hash_ends(count: Any, cells: Words, counters: Array, scratch: Words) -> None:
    """Works out what to add, and where in the flattened blocks. `_BLOCK` becomes the place of the degree."""
    for i in range(count):
        key, other_key, what = scratch[_KEY + i], scratch[_OTHER_KEY + i], np.int64(scratch[_WHAT + i])
        _, _, _, tag, times = unpack(0, what)
        pair, amount = pair_hash(key, other_key), band_and_steps(key, other_key, what)[1]
        item, block = item_hash(pair, tag), scratch[_BLOCK + i] * np.uint64(cells.shape[1])
        scratch[_LOW + i], scratch[_HIGH + i] = encode(key, other_key, tag, item, times)
        scratch[_DEGREE_LOW + i], scratch[_DEGREE_HIGH + i] = degree_term(tag, times)
        scratch[_BLOCK + i] = block + np.uint64(cells.shape[1] - 2)
        for group in range(GROUPS):
            scratch[_at(_CELL, group, i)] = block + cell_of(cells, item, group)
        block = scratch[_ROW + i] * np.uint64(counters.shape[1])
        for row in range(ROWS):
            counter, sign = bucket_of(pair, row, counters.shape[1] // ROWS)
            scratch[_at(_COUNTER, row, i)] = block + counter
            scratch[_at(_STEPS, row, i)] = amount if sign > 0 else -amount


@inline
def add_counters(counters: Array, cells: Words, scratch: Words, uncounted: Bools) -> int:
    """To flat arrays. Ends that have no counters yet, or need carries, are only marked. Returns how many those are.

    Meanwhile the cells are fetched.
    """
    lacking = 0
    for i in range(np.uint64(len(uncounted))):
        prefetch(cells, scratch[_BLOCK + i])
        for group in range(GROUPS):
            prefetch(cells, scratch[_at(_CELL, group, i)])
        if np.int64(scratch[_ROW + i]) >= 0:
            beyond = 0
            for row in range(ROWS):
                counter = scratch[_at(_COUNTER, row, i)]
                total = counters[counter] + np.int64(scratch[_at(_STEPS, row, i)])
                counters[counter] = total
                beyond |= total + 2**15
            if not beyond >> 16:
                continue
            for row in range(ROWS):
                counters[scratch[_at(_COUNTER, row, i)]] -= np.int64(scratch[_at(_STEPS, row, i)])
        uncounted[i] = True
        lacking += 1
    return lacking


@inline
def add_cells(count: Any, cells: Words, scratch: Words) -> None:
    """`cells` has all blocks in one row."""
    for i in range(count):
        low, high = scratch[_LOW + i], scratch[_HIGH + i]
        for group in range(GROUPS):
            add_to_cell(cells, 0, scratch[_at(_CELL, group, i)], low, high)
        add_to_cell(cells, 0, scratch[_BLOCK + i], scratch[_DEGREE_LOW + i], scratch[_DEGREE_HIGH + i])


@inline
def _at(first: Any, column: int, i: Any) -> Any:
    return first + np.uint64(column * BURST) + i
