"""The exact count of each row, which is the state until it folds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.arrays import Bools, Ints
from .dictionary import Block, Dictionary

_SPARE = 256


class Counts(NamedTuple):
    """Rising row numbers, each with a count that is not zero."""

    row: Ints
    times: Ints

    def where(self, chosen: Bools) -> "Counts":
        return Counts(self.row[chosen], self.times[chosen])

    def __neg__(self) -> "Counts":
        return Counts(self.row, -self.times)

    def blocks(self, dictionary: Dictionary) -> Iterator[tuple["Counts", Block]]:
        """Parts of bounded size, each with its rows."""
        for start in range(0, len(self.row), dictionary.block_rows):
            part = Counts(*(column[start : start + dictionary.block_rows] for column in self))
            yield part, dictionary.take(part.row)


NOTHING = Counts(np.empty(0, np.int64), np.empty(0, np.int64))


def net(*parts: tuple[Ints, Ints]) -> Counts:
    """The sum of (row numbers, counts) pairs, in which a row may repeat."""
    row, times = (np.concatenate(column, dtype=np.int64) for column in zip(*parts, strict=True))
    if not len(row):
        return NOTHING
    order = np.argsort(row)
    row, times = row[order], times[order]
    first = np.flatnonzero(np.diff(row, prepend=-1))
    total = np.add.reduceat(times, first)
    return Counts(row[first], total).where(total != 0)


class Table:
    """A log of updates that is netted whenever it fills."""

    def __init__(self, counts: Counts = NOTHING) -> None:
        self._used = len(counts.row)
        self._log = np.empty((2, self.bytes_for(self._used) // 16), np.int64)
        self._log[0, : self._used], self._log[1, : self._used] = counts

    def __len__(self) -> int:
        return self._used

    @staticmethod
    def bytes_for(rows: int) -> int:
        return 16 * (rows + rows // 2 + _SPARE)

    @property
    def nbytes(self) -> int:
        return self._log.nbytes

    def has_room(self, updates: int) -> bool:
        return bool(self._used + updates <= self._log.shape[1])

    def plus(self, row: Ints, times: Ints) -> "Table":
        """This table with the updates logged or, if they do not fit, a new one, and this one as it was."""
        if not self.has_room(len(row)):
            return Table(net(self._entries(), (row, times)))
        end = self._used + len(row)
        self._log[0, self._used : end], self._log[1, self._used : end] = row, times
        self._used = end
        return self

    def counts(self) -> Counts:
        return net(self._entries())

    def _entries(self) -> tuple[Ints, Ints]:
        return self._log[0, : self._used], self._log[1, : self._used]
