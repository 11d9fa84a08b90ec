"""Updates that have been read, and wait to be dealt out to their graphs.

A call on a sketch costs as much as a thousand updates do, so each graph gets its own in one batch.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sparsiflow_sketches.base.arrays import Ints
from sparsiflow_sketches.updates.names import Texts

from ..protocols import Batch, Column, Field
from ..protocols.batch import GRAPH_FIELD
from ..stages.events import bytes_of, copied
from ..updates.batches import join
from .doubts import Omission

_NAME_BYTES, _REFUSAL_BYTES, _BATCH_BYTES = 150, 600, 1000


class Waiting:
    """First it is filled by `add` and `refuse`. Then it is emptied by `pop`, a graph at a time."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self._fields = fields
        self.codes: dict[str, int] = {}
        """The graphs that something waits for, each with a number."""
        self.nbytes = 0
        self._batches: list[Batch] = []
        self._batch_codes: list[Ints] = []
        self._refusals: dict[str, list[Sequence[Omission]]] = defaultdict(list)
        self._sorted: tuple[Batch, Ints, list[int]] | None = None

    @property
    def has_records(self) -> bool:
        return bool(self._batches or self._refusals or self._sorted)

    def add(self, batch: Batch) -> None:
        """Keep a batch that has the column `graph`."""
        columns = {field.name: batch.columns[field.name] for field in self._fields if field.name in batch.columns}
        self._batch_codes.append(self._coded(batch.columns[GRAPH_FIELD.name]))
        self._batches.append(kept := Batch(batch.sign, columns))
        self.nbytes += bytes_of(kept) + 4 * len(batch) + _BATCH_BYTES

    def refuse(self, graph: str, omissions: Sequence[Omission]) -> None:
        """Keep the news of a dead letter."""
        self.visit(graph)
        self._refusals[graph].append(omissions)
        self.nbytes += _REFUSAL_BYTES

    def visit(self, graph: str) -> int:
        """Give a graph its turn even if no update comes for it."""
        if graph not in self.codes:
            self.codes[graph] = len(self.codes)
            self.nbytes += _NAME_BYTES + len(graph)
        return self.codes[graph]

    def pop(self, graph: str) -> tuple[Batch | None, list[Sequence[Omission]]]:
        """A graph's updates in the order in which they came, and its refused records."""
        batch, order, starts = self._sorted = self._sorted or self._sort()
        code = self.codes.pop(graph)
        rows = order[starts[code] : starts[code + 1]]
        return copied(batch, rows) if len(rows) else None, self._refusals.pop(graph, [])

    def _sort(self) -> tuple[Batch, Ints, list[int]]:
        codes = np.concatenate([np.zeros(0, np.int32), *self._batch_codes])
        batch, self._batches, self._batch_codes = join(self._fields, self._batches), [], []
        narrow = codes.astype(np.uint16) if len(self.codes) <= 1 << 16 else codes  # which NumPy sorts by radix
        starts = np.cumsum(np.bincount(codes, minlength=len(self.codes)))
        return batch, np.argsort(narrow, kind="stable"), [0, *starts.tolist()]

    def _coded(self, names: Column) -> Ints:
        """A name is read once for all the updates that share its place in the buffer."""
        marks = names.start if isinstance(names, Texts) else names
        runs = np.flatnonzero(np.append(True, marks[1:] != marks[:-1]))
        _, firsts, places = np.unique(marks[runs], return_index=True, return_inverse=True)
        codes = np.array([self.visit(str(name)) for name in names[runs[firsts]].tolist()], np.int32)
        return np.repeat(codes[places], np.diff(runs, append=len(marks)))
