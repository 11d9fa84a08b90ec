"""What a sketch holds, in a form that does not depend on how a process has laid it out.

It is what gets stored, merged, compared and recovered from. Vertices are numbered in the order of their keys, and
those with nothing left are gone.
"""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, Bools, Ints, Words
from ..updates.names import Texts
from .blocks import Blocks
from .items import Items
from .sums import Totals

TALLIES = ("net_updates", "self_loops", "zero_weights")
"""Each counts inserts minus deletes, so that it is linear like the rest."""


@dataclass(frozen=True)
class Shelf:
    """The blocks of one table or band: that of `vertices[i]` is `pool[rows[i]]`. The pool is not a copy."""

    vertices: Ints
    pool: Array
    rows: Ints

    def blocks(self) -> Array:
        """A copy."""
        return self.pool[self.rows]


@dataclass(frozen=True)
class Contents:
    keys: Words
    spellings: Texts
    items: Items
    """The exact ones, sorted, with `u < v`."""
    sums: Totals
    """Sorted likewise."""
    cells: dict[int, Shelf]
    counters: dict[int, Shelf]
    carries: dict[int, Shelf]
    narrow: bool
    """Whether the counters are known only modulo 2^16. Then there are no carries."""
    tallies: dict[str, int]


def pair_order(u: Ints, v: Ints, *ties: Array) -> Ints:
    """The order that sorts by `u`, then `v`, then each of `ties`."""
    pairs = u.astype(np.int64) << 32 | v
    order = np.argsort(pairs)
    pairs = pairs[order]
    same = pairs[1:] == pairs[:-1]
    if ties and same.any():  # sorting on several columns is slow, so do it only where it is needed
        tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
        order[tied] = order[tied][np.lexsort([*(tie[order[tied]] for tie in reversed(ties)), pairs[tied]])]
    return order


def sorted_items(items: Items) -> Items:
    items = items._replace(u=np.minimum(items.u, items.v), v=np.maximum(items.u, items.v))
    return items.take(pair_order(items.u, items.v, items.weight, items.salt))


def sorted_totals(totals: Totals) -> Totals:
    totals = totals._replace(u=np.minimum(totals.u, totals.v), v=np.maximum(totals.u, totals.v))
    return totals.take(pair_order(totals.u, totals.v))


def shelves_of(blocks: Blocks, alive: Bools, rank: Ints) -> dict[int, Shelf]:
    """Of the blocks that are `alive`, with their owners renumbered by `rank`."""
    shelves = {}
    for label, owners, rows in blocks.owned(alive):
        order = np.argsort(rank[owners])
        shelves[label] = Shelf(rank[owners][order], blocks.data, rows[order])
    return shelves
