"""The ends of a batch's items, sorted into bins of vertices.

An item touches a dozen cache lines at each end. In bins, a vertex's blocks are fetched once a batch and not once an
item, and threads that take different bins never write to one block.
"""

from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Bools, Ints, Words
from ..base.jit import inline, kernel
from ..base.machine import prefetch
from ..base.threads import each, runs
from .blocks import LABEL_RANGE, Index, row_of
from .cells import TAG_BITS, make_tag
from .items import Items, split_weight

_BINS = 1024
_RUN = 1 << 15  # the fewest items that pay for starting a thread
_TABLE_BITS = 10


class Ends(NamedTuple):
    """Each thread sorts a run of its own: bin b of run r is from `bounds[r, b]` to `bounds[r, b + 1]`."""

    packed: Ints
    """Two words for each: see `unpack`."""
    bounds: Ints
    shift: int
    """A vertex's bin is its number shifted by this."""


def sorted_ends(items: Items, keys: Words, cells: Index, threads: int) -> tuple[Ends, Bools]:
    """Of the items that have a block on their table at both ends. Also returns which those are."""
    shift = (len(cells.row) // (_BINS + 1)).bit_length()
    packed, chosen = np.empty((2 * items.size, 2), np.int64), np.empty(items.size, np.bool_)

    def sort(part: slice) -> Ints:
        run, sizes = items.take(part), np.zeros((len(cells.row) >> shift) + 1, np.int64)
        tables = run.tables(keys)
        _route(run.u, run.v, tables, cells, shift, chosen[part], sizes)
        bounds = np.cumsum(np.append(2 * part.start, sizes))
        _place(run.u, run.v, run.weight.view(np.uint64), run.times, tables, chosen[part], shift, bounds.copy(), packed)
        return bounds

    return Ends(
        packed, np.array(each(sort, runs(items.size, max(_RUN, items.size // threads)), threads)), shift
    ), chosen


@inline
def unpack(who: Any, what: Any) -> tuple[Any, Any, Any, Any, Any]:
    """An end's vertex, other vertex, table, tag and count."""
    table = (what >> TAG_BITS & (1 << _TABLE_BITS) - 1) - LABEL_RANGE
    return who >> 32, who & 0xFFFFFFFF, table, what & (1 << TAG_BITS) - 1, what >> _TABLE_BITS + TAG_BITS


@kernel
def _route(u: Ints, v: Ints, tables: Ints, cells: Index, shift: int, chosen: Bools, sizes: Ints) -> None:
    for i in range(len(u)):
        chosen[i] = row_of(cells, tables[i], u[i]) | row_of(cells, tables[i], v[i]) >= 0
    for i in range(len(u)):
        if chosen[i]:
            sizes[np.uint32(u[i] >> shift)] += 1
            sizes[np.uint32(v[i] >> shift)] += 1


@inline
def _put(packed: Ints, places: Ints, shift: int, vertex: Any, other: Any, what: Any) -> None:
    place = np.uint64(places[np.uint32(vertex >> shift)])
    places[np.uint32(vertex >> shift)] += 1
    packed[place, 0], packed[place, 1] = np.int64(vertex) << 32 | other, what
    prefetch(packed, place + np.uint64(8))


@kernel
def _place(
    u: Ints, v: Ints, bits: Words, times: Ints, tables: Ints, chosen: Bools, shift: int, places: Ints, packed: Ints
) -> None:
    for i in range(len(u)):
        if chosen[i]:
            exponent, fraction = split_weight(bits[i])
            what = (times[i] << _TABLE_BITS | tables[i] + LABEL_RANGE) << TAG_BITS
            what |= make_tag(tables[i] - exponent, fraction)
            _put(packed, places, shift, u[i], v[i], what)
            _put(packed, places, shift, v[i], u[i], what)
