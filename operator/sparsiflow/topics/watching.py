"""Keeps an eye on the broker and on the topics that are read."""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import TypeVar

from ..background import in_background
from ..plugins import Connection
from ..protocols.transports import Partition, Topic, Transport, TransportError, UnavailableError

log = logging.getLogger(__name__)

Value = TypeVar("Value")

_WATCH_SECONDS = 1.0


def require(transport: Transport | Connection, name: str, patience: float = 1.0) -> Topic:
    """Describes a topic that must exist. It waits a moment, as a new one may be unknown to some brokers."""
    deadline = time.monotonic() + patience
    while (topic := transport.describe(name)) is None:
        if time.monotonic() > deadline:
            raise TransportError(f"the topic {name} does not exist")
        time.sleep(0.2)
    return topic


def settled(transport: Transport | Connection, name: str, patience: float = 2.0) -> Topic:
    """The topic once the transactions that are open now have ended, or as it is when patience runs out.

    A commit returns a moment before its records can be read, so even a finished writer needs this.
    """
    topic = first = require(transport, name)
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        if all(topic.spans[key].end >= span.written for key, span in first.spans.items() if key in topic.spans):
            break
        time.sleep(0.05)
        topic = require(transport, name)
    return topic


class Outage:
    """Puts up with a broker that is away, for a while."""

    def __init__(self, limit: float, log_level: int = logging.WARNING) -> None:
        self._limit, self._log_level = limit, log_level
        self._since: float | None = None

    @property
    def ongoing(self) -> bool:
        return self._since is not None

    def note(self, error: UnavailableError) -> None:
        if self._since is None:
            self._since = time.monotonic()
            log.log(self._log_level, "%s; trying again for %gs", error, self._limit)
        if time.monotonic() - self._since >= self._limit:
            raise TransportError(f"{error}; gave up after {self._limit:g}s (--max-outage)") from error
        time.sleep(0.2)

    def end(self) -> None:
        self._since = None

    def endure(self, cleanup: ExitStack, start: Callable[[ExitStack], Value], going_on: Callable[[], bool]) -> Value:
        """Try `start` until the broker lets it finish. What it opens is closed on a failure, or else by `cleanup`."""
        while True:
            try:
                with ExitStack() as opened:
                    value = start(opened)
                    cleanup.push(opened.pop_all())
            except UnavailableError as error:
                if not going_on():
                    raise
                self.note(error)
            else:
                self.end()
                return value


class TopicWatcher:
    """Asks the broker on a thread of its own, so that a slow answer never holds up the loop."""

    def __init__(self, transport: Connection, names: Sequence[str], max_outage: float) -> None:
        self._transport, self._names = transport, list(dict.fromkeys(names))
        self._outage = Outage(max_outage)
        self._closed = threading.Event()
        self._progress: tuple[str, Mapping[Partition, int]] | None = None
        self._progress_refused = False
        self.first: Mapping[str, Topic] = {name: settled(transport, name) for name in self._names}
        self.first_spans = {key: span for topic in self.first.values() for key, span in topic.spans.items()}
        self._topics: Mapping[str, Topic] = self.first
        self._watching = in_background(self._watch, "watcher")

    @property
    def connected(self) -> bool:
        return not self._outage.ongoing

    def topics(self) -> Mapping[str, Topic]:
        """Gives the topics as last seen. Raises if a topic has gone, or the broker has been away too long."""
        if self._watching.done():
            self._watching.result()
        return self._topics

    def refresh(self) -> Mapping[str, Topic]:
        return {name: require(self._transport, name) for name in self._names}

    def show_progress(self, group: str, positions: Mapping[Partition, int]) -> None:
        self._progress = group, positions

    def close(self) -> None:
        self._closed.set()
        if self._progress and self.connected:
            final = in_background(self._send_progress, "watcher")
            try:
                final.exception(3)
            except TimeoutError:
                log.debug("the last offsets for lag monitors were not committed")

    def _watch(self) -> None:
        sent = None
        while not self._closed.wait(_WATCH_SECONDS):
            try:
                self._topics = self.refresh()
            except UnavailableError as error:
                if not self._closed.is_set():
                    self._outage.note(error)
                continue
            if self._outage.ongoing:
                log.info("the broker is back")
                self._outage.end()
            if self._progress is not sent:
                sent = self._progress
                self._send_progress()

    def _send_progress(self) -> None:
        try:
            if self._progress:
                self._transport.show_progress(*self._progress)
        except TransportError as error:
            if not self._progress_refused:
                log.warning("%s; lag monitors will be out of date", error)
            self._progress_refused = True
