"""The kernels of `ExactTable`, which describes the rows."""

from typing import Any

import numpy as np

from ..base.arrays import Array, Bools, Ints, Words
from ..base.hashing import mix
from ..base.jit import inline, kernel
from ..base.machine import high_product, prefetch

_FEW = 2  # inserted items of one pair, or deleted ones, that a grouped table takes
ONE = np.float64(1).view(np.uint64)
_SALT = np.uint64(0xFFFF)
_TIMES_SHIFT = np.uint64(16)
_BATCH = 256
_AHEAD = np.uint64(12)  # items, for prefetching


@inline
def _pair(u: Any, v: Any) -> Any:
    return np.uint64(min(u, v)) << np.uint64(32) | np.uint64(max(u, v))


@inline
def _hash(secret: Any, grouped: bool, pair: Any, bits: Any, salt: Any) -> Any:
    return mix(pair ^ secret) if grouped else mix(mix(pair ^ secret) + (bits ^ np.uint64(salt)))


@inline
def _home(rows: Words, hashed: Any) -> Any:
    return high_product(hashed, np.uint64(len(rows)))


@inline
def _next(rows: Words, row: Any) -> Any:
    return row + np.uint64(1) if row + np.uint64(1) < np.uint64(len(rows)) else np.uint64(0)


@inline
def _bits(rows: Words, row: Any) -> Any:
    return rows[row, 2] if rows.shape[1] == 3 else ONE


@kernel
def hash_all(secret: np.uint64, grouped: bool, u: Ints, v: Ints, bits: Words, salt: Array, hashes: Words) -> None:
    for i in range(len(u)):
        hashes[i] = _hash(secret, grouped, _pair(u[i], v[i]), bits[i], salt[i])


@kernel
def add(
    rows: Words,
    room: int,
    hashes: Words,
    u: Ints,
    v: Ints,
    bits: Words,
    salt: Array,
    times: Ints,
    first: int,
    crowded: Bools,
) -> tuple[int, int, int]:
    """Adds items from `first` on until `room` is used up. Returns where it stopped, rows taken and items gained.

    `crowded` is empty unless the table is grouped. A pair's spent rows are used again, or they would pile up in a run.
    """
    taken = gained = 0
    for i in range(np.uint64(first), np.uint64(len(u))):
        coming = _home(rows, hashes[min(i + _AHEAD, np.uint64(len(u) - 1))])
        prefetch(rows, coming)
        prefetch(rows, coming + np.uint64(4))  # a search often runs into the next cache line
        pair, row = _pair(u[i], v[i]), _home(rows, hashes[i])
        spent, alike = np.int64(-1), 0
        while rows[row, 0]:
            if rows[row, 0] == pair:
                if rows[row, 1] <= _SALT:
                    spent = np.int64(row)
                elif rows[row, 1] & _SALT == salt[i] and _bits(rows, row) == bits[i]:
                    break
                else:
                    alike += (np.int64(rows[row, 1]) < 0) == (times[i] < 0)
            row = _next(rows, row)
        if not rows[row, 0]:
            if alike >= _FEW and len(crowded):
                crowded[i] = True
                continue
            if spent >= 0:
                row = np.uint64(spent)
            elif taken == room:
                return int(np.int64(i)), taken, gained
            else:
                taken += 1
            rows[row, 0], rows[row, 1] = pair, salt[i]
            if rows.shape[1] == 3:
                rows[row, 2] = bits[i]
        gained -= rows[row, 1] > _SALT
        rows[row, 1] += np.uint64(times[i]) << _TIMES_SHIFT
        gained += rows[row, 1] > _SALT
    return len(u), taken, gained


@kernel
def move(old: Words, rows: Words, secret: np.uint64, grouped: bool, start: int, stop: int, left: Bools) -> None:
    """Touches only the `rows` from `start` to `stop`. An item that needs another is marked as `left`."""
    live, homes = np.empty(_BATCH, np.uint64), np.empty(_BATCH, np.uint64)
    for first in range(0, len(old), _BATCH):
        count = 0
        for i in range(np.uint64(first), np.uint64(min(first + _BATCH, len(old)))):  # listed without a branch
            live[count] = i
            count += old[i, 1] > _SALT
        for at in range(count):
            i = live[at]
            homes[at] = _home(rows, _hash(secret, grouped, old[i, 0], _bits(old, i), old[i, 1] & _SALT))
        for at in range(count):
            row = homes[at]
            while start <= np.int64(row) < stop and rows[row, 0]:
                row = _next(rows, row)
            if start <= np.int64(row) < stop:
                for word in range(old.shape[1]):
                    rows[row, word] = old[live[at], word]
            else:
                left[live[at]] = True


@kernel
def read(rows: Words, u: Ints, v: Ints, bits: Words, salt: Array, times: Ints) -> int:
    """Returns how many items there are. The columns need room for one more: a branch would be slower."""
    i = np.uint64(0)
    for row in range(len(rows)):
        u[i], v[i] = rows[row, 0] >> np.uint64(32), rows[row, 0] & np.uint64(0xFFFFFFFF)
        bits[i], salt[i], times[i] = _bits(rows, row), rows[row, 1] & _SALT, np.int64(rows[row, 1]) >> 16
        i += np.uint64(rows[row, 1] > _SALT)
    return int(np.int64(i))


@kernel
def spend(rows: Words, chosen: Bools) -> int:
    """Sets the counts of the chosen items to 0, and returns how many those are."""
    i = spent = 0
    for row in range(len(rows) if len(chosen) else 0):
        live = rows[row, 1] > _SALT
        gone = live & chosen[np.uint64(min(i, len(chosen) - 1))]
        rows[row, 1] &= _SALT | np.uint64(gone - 1)
        i, spent = i + live, spent + gone
    return spent


@kernel
def find(rows: Words, secret: np.uint64, pairs: Ints, found: Ints) -> int:
    """Counts the rows of these pairs, and lists as many as `found` has room for."""
    count = 0
    for pair in pairs.view(np.uint64):
        row = _home(rows, _hash(secret, True, pair, ONE, 0))
        while rows[row, 0]:
            if rows[row, 0] == pair and rows[row, 1] > _SALT:
                if count < len(found):
                    found[count] = row
                count += 1
            row = _next(rows, row)
    return count
