"""The hot path: adds a batch of items to the cells and counters, a bin of ends at a time."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from operator import call
from typing import Any

import numpy as np

from ..base.arrays import Array, Bools, Ints, Words
from ..base.jit import inline, kernel
from ..base.threads import each, runs
from .blocks import LABEL_RANGE, Blocks, Index, row_of
from .burst import BURST, SCRATCH, add_cells, add_counters, band_and_steps, hash_ends, look_up
from .cells import split_tag
from .counters import Counters, add_to_counters, add_with_carries, band_of
from .ends import RUN, Ends, sorted_ends, unpack
from .items import Items, pair_hash

_BUSY = 6  # ends for each vertex of a bin, from which it pays to fetch all of the bin's counters in one sweep


def fold(
    items: Items,
    keys: Words,
    cells: Blocks,
    counters: Counters,
    threads: int,
    keep: Callable[[Items], None] | None = None,
) -> Bools:
    """Folds the items that have a block on their table at both ends. Returns which those are.

    Meanwhile one of the threads gives the others to `keep`.
    """
    ends, folded = sorted_ends(items, keys, cells.index, threads)
    low, carries, uncounted = counters.low, counters.carries, np.zeros(len(ends.packed), np.bool_)

    def add(first_bin: int, end_bin: int) -> int:
        scratch = np.empty(SCRATCH, np.uint64)
        return _add_bins(
            keys, ends, first_bin, end_bin, cells.data, cells.index, low.data, low.index, scratch, uncounted
        )

    # Several ranges of bins for each thread, so that none waits long for a slower one.
    parts = runs(len(ends.packed), max(RUN, len(ends.packed) // (12 * threads)))
    limits = np.searchsorted(ends.bounds, [0, *(part.stop for part in parts)]).tolist()
    tasks: list[Callable[[], int | None]] = [partial(add, *bins) for bins in pairwise(limits)]
    if keep:
        tasks.insert(0, lambda: keep(items.take(np.flatnonzero(~folded))))
    if any(each(call, tasks, threads if items.size >= RUN else 1)):
        left = ends.packed.take(np.flatnonzero(uncounted), axis=0)
        for blocks in (low, carries):
            _provide(left, len(keys), blocks)
            left = left[: _count(keys, left, low.data, low.index, carries.data, carries.index)]
    return folded


def _provide(packed: Ints, vertices: int, blocks: Blocks) -> None:
    """Gives each end's vertex a block in the end's band."""
    band = -LABEL_RANGE
    while band < LABEL_RANGE:
        needy = np.zeros(vertices, np.bool_)
        following = _mark_band(packed, band, needy)
        blocks.provide(band, np.flatnonzero(needy))
        band = following


@kernel
def _mark_band(packed: Ints, band: int, needy: Bools) -> int:
    """Marks the vertices with an end in this band. Returns the next band that has any."""
    following = LABEL_RANGE
    for i in range(len(packed)):
        vertex, _, table, tag, _ = unpack(packed[i, 0], packed[i, 1])
        own = band_of(table - split_tag(tag)[0])
        needy[vertex] |= own == band
        following = min(following, own) if own > band else following
    return following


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


@kernel
def _add_bins(
    keys: Words,
    ends: Ends,
    first_bin: int,
    end_bin: int,
    cells: Words,
    of_cells: Index,
    counters: Array,
    of_counters: Index,
    scratch: Words,
    uncounted: Bools,
) -> int:
    """Marks the ends whose vertex has no counters yet, or needs carries, and returns how many those are."""
    (packed, bounds, shift), lacking = ends, 0
    flat_counters, flat_cells, row_of_cells = counters.reshape(-1), cells.reshape(-1), cells.reshape(1, -1)
    for bin in range(first_bin, end_bin):
        if bounds[bin + 1] - bounds[bin] >= _BUSY << shift:
            scratch[0] = _fetch(counters, of_counters, bin << shift, bin + 1 << shift)  # so that the reads are kept
        for first in range(bounds[bin], bounds[bin + 1], BURST):
            end = min(first + BURST, bounds[bin + 1])
            look_up(keys, packed[first:end], of_cells, of_counters, scratch)
            hash_ends(np.uint64(end - first), cells, counters, scratch)
            lacking += add_counters(flat_counters, flat_cells, scratch, uncounted[first:end])
            add_cells(np.uint64(end - first), row_of_cells, scratch)
    return lacking


@kernel
def _count(keys: Words, packed: Ints, low: Array, of_low: Index, carries: Array, of_carries: Index) -> int:
    """The slow way. Ends that need carries and have none go to the front. Returns how many those are."""
    lacking = 0
    for i in range(len(packed)):
        vertex, other, _, _, _ = unpack(packed[i, 0], packed[i, 1])
        band, amount = band_and_steps(keys[vertex], keys[other], packed[i, 1])
        pair, row = pair_hash(keys[vertex], keys[other]), row_of(of_low, band, vertex)
        if row_of(of_carries, band, vertex) >= 0:
            add_with_carries(low, row, carries, row_of(of_carries, band, vertex), pair, amount)
        elif add_to_counters(low, row, pair, amount):
            add_to_counters(low, row, pair, -amount)
            packed[lacking, 0], packed[lacking, 1] = packed[i, 0], packed[i, 1]
            lacking += 1
    return lacking
