"""Keeps the edges topic or the communities topic of one graph equal to its newest result."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from sparsiflow_sketches.errors import SettingsError

from ...plugins import Connection
from ...protocols.transports import Message, OffsetError, Partition, Records, UnavailableError
from ...topics.scanning import records_between
from ...topics.watching import require
from ...wire.records import GRAPH_MEMBER, RecordForm
from ...wire.table import Packed, Shape, Table

log = logging.getLogger(__name__)


def require_compacted(transport: Connection, topic: str, role: str) -> None:
    """Refuses an existing topic that would lose a record which is never written again. `role` is as in "edges"."""
    retention = transport.retention(topic)
    if retention is None:
        log.warning("cannot see the settings of %s; it must have cleanup.policy=compact", topic)
    elif not retention.compacted or retention.milliseconds is not None:
        raise SettingsError(
            f"the {role} topic {topic} must be compacted and keep records for ever, or a record that "
            "stays would expire: set cleanup.policy=compact on it, or name a topic that does not exist yet"
        )


class RecordTopic:
    """What it holds is only ever learnt by reading it, so no crash and no lost state can leave a record behind."""

    def __init__(self, transport: Connection, topic: str, role: str, what: str, shape: Shape, patience: float) -> None:
        """Its `role` is "edges" or "communities", and it holds `what`, as in "a graph result"."""
        self._transport, self._topic, self._role, self._what, self._patience = transport, topic, role, what, patience
        self._partition, self._form, self._absent = Partition(topic, 0), RecordForm(shape), shape.absent
        self._held: dict[bytes, float] = {}
        self._origin: tuple[str, int] | None = None  # the topic's id and start when it was last read
        self._position = 0
        self._unread: int | None = None  # how many more records will make it the last generation, if that is known
        self._read(settle=False)  # so that a topic is refused before anyone has been fenced

    def holds(self, table: Table | None) -> bool:
        """Whether it has just the rows of this table."""
        self._read()
        return table is not None and self._held == self._form.by_key(table)

    def is_as_written(self) -> bool:
        """Whether it is as `becoming` left it, so that a generation's changes are all that it lacks."""
        self._read()
        return self._unread == 0

    @contextmanager
    def becoming(self, whole: Packed | None, changes: Packed | None) -> Iterator[Iterator[Message]]:
        """The records that turn the topic into the next generation, for the block to commit."""
        if self.is_as_written() and changes:
            wanted = self._form.by_key(changes.unpacked())
        elif whole:
            wanted = dict.fromkeys(self._held, self._absent) | self._form.by_key(whole.unpacked())
        else:
            raise UnavailableError(f"the {self._role} topic changed while a result was made")
        update = self._form.update(self._held, wanted)
        log.info("%s: writing %d records, removing %d", self._topic, len(update.written), len(update.removed))
        origin, self._origin = self._origin, None  # tombstones expire, so after any failure all is read again
        yield self._form.messages(self._topic, update)
        self._origin, self._unread = origin, len(update.written) + len(update.removed)
        try:
            self._read()
        except UnavailableError:
            self._origin = None

    def _read(self, settle: bool = True) -> None:
        """Read on to the end. To `settle` is to wait for open transactions, which fencing has ended."""
        topic = self._transport.describe(self._topic)
        if topic is None or self._origin is None or topic.id != self._origin[0]:
            self._transport.create(self._topic, compact=True)  # it also compacts an empty one that a reader has made
            topic = require(self._transport, self._topic)
        span = topic.spans[self._partition]
        for partition, other in topic.spans.items():
            if partition != self._partition and other.end > other.start:
                raise self._foreign(f"in {partition}")
        if self._origin != (topic.id, span.start) or self._position > span.written:  # made again, or cut at an end
            require_compacted(self._transport, self._topic, self._role)
            self._held, self._origin, self._position, self._unread = {}, (topic.id, span.start), span.start, None
        try:
            end = span.written if settle else span.end
            for records in records_between(self._transport, self._topic, self._position, end, self._patience):
                self._take(records)
                self._position = records.end
        except OffsetError as error:
            self._origin = None
            raise UnavailableError(f"the {self._role} topic changed while it was read: {error}") from error

    def _take(self, records: Records) -> None:
        if records.values and records.keys is None:
            raise SettingsError(
                f"--{self._role}-topic needs a transport that keeps the keys of records, and this one does not"
            )
        if self._unread is not None:
            self._unread -= len(records.offsets)
        for offset, key, record in zip(records.offsets, records.keys or (), records.values, strict=True):
            if record is None:
                self._held.pop(key or b"", None)
            elif key and (value := self._form.value_in(key, record)) is not None:
                self._held[key] = value
            elif key and key.startswith(GRAPH_MEMBER):
                raise SettingsError(
                    f"the {self._role} topic has records of many graphs, and publishing one graph would delete them: "
                    f"give --graph-field, or give --{self._role}-topic a topic of its own"
                )
            else:
                raise self._foreign(f"at {records.partition} offset {offset}")

    def _foreign(self, where: str) -> SettingsError:
        return SettingsError(
            f"the {self._role} topic has a record {where} that is not one of {self._what}, and publishing would "
            f"delete it: give --{self._role}-topic a topic of its own"
        )
