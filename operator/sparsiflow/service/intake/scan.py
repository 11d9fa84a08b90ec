"""Reads our own messages back from a topic."""

import time
from collections.abc import Iterator
from contextlib import closing, suppress

from sparsiflow_sketches.errors import CorruptDataError

from ...protocols.transports import Partition, Records, Transport, UnavailableError
from ...wire.messages import AnyMessage, Manifest, decode
from .topics import settled


def messages_in(records: Records) -> Iterator[tuple[int, AnyMessage]]:
    """With their offsets. What others have written to the topic is passed over."""
    for offset, value in zip(records.offsets, records.values, strict=True):
        message = None
        with suppress(CorruptDataError):
            message = decode(value or b"")
        if message:
            yield offset, message


def scan(transport: Transport, topic: str, start: int, end: int, patience: float) -> Iterator[tuple[int, AnyMessage]]:
    """The messages of partition 0 from `start` until `end` has been passed."""
    if start >= end:
        return
    with closing(transport.reader({Partition(topic, 0): start})) as reader:
        deadline = time.monotonic() + patience
        while start < end:
            for records in reader.poll(0.05):
                yield from messages_in(records)
                start, deadline = records.end, time.monotonic() + patience
            if time.monotonic() > deadline:
                raise UnavailableError(f"reading {topic} made no progress at offset {start} for {patience:g}s")


def newest_manifest(transport: Transport, topic: str, patience: float) -> tuple[int, Manifest] | None:
    """With its offset. Looks back from the end in growing steps, since it is nearly always the last record."""
    span = settled(transport, topic).spans[Partition(topic, 0)]
    end, step = span.end, 2
    while end > span.start:
        start = max(end - step, span.start)
        scanned = scan(transport, topic, start, end, patience)
        manifests = [(offset, message) for offset, message in scanned if isinstance(message, Manifest)]
        if manifests:
            return manifests[-1]
        end, step = start, step * 8
    return None
