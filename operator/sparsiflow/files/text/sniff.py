"""Works out from the first lines of a text table its separator, its header and where its rows start."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ...settings.files import ReadSettings
from ..errors import FileError
from .header import TOP_ROWS, Judge, column_of, find_header, header_in_comment, usual_width
from .numbers import is_number
from .records import BLANKS, COMMENT, NO_COMMENT, RULE, Record, filled, records
from .source import Block

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "pipes", "\x01": "Ctrl-A", BLANKS: "spaces"}

SAMPLE_ROWS = 500
_HINT = re.compile(rb'"?sep=([!-~\t])"?[,;]*[\r\n]', re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    separator: str
    width: int
    header: Record | None
    sample: list[Record]
    """Rows from both ends of the first block."""
    above: list[Record]
    """The comments, titles and blank rows before the first row."""
    body: Block
    """The first block, from below the header."""

    def column(self, index: int) -> list[str]:
        return column_of(self.sample, index)

    def __str__(self) -> str:
        parts = [f"separated by {SEPARATORS.get(self.separator, repr(self.separator))}"] * (self.width > 1)
        place = self.header and (f"header on line {self.header.line}" if self.header.line else "header as before")
        parts.append(place or "no header")
        parts += [f"line {title.line} skipped as a title" for title in self.above if title.cells]
        return ", ".join(parts)


def sniff(block: Block, settings: ReadSettings, judge: Judge) -> Layout:
    separator = settings.separator
    if hint := _HINT.match(block.data):
        separator, block = separator or hint[1].decode(), block.after(1)
    text, comment = block.data.decode(), NO_COMMENT if settings.comments == "no" else COMMENT
    separator = separator or _separator(text, comment, judge)
    found = _first_records(text, block.line, separator, comment, SAMPLE_ROWS)
    rows = [record for record in found if record.cells]
    if not rows:  # broken quotes end a sample quietly, but not at its start
        list(records(text, block.line, separator, comment))
    header, start = find_header(found, rows, settings, judge)
    rows = rows[start:]
    above = [record for record in found if record is not header and (not rows or record.line < rows[0].line)]
    if header is None and settings.header != "no" and rows:
        header = header_in_comment(above, separator, usual_width(rows), judge)
    width = filled(header.cells) if header else usual_width(rows)
    skipped = [
        record
        for record in [*above, header]
        if record and (record.cells or record is header or RULE.fullmatch(record.text))
    ]
    resume = next((record.line for record in found if not skipped or record.line > max(r.line for r in skipped)), None)
    body = block.after(len(block.data) if resume is None else resume - block.line)
    if found and '"' not in text:
        rows += _last_rows(text, found, separator, comment)
    return Layout(separator, width, header, rows, above, body)


def _first_records(text: str, line: int, separator: str, comment: re.Pattern[str], rows: int) -> list[Record]:
    found = []
    try:
        for record in records(text, line, separator, comment):
            record = record._replace(cells=[]) if RULE.fullmatch(record.text) else record
            found.append(record)
            rows -= bool(record.cells)
            if not rows:
                break
    except FileError:  # it comes up again, in its turn, when the rows are read
        pass
    return found


def _last_rows(text: str, found: list[Record], separator: str, comment: re.Pattern[str]) -> Iterator[Record]:
    """A sorted file starts with rows that are all alike, so its first rows alone would mislead."""
    unread = max(len(text) - sum(len(record.text) + 2 for record in found), 0)
    tail = records(text[len(text) - min(unread, 8192) :], 0, separator, comment)
    return (
        record._replace(line=0)
        for record in itertools.islice(tail, 1, None)
        if record.cells and not RULE.fullmatch(record.text)
    )


def _separator(text: str, comment: re.Pattern[str], judge: Judge) -> str:
    tables = {
        separator: [record for record in _first_records(text, 1, separator, comment, 100) if record.cells]
        for separator in SEPARATORS
    }
    for separator, rows in tables.items():
        headed = any(filled(row.cells) > 1 and judge(row.cells) == "sure" for row in rows[:TOP_ROWS])
        if headed and (separator != BLANKS or _evenness(rows) >= max(map(_evenness, tables.values()))):
            return separator
    even = [separator for separator, rows in tables.items() if _evenness(rows) > 0.5]
    if "\t" in even and _evenness(tables[BLANKS]) == 1 and not any(" " in row.text for row in tables["\t"]):
        return BLANKS if any("" in row.cells for row in tables["\t"]) else "\t"  # columns aligned with tabs
    for separator in even:  # 1;2;0,5 and 1 2 0,5 are not split at the comma, nor is "1 2<tab>3" at the tab
        cells = [cell for row in tables[separator][1:] or tables[separator] for cell in row.cells if cell]
        if all(map(is_number, cells)):
            return separator
    commas_are_decimal = all(is_number(cell) for row in tables[BLANKS] for cell in row.cells if "," in cell)
    if "," in even and BLANKS in even and commas_are_decimal:
        even.remove(",")
    if len(even) > 1 and even[-1] == BLANKS:  # names hold spaces far more often than the other separators
        even.pop()
    return max(even or tables, key=lambda separator: _evenness(tables[separator]))


def _evenness(rows: list[Record]) -> float:
    """The share of the rows that have the usual number of cells, if that is more than one."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return max(widths.values()) / len(rows) if widths else 0.0
