"""Finds the results of single graphs in an output topic that holds those of many."""

import threading
import time
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from ..plugins import Connection
from ..protocols.transports import OffsetError, Partition, UnavailableError
from ..wire.chunks import Assembler
from ..wire.messages import Chunk, GraphManifest, key_prefix
from ..wire.results import Publication
from ..wire.table import Packed
from .offsets import same_topic
from .scanning import backwards, messages_in, records_between, scan
from .watching import require

_NAMED, _NAME_LENGTH = 8, 60
_READ_SECONDS = 5.0
_REST, _LONGEST_REST = 9, 10.0
"""Reading competes with consumption, so the index rests for so many times the processor time that it has taken."""
_MANIFESTS = 32


def concerning(graph: str) -> Callable[[bytes], bool]:
    """A test of keys that fails only those of other graphs, so that a result of the only graph is still noticed."""
    prefix = key_prefix(graph).encode()
    return lambda key: key.startswith(prefix) or not key.startswith(b'"')


def quoted(graph: str) -> str:
    """A name for one line of a message: shortened, in quotes, and with all that is not printable escaped."""
    return repr(graph[:_NAME_LENGTH]) + ("..." if len(graph) > _NAME_LENGTH else "")


def some_graphs(transport: Connection, topic: str, patience: float) -> list[str]:
    """The names of a few graphs that are not empty, from the end of the topic."""
    span = require(transport, topic).spans[Partition(topic, 0)]
    rows: dict[str, int] = {}
    for start, end in backwards(span.start, span.end, 4 * _NAMED):
        messages = scan(transport, topic, start, end, patience, _is_of_manifest)
        rows = {one.graph: one.rows for _, one in messages if isinstance(one, GraphManifest)} | rows
        if sum(map(bool, rows.values())) >= _NAMED:
            break
    return sorted(name for name, count in rows.items() if count)[:_NAMED]


def result_at(
    transport: Connection, topic: str, offset: int, manifest: GraphManifest, patience: float, with_members: bool = True
) -> Publication | None:
    """The result whose manifest is at `offset`, or None if compaction has removed a part of it.

    Its chunks are looked for backwards, since the records of other operators may lie between them.
    """
    members = manifest.members if with_members else None
    missing = {seal.id: seal.chunks for seal in (manifest, members) if seal}
    first, chunks = require(transport, topic).spans[Partition(topic, 0)].start, Assembler()
    for start, end in backwards(first, offset, max(sum(missing.values()), 1)):
        for at, message in scan(transport, topic, start, end, patience, concerning(manifest.graph)):
            if isinstance(message, Chunk) and message.id in missing:
                chunks.add(message, at)
                missing[message.id] -= 1
        if max(missing.values()) <= 0:
            break
    payload, placed = chunks.payload(manifest), members and chunks.payload(members)
    if payload is None or (members and placed is None):
        return None
    communities = Packed(placed, members.columns, members.rows).unpacked() if members and placed else None
    return Publication(manifest, Packed(payload, manifest.columns, manifest.rows).unpacked(), communities)


class Listed(NamedTuple):
    """What a list of graphs says of each one's newest result. None stands for what its report does not say."""

    name: str
    generation: int
    rows: int
    vertices: int | None
    """Only a result of the kind `graph` has any."""
    meets_epsilon: bool | None


class Listing(NamedTuple):
    graphs: list[Listed]
    total: int
    """How many graphs match, on this page or another."""
    more: bool


