"""Kafka decides which checkpoint of a shard counts, and who may write the next.

A catalog's name is committed as the note of the group's offsets, which the broker refuses from anyone but a present
member. The same transaction writes it to the checkpoints topic, since group offsets expire, and carries the results
and the dead letters. That topic also says which shard has which graph, so that a graph in two is noticed.
"""

import logging
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple

import msgspec

from sparsiflow_sketches.errors import MismatchError

from ...checkpoints.shards.archive import Messages
from ...checkpoints.shards.format import Catalog, Charter
from ...plugins import Connection
from ...protocols.transports import (
    Commit,
    ExpiredError,
    Member,
    Message,
    OffsetError,
    Partition,
    Records,
    Share,
    UnavailableError,
)
from ...topics.offsets import partition_of
from ...topics.scanning import records_between
from ...topics.watching import Outage, require
from ..process import NOTE, POLL_SECONDS

log = logging.getLogger(__name__)

_HELD = "held"


class RevokedError(Exception):
    """The shard has, or has had, another owner. What this operator holds of it has to be dropped."""


class Place(NamedTuple):
    """Which shard it is."""

    anchor: Partition
    """Whoever the group gives this partition to owns the shard."""
    whole: bool
    """Whether it has all partitions of the input, and not just that one."""
    folder: str

    def __str__(self) -> str:
        return "all partitions" if self.whole else str(self.anchor)

    def has(self, partition: Partition) -> bool:
        return self.whole or partition == self.anchor


class _Key(msgspec.Struct, omit_defaults=True):
    shard: str
    graph: str | None = None


class _Value(msgspec.Struct):
    state_id: str
    name: str
    """A shard's newest catalog. For a graph it is "held", or the catalog with which the shard gave it up."""


class CheckpointsTopic:
    """The compacted topic `<output>.checkpoints`, as far as it has been read. Any thread may call it."""

    def __init__(self, transport: Connection, topic: str, state_id: str, patience: float) -> None:
        self.name, self._transport, self._state_id, self._patience = topic, transport, state_id, patience
        self._lock, self._position = threading.Lock(), 0
        self._catalogs: dict[str, str] = {}
        self._claims: dict[str, dict[str, str]] = {}
        self.id = require(transport, topic).id

    def read(self) -> None:
        """Read on to the end, waiting for the transactions that are open."""
        with self._lock:
            self._transport.create(self.name, compact=True)
            topic = require(self._transport, self.name)
            span = topic.spans[Partition(self.name, 0)]
            if topic.id != self.id or not span.start <= self._position <= span.written:
                self.id, self._position, self._catalogs, self._claims = topic.id, span.start, {}, {}
            try:
                for records in records_between(
                    self._transport, self.name, self._position, span.written, self._patience
                ):
                    self._take(records)
                    self._position = records.end
            except OffsetError as error:
                raise UnavailableError(f"{self.name} changed while it was read: {error}") from error

    def catalog(self, place: Place) -> str | None:
        return self._catalogs.get(str(place))

    def rivals(self, place: Place, graph: str) -> Mapping[str, str]:
        """The other shards that have published under a graph's name, each with "held" if it still does."""
        claims = self._claims.get(graph, {})
        return {shard: claim for shard, claim in claims.items() if shard != str(place)}

    def holders(self, place: Place, graph: str) -> list[str]:
        """The other shards that have the graph now."""
        return sorted(shard for shard, claim in self.rivals(place, graph).items() if claim == _HELD)

    def records(self, place: Place, name: str, catalog: Catalog, before: Catalog) -> Iterator[Message]:
        """What a commit writes here. A shard that gives up a graph leaves a mark, so that a rival rewrites it."""
        yield self._record(_Key(str(place)), name)
        if not place.whole:
            claimed = before.graphs.keys() if before.claimed_in == catalog.claimed_in else set()
            yield from (self._record(_Key(str(place), graph), _HELD) for graph in catalog.graphs.keys() - claimed)
            for graph in before.graphs.keys() - catalog.graphs.keys():
                yield self._record(_Key(str(place), graph), name if self.holders(place, graph) else None)

    def _record(self, key: _Key, name: str | None) -> Message:
        value = None if name is None else msgspec.json.encode(_Value(self._state_id, name))
        return Message(self.name, value, msgspec.json.encode(key), 0)

    def _take(self, records: Records) -> None:
        for offset, raw_key, raw in zip(records.offsets, records.keys or (), records.values, strict=True):
            try:
                key = msgspec.json.decode(raw_key or b"", type=_Key)
                value = None if raw is None else msgspec.json.decode(raw, type=_Value)
            except msgspec.MsgspecError as error:
                raise MismatchError(f"{self.name} offset {offset} is not a record that sparsiflow wrote") from error
            if value and value.state_id != self._state_id:
                raise MismatchError(
                    f"{self.name} has checkpoints of another state: all operators that publish to this output topic "
                    "need the same --state-dir, on a shared folder or in an object store"
                )
            if key.graph is None:
                self._catalogs |= {key.shard: value.name} if value else {}
                continue
            claims = {shard: claim for shard, claim in self._claims.get(key.graph, {}).items() if shard != key.shard}
            if claims := claims | ({key.shard: value.name} if value else {}):
                self._claims[key.graph] = claims  # in one step, since other threads read them
            else:
                self._claims.pop(key.graph, None)


