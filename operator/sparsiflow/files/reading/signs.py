"""Reads a column of ops."""

import re
import unicodedata
from collections.abc import Mapping

import numpy as np

from sparsiflow_sketches.base.arrays import Array, Ints
from sparsiflow_sketches.errors import InvalidUpdateError
from sparsiflow_sketches.updates.names import Texts

from ..errors import shown
from ..text.table import Cells, as_list


class Signs:
    """The ops of one file, block by block."""

    def __init__(self, ops: Mapping[str, int]) -> None:
        self._ops = ops
        self._seen: set[str] = set()

    def read(self, cells: Cells | Array) -> Ints:
        if isinstance(cells, np.ndarray):
            cells = [str(cell) for cell in cells.tolist()]
        keys = _keys(cells)
        signs, unread = np.zeros(len(keys), np.int8), np.ones(len(keys), bool)
        while unread[row := int(unread.argmax())]:
            same = keys == keys[row]
            signs += same * np.int8(self._sign(as_list(cells[row : row + 1])[0], row))
            unread &= ~same
        return signs

    def _sign(self, cell: str, row: int) -> int:
        word = re.sub(r"[.,]0+$", "", unicodedata.normalize("NFKC", cell).strip().lower().replace("\u2212", "-"))
        if word not in self._ops:
            usual = "insert/delete, add/remove, +/-, 1/0, 1/-1 or up/down"
            known = f"{usual}; name your own words with --op-words" if "insert" in self._ops else "/".join(self._ops)
            raise InvalidUpdateError(f"op {shown(cell)} is not {known}; if its column is no op, see --columns", row)
        self._seen.add(word)
        if {"0", "-1"} <= self._seen and self._ops["0"] == self._ops["-1"]:
            raise InvalidUpdateError("op is 0 in some rows and -1 in others; only one of them can mean delete", row)
        return self._ops[word]


def _keys(cells: Cells) -> Ints:
    """A number for each cell, the same for equal cells."""
    if isinstance(cells, Texts):
        from ..text import kernels

        keys = np.empty(len(cells), np.int64)
        if kernels.short_words(cells.data, cells.start, cells.end, keys):
            return keys
    seen: dict[str, int] = {}
    return np.array([seen.setdefault(cell, len(seen)) for cell in as_list(cells)], np.int64)
