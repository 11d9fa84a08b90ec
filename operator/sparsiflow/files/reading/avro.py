"""Reads an Avro container file as JSON Lines, so that its records follow the rules of messages."""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

import fastavro
import msgspec

from sparsiflow_sketches.errors import InvalidUpdateError

from ...formats.envelope import optional_keys, wanted_keys
from ...formats.schemas import as_plain
from ...formats.schemas.avro import AvroReader
from ...protocols import Field, FormatSettings
from ..errors import FileError
from ..text.source import BLOCK_BYTES, Block, Source

_AT_ONCE = 4096


def avro_blocks(source: Source, fields: Sequence[Field], formats: FormatSettings) -> Iterator[Block]:
    """A line's number is its record's."""
    lines: list[bytes] = []
    first, size = 1, 0
    try:
        for records in _records(source, wanted_keys(fields, formats)):
            more = as_plain(records, optional_keys(formats), msgspec.json.encode)
            lines, size = lines + more, size + sum(map(len, more))
            if size >= BLOCK_BYTES:
                yield Block(b"\n".join([*lines, b""]), first, False)
                lines, first, size = [], first + len(lines), 0
    except InvalidUpdateError as error:
        raise FileError(f"after {first - 1 + len(lines):,} records, the Avro file cannot be read: {error}") from None
    yield Block(b"\n".join([*lines, b""]), first, True)


def _records(source: Source, wanted: set[str]) -> Iterator[list[Any]]:
    try:
        blocks: Any = fastavro.block_reader(source.stream)
        reader = AvroReader(blocks.metadata["avro.schema"], (), wanted)
        for block in blocks:
            for done in range(0, block.num_records, _AT_ONCE):
                yield reader.next_of(repeat(block.bytes_, min(block.num_records - done, _AT_ONCE)))
            if block.bytes_.read(1):
                raise InvalidUpdateError("a block holds more than the records that it counts")
    except (InvalidUpdateError, MemoryError):
        raise
    except Exception as error:  # fastavro and its codecs raise whatever a torn file runs into
        raise InvalidUpdateError(str(error).partition(" from <")[0] or "it is cut off") from None