class Membership:
    """This operator's place in the group. Any thread may call it."""

    def __init__(self, member: Member, topic: CheckpointsTopic, charter: Charter, patience: float) -> None:
        """`patience` is how long a commit is tried, and how long a rebalance may take."""
        self.share, self.topic, self.patience, self._member = member.share, topic, patience, member
        self._group, self._note, self._closed = charter.group, f"{NOTE}{charter.state_id}:", False
        self._lock = threading.RLock()  # a member has one writer

    def close(self) -> None:
        self._closed = True
        self._member.close()

    def newest(self, place: Place) -> str | None:
        """The name of a shard's committed catalog, once no commit is in doubt."""
        if commit := self.committed([place.anchor]).get(place.anchor):
            return commit.note.removeprefix(self._note)
        self.topic.read()
        return self.topic.catalog(place)

    def committed(self, partitions: Iterable[Partition]) -> dict[Partition, Commit]:
        """The group's offsets, as far as this state has committed them."""
        with self._lock:
            commits = self._member.committed(partitions)
        own = {partition: commit for partition, commit in commits.items() if commit.note.startswith(self._note)}
        if self._group and any(commits[partition].note.startswith(NOTE) for partition in commits.keys() - own.keys()):
            raise MismatchError(
                f"the group {self._group} has offsets of another state, or of workers, and would share the partitions "
                "with them: give a new --group, or delete that one if nobody uses it"
            )
        return own

    def commit(self, place: Place, last: str | None, name: str, catalog: Catalog, messages: Messages) -> None:
        """Commit a catalog if the one named `last` is still the newest. It waits out rebalances and outages."""
        offsets = {
            partition_of(read): Commit(read.end, self._note + name, read.epoch) for read in catalog.ledger.inputs
        }
        outage, tried = Outage(self.patience, logging.INFO), None
        while not self._closed:
            try:
                if (share := self._await_share()) is not tried:  # a rebalance that has ended was no outage
                    outage.end()
                    tried = share
                # If another operator commits after `newest`, the broker refuses the share, which is older. The lock
                # keeps out this operator's own threads, which may still work for an earlier tenure of the shard.
                with self._lock:
                    if (newest := self.newest(place)) == name:  # an attempt that seemed to fail went through
                        return
                    if newest != last or place.anchor not in share.partitions:
                        break
                    share.commit(messages(), offsets)
                return
            except ExpiredError as error:
                log.warning("%s; writing it again with twice the time", error)
                outage.end()
            except UnavailableError as error:
                outage.note(error)
        raise RevokedError(f"the graphs of {place} have gone to another operator")

    def _await_share(self) -> Share:
        deadline = time.monotonic() + 1
        while (share := self.share()) is None:
            if time.monotonic() > deadline:
                raise UnavailableError("the group is rebalancing")
            time.sleep(POLL_SECONDS)
        return share


class ShardFence:
    """The `Fence` of one shard, from the catalog that is the newest now."""

    def __init__(self, membership: Membership, place: Place) -> None:
        self._membership, self._place = membership, place
        self.newest = self._attempted = membership.newest(place)
        self.lacks_offsets = self.newest is not None and not membership.committed([place.anchor])
        """Whether the group's offsets have expired, or were reset. The next commit puts them back."""

    def commit(self, name: str, catalog: Catalog, before: Catalog, messages: Messages) -> None:
        def with_records() -> Iterable[Message]:
            return chain(messages(), self._membership.topic.records(self._place, name, catalog, before))

        self._attempted = name
        self._membership.commit(self._place, self.newest, name, catalog, with_records)
        self.newest, self.lacks_offsets = name, False

    def check(self) -> None:
        known = self.newest, self._attempted
        if self._membership.newest(self._place) not in (*known, self.newest, self._attempted):
            raise RevokedError(f"the graphs of {self._place} have gone to another operator")
