"""`--upsert` with a graph for each key. A shard knows which graph each key's row is in, and that graph holds the row.

So a graph can leave memory with its rows, and a null value still finds it.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from sparsiflow_sketches.base.arrays import Bools, Words
from sparsiflow_sketches.storage.envelope import Buffer

from ...protocols import Batch, Field
from ...protocols.batch import GRAPH_FIELD
from ...protocols.transports import Records
from ...updates.batches import join, rows_of
from ..contract import Host, Onward, Stage
from ..events import EVENT_TIME, KEY_FIELDS, Events
from .rows import KeyedRows, NewRows
from .stage import Upsert


class KeyDirectory(KeyedRows):
    """A table whose rows have one field, the graph.

    Its updates say what each graph has to do, in order: the sign 1 gives a key a new row, and -1 removes its row.
    """

    def __init__(self, fields: Sequence[Field], timed: bool = False, secret: int | None = None) -> None:
        super().__init__([GRAPH_FIELD], timed, secret)
        self._passed_on = *fields, GRAPH_FIELD, EVENT_TIME, *KEY_FIELDS

    def graphs_of(self, digests: Words) -> tuple[list[str], Bools]:
        """The graphs of the keys that have a row, and which keys those are."""
        words, found = self._table.get(digests)
        return list(map(str, self._names.names(words[found, 0]).tolist())), found

    def remove(self, digests: Words, graph: str) -> Words:
        """Forget those of these distinct keys that are in `graph`, and give their places."""
        names, found = self.graphs_of(digests)
        digests = digests[found][np.array([name == graph for name in names], bool)]
        nothing = np.zeros((len(digests), self._width), np.uint64)
        old, _ = self._table.exchange(digests, nothing, np.zeros(len(digests), bool))
        self._free_names()
        return old[:, self._place]

    def _changes(self, new: NewRows, words: Words, old: Words, had: Bools) -> Batch:
        leaves = had & ~(new.present & (old[:, 0] == words[:, 0]))
        blank = np.zeros(int(leaves.sum()), np.int64)
        removals = {field.name: blank for field in self._passed_on if field.required}
        left = {GRAPH_FIELD.name: self._names.names(old[leaves, 0]), **_key_columns(new.digests[leaves])}
        entered = {EVENT_TIME.name: new.times, **_key_columns(new.digests[new.present])}
        both = [
            Batch(np.full(len(blank), -1, np.int8), {**removals, **left}),
            Batch(new.rows.sign, {**new.rows.columns, **entered}),
        ]
        records = np.concatenate([np.flatnonzero(leaves), np.flatnonzero(new.present)])
        return rows_of(join(self._passed_on, both), np.argsort(records, kind="stable"))


class KeyRouting(Upsert):
    """The stage of a shard, on a `KeyDirectory`."""

    _rows: KeyDirectory
    TABLE = KeyDirectory

    def graphs_of(self, record: Records) -> list[str]:
        return self._rows.graphs_of(self._digests(record))[0] if self.note_refusal(record) else []

    def release(self, keys: Words, graph: str) -> None:
        """A key that has moved to another graph meanwhile stays."""
        self._uncount(self._rows.remove(keys, graph))


class GraphRows(Stage):
    """The stage of one graph. It takes the updates of a `KeyDirectory`, of which the removals do not count."""

    name = "rows"

    def __init__(self, host: Host, timed: bool, stored: memoryview | None) -> None:
        self._host, fields = host, host.fields
        self._let_go: list[Words] = []
        self._rows = KeyedRows(fields, timed) if stored is None else KeyedRows.from_bytes(fields, timed, stored)

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes

    @property
    def is_empty(self) -> bool:
        return not len(self._rows)

    @property
    def oldest(self) -> int:
        """No row has an earlier time."""
        return self._rows.oldest

    def take(self, events: Events, onward: Onward) -> int:
        every, present = events.select(np.ones(len(events.times), bool)), events.counted
        digests = np.column_stack([np.asarray(every.columns[field.name]) for field in KEY_FIELDS]).view(np.uint64)
        new = NewRows(digests, present, events.batch(), events.times[present], 1)
        updates, _ = self._rows.replace(new, lambda changes: onward(Events.as_one(events.runs, changes)))
        if (left_out := (every.sign > 0) & ~present).any():
            self._let_go.append(digests[left_out])
        return updates

    def drop_before(self, time: int) -> None:
        """Take the rows whose time is earlier out of the table and the sketch."""
        for digests, _ in self._rows.drop_before(time, self._host.add):
            self._let_go.append(digests)
            self._host.revise()

    def released(self) -> Words | None:
        if not self._let_go:
            return None
        digests, self._let_go = np.unique(np.concatenate(self._let_go), axis=0), []
        released: Words = digests[~self._rows.holds(digests)]
        return released

    def pieces(self) -> Iterable[Buffer]:
        return self._rows.pieces()


def _key_columns(digests: Words) -> dict[str, Words]:
    return {field.name: digests[:, at].view(np.int64) for at, field in enumerate(KEY_FIELDS)}
