"""Reads Matrix Market and DIMACS, the formats that declare their size before their entries."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sparsiflow_sketches.updates.names import Texts

from ...protocols import Batch, Field
from ...settings.files import ReadSettings
from ..errors import FileError, shown
from ..text.numbers import Numbers
from ..text.records import BLANKS, COMMENT
from ..text.source import LINE, Block, Source
from ..text.table import Shape
from .delimited import table_pieces
from .piece import Piece
from .roles import Roles, Vocabulary, describe
from .values import Converter

BANNER = re.compile(rb"\s*%+\s*MatrixMarket\b", re.IGNORECASE)
DIMACS = re.compile(rb"(?:\s*+c(?:[ \t][^\r\n]*+)?[\r\n])*+\s*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s")
NAMES_FOLLOW = "% sparsiflow vertex names, version "
"""Below this comment, each comment is a row's number and its name in JSON."""

_DIMACS_REMARK = re.compile(r"[ \t]*[cnv](?:[ \t]|$)")  # n and v describe vertices


@dataclass(frozen=True)
class Matrix:
    """What stands above the entries of a Matrix Market file."""

    rows: int
    columns: int
    entries: int
    symmetric: bool
    names: list[str] | None
    line: int
    """That of the sizes."""


def read_matrix_market(
    source: Source, blocks: Iterator[Block], fields: Sequence[Field], settings: ReadSettings
) -> Iterator[Piece]:
    comments, sizes, line, blocks = _preamble(blocks, COMMENT)
    matrix = _matrix(comments, sizes, line)
    if matrix.rows != matrix.columns and not settings.bipartite:
        cause = f"the matrix is {matrix.rows} x {matrix.columns}, so its rows and columns are different vertices"
        raise FileError(f"{cause}; give --bipartite", line)
    if matrix.symmetric and settings.bipartite:
        raise FileError("a symmetric matrix has the same vertices as rows and as columns; leave out --bipartite", line)
    width, blocks = _width(blocks, COMMENT, 2)
    roles = _roles(["source", "target", "weight"][:width], fields, settings)
    both_ways = "" if matrix.symmetric or settings.bipartite else "; entries (i, j) and (j, i) add up"
    source.note(f"{describe(roles, None)} (Matrix Market, sizes on line {line}{both_ways})")
    converter, count = Converter(fields, Numbers(settings.decimal or ".", BLANKS)), 0
    names = Texts.of(matrix.names) if matrix.names else None
    for piece in table_pieces(source, blocks, Shape(BLANKS, width, width), roles, converter):
        count += len(piece.batch)
        columns = dict(piece.batch.columns)
        for role, size in zip(roles, (matrix.rows, matrix.columns), strict=False):
            if role in ("source", "target"):
                numbers = _within(piece, role, size)
                columns[role] = numbers if names is None else names[numbers - 1]
        yield piece._replace(batch=Batch(piece.batch.sign, columns))
    if count != matrix.entries:
        cause = f"this line promises {matrix.entries} entries, but {count} follow"
        raise FileError(f"{cause}: the file is cut or altered", line)


def read_dimacs(
    source: Source, blocks: Iterator[Block], fields: Sequence[Field], settings: ReadSettings
) -> Iterator[Piece]:
    _, problem, line, blocks = _preamble(blocks, _DIMACS_REMARK)
    width, blocks = _width(blocks, _DIMACS_REMARK, 3)
    roles = ["op", *_roles(["source", "target", "weight"][: width - 1], fields, settings)]
    source.note(f"reading {', '.join(roles[1:])} from the e and a lines (DIMACS; arcs in both directions add up)")
    shape = Shape(BLANKS, width, width, comment=_DIMACS_REMARK, marks=b"cnv")
    converter, count = Converter(fields, Numbers(settings.decimal or ".", BLANKS), ops={"e": 1, "a": 1}), 0
    for piece in table_pieces(source, blocks, shape, roles, converter):
        count += len(piece.batch)
        yield piece
    promised = int(problem.split()[3])
    if promised not in (count, 2 * count, count / 2):  # published files count an edge once or in both directions
        raise FileError(f"this line promises {promised} edges, but {count} follow: the file is cut or altered", line)
    if promised != count:
        source.warn(f"line {line} promises {promised} edges, and {count} follow")


