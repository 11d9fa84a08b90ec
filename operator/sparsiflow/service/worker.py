"""The worker's loop: sketch a share of the input, and hand it on as deltas. It keeps nothing on disk."""

import hashlib
import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing

import msgspec

from sparsiflow_sketches.errors import MismatchError, SettingsError, SparsiflowError

from .. import faults
from ..checkpoints.format import Ledger
from ..checkpoints.state import State
from ..protocols.transports import Commit, DivergedError, ExpiredError, Message, Share, UnavailableError
from ..settings.service import WORKER_GROUPS, WorkerSettings
from ..settings.sources import Sources
from ..stages.contract import Source
from ..topics.inputs import PartitionReader
from ..topics.offsets import Offsets, partition_of
from ..topics.watching import TopicWatcher
from ..transports import connect
from ..wire.chunks import chunked
from ..wire.messages import Delta
from . import deltas
from .process import NOTE, POLL_SECONDS, Process

log = logging.getLogger(__name__)

_MOST_DELTA_BYTES = 256 << 20
_MOST_REFUSED = 10_000


class Worker(Process):
    """A delta and its offsets are committed together. After any doubt, it drops the delta and reads again."""

    _GROUPS = WORKER_GROUPS

    def _configure(self, sources: Sources) -> None:
        self._options = sources.load(WorkerSettings)
        if not (self._input.input_topic and self._input.delta_topic):
            raise SettingsError("a worker needs --input-topic and --delta-topic")
        if self._settings.seed is None:
            raise SettingsError("a worker needs --seed: the same as the other workers' and the operator's")
        self._delta_topic = self._input.delta_topic
        self._dead_topic = self._input.dead_letters_for(self._delta_topic)
        self._most_bytes = _MOST_DELTA_BYTES
        self.status.worker = True

    def _run(self, cleanup: ExitStack) -> None:
        self._state = State(self._new_graph(self._kind.create(self._settings)))
        agreed = [self._settings.kind_name, dict(self._state.graph.sketch.identity), self._selection.shared]
        identity = msgspec.json.encode(list(filter(None, agreed)), order="sorted")
        self._note = NOTE + hashlib.sha256(identity).hexdigest()[:16]
        self._transport = cleanup.enter_context(closing(connect(self._connection)))
        self._outage.endure(cleanup, self._join, self._going_on)
        idle_since = time.monotonic()
        while self._going_on():
            try:
                if share := self._member.share():
                    self._serve(share)
                    idle_since = time.monotonic()
                else:
                    self._await_share(idle_since)
            except UnavailableError as error:
                self.status.ready = False
                self._outage.note(error)

    def _join(self, opened: ExitStack) -> None:
        own, topics = opened.enter_context, self._input.input_topic
        self._watcher = own(closing(TopicWatcher(self._transport, topics, self._connection.max_outage)))
        self._member = own(closing(self._transport.join(self._options.group, topics)))
        self._transport.create(self._delta_topic)
        self._transport.create(self._dead_topic)

    def _await_share(self, since: float) -> None:
        self._watcher.topics()
        if time.monotonic() - since > self._connection.max_outage + self._connection.broker_timeout:
            raise SparsiflowError(f"could not join the group {self._options.group} within --max-outage")
        time.sleep(POLL_SECONDS)

    def _serve(self, share: Share) -> None:
        """Until the next rebalance, or the end."""
        self._state = State(self._new_graph(self._state.graph.new_sketch()), Ledger(inputs=self._committed(share)))
        self._begin_delta()
        log.info(
            "reading %s", ", ".join(map(str, sorted(share.partitions))) or "nothing: there is no partition to spare"
        )
        ledger = self._state.ledger
        lost = ledger.lost if self._input.accept_loss else None
        self._applier = self._applier_for(self._state)
        source = Source(self._transport, self._watcher, self._applier.reader, Offsets(), [], False)
        for stage in self._state.graph.stages:
            stage.open(source)  # with offsets of its own, since only the group says where a worker reads
        with closing(PartitionReader(self._transport, self._watcher, ledger.inputs, lost, share.partitions)) as inputs:
            while self._going_on() and self._member.share() is share:
                self._step(share, inputs)
            if self._member.share() is share:
                self._commit(share)

    def _step(self, share: Share, inputs: PartitionReader) -> None:
        try:
            if not share.partitions:
                self._watcher.topics()
                time.sleep(POLL_SECONDS)
            elif polled := inputs.poll(POLL_SECONDS):
                self._applier.take(polled)
                self._state.graph.check_size()
        except UnavailableError:
            raise
        except DivergedError as error:  # the group's offsets may lie before the loss; if not, they are refused
            raise UnavailableError(f"dropping the delta: {error}") from error
        except SparsiflowError:
            if self._watcher.connected:
                self._commit(share)  # what came before the fault is good
            raise
        if not (inputs.lag or self._state.ledger.inputs.begun()):
            self._outage.end()
        status, size, recovering = self.status, self._state.graph.nbytes, self._outage.ongoing
        status.lag, status.state_bytes, status.ready = inputs.lag, size, self._watcher.connected and not recovering
        refused = self._applier.refused
        full = size + sum(len(one.value) for one in refused) > min(self._limit.bytes // 2, self._most_bytes)
        finishing = self._input.until_caught_up and inputs.caught_up
        if full or finishing or recovering or len(refused) > _MOST_REFUSED or time.monotonic() >= self._due:
            self._commit(share)
        if finishing and self._group_has_caught_up():
            self.stop()

    def _committed(self, share: Share) -> Offsets:
        offsets, topics = Offsets(), self._watcher.first
        for partition, commit in self._member.committed(share.partitions).items():
            if commit.note.startswith(NOTE) and not commit.note.startswith(self._note):
                raise MismatchError(
                    f"the group {self._options.group} has made deltas with other settings: give this worker the same "
                    "--seed, --epsilon, --engine, --dictionary and --since"
                )
            offsets.begin(partition, topics[partition.topic].id, commit.offset, commit.epoch)
        return offsets

    def _begin_delta(self) -> None:
        """In place, since the inputs share the ledger's offsets and its list of losses."""
        ledger = self._state.ledger
        for read in list(ledger.inputs):
            ledger.inputs.begin(partition_of(read), read.topic_id, read.end, read.epoch)
        ledger.lost.clear()
        ledger.nulls = 0
        self._state.graph.begin_delta()
        self._due = time.monotonic() + self._options.delta_every

    def _commit(self, share: Share) -> None:
        ledger, tally, status = self._state.ledger, self._state.graph.tally, self.status
        if ledger.inputs.begun():
            delta, payload = deltas.pack(self._state, self._transport.message_limit(self._delta_topic))
            commits = {partition_of(read): Commit(read.end, self._note, read.epoch) for read in delta.offsets}
            messages = self._messages(payload, delta, self._transport.message_limit(self._dead_topic))
            try:
                share.commit(messages, commits)
            except UnavailableError as error:
                if isinstance(error, ExpiredError):  # one transaction has to carry it
                    self._most_bytes = self._state.graph.nbytes // 2
                log.warning("dropping the delta; reading on from the group's offsets")
                raise
            faults.reach("delta-committed")
            log.debug("committed a delta of %d updates in %d bytes", tally.updates, len(payload))
            status.deltas += 1
            status.updates += tally.updates
            status.nulls += ledger.nulls
            status.dead_letters += tally.dead_letters
            self._most_bytes = min(self._most_bytes * 9 // 8 + 1024, _MOST_DELTA_BYTES)
            self._applier.refused.clear()
            self._begin_delta()
            self._outage.end()
        self._due = time.monotonic() + self._options.delta_every

    def _messages(self, payload: bytes, delta: Delta, letter_limit: int) -> Iterator[Message]:
        for refusal in self._applier.refused:
            yield from refusal.letters(self._dead_topic, self._options.group, letter_limit)
        for message in chunked(self._delta_topic, payload, delta):
            self.status.beat = time.monotonic()  # on a slow link, a delta can take longer than --stuck-after
            yield message

    def _group_has_caught_up(self) -> bool:
        """A worker that left earlier could strand the partitions of one that dies."""
        spans = self._watcher.first_spans
        commits = self._member.committed(spans)
        return all((commits[key].offset if key in commits else span.start) >= span.end for key, span in spans.items())
