"""A refused message, and the dead letters that carry it."""

from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from ...protocols.transports import Message, Partition
from ...wire.chunks import CHUNK_BYTES
from ...wire.messages import DeadLetter, encode

_COUNTERS = 32  # the bytes that the parts' numbers and the value's length can take


class Refusal(NamedTuple):
    partition: Partition
    topic_id: str
    offset: int
    value: bytes
    cause: str

    def letters(self, topic: str, refused_by: str, message_limit: int) -> Iterator[Message]:
        origin = f"{self.partition}@{self.offset}"
        blank = DeadLetter(
            topic=self.partition.topic,
            topic_id=self.topic_id,
            partition=self.partition.number,
            offset=self.offset,
            cause=self.cause.encode()[: message_limit // 4].decode(errors="ignore"),
            refused_by=refused_by,
            part=0,
            parts=0,
            value=b"",
        )
        size = max(min(CHUNK_BYTES, message_limit - len(encode(blank)) - len(origin) - _COUNTERS), 1)
        starts = range(0, max(len(self.value), 1), size)
        for part, start in enumerate(starts):
            letter = replace(blank, part=part, parts=len(starts), value=self.value[start : start + size])
            yield Message(topic, encode(letter), f"{origin}/{part}".encode(), 0)
