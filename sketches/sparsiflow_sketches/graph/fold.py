"""The hot path: adds a batch of items to the cells and counters.

An item touches a dozen cache lines at each end. The ends are therefore first sorted by vertex, roughly, so that a
vertex's blocks are fetched once a batch and not once an item.
"""

from typing import Any

import numpy as np

from ..arrays import Array, Ints, Words
from ..jit import inline, kernel
from .blocks import LABEL_RANGE, Blocks, Index, row_of
from .cells import TAG_BITS, add_to_cells, add_to_degree, encode, item_hash, make_tag, split_tag
from .counters import add_to_counters, band_of, bands_of, steps
from .items import Items, pair_hash, rounded, split_weight

_BINS = 256
_EXACT, _FOLDED, _LACKS_COUNTERS = range(3)


def fold(items: Items, keys: Words, cells: Blocks, counters: Blocks) -> Items:
    """Folds the items that have a block on their table at both ends, and returns the others."""
    if not len(cells):
        return items
    shift = (len(cells.index.row) // _BINS).bit_length()
    bits, tables = items.weight.view(np.uint64), items.tables(keys)
    fate, sizes = np.empty(items.size, np.int8), np.zeros(_BINS, np.int64)
    _route(items.u, items.v, bits, tables, cells.index, counters.index, shift, fate, sizes)
    if fate.max(initial=0) == _LACKS_COUNTERS:
        _provide_counters(items.take(np.flatnonzero(fate == _LACKS_COUNTERS)), counters)
    ends = np.empty((sizes.sum(), 3), np.uint64)
    _sort_ends(keys, items.u, items.v, bits, items.times, tables, fate, shift, np.cumsum(sizes) - sizes, ends)
    _add_ends(keys, ends, cells.data, cells.index, counters.data, counters.index)
    return items.take(np.flatnonzero(fate == _EXACT))


def _provide_counters(items: Items, counters: Blocks) -> None:
    bands = bands_of(rounded(items.weight))
    for band in np.unique(bands).tolist():
        here = bands == band
        counters.provide(band, np.unique(np.concatenate([items.u[here], items.v[here]])))


@kernel
def _route(
    u: Ints, v: Ints, bits: Words, tables: Ints, cells: Index, counters: Index, shift: int, fate: Ints, sizes: Ints
) -> None:
    for i in range(len(u)):
        if row_of(cells, tables[i], u[i]) | row_of(cells, tables[i], v[i]) < 0:
            fate[i] = _EXACT
            continue
        band = band_of(split_weight(bits[i])[0])
        fate[i] = _LACKS_COUNTERS if row_of(counters, band, u[i]) | row_of(counters, band, v[i]) < 0 else _FOLDED
        sizes[np.uint32(u[i] >> shift)] += 1
        sizes[np.uint32(v[i] >> shift)] += 1


@inline
def _put_end(ends: Words, places: Ints, shift: int, vertex: Any, what: int, other_key: Any, times: Any) -> None:
    place = np.uint64(places[np.uint32(vertex >> shift)])
    places[np.uint32(vertex >> shift)] += 1
    ends[place, 0], ends[place, 1], ends[place, 2] = np.int64(vertex) << 32 | what, other_key, times


@kernel
def _sort_ends(
    keys: Words,
    u: Ints,
    v: Ints,
    bits: Words,
    times: Ints,
    tables: Ints,
    fate: Ints,
    shift: int,
    places: Ints,
    ends: Words,
) -> None:
    """An end is three words: vertex, table and tag; the other end's key; the count."""
    for i in range(len(u)):
        if fate[i] != _EXACT:
            exponent, fraction = split_weight(bits[i])
            what = (tables[i] + LABEL_RANGE) << TAG_BITS | make_tag(tables[i] - exponent, fraction)
            _put_end(ends, places, shift, u[i], what, keys[np.uint32(v[i])], times[i])
            _put_end(ends, places, shift, v[i], what, keys[np.uint32(u[i])], times[i])


@kernel
def _add_ends(keys: Words, ends: Words, cells: Words, cell_index: Index, counters: Array, counter_index: Index) -> None:
    for i in range(len(ends)):
        what, other_key, times = int(ends[i, 0]), ends[i, 1], np.int64(ends[i, 2])
        what = np.int64(what)
        vertex, table, tag = what >> 32, (what >> TAG_BITS & 0xFFFF) - LABEL_RANGE, what & 0xFFFF
        key = keys[np.uint64(vertex)]
        pair = pair_hash(key, other_key)
        item = item_hash(pair, tag)
        row = np.uint64(row_of(cell_index, table, vertex))
        low, high = encode(key, other_key, tag, item, times)
        add_to_cells(cells, row, item, low, high)
        add_to_degree(cells, row, tag, times)
        depth, digits = split_tag(tag)
        amount = steps(table - depth, digits) * (times if key < other_key else -times)
        add_to_counters(counters, np.uint64(row_of(counter_index, band_of(table - depth), vertex)), pair, amount)
