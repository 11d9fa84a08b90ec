"""The events inside the window of one graph among many, kept so that they can be taken out again.

Each graph has its own clock. Reading the log again for each of them would cost a pass over the partition.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import msgspec
import numpy as np

from sparsiflow_sketches.base.arrays import Ints
from sparsiflow_sketches.graph.vertices import packed
from sparsiflow_sketches.storage.envelope import Buffer
from sparsiflow_sketches.updates.names import Texts

from ...protocols import Batch, Column
from ...updates.batches import join
from ..contract import Host, Onward, Stage
from ..events import LATEST, Events, bytes_of, copied

_SHORT = 4096  # a block with fewer events is joined with the next


class _Block(NamedTuple):
    times: Ints
    updates: Batch


class _StoredBlock(msgspec.Struct, array_like=True):
    times: bytes
    sign: bytes
    columns: dict[str, tuple[str, bytes, bytes]]
    """Each as its NumPy type and its values, or as "text", where each text ends, and the texts."""


class HeldEvents(Stage):
    """Each event must be one update."""

    name = "events"
    oldest: int
    """The time of the oldest event."""

    def __init__(self, host: Host, stored: Buffer | None) -> None:
        self._host = host
        blocks = [] if stored is None else msgspec.msgpack.decode(stored, type=list[_StoredBlock])
        self._keep([_opened(block) for block in blocks])

    @property
    def nbytes(self) -> int:
        return self._bytes

    @property
    def is_empty(self) -> bool:
        """Also if each insert has a delete with its time, so that the two will leave together."""
        if self._net or not self._blocks:
            return not self._blocks
        batch, counts = join(self._host.fields, [block.updates for block in self._blocks]), Counter[Any]()
        times = np.concatenate([block.times for block in self._blocks])
        for sign, *event in zip(*(one.tolist() for one in (batch.sign, times, *batch.columns.values())), strict=True):
            counts[tuple(event)] += sign
        return not any(counts.values())

    def take(self, events: Events, onward: Onward) -> int:
        updates = onward(events)
        if len(batch := events.batch()):
            block = _Block(events.times[events.counted], copied(batch))
            self.oldest = min(self.oldest, int(block.times.min()))
            self._bytes += _size(block)
            self._net += int(batch.sign.sum(dtype=np.int64))
            if self._blocks and len(self._blocks[-1].times) < _SHORT:
                last = self._blocks.pop()
                both = join(self._host.fields, [last.updates, block.updates])
                block = _Block(np.concatenate([last.times, block.times]), both)
            self._blocks.append(block)
        return updates

    def drop_before(self, time: int) -> None:
        """Take the events whose time is earlier out of the sketch."""
        staying = []
        for block in self._blocks:
            if (leaves := block.times < time).any():
                leaving = copied(block.updates, leaves)
                self._host.add(Batch(-leaving.sign, leaving.columns))
                block = _Block(block.times[~leaves], copied(block.updates, ~leaves))
            staying += [block] * bool(len(block.times))
        self._keep(staying)
        self._host.revise()

    def pieces(self) -> Iterable[Buffer]:
        return [msgspec.msgpack.encode([_stored(block) for block in self._blocks])]

    def _keep(self, blocks: list[_Block]) -> None:
        self._blocks, self._bytes = blocks, sum(map(_size, blocks))
        self._net = sum(int(block.updates.sign.sum(dtype=np.int64)) for block in blocks)
        self.oldest = min((int(block.times.min()) for block in blocks), default=LATEST)


def _size(block: _Block) -> int:
    return int(block.times.nbytes) + bytes_of(block.updates)


def _stored(block: _Block) -> _StoredBlock:
    columns = {}
    for name, column in block.updates.columns.items():
        if isinstance(column, Texts):
            data, end = packed(column)
            columns[name] = "text", end.astype("<i8").tobytes(), data.tobytes()
        else:
            columns[name] = column.dtype.str, column.tobytes(), b""
    return _StoredBlock(block.times.astype("<i8").tobytes(), block.updates.sign.astype(np.int8).tobytes(), columns)


def _opened(stored: _StoredBlock) -> _Block:
    columns: dict[str, Column] = {}
    for name, (kind, values, texts) in stored.columns.items():
        if kind == "text":
            end = np.frombuffer(values, "<i8")
            columns[name] = Texts(np.frombuffer(texts, np.uint8), np.append(0, end[:-1]), end)
        else:
            columns[name] = np.frombuffer(values, kind)
    return _Block(np.frombuffer(stored.times, "<i8"), Batch(np.frombuffer(stored.sign, np.int8), columns))
