"""The exact tail: a hash table of the items that are not folded."""

import secrets
from collections.abc import Callable

import numpy as np

from ..base.arrays import Bools, Ints, Words
from ..base.threads import each, runs
from . import probing
from .items import Items

_FULL = 0.8  # the load at which the table is rebuilt
_ROOMY, _TIGHT = 0.42, 0.6  # the load after: at first, and once folding has begun and memory counts for more
_SLICE = 1 << 20
_RUN = 1 << 18  # rows that a thread moves at a time
_WIDE = 0.5  # the least load after, with three words a row: two items of a pair then stay within 128 bytes


class ExactTable:
    """Open addressing over rows of words: the two vertex numbers, the count above the salt, and the weight.

    The third word exists only once a weight other than 1 has come. A row whose first word is 0 is free. A row
    whose count has fallen to 0 stays until the next rebuild.

    A `grouped` table hashes by the pair alone, so it sees how many items a pair has, and takes only a few.
    """

    def __init__(self, threads: int, grouped: bool = False) -> None:
        self._threads, self.grouped = threads, grouped
        self.size = 0
        """Items whose count is not 0."""
        self._used, self._fresh = 0, _ROOMY
        self._rows: Words = np.zeros((8, 2), np.uint64)
        # Not from the seed: one table's rows, added in order to another with the same hash, would pile up.
        self._secret = np.uint64(secrets.randbits(64))

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes

    def growth_bytes(self, items: int) -> int:
        """The size of the new table if this many more items force a rebuild, with the third word."""
        needed = self._used + items > _FULL * len(self._rows) or self._rows.shape[1] == 2
        return int(24 * (self.size + items) / self._fresh) if needed else 0

    def add(self, items: Items) -> Items:
        """Returns those that it did not take, because their pair is crowded."""
        bits = items.weight.view(np.uint64)
        if self._rows.shape[1] == 2 and (bits != probing.ONE).any():
            self._rows = np.column_stack([self._rows, np.full(len(self._rows), probing.ONE)])
        columns, hashes = (items.u, items.v, bits, items.salt), np.empty(items.size, np.uint64)
        probing.hash_all(self._secret, self.grouped, *columns, hashes)
        done, crowded = 0, np.zeros(items.size if self.grouped else 0, np.bool_)
        while True:
            room = int(_FULL * len(self._rows)) - self._used
            done, taken, gained = probing.add(self._rows, room, hashes, *columns, items.times, done, crowded)
            self._used += taken
            self.size += gained
            if done == items.size:
                break
            self._rebuild(coming=min(items.size - done, 2 * self.size + 1024))
        sparse = _ROOMY if self._rows.shape[1] == 3 else _TIGHT / 2
        if self.size + 4 < sparse * len(self._rows) and (done >= 1024 or 8 * self.size < 7 * self._used):
            self._rebuild(coming=0)
        return items.take(np.flatnonzero(crowded))

    def remove(self, items: Items) -> None:
        """Take out items that it holds, with their whole counts."""
        self.add(items._replace(times=-items.times))

    def items(self) -> Items:
        """In no particular order."""
        return _items(self._rows, self.size)

    def slices(self) -> list[slice]:
        """Runs of rows for `items_in`. Copies of that size use the same memory again, and fresh pages are slow."""
        return [slice(first, first + _SLICE) for first in range(0, len(self._rows), _SLICE)]

    def items_in(self, rows: slice) -> Items:
        return _items(self._rows[rows], len(self._rows[rows]))

    def discard(self, chooser: Callable[[Items], Bools]) -> None:
        """Takes out the items that `chooser` picks, a slice at a time, and keeps tight from now on."""
        for rows in self.slices():
            self.size -= probing.spend(self._rows[rows], chooser(self.items_in(rows)))
        self._fresh = _TIGHT
        if 8 * self.size < 7 * _TIGHT * len(self._rows):
            self._rebuild(coming=0)

    def of_pairs(self, pairs: Ints) -> Items:
        """A grouped table's items of the pairs with these distinct `pair_number`."""
        found = np.empty(probing.find(self._rows, self._secret, pairs, np.empty(0, np.int64)), np.int64)
        probing.find(self._rows, self._secret, pairs, found)
        return _items(self._rows[found], len(found))

    def _length_for(self, coming: int) -> int:
        fresh = max(self._fresh, _WIDE) if self._rows.shape[1] == 3 else self._fresh
        return int(max(self.size / fresh, (self.size + coming) / _TIGHT)) + 8

    def _rebuild(self, coming: int) -> None:
        """Items lie nearly in the order of their hashes, so a run of the old rows fills the like run of the new."""
        old, rows = self._rows, np.zeros((self._length_for(coming), self._rows.shape[1]), np.uint64)
        left = np.zeros(len(old), np.bool_)

        def move(run: slice) -> None:
            start, stop = (end * len(rows) // len(old) for end in (run.start, run.stop))
            probing.move(old[run], rows, self._secret, self.grouped, start, stop, left[run])

        each(move, runs(len(old), _RUN), self._threads)
        probing.move(old[np.flatnonzero(left)], rows, self._secret, self.grouped, 0, len(rows), left)
        self._rows, self._used = rows, self.size


def _items(rows: Words, most: int) -> Items:
    items = Items.empty(most + 1)
    return items.take(
        slice(probing.read(rows, items.u, items.v, items.weight.view(np.uint64), items.salt, items.times))
    )
