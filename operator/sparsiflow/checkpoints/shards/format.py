"""What a state of many graphs stores: its settings once, and for each shard a catalog of the parts of its packs."""

import re
import secrets
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import msgspec
import xxhash

from sparsiflow_sketches.errors import CorruptDataError, VersionError
from sparsiflow_sketches.updates.options import Storage

from ...graphs.doubts import Tally
from ...protocols.transports import Partition
from ...stages.selection import Selection
from ...wire.messages import MALFORMED, Count, Range

Value = TypeVar("Value")

VERSION = 1
_MAGIC = b"sparsiflow catalog\n"
_OBJECT = re.compile(r"([0-9]{12})-[0-9a-f]{16}\.(pack|catalog)")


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


class Charter(msgspec.Struct, frozen=True, kw_only=True):
    """The settings that every operator of a state must share. The first to start writes them, for good."""

    version: Count = VERSION
    state_id: str
    group: str | None
    input_topics: list[str]
    """In order. A shard's folder is named by its topic's place here."""
    partitions: dict[str, int] = {}
    """How many each had when the state began. One that was added later owes it every record."""
    output_topic: str
    graph_field: str
    kind: str
    storage: Storage
    identity: dict[str, str | int | float]
    """That of each sketch, without the seed."""
    seed: int
    selection: Selection

    def place_of(self, partition: Partition) -> Place:
        """The shard that reads a partition."""
        if self.group is None:
            return Place(Partition(self.input_topics[0], 0), True, "shard-all")
        return Place(partition, False, f"shard-{self.input_topics.index(partition.topic)}-{partition.number}")


class Part(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """Some bytes of a pack."""

    pack: str
    start: Count
    length: Count
    checksum: int


class Occasion(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """All that a graph's result depends on, as hashes. It is published again when any of them changes."""

    state: int
    """The checksum of its stored form."""
    report: int
    """Of the settings and the shard's doubts."""
    topics: int
    """Of the topics' ids, and of the other shards that have written under the graph's name."""


class Published(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """A graph's newest result."""

    result: Part
    """What the next result is compared with."""
    occasion: Occasion
    generation: Count
    chunks: Count
    member_chunks: Count
    vouched: bool


class Entry(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """A graph."""

    state: Part
    wakes: int | None
    """When the wall clock will change it."""
    doubted: bool
    published: Published | None = None


class ShardLedger(msgspec.Struct, frozen=True, kw_only=True):
    """Which records a shard stands for, and what they have shown that belongs to no one graph."""

    inputs: list[Range] = []
    lost: list[Range] = []
    nulls: Count = 0
    dead_letters: Count = 0
    tally: Tally = msgspec.field(default_factory=Tally)


class Catalog(msgspec.Struct, frozen=True, kw_only=True):
    """A shard's checkpoint. It counts only once its name has been committed to Kafka."""

    version: Count = VERSION
    number: Count = 0
    """Counts the shard's checkpoints. A catalog that only records new results has the number of the one before."""
    time: float = 0.0
    ledger: ShardLedger = msgspec.field(default_factory=ShardLedger)
    stages: dict[str, Part] = {}
    graphs: dict[str, Entry] = {}
    packs: dict[str, Count] = {}
    """The length of each pack that has a part in use."""
    last_generation: Count = 0
    """The highest of any graph that has been forgotten, so that one which comes back can go on above it."""
    claimed_in: str | None = None
    """The id of the topic in which the other operators have been told of these graphs."""
    record_topics: dict[str, bool] = {}
    """The edges and communities topics that it has written, by name and id. False once one has missed a result."""

    def parts(self) -> Iterator[Part]:
        yield from self.stages.values()
        for entry in self.graphs.values():
            yield entry.state
            if entry.published:
                yield entry.published.result


class _Front(msgspec.Struct):
    version: int


def new_name(number: int, suffix: str) -> str:
    """A name that no other object has had, for one that is written on the way to the checkpoint of this number."""
    return f"{number:012}-{secrets.token_hex(8)}.{suffix}"


def number_of(name: str) -> int | None:
    """The number in a name that `new_name` has made."""
    found = _OBJECT.fullmatch(name)
    return int(found[1]) if found else None


def catalog_bytes(catalog: Catalog) -> bytes:
    body = _MAGIC + msgspec.msgpack.encode(catalog)
    return body + xxhash.xxh3_64_digest(body)


def parse_catalog(data: bytes, what: str) -> Catalog:
    view = memoryview(data)
    if not data.startswith(_MAGIC) or view[-8:] != xxhash.xxh3_64_digest(view[:-8]):
        raise CorruptDataError(f"{what} is torn or altered: its checksum does not match")
    return _parse(msgspec.msgpack.decode, view[len(_MAGIC) : -8], Catalog, what)


def charter_bytes(charter: Charter) -> bytes:
    return msgspec.json.format(msgspec.json.encode(charter)) + b"\n"


def parse_charter(data: bytes, what: str) -> Charter:
    return _parse(msgspec.json.decode, data, Charter, what)


def _parse(decode: Any, data: bytes | memoryview, kind: type[Value], what: str) -> Value:
    try:
        if (version := decode(data, type=_Front).version) <= VERSION:
            parsed: Value = decode(data, type=kind)
            return parsed
    except MALFORMED as error:
        raise CorruptDataError(f"{what} is malformed: {error}") from error
    raise VersionError(f"{what} has version {version}, and this release reads {VERSION}: upgrade")
