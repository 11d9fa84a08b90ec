"""Picks the reader for a file, by its content."""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence

from ...protocols import Batch, Field, FormatSettings
from ...settings.declare import encoding
from ...settings.files import ReadSettings
from ..errors import FileError, require_extra
from ..foreign import refuse_text
from ..text.source import Block, Source
from .attributes import NETWORKX, without_attributes
from .declared import BANNER, DIMACS, read_dimacs, read_matrix_market
from .delimited import read_delimited
from .folders import folder_op
from .graphs import graph_format, read_graph
from .json_lines import read_json_lines
from .metis import is_metis, read_metis
from .piece import Piece
from .series import Series

_JSON_LINES = re.compile(rb'(?:\s*+(?:#|//|```)[^\r\n]*+)*+\s*+\{[ \t]*["}]')


class EmptyError(FileError):
    """The file holds nothing, which is no fault in one part of several."""


def read_any(
    source: Source, fields: Sequence[Field], settings: ReadSettings, formats: FormatSettings, series: Series
) -> Iterator[Piece]:
    # One file of settings may serve a topic with a schema, and files, which have their own or none.
    formats = dataclasses.replace(formats, schema=None, schema_message=None, schema_registry=None)
    if re.match(rb"PAR1[\x00-\x08\x15-\x1f]", source.head):
        require_extra("pyarrow", "parquet")
        from .parquet import read_parquet

        return read_parquet(source, fields, settings, formats)
    if source.head.startswith(b"Obj\x01"):
        require_extra("fastavro", "registry")
        from .avro import avro_blocks

        return read_json_lines(source, avro_blocks(source, fields, formats), fields, settings, formats, "Avro")
    if source.head.startswith(b"\x93NUMPY"):
        raise FileError("this is a NumPy array; a matrix goes in --dictionary, and edges are saved with numpy.savetxt")
    blocks = source.blocks(settings.encoding or _declared_encoding(source.head), settings.skip_lines)
    first = next((block for block in blocks if block.data and not block.data.isspace()), None)
    if first is None:
        raise EmptyError("the file is empty" + (" below the skipped lines" if settings.skip_lines else ""))
    blocks = itertools.chain([first], blocks)
    if formats.format != "native" or _JSON_LINES.match(first.data):
        return read_json_lines(source, blocks, fields, settings, formats)
    if formats.paths.keys() - {"time"}:
        source.warn("--source-field and the like apply only to JSON Lines; a table takes --columns")
    if form := graph_format(first.data):
        return read_graph(form, source, blocks, fields, settings, formats)
    refuse_text(first.data, source.suffix, settings.columns)
    if pieces := _declared(source, first, blocks, fields, settings):
        if folder_op(source, settings, formats) != "delete":
            return pieces
        source.note("by its path, op is 'delete'")
        return map(_as_deletes, pieces)
    if NETWORKX.match(first.data):
        blocks = (without_attributes(block, source.warn) for block in blocks)
        settings = dataclasses.replace(settings, columns=settings.columns or "source,target,weight", header="no")
    return read_delimited(source, blocks, fields, settings, formats, series)


def _declared_encoding(head: bytes) -> str | None:
    """That of XML. A wide one would show in the bytes, so to declare it in ASCII is a slip."""
    declared = re.match(rb"""<\?xml[^>]*\sencoding\s*=\s*["'](?!utf|ucs)([\w.-]+)""", head, re.IGNORECASE)
    try:
        return encoding(declared[1].decode()) if declared else None
    except ValueError:
        return None


def _declared(
    source: Source, first: Block, blocks: Iterator[Block], fields: Sequence[Field], settings: ReadSettings
) -> Iterator[Piece] | None:
    if BANNER.match(first.data) or (source.suffix == "mtx" and not settings.skip_lines):
        return read_matrix_market(source, blocks, fields, settings)
    if DIMACS.match(first.data):
        return read_dimacs(source, blocks, fields, settings)
    if not settings.columns and not settings.header and is_metis(first, source.suffix):
        return read_metis(source, blocks, fields)
    return None


def _as_deletes(piece: Piece) -> Piece:
    return piece._replace(batch=Batch(-piece.batch.sign, piece.batch.columns))
