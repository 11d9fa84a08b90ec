"""Publishes a generation in one transaction, as the only writer of the output topic."""

import logging
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from itertools import chain
from typing import NamedTuple

from msgspec.structs import asdict

from ... import faults
from ...background import in_background
from ...checkpoints.state import Progress, State
from ...plugins import Connection
from ...protocols.transports import Message, UnavailableError
from ...results.maker import Made, Maker, Start, Tables, Wanted
from ...settings.service import RunSettings
from ...stages.contract import Notes
from ...topics.inputs import require_same_topic
from ...topics.offsets import Offsets
from ...topics.scanning import NewestResult, newest_manifest
from ...topics.watching import require, settled
from ...wire.messages import Changes, Manifest, Range
from ...wire.results import Publication, messages_of
from ...wire.sealing import fitted, payload_fields
from ...wire.table import KEYS, MEMBERS
from .lease import OutputLease
from .record_topics import RecordTopic

log = logging.getLogger(__name__)

_MOST_STEPS = 10_000  # of changes in a row: a new subscriber reads them all, and compaction keeps a key for each


class Published(NamedTuple):
    manifest: Manifest
    recovery_seconds: float


class _Moment(NamedTuple):
    """The state as it was when a generation was begun."""

    progress: Progress
    lost: list[Range]
    notes: Notes


