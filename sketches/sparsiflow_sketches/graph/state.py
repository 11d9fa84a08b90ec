"""The state of a graph sketch, and how it changes.

The invariant: an item is in the cells and counters if both of its ends have a block on its table, and in the exact
table otherwise. Giving out blocks moves items, and never changes what the state stands for.
"""

import copy
from typing import Self

import numpy as np

from ..base.arrays import Bools, Ints
from .blocks import Blocks
from .cells import add_blocks, words_per_block
from .contents import TALLIES, Contents, Shelf, sorted_items
from .core import dense_cores, min_degree
from .counters import counters_per_block
from .exact import ExactTable
from .fold import fold
from .items import Items
from .vertices import Vertices

CHUNK = 1 << 20
"""Items handled at a time, which bounds the scratch memory."""


class State:
    def __init__(self, epsilon: float, budget: int) -> None:
        """Nothing is folded until the state has passed `budget` bytes."""
        self.epsilon, self.budget = epsilon, budget
        self.vertices = Vertices()
        self.exact = ExactTable()
        self.cells = Blocks(np.uint64, words_per_block(epsilon))
        self.counters = Blocks(np.int16, counters_per_block(epsilon))
        self.tallies = dict.fromkeys(TALLIES, 0)
        self._reviewed_size = 0  # of the exact table, when its cores were last folded
        self._unreviewed = 0  # items added since then
        self._unswept = 0  # items added since dead vertices and blocks were last looked for
        self._most_live = 0  # the most net updates since then

    @property
    def nbytes(self) -> int:
        return self.vertices.nbytes + self.exact.nbytes + self.cells.nbytes + self.counters.nbytes

    def add(self, items: Items) -> None:
        """Add items over this state's vertex numbers, with no self-loop and no zero weight."""
        for first in range(0, items.size, CHUNK):
            chunk = items.take(slice(first, first + CHUNK))
            self.exact.add(chunk.take(np.flatnonzero(~self._fold(chunk))) if len(self.cells) else chunk)
            self._unreviewed += chunk.size
            self._unswept += chunk.size
            self._reviewed_size = min(self._reviewed_size, self.exact.size)
            if self.exact.size > 1.5 * self._reviewed_size:
                self._fold_cores()

    def tidy(self) -> None:
        """Upkeep between batches, each kind only once enough updates have come to pay for it. It renumbers."""
        if self._unreviewed > 8 * self.exact.size:
            self._fold_cores()
        live = abs(self.tallies["net_updates"])
        self._most_live = max(self._most_live, live)
        if self._unswept > self.nbytes // 16 + 1024 or 8 * live < self._most_live:
            self._unswept, self._most_live = 0, live
            self._drop_the_dead()

    def absorb(self, contents: Contents) -> None:
        """Add another state's contents. Where either has a block, the sum has one."""
        numbers = self.vertices.number(contents.keys, contents.spellings)
        blocks = len(self.cells)
        for table, shelf in contents.cells.items():
            add_blocks(self.cells.data, self.cells.provide(table, numbers[shelf.vertices]), shelf.blocks())
        for band, shelf in contents.counters.items():
            rows = self.counters.provide(band, numbers[shelf.vertices])
            self.counters.data[rows] += shelf.blocks()
        if len(self.cells) > blocks:
            self._refold(self.exact.items())
        self.add(contents.items.renumbered(numbers))
        self.tallies = {name: self.tallies[name] + contents.tallies[name] for name in TALLIES}

    def settled(self) -> Self:
        """This state if all that pays is folded, else a copy in which it is."""
        if not self._unreviewed or not self._may_fold():
            return self
        if not any(dense_cores(self.exact.items(), self.vertices.keys, self.cells)):
            return self
        settled = copy.deepcopy(self)
        settled._fold_cores()
        return settled

    def contents(self) -> Contents:
        """It shares this state's blocks, so it is valid until the next change."""
        items = self.exact.items()
        alive = self.cells.nonzero()
        used = np.flatnonzero(self._in_use(items, alive))
        used = used[np.argsort(self.vertices.keys[used])]
        rank = np.full(self.vertices.count, -1, np.int32)
        rank[used] = np.arange(len(used))
        return Contents(
            self.vertices.keys[used],
            self.vertices.spellings()[used],
            sorted_items(items.renumbered(rank)),
            _shelves(self.cells, alive, rank),
            _shelves(self.counters, self.counters.nonzero(), rank),
            dict(self.tallies),
        )

    def same_as(self, other: Self) -> bool:
        """By linearity, two states stand for the same thing exactly if their difference is empty."""
        difference = copy.deepcopy(self)
        difference._negate()
        difference.absorb(other.contents())
        left = difference.contents()
        return not (len(left.keys) or any(left.tallies.values()))

    def _negate(self) -> None:
        items = self.exact.items()
        self.exact.replace(items._replace(times=-items.times))
        np.negative(self.cells.data, out=self.cells.data)
        self.cells.data[:, 1::2] -= self.cells.data[:, ::2] != 0  # the borrow of a 128-bit negation
        np.negative(self.counters.data, out=self.counters.data)
        self.tallies = {name: -tally for name, tally in self.tallies.items()}

    def _may_fold(self) -> bool:
        return self.exact.size >= min_degree(self.cells) and (len(self.cells) > 0 or self.nbytes > self.budget)

    def _fold_cores(self) -> None:
        if not self._may_fold():
            return
        items = self.exact.items()
        cores = list(dense_cores(items, self.vertices.keys, self.cells))
        for table, vertices in cores:
            self.cells.provide(table, vertices)
        if cores:
            self._refold(items)
        self._reviewed_size, self._unreviewed = self.exact.size, 0

    def _refold(self, items: Items) -> None:
        """Restore the invariant after blocks were given out. `items` are all the exact ones."""
        chunks = (items.take(slice(first, first + CHUNK)) for first in range(0, items.size, CHUNK))
        folded = np.concatenate([np.zeros(0, np.bool_), *map(self._fold, chunks)])
        if 8 * np.count_nonzero(folded) >= items.size:
            self.exact.replace(items.take(np.flatnonzero(~folded)))
        else:
            gone = items.take(np.flatnonzero(folded))
            self.exact.add(gone._replace(times=-gone.times))

    def _fold(self, items: Items) -> Bools:
        return fold(items, self.vertices.keys, self.cells, self.counters)

    def _in_use(self, items: Items, alive: Bools) -> Bools:
        used = np.zeros(self.vertices.count, np.bool_)
        used[items.u] = used[items.v] = True
        for _, owners, _ in self.cells.owned(alive):
            used[owners] = True
        return used

    def _drop_the_dead(self) -> None:
        """Start afresh once most vertices or blocks hold nothing, so that a churning stream does not leak."""
        alive = self.cells.nonzero()
        in_use = self._in_use(self.exact.items(), alive)
        if 2 * alive.sum() < len(alive) or 2 * in_use.sum() + 64 < len(in_use):
            fresh = State(self.epsilon, self.budget)
            fresh.absorb(self.contents())
            vars(self).update(vars(fresh))


def _shelves(blocks: Blocks, alive: Bools, rank: Ints) -> dict[int, Shelf]:
    shelves = {}
    for label, owners, rows in blocks.owned(alive):
        order = np.argsort(rank[owners])
        shelves[label] = Shelf(rank[owners][order], blocks.data, rows[order])
    return shelves
