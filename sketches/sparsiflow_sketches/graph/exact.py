"""The exact tail: a hash table of the items that are not folded."""

import secrets
from typing import Any

import numpy as np

from ..base.arrays import Array, Ints, Words
from ..base.hashing import mix
from ..base.jit import inline, kernel
from ..base.machine import high_product, prefetch
from .items import Items

_FULL = 0.8  # the load at which the table is rebuilt
_ROOMY, _TIGHT = 0.42, 0.6  # the load after: at first, and once folding has begun and memory counts for more
_ONE = np.float64(1).view(np.uint64)
_SALT = np.uint64(0xFFFF)
_TIMES_SHIFT = np.uint64(16)
_AHEAD = np.uint64(12)  # items, for prefetching


class ExactTable:
    """Open addressing over rows of words: the two vertex numbers, the count above the salt, and the weight.

    The third word exists only once a weight other than 1 has come. A row whose first word is 0 is free. A row
    whose count has fallen to 0 stays until the next rebuild.
    """

    def __init__(self) -> None:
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

    def add(self, items: Items) -> None:
        bits = items.weight.view(np.uint64)
        if self._rows.shape[1] == 2 and (bits != _ONE).any():
            self._rows = np.column_stack([self._rows, np.full(len(self._rows), _ONE)])
        columns, hashes = (items.u, items.v, bits, items.salt), np.empty(items.size, np.uint64)
        _hash_all(self._secret, *columns, hashes)
        done = 0
        while True:
            room = int(_FULL * len(self._rows)) - self._used
            done, taken, gained = _add(self._rows, room, hashes, *columns, items.times, done)
            self._used += taken
            self.size += gained
            if done == items.size:
                break
            self._rebuild(coming=min(items.size - done, 2 * self.size + 1024))
        if 2 * self.size + 8 < _TIGHT * len(self._rows) and (done >= 1024 or 2 * self.size < self._used):
            self._rebuild(coming=0)

    def items(self) -> Items:
        """In no particular order."""
        items = Items.empty(self.size)
        _read(self._rows, items.u, items.v, items.weight.view(np.uint64), items.salt, items.times)
        return items

    def replace(self, items: Items) -> None:
        """Hold just these, which are distinct, and keep tight from now on."""
        self._fresh = _TIGHT
        self._rows = np.zeros((int(items.size / _TIGHT) + 8, 2), np.uint64)
        self.size = self._used = 0
        self.add(items)

    def _length_for(self, coming: int) -> int:
        return int(max(self.size / self._fresh, (self.size + coming) / _TIGHT)) + 8

    def _rebuild(self, coming: int) -> None:
        rows = np.zeros((self._length_for(coming), self._rows.shape[1]), np.uint64)
        _move(self._rows, rows, self._secret)
        self._rows, self._used = rows, self.size


@inline
def _pair(u: Any, v: Any) -> Any:
    return np.uint64(min(u, v)) << np.uint64(32) | np.uint64(max(u, v))


@inline
def _hash(secret: Any, pair: Any, bits: Any, salt: Any) -> Any:
    return mix(mix(pair ^ secret) + (bits ^ np.uint64(salt)))


@inline
def _home(rows: Words, hashed: Any) -> Any:
    return high_product(hashed, np.uint64(len(rows)))


@inline
def _next(rows: Words, row: Any) -> Any:
    return row + np.uint64(1) if row + np.uint64(1) < np.uint64(len(rows)) else np.uint64(0)


@inline
def _bits(rows: Words, row: Any) -> Any:
    return rows[row, 2] if rows.shape[1] == 3 else _ONE


@kernel
def _hash_all(secret: np.uint64, u: Ints, v: Ints, bits: Words, salt: Array, hashes: Words) -> None:
    for i in range(len(u)):
        hashes[i] = _hash(secret, _pair(u[i], v[i]), bits[i], salt[i])


@kernel
def _add(
    rows: Words, room: int, hashes: Words, u: Ints, v: Ints, bits: Words, salt: Array, times: Ints, first: int
) -> tuple[int, int, int]:
    """Adds items from `first` on until `room` is used up. Returns where it stopped, rows taken and items gained."""
    taken = gained = 0
    for i in range(np.uint64(first), np.uint64(len(u))):
        coming = _home(rows, hashes[min(i + _AHEAD, np.uint64(len(u) - 1))])
        prefetch(rows, coming)
        prefetch(rows, coming + np.uint64(4))  # a search often runs into the next cache line
        pair, row = _pair(u[i], v[i]), _home(rows, hashes[i])
        while rows[row, 0] and (rows[row, 0] != pair or rows[row, 1] & _SALT != salt[i] or _bits(rows, row) != bits[i]):
            row = _next(rows, row)
        if not rows[row, 0]:
            if taken == room:
                return int(np.int64(i)), taken, gained
            taken += 1
            rows[row, 0], rows[row, 1] = pair, salt[i]
            if rows.shape[1] == 3:
                rows[row, 2] = bits[i]
        gained -= rows[row, 1] > _SALT
        rows[row, 1] += np.uint64(times[i]) << _TIMES_SHIFT
        gained += rows[row, 1] > _SALT
    return len(u), taken, gained


@kernel
def _move(old: Words, rows: Words, secret: np.uint64) -> None:
    for i in range(len(old)):
        if old[i, 1] > _SALT:
            row = _home(rows, _hash(secret, old[i, 0], _bits(old, i), old[i, 1] & _SALT))
            while rows[row, 0]:
                row = _next(rows, row)
            for word in range(old.shape[1]):
                rows[row, word] = old[i, word]


@kernel
def _read(rows: Words, u: Ints, v: Ints, bits: Words, salt: Array, times: Ints) -> None:
    i = 0
    for row in range(len(rows)):
        if rows[row, 1] > _SALT:
            u[i], v[i] = rows[row, 0] >> np.uint64(32), rows[row, 0] & np.uint64(0xFFFFFFFF)
            bits[i], salt[i], times[i] = _bits(rows, row), rows[row, 1] & _SALT, np.int64(rows[row, 1]) >> 16
            i += 1
