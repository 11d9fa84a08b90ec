"""A limit on decompression. kafka-python has none, and a megabyte of zstd can hold gigabytes.

Its decompressors are wrapped once for the process, and behave as before outside `limited`.
"""

import gzip
import io
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import lz4.frame
import zstandard
from kafka.record import default_records

_local = threading.local()


class InflatedError(Exception):
    def __init__(self, alone: bool) -> None:
        self.alone = alone
        """One batch passed the limit by itself, not the batches of a poll together."""


@dataclass
class _Allowance:
    limit: int
    used: int = 0


@contextmanager
def limited(limit: int) -> Iterator[None]:
    """Raise InflatedError from the batch with which this thread would pass `limit` decompressed bytes."""
    _local.allowance = _Allowance(limit)
    try:
        yield
    finally:
        _local.allowance = None


def _bounded(original: Callable[[bytes], bytes], opener: Callable[[bytes], Any]) -> Callable[[bytes], bytes]:
    def decompress(payload: bytes) -> bytes:
        allowance = getattr(_local, "allowance", None)
        if allowance is None:
            return original(payload)
        alone, parts = allowance.used == 0, []
        with opener(payload) as stream:
            while part := stream.read(1 << 18):
                parts.append(part)
                allowance.used += len(part)
                if allowance.used > allowance.limit:
                    raise InflatedError(alone)
        return b"".join(parts)

    return decompress


_snappy = default_records.snappy_decode  # inflates about twentyfold at most, so it may finish first
_OPENERS: dict[str, Callable[[bytes], Any]] = {
    "gzip_decode": lambda payload: gzip.GzipFile(fileobj=io.BytesIO(payload)),
    "lz4_decode": lambda payload: lz4.frame.open(io.BytesIO(payload)),
    "snappy_decode": lambda payload: io.BytesIO(_snappy(payload)),
    "zstd_decode": lambda payload: zstandard.ZstdDecompressor().stream_reader(payload, read_across_frames=True),
}
for _name, _opener in _OPENERS.items():
    setattr(default_records, _name, _bounded(getattr(default_records, _name), _opener))