class Publisher:
    """The topic, not the checkpoint, says what has been published.

    A result may be ahead of the newest checkpoint. The state is a function of the offsets, so it is enough that
    after a crash nothing is published until the input has been read as far as the newest manifest says.
    """

    def __init__(
        self, transport: Connection, run: RunSettings, state: State, resolution: float | None, patience: float
    ) -> None:
        """Without a `resolution` there are no communities."""
        self._transport, self._run, self._topic, self._patience = transport, run, run.output_topic, patience
        self._state, self._settings, self._resolution = state, state.graph.settings, resolution
        self._cancelled = threading.Event()
        self._maker = Maker(run.recovery_timeout, self._cancelled.is_set)
        self._trailed = False
        self._whole_due = time.monotonic() + (run.whole_every or 0)
        self._changed_rows = 0  # since the last whole result
        self._seen: tuple[int, int, list[Range]] | None = None  # the updates, revision and losses last looked at
        self._found: Publication | None = None  # what the last look has read, until the maker has been given it
        self.newest: Manifest | None = None
        self.generation = state.ledger.generation
        kind, self._edges, self._members = self._settings.kind_name, None, None
        if run.edges_topic:
            self._edges = RecordTopic(transport, run.edges_topic, "edges", f"a {kind} result", KEYS[kind], patience)
        if run.communities_topic:
            self._members = RecordTopic(transport, run.communities_topic, "communities", "a vertex", MEMBERS, patience)
        self._lease = OutputLease(transport, self._topic, patience)
        self._look()

    def has_news(self) -> bool:
        """Whether there may be something to publish. It is quick to ask."""
        return self._has_news(self._moment())

    def want_whole(self) -> None:
        """Let the next generation be whole. If the newest is not, that is published again even without news."""
        self._whole_due = 0.0

    def begin(self) -> Future[Published | None]:
        """Publish the state as it is now. It may change as soon as this has returned."""
        moment = self._moment()
        self._cancelled.clear()
        self._maker.capture(self._state.graph)
        return in_background(lambda: self._publish(moment), "publisher")

    def cancel(self) -> None:
        """End the making of a result. A transaction that has begun runs on."""
        self._cancelled.set()

    def close(self) -> None:
        self._lease.close()
        self._maker.close()

    def _moment(self) -> _Moment:
        return _Moment(self._state.progress, list(self._state.ledger.lost), self._state.notes())

    def _has_news(self, moment: _Moment) -> bool:
        """Offsets do not tell, since transactions' markers move them too."""
        newest, progress = self.newest, moment.progress
        if newest and any(map(Offsets(progress.inputs).trails, newest.offsets)):
            if not self._trailed:
                log.info("publishing waits until the state has read as far as generation %d", newest.generation)
            self._trailed = True
            return False  # results must not go back in time
        if newest is None or self._must_write() or self._seen != (progress.updates, progress.revision, moment.lost):
            return True
        # After a restart the same counts can stand for another graph, as when the wall clock has moved a window.
        return not (self._made_before or moment.notes.keys.items() <= newest.report.items())

    def _must_write(self) -> bool:
        """Whether even a generation without news is to be written."""
        return self._outdated or (isinstance(self.newest, Changes) and time.monotonic() >= self._whole_due)

    def _publish(self, moment: _Moment) -> Published | None:
        """After any failure the maker begins anew from what the topics hold, so that no change goes untold."""
        began = time.monotonic()
        try:
            self._maker.receive()
            if self._lease.renew():
                self._look()
            if not self._has_news(moment):  # a commit that seemed to fail went through
                self._maker.follows = False
                return None
            made, published = self._make(moment.notes), None
            if made:
                seconds = time.monotonic() - began
                faults.reach("recovered")
                published = Published(self._write(moment, made), seconds)
        except BaseException:
            self._maker.follows = False
            raise
        self._seen, self._made_before = (moment.progress.updates, moment.progress.revision, moment.lost), True
        return published

    def _make(self, notes: Notes) -> Made | None:
        start, newest = None, self.newest
        if not self._maker.follows:
            steady = bool(self._edges or self._run.whole_every)
            start = Start(self._settings, self._resolution, self._found or self._read_newest(), steady)
        self._found = None
        topics_keep_up = all(topic.is_as_written() for topic in (self._edges, self._members) if topic)
        must_write = self._must_write()
        room = self._room_for_changes(newest) if newest and topics_keep_up and not must_write else -1
        return self._maker.make(start, Wanted(notes, must_write, room))

    def _room_for_changes(self, newest: Manifest) -> int:
        """How many changed rows may yet be published as such. Beyond that, the whole result is less to read."""
        if time.monotonic() >= self._whole_due or (isinstance(newest, Changes) and newest.step >= _MOST_STEPS):
            return -1
        return max(newest.rows, 1000) - self._changed_rows

    def _write(self, moment: _Moment, made: Made) -> Manifest:
        # Records of a topic that was made again may have been read before the change was noticed.
        for name, known_id in {
            (read.topic, read.topic_id) for read in moment.progress.deltas or moment.progress.inputs
        }:
            require_same_topic(name, known_id, require(self._transport, name))
        manifest = self._lease.insist(lambda: self._commit(moment, made))
        faults.reach("published")
        self.newest, self.generation, self._outdated = manifest, manifest.generation, False
        if isinstance(manifest, Changes):
            self._changed_rows += manifest.changed_rows
        else:
            self._changed_rows, self._whole_due = 0, time.monotonic() + (self._run.whole_every or 0)
        with suppress(UnavailableError):  # so that whoever starts after `--until-caught-up` has ended finds it
            settled(self._transport, self._topic, self._patience)
        return manifest

    def _commit(self, moment: _Moment, made: Made) -> Manifest:
        tables = made.whole or made.changes
        assert tables
        manifest = self._manifest(moment, made, tables)

        def own_messages() -> Iterator[Message]:
            members = tables.members and tables.members.payload
            for message in messages_of(self._topic, manifest, tables.result.payload, members):
                yield message
                faults.reach("chunk-sent")

        with ExitStack() as topics:
            records = [
                topics.enter_context(topic.becoming(*(one and one[at] for one in (made.whole, made.changes))))
                for at, topic in enumerate((self._edges, self._members))  # in the order of `Tables`
                if topic
            ]
            self._lease.write(chain(*records, own_messages()))
        return manifest

    def _manifest(self, moment: _Moment, made: Made, tables: Tables) -> Manifest:
        """A generation that is only published again as a whole one keeps its number and its report."""
        newest, limit = self.newest, self._lease.message_limit
        repeated = newest if not (made.is_news or self._outdated) else None
        manifest = Manifest(
            **payload_fields(self._lease.new_id(), *tables, limit),
            kind=self._settings.kind_name,
            offsets=moment.progress.inputs,
            lost=moment.lost,
            updates=moment.progress.updates,
            revision=moment.progress.revision,
            generation=self.generation + (repeated is None),
            state_id=self._state.ledger.state_id,
            max_edges=self._settings.max_edges,
            rows=made.rows,
            report=repeated.report if repeated else made.report,
        )
        if newest and tables is made.changes:
            step = newest.step + 1 if isinstance(newest, Changes) else 1
            manifest = Changes(**asdict(manifest), base=newest.id, step=step, changed_rows=tables.result.rows)
        return fitted(manifest, limit)

    def _read_newest(self) -> Publication | None:
        found = NewestResult(self._transport, self._topic, self._patience).read()
        return found if found and found.manifest.kind == self._settings.kind_name else None

    def _look(self) -> None:
        """Learn what has been published. That is final only once the lease has fenced earlier writers."""
        try:
            found = newest_manifest(self._transport, self._topic, self._patience)
            self._found = held = self._read_newest() if self._edges or self._members else None
            tables = (self._edges, held and held.columns), (self._members, held and held.members)
            behind = any(topic and not topic.holds(table) for topic, table in tables)
        except BaseException:
            self._lease.close()
            raise
        self.newest = newest = found[1] if found else None
        self.generation = max(self.generation, newest.generation if newest else 0)
        self._outdated = newest is None or behind
        self._made_before = False
        if newest:
            self._seen = newest.updates, newest.revision, newest.lost
            self._outdated |= (newest.state_id, newest.max_edges) != (
                self._state.ledger.state_id,
                self._settings.max_edges,
            )
