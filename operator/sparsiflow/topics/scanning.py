"""Reads our own messages back from a topic."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from itertools import repeat

from sparsiflow_sketches.errors import CorruptDataError, SettingsError

from ..plugins import Connection
from ..protocols.transports import Partition, Records, UnavailableError
from ..wire.messages import AnyMessage, Changes, GraphManifest, Manifest, decode
from ..wire.results import Publication, ResultAssembler
from .watching import require, settled


class ManyGraphsError(SettingsError):
    """The only result was looked for in a topic that holds those of many graphs."""


def messages_in(records: Records, wanted: Callable[[bytes], bool] | None = None) -> Iterator[tuple[int, AnyMessage]]:
    """Our messages with their offsets. What others have written is passed over, as is a key that is not `wanted`."""
    for offset, key, value in zip(records.offsets, records.keys or repeat(None), records.values, strict=False):
        if wanted and key and not wanted(key):
            continue
        message = None
        with suppress(CorruptDataError):
            message = decode(value or b"")
        if message:
            yield offset, message


def records_between(
    transport: Connection, topic: str, start: int, end: int, patience: float, *, uncommitted: bool = False
) -> Iterator[Records]:
    """Reads the records of partition 0 from `start` until `end` has been passed."""
    if start >= end:
        return
    read = transport.uncommitted if uncommitted else transport.reader
    with closing(read({Partition(topic, 0): start})) as reader:
        deadline = time.monotonic() + patience
        while start < end:
            for records in reader.poll(0.05):
                yield records
                start, deadline = records.end, time.monotonic() + patience
            if time.monotonic() > deadline:
                raise UnavailableError(f"reading {topic} made no progress at offset {start} for {patience:g}s")


def scan(
    transport: Connection,
    topic: str,
    start: int,
    end: int,
    patience: float,
    wanted: Callable[[bytes], bool] | None = None,
) -> Iterator[tuple[int, AnyMessage]]:
    """Our messages from `start` up to, but without, `end`."""
    for records in records_between(transport, topic, start, end, patience):
        yield from ((offset, message) for offset, message in messages_in(records, wanted) if offset < end)


def newest_manifest(
    transport: Connection, topic: str, patience: float, whole: bool = False
) -> tuple[int, Manifest] | None:
    """The newest generation's offset and manifest, or those of the newest that is `whole`, in a topic of one graph."""
    span = settled(transport, topic).spans[Partition(topic, 0)]
    for start, end in backwards(span.start, span.end):
        manifests = [
            (offset, message)
            for offset, message in scan(transport, topic, start, end, patience)
            if isinstance(message, Manifest) and not (whole and isinstance(message, Changes))
        ]
        if manifests and isinstance(manifests[-1][1], GraphManifest):
            raise ManyGraphsError(
                f"the topic {topic} holds the results of many graphs: give --graph-field, or another --output-topic"
            )
        if manifests:
            return manifests[-1]
    return None


def backwards(first: int, end: int, step: int = 2) -> Iterator[tuple[int, int]]:
    """Stretches that grow from the end back to `first`, for finding what is nearly always among the last records."""
    while end > first:
        yield (start := max(end - step, first)), end
        end, step = start, step * 3


class NewestResult:
    """Reads an output topic's newest generation. A later call reads only the changes since, where that will do."""

    def __init__(self, transport: Connection, topic: str, patience: float, with_members: bool = True) -> None:
        self._transport, self._topic, self._patience = transport, topic, patience
        self.assembler = ResultAssembler(with_members)
        self.position = 0
        """Where reading would go on."""

    def read(self) -> Publication | None:
        """Gives the newest generation, or None if the topic holds none, or only parts of its newest."""
        if (found := newest_manifest(self._transport, self._topic, self._patience)) is None:
            return None
        for start in self._starts(*found):
            for _, message in scan(self._transport, self._topic, start, found[0] + 1, self._patience):
                self.assembler.take(message)
            self.position = found[0] + 1
            if self.assembler.manifest and self.assembler.manifest.id == found[1].id:
                return self.assembler.publication()
        return None

    def _starts(self, offset: int, newest: Manifest) -> Iterator[int]:
        """The offsets from which reading may give the newest generation, the cheapest first."""
        first = require(self._transport, self._topic).spans[Partition(self._topic, 0)].start
        held, steps = self.assembler.manifest, newest.step if isinstance(newest, Changes) else 0
        if held and held.generation >= newest.generation - steps and self.position >= first:
            yield self.position
        whole = newest_manifest(self._transport, self._topic, self._patience, True) if steps else (offset, newest)
        if whole:
            chunks = whole[1].chunks + (whole[1].members.chunks if whole[1].members else 0)
            yield max(whole[0] - chunks, first)
            if whole[0] - chunks > first:  # another writer's records may lie between its chunks
                yield first
