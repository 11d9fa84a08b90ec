"""Reads CSV and whitespace edge lists."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

from ...protocols import Field
from ...settings.files import ReadSettings
from ..errors import FileError
from ..text.numbers import Numbers, is_number
from ..text.records import BLANKS, COMMENT, MARKS, NO_COMMENT
from ..text.sniff import Layout, sniff
from ..text.source import Block, Source
from ..text.table import Shape, read_rows
from . import suspicions
from .headless import from_values
from .piece import Piece, converted
from .roles import SKIP, Roles, Vocabulary, describe
from .values import Converter

NETWORKX = re.compile(rb"(?:#[^\n]*\n)*+\S+ \S+ \{(?:'[^\n]*)?\}\r?\n")
_KONECT = re.compile(r"%\s*(sym|asym|bip)\s+(\w+)\s*")


def read_delimited(
    source: Source, blocks: Iterator[Block], fields: Sequence[Field], settings: ReadSettings
) -> Iterator[Piece]:
    vocabulary = Vocabulary(fields)
    layout = sniff(next(blocks), settings, lambda cells: vocabulary.judge(cells, settings.columns))
    if not layout.width:
        raise FileError("there is nothing but comments and blank rows; if those are data, give --comments no")
    suspicions.refuse_matrix(layout)
    roles = _roles(source, layout, vocabulary, settings)
    ends = [roles.index(field.name) for field in fields if field.type == "name" and field.required]
    suspicions.refuse_odd_first_row(layout, settings)
    suspicions.refuse_units(layout, roles)
    suspicions.refuse_dressed_integers(layout, ends, settings)
    suspicions.refuse_line_numbers_as_ids(layout, roles, ends, settings)
    source.note(f"{describe(roles, layout.header and layout.header.cells[: layout.width])} ({layout})")
    if warning := suspicions.warning(layout, ends, settings):
        source.warn(warning)
    shape = Shape(
        layout.separator,
        layout.width,
        needed=max(at for at, role in enumerate(roles) if role != SKIP) + 1,
        header=layout.header,
        comment=NO_COMMENT if settings.comments == "no" else COMMENT,
        marks=b"" if settings.comments == "no" else MARKS,
        marked_rows=_marked_rows(layout, roles, settings),
    )
    numbers = Numbers(settings.decimal, layout.separator)
    converter = Converter(fields, numbers, integer_names=settings.names == "integers")
    count = 0
    for piece in table_pieces(source, itertools.chain([layout.body], blocks), shape, roles, converter):
        suspicions.refuse_late_zero(piece, layout, roles, settings)
        count += len(piece.batch)
        yield piece
    suspicions.refuse_size_line(layout, count, settings)


def table_pieces(
    source: Source, blocks: Iterable[Block], shape: Shape, roles: Roles, converter: Converter
) -> Iterator[Piece]:
    for columns, lines in read_rows(blocks, shape, source.warn):
        yield converted(converter, {role: columns[at] for at, role in enumerate(roles) if role != SKIP}, lines)


def _roles(source: Source, layout: Layout, vocabulary: Vocabulary, settings: ReadSettings) -> Roles:
    header = layout.header and layout.header.cells[: layout.width]
    sample = [layout.column(at) for at in range(layout.width)]
    konect = next(filter(None, (_KONECT.fullmatch(record.text) for record in layout.above)), None)
    if konect and konect[1] == "bip" and not settings.bipartite:
        raise FileError("the file says that it is bipartite, with each side numbered from 1; give --bipartite")
    if settings.columns:
        return vocabulary.given(settings.columns, header, layout.width)
    if layout.header and header:
        return vocabulary.from_header(header, sample, layout.header.line)
    if vocabulary.is_graph and layout.width > 2:
        if konect:  # its columns are fixed: the ends, a weight, a time
            return vocabulary.given(f"source,target,{'op' if konect[2] == 'dynamic' else 'weight'}", None, layout.width)
        if source.suffix == "seq" and layout.width == 3 and set(sample[0]) <= {"0", "1"}:
            return ["op", "source", "target"]
    return from_values(vocabulary, sample, layout.sample[0].line)


def _marked_rows(layout: Layout, roles: Roles, settings: ReadSettings) -> Literal["comment", "row", "unclear"]:
    """A line like `#rust,#python` can be a row only if the first column holds free text."""
    numbers = bool(layout.column(0)) and all(map(is_number, layout.column(0)))
    if settings.comments or roles[0] == "op" or numbers:
        return "comment"
    return "row" if layout.header and layout.separator != BLANKS else "unclear"  # CSV as such has no comments


def without_attributes(block: Block) -> Block:
    """NetworkX's `1 2 {'weight': 3}` as `1 2 3`, and `1 2 {}` as `1 2 1`."""

    def weight(attributes: re.Match[bytes]) -> bytes:
        found = re.search(rb"'weight': (?:np\.\w+\()?([^,)}]+)", attributes[0])
        return found[1] if found else b"1"

    return block._replace(data=re.sub(rb"\{(?:'[^\r\n]*)?\}(?=[\r\n])", weight, block.data))
