"""Messages that wait in a temporary file, and are cut to a broker's limit on their way out."""

import tempfile
from collections.abc import Iterator
from typing import IO, Any

import msgspec
import numpy as np

from sparsiflow_sketches.errors import SparsiflowError

from ..files.progress import progress
from ..formats.encoding import MESSAGE_BYTES, encode
from ..protocols import Batch
from ..protocols.transports import Message


class Spool:
    def __init__(self) -> None:
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(64 << 20)  # noqa: SIM115
        self._lengths: list[int] = []
        self.message_limit = MESSAGE_BYTES

    def add(self, batch: Batch) -> None:
        try:
            self._lengths += map(self._file.write, encode(batch))
        except OSError as error:
            cause = f"cannot keep the messages in {tempfile.gettempdir()}: {error.strerror}"
            raise SparsiflowError(f"{cause}; set TMPDIR. Nothing was sent") from error

    def messages(self, topic: str) -> Iterator[Message]:
        self._file.seek(0)
        with progress(f"sending to {topic}", sum(self._lengths)) as bar:
            for length in self._lengths:
                for value in _within(self._file.read(length), self.message_limit):
                    yield Message(topic, value)
                bar.update(length)

    def close(self) -> None:
        self._file.close()


def _within(value: bytes, limit: int) -> Iterator[bytes]:
    """Halves a message of `encode` until it fits, or holds one update."""
    fields = msgspec.msgpack.decode(value) if len(value) > limit else {}
    count = max(map(_count, fields.values()), default=0)
    if count < 2:
        yield value
        return
    for start, end in ((0, count // 2), (count // 2, count)):
        half = {name: _part(column, start, end, count) for name, column in fields.items()}
        yield from _within(msgspec.msgpack.encode(half), limit)


def _count(column: Any) -> int:
    if isinstance(column, dict):
        return np.frombuffer(column["data"], str(column["type"]).replace("time_ms", "int64")).size
    return len(column) if isinstance(column, list) else 0


def _part(column: Any, start: int, end: int, count: int) -> Any:
    if isinstance(column, dict):
        width = len(column["data"]) // count
        return column | {"data": column["data"][start * width : end * width]}
    return column[start:end] if isinstance(column, list) else column
