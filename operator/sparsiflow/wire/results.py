"""A generation as the messages of the output topic, and those messages as a generation again.

Its transaction holds the chunks of its communities' members if it has any, the chunks of its result, and last a
`Manifest` or `Changes`. Keys are reused, so that compaction keeps the newest whole result and the changes since.
With many graphs, each has keys of its own and a `GraphManifest`, and there are no changes.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from sparsiflow_sketches.errors import CorruptDataError

from ..protocols.transports import Message
from .chunks import Assembler, chunk_key, chunked, chunks_of
from .messages import AnyMessage, Changes, Chunk, Manifest
from .table import KEYS, MEMBERS, Packed, Table, patched


class Publication(NamedTuple):
    """A generation with all its changes applied."""

    manifest: Manifest
    columns: Table
    members: Table | None = None
    """`vertex` and `community`."""
    memory: Mapping[str, Any] = {}
    """What the next communities have to know of these beside their members."""


def messages_of(topic: str, manifest: Manifest, result: bytes, members: bytes | None) -> Iterator[Message]:
    if manifest.members and members:
        yield from chunks_of(topic, members, manifest.members, manifest.members_key)
    yield from chunked(topic, result, manifest)


def leftover_tombstones(topic: str, manifest: Manifest, chunks_before: int, member_chunks_before: int) -> list[Message]:
    """Removes the chunks of the result before whose keys this one, being smaller, does not use again."""
    member_chunks = manifest.members.chunks if manifest.members else 0
    keys = [chunk_key(manifest.keys[0], index) for index in range(manifest.chunks, chunks_before)]
    keys += [chunk_key(manifest.members_key, index) for index in range(member_chunks, member_chunks_before)]
    return [Message(topic, None, key, 0) for key in keys]


class ResultAssembler:
    """Follows an output topic from any point. It puts off decoding until a generation is asked for."""

    def __init__(self, with_members: bool = True) -> None:
        self._with_members = with_members
        self._chunks = Assembler()
        self._applied: Publication | None = None
        self._pending: list[tuple[Packed, Packed | None]] = []
        self.manifest: Manifest | None = None
        """Of the newest generation that it has all of."""

    def take(self, message: AnyMessage) -> bool:
        """Whether the message completes a generation. One that lacks a part was displaced by a later whole one."""
        if isinstance(message, Chunk):
            self._chunks.add(message, 0)
        if not isinstance(message, Manifest):
            return False
        chunks, self._chunks = self._chunks, Assembler()
        payload, seal, rows = chunks.payload(message), message.members, message.rows
        if isinstance(message, Changes):
            if not (self.manifest and self.manifest.id == message.base):
                return False
            rows = message.changed_rows
        if payload is None:
            return False
        if not isinstance(message, Changes):
            self._applied, self._pending = None, []
        members = seal and self._with_members and chunks.payload(seal)
        packed = Packed(members, seal.columns, seal.rows) if seal and members else None
        self._pending.append((Packed(payload, message.columns, rows), packed))
        self.manifest = message
        return True

    def publication(self) -> Publication:
        """The newest generation. There must be one."""
        assert self.manifest
        if self._applied is None:
            result, members = self._pending.pop(0)
            known = (members.unpacked(), members.memory()) if members else (None, {})
            self._applied = Publication(self.manifest, result.unpacked(), *known)
        if self._pending:
            self._applied, self._pending = self._patched(self._applied, self.manifest), []
        return self._applied

    def _patched(self, before: Publication, manifest: Manifest) -> Publication:
        moved = [members for _, members in self._pending if members]
        try:
            columns = patched(before.columns, [one.unpacked() for one, _ in self._pending], KEYS[manifest.kind])
            if before.members is None or len(moved) < len(self._pending):
                after = Publication(manifest, columns)
            else:
                members = patched(before.members, [one.unpacked() for one in moved], MEMBERS)
                after = Publication(manifest, columns, members, moved[-1].memory())
        except (KeyError, TypeError) as error:
            raise CorruptDataError(f"generation {manifest.generation} has other columns than its base") from error
        if len(columns["weight"]) != manifest.rows:
            raise CorruptDataError(f"the changes up to generation {manifest.generation} do not add up to its rows")
        return after
