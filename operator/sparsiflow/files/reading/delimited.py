"""Reads CSV and whitespace edge lists."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

from ...protocols import Field
from ...settings.files import ReadSettings
from ..errors import FileError, shown
from ..text.numbers import Numbers
from ..text.records import BLANKS, COMMENT, NO_COMMENT, filled
from ..text.sniff import Layout, sniff
from ..text.source import Block, Source
from ..text.table import Shape, read_rows
from .piece import Piece, converted
from .roles import SKIP, Roles, Vocabulary, describe
from .values import FORMATTED_INTEGER, INTEGER, OP_WORDS, Converter

_KONECT = re.compile(r"%\s*(sym|asym|bip)\s+(\w+)\s*")


def read_delimited(
    source: Source, blocks: Iterator[Block], fields: Sequence[Field], settings: ReadSettings
) -> Iterator[Piece]:
    vocabulary = Vocabulary(fields)
    layout = sniff(next(blocks), settings, vocabulary.judge)
    if not layout.width:
        raise FileError("there is nothing but comments and blank rows; if those are data, give --comments no")
    roles = _roles(source, layout, vocabulary, settings)
    names = [
        at for at, role in enumerate(roles) if any(f.name == role and f.type == "name" and f.required for f in fields)
    ]
    _check_first_row(layout, settings)
    _check_names(layout, names, settings)
    _check_ids(layout, roles, names, settings)
    source.note(f"{describe(roles, layout.header and layout.header.cells[: layout.width])} ({layout})")
    shape = Shape(
        layout.separator,
        layout.width,
        needed=max(at for at, role in enumerate(roles) if role != SKIP) + 1,
        header=layout.header,
        comment=NO_COMMENT if settings.comments == "no" else COMMENT,
        marks=b"" if settings.comments == "no" else b"#%/",
        marked_rows=_marked_rows(layout, names, settings),
    )
    numbers = Numbers(settings.decimal, layout.separator)
    converter = Converter(fields, numbers, integer_names=settings.names == "integers")
    count = 0
    for piece in table_pieces(source, itertools.chain([layout.body], blocks), shape, roles, converter):
        count += len(piece.batch)
        yield piece
    _check_size_line(source, layout, count, settings)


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
    if vocabulary.required == ["source", "target"] and layout.width > 2:
        if konect:  # its columns are fixed: the ends, a weight, a time
            return vocabulary.given(f"source,target,{'op' if konect[2] == 'dynamic' else 'weight'}", None, layout.width)
        if source.suffix == "seq" and layout.width == 3 and set(sample[0]) <= {"0", "1"}:
            return ["op", "source", "target"]
    return vocabulary.from_values(sample, layout.sample[0].line)


def _check_first_row(layout: Layout, settings: ReadSettings) -> None:
    if not layout.header and not settings.header and filled((first := layout.sample[0]).cells) != layout.width:
        cause = f"{shown(first.text)} does not have the {layout.width} columns of the rows below"
        raise FileError(f"{cause}; if it is a title or a size line, give --skip-lines {first.line}", first.line)


def _check_names(layout: Layout, names: list[int], settings: ReadSettings) -> None:
    """Where every name is an integer, 12.0 is most likely 12 after a trip through floats, but nothing says so."""
    odd = [
        (row, cell)
        for row in layout.sample
        for at in names
        for cell in row.cells[at : at + 1]
        if not INTEGER.fullmatch(cell)
    ]
    if odd and not settings.names and all(FORMATTED_INTEGER.fullmatch(cell) for _, cell in odd):
        cause = f"the name {shown(odd[0][1])} looks like an integer that was saved as a formatted number"
        raise FileError(f"{cause}; give --names integers, or --names text to keep it as it is", odd[0][0].line)


def _check_ids(layout: Layout, roles: Roles, names: list[int], settings: ReadSettings) -> None:
    """An `id` column that numbers the lines would keep each delete from finding its insert."""
    if settings.columns or "id" not in roles or "op" not in roles:
        return
    ids, op = layout.column(roles.index("id")), roles.index("op")
    rows = [row for row in layout.sample if len(row.cells) >= len(roles)]
    if len(set(ids)) < len(ids) or len(ids) < len(rows):
        return
    inserted = set()
    for row in rows:
        ends, sign = frozenset(row.cells[at] for at in names), OP_WORDS.get(row.cells[op].lower())
        if sign == 1:
            inserted.add(ends)
        elif sign == -1 and row.line and ends in inserted:
            without = ",".join(SKIP if role == "id" else role for role in roles)
            cause = "this delete has another id than its insert, as if ids numbered the lines"
            raise FileError(
                f"{cause}; give --columns={without}, or --columns={','.join(roles)} if they name edges", row.line
            )


def _marked_rows(layout: Layout, names: list[int], settings: ReadSettings) -> Literal["comment", "row", "unclear"]:
    integers = bool(layout.column(0)) and all(INTEGER.fullmatch(cell) for cell in layout.column(0))
    if settings.comments or 0 not in names or integers:
        return "comment"
    return "row" if layout.header and layout.separator != BLANKS else "unclear"  # CSV as such has no comments


def _check_size_line(source: Source, layout: Layout, count: int, settings: ReadSettings) -> None:
    if layout.header or settings.header or layout.width < 2 or count < 4:
        return
    first = layout.sample[0]
    ends = [cell for at in (0, 1) for cell in layout.column(at)[1:]]
    if not all(re.fullmatch("[0-9]{1,18}", cell) for cell in [*first.cells, *ends]):
        return
    if int(first.cells[-1]) == count - 1 and int(first.cells[0]) >= max(map(int, ends)):
        cause = f"{shown(first.text)} looks like the counts of vertices and edges, not like an edge"
        raise FileError(f"{cause}; give --skip-lines {first.line}, or --header no if it is one", first.line)
