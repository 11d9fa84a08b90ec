"""The messages. Each is one msgpack map with a `type` and a `version`; a reader ignores keys that it does not know."""

from typing import Annotated, Any, Literal, TypeAlias

import msgspec

from sparsiflow_sketches.errors import CorruptDataError, VersionError
from sparsiflow_sketches.storage.envelope import Buffer

VERSION = 1

Count: TypeAlias = Annotated[int, msgspec.Meta(ge=0)]
ColumnType: TypeAlias = Literal["int64", "float64", "text"]


class Range(msgspec.Struct, frozen=True, omit_defaults=True):
    """The records of one partition from offset `start` up to, but without, `end`."""

    topic: str
    topic_id: str
    partition: Count
    start: Count
    end: Count
    epoch: int = -1
    """The leader epoch in which the offset before `end` was written, or -1."""


class _Message(msgspec.Struct, frozen=True, kw_only=True, tag_field="type"):
    version: Count = VERSION


class Chunk(_Message, frozen=True, kw_only=True, tag="chunk"):
    """A piece of the payload of the manifest or delta that follows it with the same `id`."""

    id: str
    index: Count
    data: bytes


class Seal(_Message, frozen=True, kw_only=True):
    """Follows its chunks in one transaction. Their `data`, joined in order of `index`, is the payload."""

    id: str
    chunks: Count
    size: Count
    sha256: str
    kind: str
    offsets: list[Range]
    lost: list[Range]
    """Inside `offsets`, but expired before they were read."""
    updates: Count

    @property
    def keys(self) -> tuple[str, str]:
        """The start of its chunks' keys, and its own key. These are never reused, so that compaction would keep all."""
        return self.id, self.id


class Members(msgspec.Struct, frozen=True, kw_only=True):
    """The second payload of a result: each `vertex` with its `community`. Its chunks come before the result's."""

    id: str
    chunks: Count
    size: Count
    sha256: str
    columns: dict[str, ColumnType]
    rows: Count


class Manifest(Seal, frozen=True, kw_only=True, tag="manifest"):
    """A result. Its payload is a msgpack map from each name in `columns` to an array of `rows` values."""

    generation: Count
    state_id: str
    max_edges: Count | None
    columns: dict[str, ColumnType]
    rows: Count
    report: dict[str, Any]
    revision: Count = 0
    """Rises when the state changes although no update has come, as when a window moves on."""
    members: Members | None = None

    @property
    def keys(self) -> tuple[str, str]:
        """Results reuse their keys, so that compaction keeps the newest."""
        return "chunk", "manifest"

    @property
    def members_key(self) -> str:
        """The start of the keys of its members' chunks."""
        return f"members-{self.keys[0]}"


class GraphManifest(Manifest, frozen=True, kw_only=True, tag="graph-manifest"):
    """A whole result of one graph among many.

    It has a tag of its own, so that a reader who knows nothing of many graphs skips it and cannot mix them up.
    """

    graph: str

    @property
    def keys(self) -> tuple[str, str]:
        """Each graph reuses keys of its own, so that compaction keeps its newest result."""
        return f"{key_prefix(self.graph)}chunk", f"{key_prefix(self.graph)}manifest"

    @property
    def members_key(self) -> str:
        return f"{key_prefix(self.graph)}members-chunk"


def graph_of(manifest: Manifest) -> str | None:
    """The name of a result's graph, or None if it is the only one."""
    return manifest.graph if isinstance(manifest, GraphManifest) else None


def key_prefix(graph: str) -> str:
    """What the key of each of a graph's messages begins with, and no other key: its name in JSON, and a colon."""
    return f"{msgspec.json.encode(graph).decode()}:"


class Changes(Manifest, frozen=True, kw_only=True, tag="changes"):
    """A result whose payloads have only the rows that differ from those of the generation before.

    A weight of 0, or a community of -1, removes a row. `rows` counts those of the whole result.
    """

    base: str
    """The `id` of the generation before."""
    step: Count
    """Counts from 1 after each whole result."""
    changed_rows: Count

    @property
    def keys(self) -> tuple[str, str]:
        return f"changes-{self.step}", f"changes-{self.step}"


class Delta(Seal, frozen=True, kw_only=True, tag="delta"):
    """A worker's sketch of `offsets`. Its payload is the stored sketch, masked because that holds the seed."""

    identity: dict[str, str | int | float]
    """The sketch's settings, without the seed."""
    seed_check: str
    nulls: Count
    dead_letters: Count
    selection: dict[str, str] = {}
    """The settings that say which events count, if not all do."""
    doubts: dict[str, str] = {}
    """Like the fields after it, as in the graph's `Tally`."""
    snapshots: dict[str, int] = {}
    positions: dict[str, tuple[str, str]] = {}
    types: dict[str, str] = {}


class DeadLetter(_Message, frozen=True, kw_only=True, tag="dead-letter"):
    """A refused message. A long one comes in several `parts`, whose `value`s are joined in order of `part`."""

    topic: str
    topic_id: str
    partition: Count
    offset: Count
    cause: str
    refused_by: str
    part: Count
    parts: Count
    value: bytes


AnyMessage: TypeAlias = Chunk | Manifest | GraphManifest | Changes | Delta | DeadLetter


class _Front(msgspec.Struct):
    type: str
    version: int


_FRONT = msgspec.msgpack.Decoder(_Front)
_MESSAGE: msgspec.msgpack.Decoder[AnyMessage] = msgspec.msgpack.Decoder(AnyMessage)

MALFORMED = (msgspec.MsgspecError, UnicodeError, RecursionError, OverflowError, TypeError)
"""What msgspec raises on bytes that it cannot decode."""


def encode(message: AnyMessage) -> bytes:
    return msgspec.msgpack.encode(message)


def decode(data: Buffer) -> AnyMessage:
    try:
        version = _FRONT.decode(data).version
        if version <= VERSION:
            return _MESSAGE.decode(data)
    except MALFORMED as error:
        raise CorruptDataError(f"not a message that sparsiflow wrote: {error}") from error
    raise VersionError(f"a message has version {version}, and this release reads {VERSION}: upgrade")
