"""A stored sketch as rows of a DataFrame, since Spark holds no value, and no Arrow batch, of over 2 GB."""

import io
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from sparsiflow_sketches.storage.envelope import Buffer

SCHEMA = "owner long, at long, data binary"
"""Which sketch a piece belongs to, its place in that sketch's bytes, and the piece."""

PIECE_BYTES = 8 << 10  # Spark may put 10,000 rows in one Arrow batch, whatever their size
_PIECES_AT_ONCE = 1 << 10


def cut(owner: int, buffers: Iterable[Buffer]) -> Iterator[Any]:
    """Arrow batches that share the buffers' memory."""
    at, step = 0, PIECE_BYTES * _PIECES_AT_ONCE
    for buffer in map(pa.py_buffer, buffers):
        for first in range(0, len(buffer), step):
            part = buffer[first : first + step]
            starts = np.arange(0, len(part), PIECE_BYTES, dtype=np.int64)
            bounds = pa.py_buffer(np.append(starts, len(part)).astype(np.int32))
            data = pa.Array.from_buffers(pa.binary(), len(starts), [None, bounds, part])
            yield pa.record_batch({"owner": np.full(len(starts), owner, np.int64), "at": at + starts, "data": data})
            at += len(part)


def joined(rows: Iterable[tuple[int, int, Buffer]]) -> memoryview:
    """The bytes of one sketch, from its rows in any order."""
    whole = io.BytesIO()
    for _, at, data in rows:
        whole.seek(at)
        whole.write(data)
    return whole.getbuffer()


def each_joined(batches: Iterable[Any]) -> Iterator[tuple[int, memoryview]]:
    """One sketch at a time, with its owner. The rows are sorted by owner."""
    rows = (row for batch in batches for row in zip(*batch.to_pydict().values(), strict=True))
    for owner, own in groupby(rows, itemgetter(0)):
        yield owner, joined(own)
