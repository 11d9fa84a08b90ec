"""The shards that the group has given this operator: restoring them, dropping them, and reading their records."""

import dataclasses
import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from copy import deepcopy
from typing import NamedTuple

from sparsiflow_sketches.errors import SparsiflowError

from ...background import in_background
from ...checkpoints.format import Ledger
from ...checkpoints.shards.archive import Archive, Snapshot
from ...checkpoints.shards.format import Catalog, Charter, Place, ShardLedger
from ...checkpoints.shards.packs import ShardFolder
from ...checkpoints.stores.objects import ObjectStore
from ...graphs.named import Recipe
from ...graphs.shard import Shard
from ...plugins import Connection
from ...protocols.transports import Records, Share
from ...stages.contract import Source
from ...topics.inputs import PartitionReader, require_same_topic
from ...topics.offsets import Offsets, partition_of
from ...topics.watching import TopicWatcher
from ...wire.messages import Range
from ..consuming.applier import Applier
from ..consuming.dead_letters import Refusal
from ..process import Setup
from .fence import Membership, RevokedError, ShardFence

log = logging.getLogger(__name__)

_MOST_REFUSED, _MOST_REFUSED_BYTES = 10_000, 16 << 20  # they wait for a checkpoint's transaction


class Counts(NamedTuple):
    """Of the graphs in a catalog."""

    graphs: int = 0
    doubted: int = 0
    unpublished: int = 0


@dataclasses.dataclass(eq=False)
class OwnedShard:
    place: Place
    fence: ShardFence
    archive: Archive
    shard: Shard
    ledger: Ledger
    """Its offsets and losses are those of all the owned shards, since one reader serves them."""
    applier: Applier
    saving: tuple[Snapshot, list[Refusal]] | None = None
    """The checkpoint that is being written, or will be again, with its dead letters."""
    revoked: bool = False
    """Set by any thread that finds out."""
    saved_at: float = dataclasses.field(default_factory=time.time)
    """When it was last known to be as its checkpoint has it."""
    _counted: tuple[Catalog | None, Counts] = None, Counts()

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Ends the block if the shard turns out to be another operator's."""
        try:
            yield
        except RevokedError as error:
            self.revoked = True
            log.info("%s", error)

    @property
    def counts(self) -> Counts:
        if self._counted[0] is not (catalog := self.archive.catalog):
            doubted = unpublished = 0
            for entry in catalog.graphs.values():
                last = entry.published
                doubted += entry.doubted or (last is not None and not last.vouched)
                unpublished += last is None or last.occasion.state != entry.state.checksum
            if any(catalog.ledger.tally.reasons()):  # also when no record could be read, and so there is no graph
                doubted = max(len(catalog.graphs), 1)
            self._counted = catalog, Counts(len(catalog.graphs), doubted, unpublished)
        return self._counted[1]

    @property
    def has_changed(self) -> bool:
        """Since the last committed checkpoint."""
        unsaved = self.has_unsaved_records or self.archive.has_shelved or self.fence.lacks_offsets
        return unsaved or self.shard.has_changed

    @property
    def has_unsaved_records(self) -> bool:
        return self._ledger_now() != self.archive.catalog.ledger

    def begin_saving(self) -> None:
        """Take a snapshot, if it has changed. All waiting updates must have been dealt out."""
        if self.place.anchor not in self.ledger.inputs.ends():  # it has not begun to read
            return
        if not self.has_changed:
            self.saved_at = time.time()
            return
        snapshot = Snapshot(time.time(), deepcopy(self._ledger_now()), self.shard.sections(), self.shard.take_changes())
        self.saving, self.applier.refused = (snapshot, self.applier.refused), []

    def _ledger_now(self) -> ShardLedger:
        inputs, lost = (
            [read for read in ranges if self.place.has(partition_of(read))]
            for ranges in (self.ledger.inputs, self.ledger.lost)
        )
        shard = self.shard
        return ShardLedger(
            inputs=inputs, lost=lost, nulls=self.ledger.nulls, dead_letters=shard.dead_letters, tally=shard.tally
        )


