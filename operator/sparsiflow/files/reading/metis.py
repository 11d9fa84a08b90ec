"""Reads METIS graphs: the sizes, and then a line for each vertex with its neighbours."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sparsiflow_sketches.base.arrays import Array, Ints

from ...protocols import Batch, Field
from ..errors import FileError, shown
from ..text.source import Block, Source
from .piece import Piece
from .roles import Vocabulary

_SIZES = re.compile(rb"\s*(\d{1,18})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,4}))?)?\s*")
_TOP = re.compile(rb"(?:\s*+%[^\r\n]*+)*+\s*+([^\r\n]*)")
_NOT_METIS = "if this is a list of edges and not METIS, give --columns"


class _Sizes(NamedTuple):
    vertices: int
    edges: int
    weighted: bool
    lead: int
    """How many numbers describe the vertex itself, in front of its neighbours."""
    line: int


def is_metis(first: Block, suffix: str) -> bool:
    """Under any other suffix, only if the whole file is at hand and keeps all that its first line promises."""
    if suffix in ("graph", "metis", "chaco"):
        return True
    sizes = _SIZES.fullmatch(top[1]) if (top := _TOP.match(first.data)) and first.last else None
    if not sizes or not int(sizes[2]) or not 0 < first.data.count(b"\n") - int(sizes[1]) <= first.data.count(b"%") + 2:
        return False
    try:
        return any(list(_pieces([first])))
    except FileError:
        return False


def read_metis(source: Source, blocks: Iterator[Block], fields: Sequence[Field]) -> Iterator[Piece]:
    Vocabulary(fields).require_graph()
    source.note("reading each vertex's neighbours, and each edge once (METIS)")
    return _pieces(blocks)


def _pieces(blocks: Iterable[Block]) -> Iterator[Piece]:
    sizes, vertex, entries, balance = None, 0, 0, 0
    for block in blocks:
        rows = [(line, text) for line, text in enumerate(block.data.splitlines(), block.line) if text[:1] != b"%"]
        if sizes is None:
            if not (rows := list(itertools.dropwhile(lambda row: not row[1].strip(), rows))):
                continue
            sizes = _sizes(*rows.pop(0))
        rows, beyond = rows[: sizes.vertices - vertex], rows[sizes.vertices - vertex :]
        if line := next((line for line, text in beyond if text.strip()), None):
            raise FileError(f"there are more lines than the {sizes.vertices} vertices; {_NOT_METIS}", line)
        row, target, weight = _neighbours(rows, sizes)
        source, lines = vertex + 1 + row, np.array([line for line, _ in rows], np.int64)[row]
        vertex, entries = vertex + len(rows), entries + int(np.count_nonzero(source != target))
        low, high = np.minimum(source, target), np.maximum(source, target)
        marks = (low * 0x2545F4914F6CDD1D + high) * (high * 0x1B873593 + low + weight.view(np.int64) % 999_983)
        balance += int((marks * np.sign(target - source)).sum())  # each entry cancels its mirror's, modulo 2^64
        columns = {"source": source, "target": target} | ({"weight": weight} if sizes.weighted else {})
        yield Piece(Batch(np.ones(len(row), np.int8), columns), lines.item).where(source < target)
    if sizes is None:
        raise FileError("the line with the sizes is missing")
    if entries != 2 * sizes.edges:
        cause = f"this line promises {sizes.edges} edges, each listed at both ends, but {entries} entries follow"
        raise FileError(f"{cause}; {_NOT_METIS}", sizes.line)
    if balance % 2**64:
        raise FileError(f"an edge is not listed alike at both its ends, as METIS demands; {_NOT_METIS}")


def _sizes(line: int, text: bytes) -> _Sizes:
    if not (match := _SIZES.fullmatch(text)):
        raise FileError(f"{shown(text.decode())} is not the counts of vertices and edges; {_NOT_METIS}", line)
    has_size, has_weights, weighted = (digit == ord("1") for digit in (match[3] or b"").zfill(3))
    return _Sizes(int(match[1]), int(match[2]), weighted, has_size + has_weights * int(match[4] or 1), line)


def _neighbours(rows: list[tuple[int, bytes]], sizes: _Sizes) -> tuple[Ints, Ints, Array]:
    """For each entry its position among `rows`, its neighbour and its weight."""
    cells, step = [text.split()[sizes.lead :] for _, text in rows], 1 + sizes.weighted
    try:
        values = np.array(list(map(float, itertools.chain.from_iterable(cells))))
        counts = np.array(list(map(len, cells)), np.int64)
        target, weight = values[::step], values[1::2].copy() if sizes.weighted else np.ones(len(values))
        inside = (target >= 1) & (target <= sizes.vertices) & (target == np.floor(target))
        if not (counts % step).any() and inside.all() and (np.isfinite(weight) & (weight >= 0)).all():
            return np.repeat(np.arange(len(rows)), counts // step), target.astype(np.int64), weight
    except ValueError:
        pass
    if len(rows) > 1:
        _neighbours(rows[: len(rows) // 2], sizes)
        _neighbours(rows[len(rows) // 2 :], sizes)
    wanted = f"neighbours from 1 to {sizes.vertices}" + ", each with its weight" * sizes.weighted
    raise FileError(f"{shown(rows[0][1].decode())} is not {wanted}; {_NOT_METIS}", rows[0][0])