class GraphIndex:
    """Knows where each graph's newest manifest is. It reads on only when it is asked, and any thread may ask.

    A question raises UnavailableError while much of the topic is still unread. Each one gets further.
    """

    def __init__(self, transport: Connection, topic: str, patience: float) -> None:
        self._transport, self._topic, self._patience = transport, topic, patience
        self._lock = threading.Lock()
        self._rest_until = 0.0
        self._begin("")

    def _begin(self, topic_id: str) -> None:
        self._topic_id, self._position = topic_id, 0
        self._newest: dict[str, tuple[int, Listed]] = {}  # with the manifest's offset
        self._names: list[str] | None = None  # sorted, once a listing has needed that
        self._manifests: dict[int, GraphManifest] = {}  # by offset, the one asked for longest ago first

    def listing(self, limit: int, after: str | None = None, prefix: str = "", only_doubted: bool = False) -> Listing:
        """A page of graphs in the order of their names. An empty one is left out, unless it is doubted."""
        with self._up_to_date():
            if self._names is None:
                self._names = sorted(self._newest)
            start = bisect_left(self._names, prefix)
            end = bisect_right(self._names, prefix, start, key=lambda name: name[: len(prefix)])
            graphs = (self._newest[name][1] for name in self._names[start:end])
            found = [one for one in graphs if one.rows or one.meets_epsilon is False]
        found = [one for one in found if one.meets_epsilon is False] if only_doubted else found
        start = 0 if after is None else bisect_right(found, after, key=lambda one: one.name)
        return Listing(found[start : start + limit], len(found), start + limit < len(found))

    def manifest(self, graph: str) -> GraphManifest | None:
        """The newest manifest of a graph, or None if it has never been published."""
        found = self._locate(graph)
        return found[1] if found else None

    def read(self, graph: str) -> Publication | None:
        """The newest result of a graph, or None if the topic does not hold all of it."""
        found = self._locate(graph)
        return result_at(self._transport, self._topic, *found, self._patience) if found else None

    def _locate(self, graph: str) -> tuple[int, GraphManifest] | None:
        """Reports would take too much memory, so a manifest is read again when its graph is asked for."""
        for _ in range(2):
            with self._up_to_date():
                if graph not in self._newest:
                    return None
                offset = self._newest[graph][0]
                if manifest := self._manifests.pop(offset, None) or self._manifest_at(offset):
                    self._manifests[offset] = manifest
                    if len(self._manifests) > _MANIFESTS:
                        del self._manifests[next(iter(self._manifests))]
                    return offset, manifest
                del self._newest[graph]  # compaction has removed it, so a later one is yet to be read
                self._names, self._rest_until = None, 0.0
        raise UnavailableError(f"{self._topic} was compacted while it was read")

    def _manifest_at(self, offset: int) -> GraphManifest | None:
        with suppress(OffsetError):
            for _, message in scan(self._transport, self._topic, offset, offset + 1, self._patience, _is_of_manifest):
                if isinstance(message, GraphManifest):
                    return message
        return None

    @contextmanager
    def _up_to_date(self) -> Iterator[None]:
        if not self._lock.acquire(timeout=_READ_SECONDS):
            raise UnavailableError(f"{self._topic} is still being read")
        try:
            if time.monotonic() >= self._rest_until:
                began = time.thread_time()
                self._read_on()
                self._rest_until = time.monotonic() + min(_REST * (time.thread_time() - began), _LONGEST_REST)
            yield
        finally:
            self._lock.release()

    def _read_on(self) -> None:
        topic = require(self._transport, self._topic)
        span, deadline = topic.spans[Partition(self._topic, 0)], time.monotonic() + _READ_SECONDS
        if not same_topic(self._topic_id, topic.id) or self._position > span.written:  # made again, or cut short
            self._begin(topic.id)
        self._topic_id, self._position = topic.id, max(self._position, span.start)
        try:
            for records in records_between(self._transport, self._topic, self._position, span.end, self._patience):
                for offset, message in messages_in(records, _is_of_manifest):
                    if isinstance(message, GraphManifest):
                        self._note(offset, message)
                self._position = records.end
                if self._position < span.end and time.monotonic() > deadline:
                    raise UnavailableError(f"{span.end - self._position:,} offsets of {self._topic} are yet to be read")
        except OffsetError as error:
            self._begin(topic.id)
            raise UnavailableError(f"{self._topic} changed while it was read: {error}") from error

    def _note(self, offset: int, manifest: GraphManifest) -> None:
        name, report = manifest.graph, manifest.report
        if name not in self._newest:
            self._names = None
        vertices, meets = report.get("vertices") if manifest.kind == "graph" else None, report.get("meets_epsilon")
        listed = Listed(name, manifest.generation, manifest.rows, vertices, meets if isinstance(meets, bool) else None)
        self._newest[name] = offset, listed


def _is_of_manifest(key: bytes) -> bool:
    return key.endswith(b'":manifest')