class OwnedShards:
    """A shard that stays through a rebalance keeps its memory. New ones are restored while the others read on."""

    def __init__(
        self,
        setup: Setup,
        charter: Charter,
        recipe: Recipe,
        store: ObjectStore,
        transport: Connection,
        watcher: TopicWatcher,
        membership: Membership,
        clear_doubts: bool,
    ) -> None:
        self._setup, self._charter, self._recipe, self._store = setup, charter, recipe, store
        self._transport, self._watcher, self._membership = transport, watcher, membership
        self._events = setup.reader(charter.selection)
        self._shards: dict[Place, OwnedShard] = {}
        self._offsets = Offsets()
        self._lost: list[Range] = []
        self._reader: PartitionReader | None = None
        self._share: Share | None = None
        self._checked: Share | None = None  # the last share for which the shards were compared with Kafka
        self._checking: Share | None = None
        self._unshared_seconds, self._followed_at = 0.0, time.monotonic()
        self._restoring: Future[list[OwnedShard]] | None = None
        self._clear_doubts = clear_doubts
        self._cleared: set[Place] = set()

    def __iter__(self) -> Iterator[OwnedShard]:
        return iter(list(self._shards.values()))

    @property
    def complete(self) -> bool:
        """Whether it holds just what the group has given it."""
        share = self._membership.share()
        settled = share is not None and share is self._checked and not self._restoring
        return settled and self._shards.keys() == self._places() and not any(one.revoked for one in self)

    @property
    def partitions(self) -> int:
        return len(self._offsets.ends())

    @property
    def lag(self) -> int:
        if self._reader:
            return self._reader.lag
        ends, topics = self._offsets.ends(), self._watcher.topics().values()
        return sum(max(span.end - ends.get(key, span.end), 0) for topic in topics for key, span in topic.spans.items())

    @property
    def reading(self) -> bool:
        """Whether it reads all that the group has given it, which may be nothing."""
        return self.complete and (self._reader is not None or not self._shards)

    @property
    def caught_up(self) -> bool:
        """Whether it has reached the ends that the topics had at the start."""
        return self.reading and (self._reader is None or self._reader.caught_up)

    @property
    def have_changed(self) -> bool:
        return any(one.has_changed for one in self)

    @property
    def have_unsaved_records(self) -> bool:
        return any(one.has_unsaved_records for one in self)

    @property
    def have_many_refused(self) -> bool:
        refused = [refusal for one in self for refusal in one.applier.refused]
        return len(refused) > _MOST_REFUSED or sum(len(refusal.value) for refusal in refused) > _MOST_REFUSED_BYTES

    def follow(self, restoring: bool) -> bool:
        """Drop what the group has taken away, and restore what it has given. Says whether a shard has come."""
        self._note_share(self._membership.share())
        places = self._places()
        for one in self:
            if one.revoked or one.place not in places:
                self._drop(one)
        if self._restoring is None:
            if restoring and (self._share is not self._checked or self._shards.keys() != places):
                kept, new, self._checking = list(self), sorted(places - self._shards.keys()), self._share
                self._restoring = in_background(lambda: self._restore(kept, new), "restore")
        elif self._restoring.done():
            job, self._restoring = self._restoring, None
            restored, self._checked = [one for one in job.result() if one.place in places], self._checking
            for one in restored:
                self._adopt(one)
            return bool(restored)
        return False

    def read(self, timeout: float) -> bool:
        """Poll once, and hand each shard its records. Says whether there were any."""
        if not self._shards:
            self._watcher.topics()
            time.sleep(timeout)
            return False
        if self._reader is None:
            only = frozenset(place.anchor for place in self._shards) if self._charter.group else None
            lost = self._lost if self._setup.input.accept_loss else None
            self._reader = PartitionReader(self._transport, self._watcher, self._offsets, lost, only)
        polled: dict[Place, list[Records]] = defaultdict(list)
        for records in self._reader.poll(timeout):
            polled[self._charter.place_of(records.partition)].append(records)
        try:
            for place, runs in polled.items():
                self._shards[place].applier.take(runs)
        except BaseException:
            self.close()  # the next reader begins where the ledgers stand
            raise
        return bool(polled)

    def close(self) -> None:
        if self._reader:
            self._reader.close()
            self._reader = None

    def _note_share(self, share: Share | None) -> None:
        """The last share stands during a rebalance. A pause of this process does not count as the group's delay."""
        before, self._followed_at, self._share = self._followed_at, time.monotonic(), share or self._share
        self._unshared_seconds = 0.0 if share else self._unshared_seconds + min(self._followed_at - before, 1.0)
        if self._unshared_seconds > self._membership.patience:
            raise SparsiflowError("could not join the group within --max-outage")

    def _places(self) -> set[Place]:
        partitions = self._share.partitions if self._share else frozenset()
        return {place for place in map(self._charter.place_of, partitions) if place.anchor in partitions}

    def _restore(self, kept: list[OwnedShard], new: list[Place]) -> list[OwnedShard]:
        """On a thread. A shard that was kept may have been another operator's between two rebalances."""
        for one in kept:
            with one.watched():
                one.fence.check()
        restored = []
        for place in new:
            try:
                restored.append(self._restored(place))
            except RevokedError as error:
                log.info("%s", error)
        return restored

    def _restored(self, place: Place) -> OwnedShard:
        """Only the catalog and the shard's own stages are read. A graph is read when it is needed."""
        setup, fence = self._setup, ShardFence(self._membership, place)
        archive = Archive(ShardFolder(self._store, place.folder), fence.newest, fence)
        saved, graphs = archive.catalog.ledger, archive.catalog.graphs
        shard = Shard(self._recipe, setup.decoder, archive, deepcopy(saved.tally), archive.stages())
        shard.dead_letters = saved.dead_letters
        shard.wakes = {name: entry.wakes for name, entry in graphs.items() if entry.wakes is not None}
        ledger = Ledger(inputs=Offsets(saved.inputs), lost=list(saved.lost), nulls=saved.nulls)
        topic, number = place.anchor
        if not saved.inputs and number >= self._charter.partitions.get(topic, number + 1):
            ledger.inputs.begin(place.anchor, self._watcher.first[topic].id, 0)
        source = Source(self._transport, self._watcher, self._events, ledger.inputs, ledger.lost, False)
        for stage in shard.stages:
            stage.open(source)
        for read in saved.inputs:
            require_same_topic(read.topic, read.topic_id, self._watcher.first[read.topic])
        return OwnedShard(place, fence, archive, shard, ledger, setup.applier(shard, ledger, self._events))

    def _adopt(self, one: OwnedShard) -> None:
        self.close()
        self._offsets.put(read for read in one.ledger.inputs if one.place.has(partition_of(read)))
        self._lost += one.ledger.lost
        one.ledger.inputs, one.ledger.lost = self._offsets, self._lost
        self._shards[one.place], catalog = one, one.archive.catalog
        if self._clear_doubts and one.place not in self._cleared:
            self._cleared.add(one.place)
            one.shard.clear_doubts(name for name, entry in catalog.graphs.items() if entry.doubted)
        log.info("took over %s: %d graphs, %d updates", one.place, len(catalog.graphs), catalog.ledger.tally.updates)

    def _drop(self, one: OwnedShard) -> None:
        """Nothing is saved, so that a rebalance never waits. The next owner reads on from the last checkpoint."""
        self.close()
        one.revoked = True
        del self._shards[one.place]
        self._offsets.drop(filter(one.place.has, self._offsets.ends()))
        self._lost[:] = [read for read in self._lost if not one.place.has(partition_of(read))]
        log.info("gave up %s", one.place)
