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

RUN = 1 << 14
"""The fewest items that pay for handing work to a thread."""

_SHIFT, _MOST_BINS = 6, 1024  # the blocks of 64 vertices fit in a core's own cache; more bins would not
_TABLE_BITS = 10


class Ends(NamedTuple):
    packed: Ints
    """Two words for each: see `unpack`."""
    bounds: Ints
    """Bin b is from `bounds[b]` to `bounds[b + 1]`."""
    shift: int
    """A vertex's bin is its number shifted by this."""


def sorted_ends(items: Items, keys: Words, cells: Index, threads: int) -> tuple[Ends, Bools]:
    """Of the items that have a block on their table at both ends. Also returns which those are."""
    shift = max((len(cells.row) // (_MOST_BINS + 1)).bit_length(), min(_SHIFT, (len(cells.row) >> _SHIFT).bit_length()))
    parts, chosen = runs(items.size, max(RUN, items.size // (2 * threads))), np.empty(items.size, np.bool_)
    sizes = np.zeros((len(parts), (len(cells.row) >> shift) + 1), np.int64)

    def route(run: int) -> Ints:
        part = items.take(parts[run])
        tables = part.tables(keys)
        _route(part.u, part.v, tables, cells, shift, chosen[parts[run]], sizes[run])
        return tables

    def place(run: int) -> None:
        u, v, weight, _, times = items.take(parts[run])
        places = bounds[:-1] + sizes[:run].sum(axis=0)
        _place(u, v, weight.view(np.uint64), times, tables[run], chosen[parts[run]], shift, places, packed)

    tables = each(route, range(len(parts)), threads)
    bounds = np.append(0, np.cumsum(sizes.sum(axis=0)))
    packed = np.empty((bounds[-1], 2), np.int64)
    each(place, range(len(parts)), threads)
    return Ends(packed, bounds, shift), chosen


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
