"""The hot path: adds a batch of items to the cells and counters.

An item touches a dozen cache lines at each end. The ends are therefore first sorted into bins of vertices, so that
a vertex's blocks are fetched once a batch and not once an item.
"""

from typing import Any

import numpy as np

from ..base.arrays import Array, Bools, Ints, Words
from ..base.jit import inline, kernel
from .blocks import LABEL_RANGE, Blocks, Index, row_of
from .cells import TAG_BITS, add_to_cells, add_to_degree, encode, item_hash, make_tag, split_tag
from .counters import Counters, add_to_counters, add_with_carries, band_of, steps
from .items import FRACTION_BITS, Items, pair_hash, split_weight

_BINS = 1024
_TABLE_BITS = 10
_BUSY = 12  # ends for each vertex of a bin, from which it pays to fetch all of the bin's blocks in one sweep
_AT_ONCE = 256
_PAIR, _ITEM, _LOW, _HIGH, _STEPS, _CELL_ROW, _COUNTER_ROW = range(7)  # the words of a hashed end


def fold(items: Items, keys: Words, cells: Blocks, counters: Counters) -> Bools:
    """Folds the items that have a block on their table at both ends. Returns which those are."""
    folded = np.zeros(items.size, np.bool_)
    if not len(cells):
        return folded
    shift = (len(cells.index.row) // (_BINS + 1)).bit_length()
    bits, tables = items.weight.view(np.uint64), items.tables(keys)
    sizes = np.zeros((len(cells.index.row) >> shift) + 1, np.int64)
    _route(items.u, items.v, tables, cells.index, shift, folded, sizes)
    bounds = np.concatenate([[0], np.cumsum(sizes)])
    ends = np.empty((bounds[-1], 2), np.int64)
    _sort_ends(items.u, items.v, bits, items.times, tables, folded, shift, bounds.copy(), ends)
    hashed = np.empty((_AT_ONCE, 8), np.uint64)
    low, carries = counters.low, counters.carries
    left = _add_ends(keys, ends, bounds, shift, cells.data, cells.index, low.data, low.index, hashed)
    for blocks in (low, carries):
        if left:
            _provide_counters(ends[:left], blocks)
            left = _count(keys, ends[:left], cells.index, low.data, low.index, carries.data, carries.index, hashed)
    return folded


def _provide_counters(ends: Ints, counters: Blocks) -> None:
    """Gives counters to the vertices that had none in an end's band."""
    vertices, _, table, tag, _ = _unpack.py_func(ends[:, 0], ends[:, 1])  # type: ignore[attr-defined]
    bands = (table - (tag >> FRACTION_BITS)) >> 1
    for band in np.unique(bands).tolist():
        counters.provide(band, np.flatnonzero(np.bincount(vertices[bands == band])))


@kernel
def _route(u: Ints, v: Ints, tables: Ints, cells: Index, shift: int, folded: Bools, sizes: Ints) -> None:
    for i in range(len(u)):
        if row_of(cells, tables[i], u[i]) | row_of(cells, tables[i], v[i]) >= 0:
            folded[i] = True
            sizes[np.uint32(u[i] >> shift)] += 1
            sizes[np.uint32(v[i] >> shift)] += 1


@inline
def _put_end(ends: Ints, places: Ints, shift: int, vertex: Any, other: Any, what: Any) -> None:
    place = np.uint64(places[np.uint32(vertex >> shift)])
    places[np.uint32(vertex >> shift)] += 1
    ends[place, 0], ends[place, 1] = np.int64(vertex) << 32 | other, what


@inline
def _unpack(who: Any, what: Any) -> tuple[Any, Any, Any, Any, Any]:
    """An end's vertex, other vertex, table, tag and count."""
    table = (what >> TAG_BITS & (1 << _TABLE_BITS) - 1) - LABEL_RANGE
    return who >> 32, who & 0xFFFFFFFF, table, what & (1 << TAG_BITS) - 1, what >> _TABLE_BITS + TAG_BITS


@kernel
def _sort_ends(
    u: Ints, v: Ints, bits: Words, times: Ints, tables: Ints, folded: Bools, shift: int, places: Ints, ends: Ints
) -> None:
    for i in range(len(u)):
        if folded[i]:
            exponent, fraction = split_weight(bits[i])
            what = (times[i] << _TABLE_BITS | tables[i] + LABEL_RANGE) << TAG_BITS
            what |= make_tag(tables[i] - exponent, fraction)
            _put_end(ends, places, shift, u[i], v[i], what)
            _put_end(ends, places, shift, v[i], u[i], what)


@inline
def _fetch(data: Array, index: Index, first: int, end: int) -> Any:
    """Reads a word of each cache line of these vertices' blocks. So many prefetches in a row would be dropped."""
    total = np.int64(0)
    for vertex in range(first, min(end, len(index.row))):
        for row in index.row[vertex]:
            if row >= 0:
                for at in range(0, data.shape[1], 64 // data.itemsize):
                    total += np.int64(data[np.uint64(row), np.uint64(at)])
    return total


@inline
def _hash_end(keys: Words, who: Any, what: Any, of_cells: Index, of_counters: Index, hashed: Words, at: Any) -> None:
    vertex, other, table, tag, times = _unpack(who, what)
    key, other_key = keys[np.uint64(vertex)], keys[np.uint64(other)]
    depth, digits = split_tag(tag)
    hashed[at, _PAIR] = pair = pair_hash(key, other_key)
    hashed[at, _ITEM] = item = item_hash(pair, tag)
    hashed[at, _LOW], hashed[at, _HIGH] = encode(key, other_key, tag, item, times)
    hashed[at, _STEPS] = steps(table - depth, digits) * (times if key < other_key else -times)
    hashed[at, _CELL_ROW] = row_of(of_cells, table, vertex)
    hashed[at, _COUNTER_ROW] = row_of(of_counters, band_of(table - depth), vertex)


@inline
def _counted(counters: Array, hashed: Words, at: Any) -> bool:
    """Adds an end to its vertex's counters, if there are any and it fits."""
    row, pair, amount = hashed[at, _COUNTER_ROW], hashed[at, _PAIR], np.int64(hashed[at, _STEPS])
    if np.int64(row) < 0:
        return False
    if add_to_counters(counters, row, pair, amount):
        add_to_counters(counters, row, pair, -amount)
        return False
    return True


@kernel
def _add_ends(
    keys: Words,
    ends: Ints,
    bounds: Ints,
    shift: int,
    cells: Words,
    of_cells: Index,
    counters: Array,
    of_counters: Index,
    hashed: Words,
) -> int:
    """Ends whose vertex has no counters yet, or needs carries, go to the front of `ends`. Returns how many.

    It takes as many ends at a time as `hashed` has rows. Three short loops over them run faster than one long one.
    """
    lacking = 0
    for bin in range(len(bounds) - 1):
        if bounds[bin + 1] - bounds[bin] >= _BUSY << shift:
            low, high = bin << shift, bin + 1 << shift
            # Stored only so that the compiler keeps the reads.
            hashed[0, -1] = _fetch(cells, of_cells, low, high) + _fetch(counters, of_counters, low, high)
        for start in range(bounds[bin], bounds[bin + 1], len(hashed)):
            first, count = np.uint64(start), np.uint64(min(len(hashed), bounds[bin + 1] - start))
            for i in range(count):
                _hash_end(keys, ends[first + i, 0], ends[first + i, 1], of_cells, of_counters, hashed, i)
            for i in range(count):
                _, _, _, tag, times = _unpack(0, ends[first + i, 1])
                row = hashed[i, _CELL_ROW]
                add_to_cells(cells, row, hashed[i, _ITEM], hashed[i, _LOW], hashed[i, _HIGH])
                add_to_degree(cells, row, tag, times)
            for i in range(count):
                if not _counted(counters, hashed, i):
                    ends[lacking, 0], ends[lacking, 1] = ends[first + i, 0], ends[first + i, 1]
                    lacking += 1
    return lacking


@kernel
def _count(
    keys: Words,
    ends: Ints,
    of_cells: Index,
    low: Array,
    of_low: Index,
    carries: Array,
    of_carries: Index,
    hashed: Words,
) -> int:
    lacking = 0
    for i in range(len(ends)):
        _hash_end(keys, ends[i, 0], ends[i, 1], of_cells, of_low, hashed, 0)
        vertex, _, table, tag, _ = _unpack(ends[i, 0], ends[i, 1])
        row = row_of(of_carries, band_of(table - split_tag(tag)[0]), vertex)
        if row >= 0:
            add_with_carries(low, hashed[0, _COUNTER_ROW], carries, row, hashed[0, _PAIR], np.int64(hashed[0, _STEPS]))
        elif not _counted(low, hashed, 0):
            ends[lacking, 0], ends[lacking, 1] = ends[i, 0], ends[i, 1]
            lacking += 1
    return lacking
