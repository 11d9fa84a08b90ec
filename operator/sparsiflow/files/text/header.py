"""Tells the header of a text table from the titles above it and the data below it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Literal, TypeAlias

from ...settings.files import ReadSettings
from ..errors import FileError, shown
from .numbers import is_number
from .records import COMMENT, Record, cells_of, filled

Judge: TypeAlias = Callable[[list[str]], Literal["sure", "likely", "no"]]
"""Says by its words alone whether a row is a header."""

TOP_ROWS = 30
"""A header is looked for in so many rows."""
_CODE = re.compile(r"[0-9@]")
"""Names like n17 or a@b.org hold these, and a header above them does not."""
_COUNTER = re.compile(r"(?:(?<=\D)\d+|(?<=[\W_])[A-Za-z]|(?<=[a-z])[A-Z])$")
_LETTERED = re.compile(r"[A-Za-z][0-9]+")


def usual_width(rows: list[Record]) -> int:
    widths = Counter(filled(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def column_of(rows: list[Record], index: int) -> list[str]:
    return [row.cells[index] for row in rows if index < len(row.cells) and row.cells[index]]


def find_header(
    found: list[Record], rows: list[Record], settings: ReadSettings, judge: Judge
) -> tuple[Record | None, int]:
    """The header, and the position among `rows` of the first that holds data."""
    if settings.header or not rows:
        return (rows[0], 1) if rows and settings.header == "yes" else (None, 0)
    gaps = [record.line for record in found if not record.cells and not record.comment and "---" not in record.text]
    for at, row in enumerate(rows[:TOP_ROWS]):
        verdict = judge(row.cells)
        if verdict == "sure" or (verdict == "likely" and _likely_header(rows, at)):
            for title in rows[:at]:
                if not any(title.line < gap < row.line for gap in gaps) and _belongs(title, rows[at + 1 :] or [row]):
                    cause = f"line {row.line} looks like a header, but this line above it like data"
                    raise FileError(f"{cause}; give --skip-lines {row.line - 1} or --header no", title.line)
            return row, at + 1
    start = 0
    while start < min(TOP_ROWS, len(rows) - 1) and _is_caption(rows[start], rows[start + 1 :], gaps):
        start += 1
    as_wide = start and filled(rows[start - 1].cells) == usual_width(rows[start:])
    apart = any(rows[start - 1].line < gap < rows[start].line for gap in gaps)
    return rows[start - 1] if as_wide and not apart else None, start


def _likely_header(rows: list[Record], at: int) -> bool:
    """Whether words that could also be names, as `u,v` or `node1,node2`, are a header."""
    row, below = rows[at], rows[at + 1 :]
    if any(map(is_number, row.cells)) or any(_fits(title, below) for title in rows[:at]):
        return False
    values = {cell for other in below if other.cells != row.cells for cell in other.cells if cell}
    if _series(row.cells) & _series(values or row.cells):
        return False
    if row.cells[0][:1] not in "vV" and all(map(_LETTERED.fullmatch, [*row.cells, *values])):  # x1,x2 above y1,y2
        return False
    if values.intersection(row.cells) and _fits(row, below):
        raise FileError(f"{shown(row.text)} may be a header or data; give --header yes or --header no", row.line)
    return True


def _series(cells: Iterable[str]) -> set[str]:
    """What `node7` or `Team C` has in common with its like."""
    return {_COUNTER.sub(lambda end: "0" if end[0].isdigit() else "A", cell) for cell in cells if _COUNTER.search(cell)}


def _belongs(row: Record, below: list[Record]) -> bool:
    """Whether a row fits those below, and holds only numbers or shares a value with them."""
    shares = any(cell and cell in other.cells for other in below for cell in row.cells)
    return _fits(row, below) and (shares or all(map(is_number, row.cells)))


def _fits(row: Record, below: list[Record]) -> bool:
    """Whether a row is as wide as those below, and has a number where they have numbers."""
    width = usual_width(below)
    if sum(map(bool, row.cells)) != width:
        return False
    return all(is_number(row.cells[index]) or not _is_numeric(column_of(below, index)) for index in range(width))


def _is_numeric(column: list[str]) -> bool:
    """A few more rows of titles, or one faulty cell, do not make a column of numbers text."""
    cells = column[:40]
    return bool(cells) and is_number(cells[-1]) and 2 * sum(map(is_number, cells)) >= len(cells) + (len(cells) > 2)


def _is_caption(row: Record, below: list[Record], gaps: list[int]) -> bool:
    """Whether a row at the top is a title, or a header in words that we do not know."""
    words = [cell for cell in row.cells if cell]
    if _fits(row, below):
        codes = len(below) > 2 and all(_CODE.search(cell) for other in below for cell in other.cells if cell)
        return codes and not any(map(_CODE.search, words))
    if all(map(is_number, words)):
        return False
    if any(row.line < gap < below[min(2, len(below) - 1)].line for gap in gaps):
        return True
    values = {cell for other in below if other.cells != row.cells for cell in other.cells}
    if values.intersection(words) or any(map(is_number, words)):
        return False
    return any(_is_numeric(column_of(below, index)) for index in range(usual_width(below)))


def header_in_comment(above: list[Record], separator: str, width: int, judge: Judge) -> Record | None:
    for record in reversed(above):
        if record.comment:
            cells = cells_of(COMMENT.sub("", record.text, 1), separator)
            if filled(cells) == width and judge(cells) != "no":
                return record._replace(cells=cells)
    return None
