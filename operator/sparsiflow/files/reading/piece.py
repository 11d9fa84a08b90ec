"""What the reader of each file format gives."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sparsiflow_sketches.base.arrays import Array, Bools, Ints
from sparsiflow_sketches.errors import InvalidUpdateError

from ...protocols import Batch
from ..errors import FileError
from ..text.table import Cells
from .values import Converter


class Piece(NamedTuple):
    """A batch that knows where its updates stood in the file."""

    batch: Batch
    line: Callable[[int], int]
    """From the index of an update to its line."""
    unit: str = "line"
    file: str | None = None

    def where(self, chosen: Bools) -> "Piece":
        if chosen.all():
            return self
        rows, line = np.flatnonzero(chosen), self.line
        batch = Batch(self.batch.sign[rows], {name: column[rows] for name, column in self.batch.columns.items()})
        return self._replace(batch=batch, line=lambda index: line(int(rows[index])))

    def without(self, field: str) -> "Piece":
        columns = {name: column for name, column in self.batch.columns.items() if name != field}
        return self._replace(batch=Batch(self.batch.sign, columns))

    def blame(self, error: InvalidUpdateError) -> FileError:
        if error.index is None:
            refusal = FileError(f"{error} (in {self.unit}s {self.line(0)} to {self.line(len(self.batch) - 1)})")
        else:
            refusal = FileError(str(error), self.line(error.index), self.unit)
        refusal.file = self.file
        return refusal


def converted(converter: Converter, cells: Mapping[str, Cells | Array], lines: Ints, unit: str = "line") -> Piece:
    try:
        batch, rows = converter.batch(cells)
    except InvalidUpdateError as error:
        raise FileError(str(error), int(lines[error.index or 0]), unit) from None
    return Piece(batch, lambda index: int(lines[index if rows is None else rows[index]]), unit)
