"""The files of the transport `file`. A segment holds the messages of one write, and is named for their offsets.

Its `.log` file holds the values. Keys and timestamps lie beside it in a `.keys` file, which may be missing: the
first release neither writes nor reads those.
"""

import os
import re
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import repeat
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ..protocols.transports import Message, Partition, Records, TransportError

_MAGIC = b"sparsiflow log 1\n"
_LENGTH = struct.Struct("<I")
_LABEL = struct.Struct("<q?i")  # the timestamp, whether the value is null, and the key's length or -1
_POLL_BYTES = 8 << 20
_COMPACT_KEEPS = 3


class _Label(NamedTuple):
    key: bytes | None = None
    timestamp: int = -1
    null: bool = False


class Segment(NamedTuple):
    start: int
    end: int
    folder: Path

    def path(self, suffix: str) -> Path:
        return self.folder / f"{self.start:012}-{self.end:012}{suffix}"

    def read(self, partition: Partition, first: int) -> Iterator[Records]:
        with self.path(".log").open("rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise TransportError(f"{file.name} is not a log that this release reads")
            rows, size = [], 0
            for offset, label in zip(range(self.start, self.end), self.labels(), strict=True):
                value = _exactly(file, _LENGTH.unpack(_exactly(file, _LENGTH.size))[0])
                if offset >= first:
                    rows.append((None if label.null else value, label.key, label.timestamp))
                    size += len(value) + 100
                if size >= _POLL_BYTES or offset == self.end - 1:
                    values, keys, times = zip(*rows, strict=True)
                    yield Records(partition, range(offset + 1 - len(rows), offset + 1), values, offset + 1, keys, times)
                    rows, size = [], 0

    def labels(self) -> Iterator[_Label]:
        if not self.path(".keys").exists():
            yield from repeat(_Label(), self.end - self.start)
            return
        with self.path(".keys").open("rb") as file:
            for _ in range(self.start, self.end):
                timestamp, null, size = _LABEL.unpack(_exactly(file, _LABEL.size))
                yield _Label(None if size < 0 else _exactly(file, size), timestamp, null)


class Draft:
    """A segment that readers cannot see yet. `cleanup` removes it, unless it has been appended."""

    def __init__(self, folder: Path, name: str, cleanup: ExitStack) -> None:
        self._folder, self._count = folder, 0
        self._files: dict[str, BinaryIO] = {}
        for suffix in (".keys", ".log"):  # in this order, a segment that can be seen is whole
            path = folder / f"{name}{suffix}.draft"
            cleanup.callback(path.unlink, missing_ok=True)
            self._files[suffix] = cleanup.enter_context(path.open("wb"))
        self._files[".log"].write(_MAGIC)

    def add(self, message: Message, timestamp: int) -> None:
        key, value = message.key, message.value or b""
        label = _LABEL.pack(timestamp, message.value is None, -1 if key is None else len(key))
        self._files[".keys"].writelines((label, key or b""))
        self._files[".log"].writelines((_LENGTH.pack(len(value)), value))
        self._count += 1

    def append(self) -> None:
        earlier = segments_in(self._folder)
        start = earlier[-1].end if earlier else 0
        segment = Segment(start, start + self._count, self._folder)
        for suffix, file in self._files.items():
            file.flush()
            os.fsync(file.fileno())
            Path(file.name).rename(segment.path(suffix))
        if (self._folder / "compact").exists():
            _compact([*earlier, segment])


def segments_in(folder: Path) -> list[Segment]:
    matches = (re.fullmatch(r"([0-9]+)-([0-9]+)\.log", path.name) for path in folder.glob("*.log"))
    return sorted(Segment(int(match[1]), int(match[2]), folder) for match in matches if match)


def _compact(segments: list[Segment]) -> None:
    """Remove the older segments that do not hold the newest message of any key."""
    later: set[bytes | None] = {None}
    for age, segment in enumerate(reversed(segments)):
        keys = {label.key for label in segment.labels()}
        if age >= _COMPACT_KEEPS and keys <= later:
            segment.path(".log").unlink()
            segment.path(".keys").unlink(missing_ok=True)
        later |= keys


def _exactly(file: BinaryIO, size: int) -> bytes:
    data = file.read(size)
    if len(data) != size:
        raise TransportError(f"{file.name} is cut short")
    return data
