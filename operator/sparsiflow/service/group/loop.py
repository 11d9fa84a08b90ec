"""The loop of an operator with a graph for each key: follow the group, read, deal out, checkpoint, publish."""

import dataclasses
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial

from sparsiflow_sketches.errors import SettingsError, SparsiflowError

from ...checkpoints.stores import DiskError
from ...checkpoints.stores.objects import open_objects
from ...checkpoints.writing import wait_for_store
from ...graphs.named import Recipe
from ...plugins import Connection
from ...protocols.transports import TransportError, UnavailableError
from ...results.batch_maker import Terms
from ...settings.service import GroupSettings, RunSettings
from ...topics.graph_index import GraphIndex
from ...topics.watching import Outage, TopicWatcher
from ...transports import connect
from ..consuming.dead_letters import recall_letters
from ..process import POLL_SECONDS, Pace, Setup
from ..publishing.record_topics import require_compacted
from .charter import adopt_topic, agreed_charter
from .checkpoints_topic import CheckpointsTopic
from .fence import Membership
from .memory import Memory
from .owned import OwnedShards
from .publisher import GraphPublisher
from .rounds import CheckpointRounds, ResultRounds, StoreTrouble

log = logging.getLogger(__name__)

_WAITING_SECONDS = 0.01
_GROUP_SECONDS = 0.5


