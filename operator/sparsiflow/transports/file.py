"""The transport `file`: topics in a local folder, for demos, tests and programs that need no broker.

A topic is a folder with one partition. Each write adds one file, named for its offsets, by an atomic rename.
"""

import fcntl
import os
import re
import struct
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from time import sleep
from typing import BinaryIO

from ..protocols.transports import FencedError, Message, OffsetError, Partition, Records, Span, Topic, TransportError
from ..settings.connection import ConnectionSettings

_MAGIC = b"sparsiflow log 1\n"
_LENGTH = struct.Struct("<I")
_POLL_BYTES = 8 << 20
_COMPACT_KEEPS = 2


class FileTransport:
    def __init__(self, settings: ConnectionSettings) -> None:
        self._root = Path(settings.address)

    def describe(self, topic: str) -> Topic | None:
        with _errors():
            folder = _folder(self._root, topic)
            if not (folder / "id").exists():
                return None
            segments = _segments(folder)
            start, end = (segments[0][0], segments[-1][1]) if segments else (0, 0)
            return Topic((folder / "id").read_text(), {Partition(topic, 0): Span(start, end, end)})

    def create(self, topic: str, *, compact: bool = False) -> None:
        with _locked(self._root):
            folder = _folder(self._root, topic)
            if not (folder / "id").exists():
                folder.mkdir(exist_ok=True)
                if compact:
                    (folder / "compact").touch()
                with (folder / "id.new").open("w") as file:
                    file.write(uuid.uuid4().hex)
                    file.flush()
                    os.fsync(file.fileno())
                (folder / "id.new").replace(folder / "id")

    def reader(self, positions: Mapping[Partition, int]) -> "FileReader":
        return FileReader(self._root, positions)

    def writer(self, name: str | None = None) -> "FileWriter":
        return FileWriter(self._root, name)

    def show_progress(self, group: str, positions: Mapping[Partition, int]) -> None:
        pass

    def close(self) -> None:
        pass


class FileReader:
    def __init__(self, root: Path, positions: Mapping[Partition, int]) -> None:
        self._streams = [_stream(_folder(root, key.topic), key, offset) for key, offset in positions.items()]

    def poll(self, timeout: float) -> list[Records]:
        with _errors():
            polled = [records for records in map(next, self._streams) if records]
        if not polled:
            sleep(min(timeout, 0.02))
        return polled

    def close(self) -> None:
        self._streams.clear()


@dataclass
class _Draft:
    path: Path
    file: BinaryIO
    count: int = 0


class FileWriter:
    """A write is all or nothing within one topic."""

    def __init__(self, root: Path, name: str | None) -> None:
        self._root = root
        self._token = uuid.uuid4().hex
        self._claim = None if name is None else root / f"{_folder(root, name).name}+writer"
        if self._claim:
            with _locked(root):
                self._claim.write_text(self._token)

    def write(self, messages: Iterable[Message]) -> None:
        drafts: dict[str, _Draft] = {}
        with ExitStack() as cleanup:
            for message in messages:
                with _errors():
                    if message.topic not in drafts:
                        drafts[message.topic] = self._draft(message.topic, cleanup)
                    draft = drafts[message.topic]
                    draft.file.writelines((_LENGTH.pack(len(message.value)), message.value))
                    draft.count += 1
            with _locked(self._root):
                if self._claim and self._claim.read_text() != self._token:
                    raise FencedError(f"a later writer has claimed {self._claim}")
                for draft in drafts.values():
                    _append(draft)

    def close(self) -> None:
        pass

    def _draft(self, topic: str, cleanup: ExitStack) -> _Draft:
        folder = _folder(self._root, topic)
        if not (folder / "id").exists():
            raise TransportError(f"there is no topic {topic} in {self._root}")
        path = folder / f"{self._token}.draft"
        cleanup.callback(path.unlink, missing_ok=True)
        file = cleanup.enter_context(path.open("wb"))
        file.write(_MAGIC)
        return _Draft(path, file)


def _append(draft: _Draft) -> None:
    draft.file.flush()
    os.fsync(draft.file.fileno())
    folder = draft.path.parent
    segments = _segments(folder)
    start = segments[-1][1] if segments else 0
    draft.path.rename(_path(folder, start, start + draft.count))
    if (folder / "compact").exists():
        for old in segments[:-_COMPACT_KEEPS]:
            _path(folder, *old).unlink()


def _stream(folder: Path, partition: Partition, offset: int) -> Iterator[Records | None]:
    """Never ends: None says that nothing more has been written yet."""
    while True:
        segments = _segments(folder)
        if not (segments[0][0] <= offset <= segments[-1][1] if segments else offset == 0):
            raise OffsetError(f"offset {offset} is not in {folder}")
        for start, end in segments:
            if start <= offset < end:
                try:
                    yield from _read(_path(folder, start, end), partition, range(start, end), offset)
                except FileNotFoundError:
                    raise OffsetError(f"offset {offset} is no longer in {folder}") from None
                offset = end
        yield None


def _read(path: Path, partition: Partition, offsets: range, first: int) -> Iterator[Records]:
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise TransportError(f"{path} is not a log that this release reads")
        values, size = [], 0
        for offset in offsets:
            value = _exactly(file, _LENGTH.unpack(_exactly(file, _LENGTH.size))[0])
            if offset >= first:
                values.append(value)
                size += len(value) + 100
            if size >= _POLL_BYTES or offset == offsets[-1]:
                yield Records(partition, range(offset + 1 - len(values), offset + 1), values, offset + 1)
                values, size = [], 0


def _exactly(file: BinaryIO, size: int) -> bytes:
    data = file.read(size)
    if len(data) != size:
        raise TransportError(f"{file.name} is cut short")
    return data


def _folder(root: Path, topic: str) -> Path:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,240}", topic) or topic in (".", ".."):
        raise TransportError(f"{topic!r} is no topic name: use letters, digits, '.', '_' and '-'")
    return root / topic


def _path(folder: Path, start: int, end: int) -> Path:
    return folder / f"{start:012}-{end:012}.log"


def _segments(folder: Path) -> list[tuple[int, int]]:
    matches = (re.fullmatch(r"([0-9]+)-([0-9]+)\.log", path.name) for path in folder.glob("*.log"))
    return sorted((int(match[1]), int(match[2])) for match in matches if match)


@contextmanager
def _locked(root: Path) -> Iterator[None]:
    with _errors():
        root.mkdir(parents=True, exist_ok=True)
        with (root / "+lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield


@contextmanager
def _errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TransportError(
            f"the file transport cannot use {error.filename or 'its folder'}: {error.strerror}"
        ) from error
