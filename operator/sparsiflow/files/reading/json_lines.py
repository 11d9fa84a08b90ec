"""Reads JSON Lines, where each line is a message as a topic would hold it."""

from collections.abc import Iterator, Sequence
from functools import partial

import msgspec

from sparsiflow_sketches.errors import InvalidUpdateError

from ... import plugins
from ...protocols import Batch, Field, Format, FormatSettings
from ...settings.files import ReadSettings
from ...settings.formats import keys_of
from ..errors import FileError, shown
from ..text.source import Block, Source
from .piece import Piece


def read_json_lines(
    source: Source, blocks: Iterator[Block], fields: Sequence[Field], settings: ReadSettings, formats: FormatSettings
) -> Iterator[Piece]:
    if settings.columns:
        raise FileError("JSON Lines has keys, not columns; in place of --columns give --source-field and the like")
    decoder: Format = plugins.find("formats", formats.format)(fields, formats)
    noted = False
    for block in blocks:
        texts = [text.strip() for text in block.data.splitlines()]
        lines = [
            line for line, text in enumerate(texts, block.line) if text and not text.startswith((b"#", b"//", b"```"))
        ]
        messages = [texts[line - block.line] for line in lines]
        batch = _decode(decoder, messages, lines) if messages else None
        if batch:
            if not noted:
                source.note(_describe(batch, messages[0], formats))
                noted = True
            yield Piece(batch, partial(_line_of, decoder, messages, lines))


def _describe(batch: Batch, first: bytes, formats: FormatSettings) -> str:
    paths = {name: formats.paths.get(name, name) for name in batch.columns}
    text = "reading " + ", ".join(f"{shown(path)} as {name}" for name, path in paths.items())
    if formats.format == "native" and first.startswith(b"{"):
        used = {keys_of(path)[0] for path in [*paths.values(), *formats.paths.values()]}
        used |= {"op", "old_weight"} - formats.paths.keys()
        if ignored := [
            shown(key) for key in msgspec.json.decode(first, type=dict[str, msgspec.Raw]) if key not in used
        ]:
            text += f"; ignoring {', '.join(ignored)}"
    return f"{text} (JSON Lines, {formats.format} format)"


def _decode(decoder: Format, messages: list[bytes], lines: list[int]) -> Batch:
    try:
        return decoder.decode(messages)
    except InvalidUpdateError as error:
        if len(messages) == 1:
            raise FileError(str(error), lines[0]) from None
        half = len(messages) // 2
        _decode(decoder, messages[:half], lines[:half])
        _decode(decoder, messages[half:], lines[half:])
        raise FileError(f"{error} (in lines {lines[0]} to {lines[-1]})") from None


def _line_of(decoder: Format, messages: list[bytes], lines: list[int], index: int) -> int:
    """A line may hold any number of updates, so they are counted again, which only an error has to wait for."""
    for message, line in zip(messages, lines, strict=True):
        index -= len(decoder.decode([message]))
        if index < 0:
            return line
    return lines[-1]
