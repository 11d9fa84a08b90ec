"""The operator's side of the query process, which holds a result and answers the API and the page from it.

Nothing here runs unless a request has come. A query that is slow, or that takes all memory, costs only that process.
"""

import logging
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import msgspec

from sparsiflow_sketches.errors import SparsiflowError

from ..children import Child, ChildError
from ..wire.messages import GraphManifest, Manifest, encode, graph_of
from ..wire.table import Packed
from .choosing import newest_of
from .requests import JSON, SOON, Reply, RequestError
from .status import Status

log = logging.getLogger(__name__)

LOAD = b"load"
"""Begins the request that brings a generation. Every other request is a question's name and its arguments."""

_WAITING = 16
_WAIT_SECONDS, _QUERY_SECONDS, _LOAD_SECONDS, _RETRY_SECONDS = 30, 30, 600, 5
_REST = 9
"""Reading a result competes with consumption, so after one the next must wait for so many times its processor time."""
_GRAPHS = 4
"""The most graphs that the process holds at once."""


@dataclass
class _Slot:
    """What the process has of one graph."""

    held: int | str | None = None
    """The `version` of its result."""
    rest_until: float = 0.0
    """No result of the graph is read before then."""
    failure: str = "the query process has died"


def version(manifest: Manifest) -> int | str:
    """What tells a result from the others of its graph. One in two partitions has two series of generations."""
    return manifest.id if isinstance(manifest, GraphManifest) else manifest.generation


class QueryProcess:
    """Takes one question at a time, and first brings the process up to the newest generation if that is due."""

    def __init__(self, status: Status) -> None:
        self._status = status
        self._places, self._turn = threading.Semaphore(_WAITING), threading.Lock()
        self._child = Child(f"{__package__}.answers")
        self._slots: dict[str | None, _Slot] = {}  # by the graph's name, the one asked for longest ago first
        self._closed = False

    def offered(self, newest: Manifest) -> int | str:
        """The `version` of a graph's result that a question would now be answered from."""
        slot = self._slots.get(graph_of(newest))
        return slot.held if slot and slot.held and time.monotonic() < slot.rest_until else version(newest)

    def ask(self, question: str, arguments: Mapping[str, Any], slow: bool = False) -> Reply:
        """The argument `graph` chooses the result. A `slow` question, as for a picture, may take as long as a load."""
        graph = arguments.get("graph")
        newest = newest_of(self._status, graph)
        with self._in_turn():
            slot = self._slot_of(graph)
            self._refresh(slot, newest)
            if slot.held:
                parts = [question.encode(), msgspec.msgpack.encode(arguments)]
                try:
                    code, body = self._exchange(parts, _LOAD_SECONDS if slow else _QUERY_SECONDS)
                    return Reply(int(code), JSON, body)
                except ChildError as error:
                    self._note_failure(slot, error)
            raise RequestError(503, slot.failure, SOON)

    def close(self) -> None:
        """Ends the process. If a request has its turn for longer than this waits, that request ends it."""
        self._closed = True
        if self._turn.acquire(timeout=1):
            self._end_turn()

    @contextmanager
    def _in_turn(self) -> Iterator[None]:
        with ExitStack() as held:
            if not self._places.acquire(blocking=False):
                raise RequestError(429, f"{_WAITING} queries are waiting already", SOON)
            held.callback(self._places.release)
            if not self._turn.acquire(timeout=_WAIT_SECONDS):
                raise RequestError(429, f"other queries have taken all of the last {_WAIT_SECONDS}s", SOON)
            held.callback(self._end_turn)
            if self._closed:
                raise RequestError(503, "the operator is stopping")
            yield

    def _end_turn(self) -> None:
        if self._closed:
            self._child.close()
        self._turn.release()

    def _slot_of(self, graph: str | None) -> _Slot:
        """The process drops a graph that has lost its slot when it loads the next."""
        others = [(name, slot) for name, slot in self._slots.items() if name != graph]
        self._slots = dict([*others, (graph, self._slots.get(graph) or _Slot())][-_GRAPHS:])
        return self._slots[graph]

    def _refresh(self, slot: _Slot, newest: Manifest) -> None:
        """If the newest result cannot be read, the one that is held goes on answering under its own generation."""
        if not self._child.alive:
            self._forget_held()
        if version(newest) == slot.held or time.monotonic() < slot.rest_until:
            return
        try:
            began = time.thread_time()
            manifest, parts = self._read_newest(graph_of(newest))
            spent = time.thread_time() - began
            self._exchange(parts, _LOAD_SECONDS)
        except SparsiflowError as error:
            self._note_failure(slot, error)
        else:
            slot.held, slot.rest_until = version(manifest), time.monotonic() + _REST * spent

    def _read_newest(self, graph: str | None) -> tuple[Manifest, list[bytes]]:
        """The newest generation's manifest, and the request that loads it."""
        index, read = self._status.graph_index, self._status.read_result
        found = index.read(graph) if index and graph is not None else read() if read else None
        if found is None:
            raise SparsiflowError("the output topic holds no whole result")
        tables = (Packed.of(found.columns), None if found.members is None else Packed.of(found.members))
        kept = msgspec.msgpack.encode(list(self._slots))
        return found.manifest, [LOAD, encode(found.manifest), msgspec.msgpack.encode(tables), kept]

    def _exchange(self, parts: Sequence[bytes], seconds: float) -> list[bytes]:
        deadline = time.monotonic() + seconds

        def check() -> None:
            if self._closed:
                raise ChildError("is stopping")
            if time.monotonic() > deadline:
                raise ChildError(f"took over {seconds}s, and was stopped")

        return self._child.ask(parts, check)

    def _note_failure(self, slot: _Slot, error: SparsiflowError) -> None:
        slot.failure, slot.rest_until = str(error), time.monotonic() + _RETRY_SECONDS
        if isinstance(error, ChildError):
            slot.failure = f"the query process {error}"
            self._forget_held()
        if not self._closed:
            log.warning("the API and the page lack the newest result: %s", slot.failure)

    def _forget_held(self) -> None:
        for slot in self._slots.values():
            slot.held = None
