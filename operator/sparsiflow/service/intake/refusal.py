"""A refused message, and the dead letters that carry it."""

from collections.abc import Iterator
from typing import NamedTuple

from ...protocols.transports import Message, Partition
from ...wire.chunks import CHUNK_BYTES
from ...wire.messages import DeadLetter, encode


class Refusal(NamedTuple):
    partition: Partition
    topic_id: str
    offset: int
    value: bytes
    cause: str

    def letters(self, topic: str, refused_by: str) -> Iterator[Message]:
        starts = range(0, max(len(self.value), 1), CHUNK_BYTES)
        for part, start in enumerate(starts):
            letter = DeadLetter(
                topic=self.partition.topic,
                topic_id=self.topic_id,
                partition=self.partition.number,
                offset=self.offset,
                cause=self.cause,
                refused_by=refused_by,
                part=part,
                parts=len(starts),
                value=self.value[start : start + CHUNK_BYTES],
            )
            yield Message(topic, encode(letter), f"{self.partition}@{self.offset}/{part}".encode(), 0)