class GroupLoop:
    """Only this thread touches graphs. Two others write checkpoints and results, from what it hands them."""

    def __init__(
        self,
        setup: Setup,
        options: RunSettings,
        sharing: GroupSettings,
        resolution: float | None,
        going_on: Callable[[], bool],
    ) -> None:
        self._setup, self._options, self._sharing, self._resolution = setup, options, sharing, resolution
        self._status, self._going_on, self._pace = setup.status, going_on, Pace()
        self._outage, self._store = Outage(setup.connection.max_outage), open_objects(options.state_dir)
        self._trouble = StoreTrouble(setup.status, options.checkpoint_every)
        self._dealt = False  # whether the dealing for the next checkpoint has begun
        self._has_joined = False

    def run(self, cleanup: ExitStack) -> None:
        transport = cleanup.enter_context(closing(connect(self._setup.connection)))
        if not transport.has_groups:
            name = self._setup.connection.transport
            raise SettingsError(f"--graph-field needs a transport with consumer groups, and {name} has none")
        finite, max_outage = self._setup.input.until_caught_up, self._setup.connection.max_outage
        start = partial(self._outage.endure, cleanup, partial(self._open, transport=transport), self._going_on)
        wait_for_store(start, max_outage, self._going_on)
        self._trouble.limit = max_outage if finite else None
        while self._going_on():
            if not (finite and self._owned.caught_up):
                self._step(reading=True)
            elif self._finish():
                return
        self._results.cancel()
        self._save()

    def _open(self, cleanup: ExitStack, transport: Connection) -> None:
        """All is checked before the group is joined: a start that is refused must not cause a rebalance."""
        setup, options, status, own = self._setup, self._options, self._status, cleanup.enter_context
        output, group, written = options.output_topic, self._sharing.group, options.compacted_topics
        patience, max_outage = setup.connection.broker_timeout, setup.connection.max_outage
        self._watcher = own(closing(TopicWatcher(transport, setup.input.input_topic, max_outage)))
        charter = agreed_charter(setup, self._store, transport, output, group, list(written.values()))
        for topic in filter(None, (options.edges_topic, options.communities_topic)):
            adopt_topic(self._store, transport, topic)
        for role, topic in written.items():
            transport.create(topic, compact=True)
            require_compacted(transport, topic, role)
        transport.create(dead := setup.input.dead_letters_for(output))
        if setup.http.page:
            recall_letters(status, transport, dead, output, patience)
        status.graph_index = GraphIndex(transport, output, patience)
        checkpoints = CheckpointsTopic(transport, written["checkpoints"], charter.state_id, patience)

        member = transport.join(group or f"sparsiflow.{output}", charter.input_topics[: None if group else 1])
        self._membership = own(closing(Membership(member, checkpoints, charter, max_outage + patience)))
        settings = dataclasses.replace(setup.settings, seed=charter.seed)
        recipe = Recipe(setup.kind, settings, charter.selection, setup.limit.bytes // 2)
        parts = setup, charter, recipe, self._store, transport, self._watcher, self._membership
        self._owned = own(closing(OwnedShards(*parts, options.clear_doubts)))
        self._memory = Memory(self._owned, setup.limit.bytes, self._sharing.max_graphs)
        self._checkpoints = CheckpointRounds(self._owned, transport, checkpoints, dead, options, self._trouble, status)
        terms = Terms(settings, charter.selection, self._resolution, options.edges_topic, options.communities_topic)
        publisher = GraphPublisher(transport, options, terms, charter.state_id, checkpoints, status)
        self._results = own(closing(ResultRounds(publisher, self._owned, options.publish_every, status)))
        log.info("reading %s; publishing a graph for each key to %s", ", ".join(charter.input_topics), output)

    def _step(self, reading: bool) -> None:
        try:
            if self._owned.follow(restoring=self._trouble.may_try):
                self._trouble.end()
                self._results.hurry()  # what the last owner left unpublished should not wait another round
            if self._checkpoints.collect():
                self._results.note_checkpoint()
            self._results.collect()
            if reading:
                self._plan()
            if not (self._deal_or_save() or (reading and self._read())):
                time.sleep(_WAITING_SECONDS)
        except UnavailableError as error:
            self._outage.note(error)
        except DiskError as error:
            self._trouble.note(error)
        self._show()

    def _plan(self) -> None:
        """Results are made from checkpoints, so one comes first whenever results are due."""
        checkpoints, results = self._checkpoints, self._results
        if checkpoints.busy:
            return
        changed = results.due and self._owned.have_changed
        if results.due and results.is_ready(changed):
            results.begin()
        elif checkpoints.is_due(for_results=changed):
            checkpoints.request()

    def _deal_or_save(self) -> bool:
        """Do what has to come before any more is read, and say whether there was something."""
        if self._memory.dealing:
            if not (self._trouble.may_try and self._memory.deal()):
                time.sleep(_WAITING_SECONDS)
            elif not self._checkpoints.writing:
                self._trouble.end()
        elif self._checkpoints.requested and self._dealt:
            self._checkpoints.begin()
            self._dealt = False
        elif self._checkpoints.requested or self._memory.full:
            self._memory.begin_dealing()
            self._dealt = self._checkpoints.requested
        else:
            return False
        return True

    def _read(self) -> bool:
        if self._owned.have_many_refused:
            return False
        try:
            taken = self._owned.read(
                self._pace.poll_seconds(self._status.updates, self._status.lag > 0 or self._writing)
            )
        except TransportError:
            raise
        except SparsiflowError:  # what came before the fault is good
            with suppress(SparsiflowError):
                self._save()
            raise
        if taken or not self._owned.lag:
            self._outage.end()
        return True

    @property
    def _writing(self) -> bool:
        return self._checkpoints.busy or self._results.busy or not self._owned.complete

    def _save(self) -> None:
        """Commit all that has been read, and read no more meanwhile."""
        self._trouble.limit = self._setup.connection.max_outage
        self._checkpoints.request()
        while self._checkpoints.busy:
            self._status.beat = time.monotonic()
            self._step(reading=False)

    def _finish(self) -> bool:
        """Save and publish all. Says whether the whole group has caught up, so that leaving strands no partition."""
        self._save()
        with self._results.insisting():
            while self._going_on() and not self._results.complete:
                if self._results.due:
                    self._results.begin()
                self._step(reading=False)
        try:
            if self._owned.caught_up and not self._owned.have_unsaved_records and self._group_has_caught_up():
                return self._results.complete
        except UnavailableError as error:
            self._outage.note(error)
        time.sleep(_GROUP_SECONDS if self._owned.caught_up else POLL_SECONDS)
        return False

    def _group_has_caught_up(self) -> bool:
        mine = [one.place for one in self._owned]
        spans = {key: span for key, span in self._watcher.first_spans.items() if not any(one.has(key) for one in mine)}
        commits = self._membership.committed(spans)
        return all((commits[key].offset if key in commits else span.start) >= span.end for key, span in spans.items())

    def _show(self) -> None:
        status, owned = self._status, list(self._owned)
        status.updates = sum(one.shard.tally.updates for one in owned)
        status.dead_letters = sum(one.shard.dead_letters for one in owned)
        status.nulls = sum(one.ledger.nulls for one in owned)
        status.keyed_rows = sum(one.shard.keyed_rows for one in owned)
        status.lag, status.state_bytes, status.partitions = self._owned.lag, self._memory.nbytes, self._owned.partitions
        status.graphs_in_memory = sum(len(one.shard.residents) for one in owned)
        status.graphs = sum(one.counts.graphs for one in owned)
        status.graphs_doubted = sum(one.counts.doubted for one in owned)
        status.graphs_unpublished = sum(one.counts.unpublished for one in owned)
        status.checkpoint_time = min((one.saved_at for one in owned), default=None)
        self._has_joined |= self._owned.reading
        status.ready = self._has_joined and self._watcher.connected and not self._outage.ongoing and self._going_on()
