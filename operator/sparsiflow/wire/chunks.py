"""Cuts a payload of any size into chunks, and puts it together again."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypedDict

from sparsiflow_sketches.errors import CorruptDataError, SettingsError

from ..protocols.transports import Message
from .messages import Chunk, Delta, Manifest, Members, Seal, encode, key_prefix

CHUNK_BYTES = 900_000  # with every header, under a broker's default limit of 1 MB
_WRAPPING = 150  # a chunk's other fields, and its key


class Stamp(TypedDict):
    chunks: int
    size: int
    sha256: str


def stamp(payload: bytes, message_limit: int = CHUNK_BYTES + _WRAPPING, graph: str | None = None) -> Stamp:
    """The fields of a seal that describe its payload, cut into messages of at most `message_limit` bytes.

    The name of a `graph` takes some of that room, as it is in every key.
    """
    room = message_limit - _WRAPPING - (0 if graph is None else len(key_prefix(graph).encode()))
    if room <= 0:
        raise SettingsError(
            f"the topic's messages of {message_limit:,} bytes leave no room beside their keys: raise max.message.bytes"
        )
    chunks = -(-len(payload) // min(CHUNK_BYTES, room))
    return Stamp(chunks=chunks, size=len(payload), sha256=hashlib.sha256(payload).hexdigest())


def chunked(topic: str, payload: bytes, seal: Manifest | Delta) -> Iterator[Message]:
    """A payload's chunks, and then its seal."""
    yield from chunks_of(topic, payload, seal, seal.keys[0])
    yield Message(topic, encode(seal), seal.keys[1].encode(), 0)


def chunks_of(topic: str, payload: bytes, seal: Seal | Members, prefix: str) -> Iterator[Message]:
    size = -(-len(payload) // max(seal.chunks, 1))
    for index in range(seal.chunks):
        chunk = Chunk(id=seal.id, index=index, data=payload[index * size : (index + 1) * size])
        yield Message(topic, encode(chunk), chunk_key(prefix, index), 0)


def chunk_key(prefix: str, index: int) -> bytes:
    return f"{prefix}-{index}".encode()


@dataclass
class _Open:
    first_offset: int
    parts: dict[int, bytes] = field(default_factory=dict)


class Assembler:
    """Holds chunks until their seal comes. Those of several writers may be interleaved."""

    def __init__(self) -> None:
        self._open: dict[str, _Open] = {}

    @property
    def oldest_offset(self) -> int | None:
        """Where reading would have to start again to have every chunk that is held."""
        return min((held.first_offset for held in self._open.values()), default=None)

    def add(self, chunk: Chunk, offset: int) -> None:
        self._open.setdefault(chunk.id, _Open(offset)).parts[chunk.index] = chunk.data

    def forget(self, seal: Seal) -> None:
        self._open.pop(seal.id, None)

    def payload(self, seal: Seal | Members) -> bytes | None:
        """The verified payload, or None if a chunk is missing."""
        parts = self._open[seal.id].parts if seal.id in self._open else {}
        if len(parts) != seal.chunks or any(index >= seal.chunks for index in parts):
            return None
        payload = b"".join(parts[index] for index in range(seal.chunks))
        if len(payload) != seal.size or hashlib.sha256(payload).hexdigest() != seal.sha256:
            raise CorruptDataError("the chunks do not match the checksum in their manifest")
        return payload
