"""The topic `<output>.checkpoints`: each shard's newest catalog, and which shard has which graph.

The first outlasts the group's offsets. By the second, operators notice a graph that is in two partitions.
"""

import threading
from collections.abc import Iterator, Mapping

import msgspec

from sparsiflow_sketches.errors import MismatchError

from ...checkpoints.shards.format import Catalog, Place
from ...plugins import Connection
from ...protocols.transports import (
    Message,
    OffsetError,
    Partition,
    Records,
    UnavailableError,
)
from ...topics.scanning import records_between
from ...topics.watching import require

_HELD = "held"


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