def _first_entry(blocks: Iterator[Block], remark: re.Pattern[str]) -> tuple[list[str], Block | None]:
    """The remarks at the top, and the rest of the block from the first other line on."""
    remarks: list[str] = []
    for block in blocks:
        for line, match in enumerate(LINE.finditer(block.data), block.line):
            if text := match[1].decode().strip(" \t"):
                if not remark.match(text):
                    return remarks, Block(block.data[match.start() :], line, block.last)
                remarks.append(text)
    return remarks, None


def _preamble(blocks: Iterator[Block], remark: re.Pattern[str]) -> tuple[list[str], str, int, Iterator[Block]]:
    """The remarks at the top, the line with the sizes, its number, and the blocks below it."""
    remarks, rest = _first_entry(blocks, remark)
    if rest is None:
        raise FileError("the line with the sizes is missing")
    return remarks, rest.first_line().strip(), rest.line, itertools.chain([rest.after(1)], blocks)


def _width(blocks: Iterator[Block], remark: re.Pattern[str], least: int) -> tuple[int, Iterator[Block]]:
    """The number of cells in the first entry, since published files often have other ones than they declare."""
    rest = _first_entry(blocks, remark)[1]
    if rest is None:
        return least, blocks
    if (width := len(rest.first_line().split())) not in (least, least + 1):
        raise FileError(f"{shown(rest.first_line())} is not two vertices and perhaps a weight", rest.line)
    return width, itertools.chain([rest], blocks)


def _roles(usual: Roles, fields: Sequence[Field], settings: ReadSettings) -> Roles:
    vocabulary = Vocabulary(fields)
    vocabulary.require_graph()
    return vocabulary.given(settings.columns or ",".join(usual), None, len(usual))


def _matrix(comments: list[str], sizes: str, line: int) -> Matrix:
    banner = comments[0].lower().split() if comments and BANNER.match(comments[0].encode()) else []
    for word in ("array", "complex", "skew-symmetric", "vector"):
        if word in banner:
            raise FileError(f"a graph needs a real, integer or pattern matrix in coordinate form, not {word}", 1)
    sizes = sizes.partition("%")[0].strip()
    if not re.fullmatch(r"\d{1,18}\s+\d{1,18}\s+\d{1,18}", sizes, re.ASCII):
        raise FileError(f"{shown(sizes)} is not the three sizes of a Matrix Market file: rows, columns, entries", line)
    rows, columns, entries = map(int, sizes.split())
    return Matrix(rows, columns, entries, "symmetric" in banner, _names(comments, max(rows, columns)), line)


def _names(comments: list[str], count: int) -> list[str] | None:
    at = next((at for at, text in enumerate(comments) if text.startswith(NAMES_FOLLOW)), None)
    if at is None:
        return None
    if comments[at] != NAMES_FOLLOW + "1":
        raise FileError("its vertex names were written by a later release: upgrade")
    try:
        names = [json.loads(text.removeprefix(f"% {row} ")) for row, text in enumerate(comments[at + 1 :], 1)]
    except ValueError:
        names = []
    if len(names) != count or not all(isinstance(name, str) and name for name in names):
        raise FileError(f"the comments do not list the {count} vertex names in order")
    return names


def _within(piece: Piece, role: str, size: int) -> np.ndarray:
    numbers = piece.batch.columns[role]
    if isinstance(numbers, Texts):
        numbers = np.array([int(text) if re.fullmatch("[0-9]{1,18}", text) else 0 for text in numbers.tolist()])
    outside = (numbers < 1) | (numbers > size)
    if outside.any():
        raise FileError(
            f"{role} is not a number from 1 to {size}, as the sizes demand", piece.line(int(outside.argmax()))
        )
    return numbers
