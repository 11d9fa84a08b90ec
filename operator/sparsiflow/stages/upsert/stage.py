"""The stage of `--upsert`, which turns a key's new value into a delete of its old row and an insert of the new one."""

from collections.abc import Iterable, Mapping
from typing import ClassVar, Self

import msgspec
import numpy as np
from msgspec.structs import replace

from sparsiflow_sketches.base.arrays import Words
from sparsiflow_sketches.errors import CorruptDataError, InvalidUpdateError
from sparsiflow_sketches.storage.envelope import Buffer

from ...protocols.transports import Records
from ...wire.messages import MALFORMED
from ..contract import Host, Onward, Source, Stage
from ..events import Events
from ..repeats import KeySample
from .rows import KeyedRows, NewRows, place_of


class RowCount(msgspec.Struct, frozen=True):
    """Counts a partition's rows, to notice those that a table's second snapshot does not repeat.

    Change capture sends no delete for a row that went between two snapshots, so its edge would stay.
    """

    rows: int = 0
    """The partition's keys that have an edge."""
    table: str = ""
    """Whose snapshot began here last."""
    repeated: int | None = None
    """The edges since then, while a second snapshot of that table is under way."""

    def counted(self, more_rows: int, edges: int = 0) -> Self:
        repeated = None if self.repeated is None else self.repeated + edges
        return replace(self, rows=self.rows + more_rows, repeated=repeated)


class _Front(msgspec.Struct):
    """The start of the stage's section, after its length in 4 bytes. The table follows."""

    census: dict[str, RowCount] = {}
    """By partition."""
    sample: bytes = b""
    bare_keys: bool = True
    """Whether the table began in version 2, where a key's name did not depend on its record's headers."""


class Upsert(Stage):
    """An event that an earlier stage does not let count removes its key's row."""

    name = "upsert"
    TABLE: ClassVar[type[KeyedRows]] = KeyedRows

    def __init__(self, host: Host, rows: KeyedRows, front: Buffer | None = None) -> None:
        self._host, self._rows = host, rows
        try:
            known = _Front(bare_keys=False) if front is None else msgspec.msgpack.decode(front, type=_Front)
        except MALFORMED as error:
            raise CorruptDataError(f"its table of keys is malformed: {error}") from error
        self._counts, self._sample, self._bare_keys = known.census, KeySample(known.sample), known.bare_keys

    @classmethod
    def restored(cls, host: Host, timed: bool, stored: memoryview | None) -> Self:
        """The stage that its section of a checkpoint holds, or a new one."""
        if stored is None:
            return cls(host, cls.TABLE(host.fields, timed))
        end = 4 + int.from_bytes(stored[:4], "big")
        return cls(host, cls.TABLE.from_bytes(host.fields, timed, stored[end:]), stored[4:end])

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes + self._sample.nbytes

    @property
    def oldest(self) -> int:
        """No row has an earlier time."""
        return self._rows.oldest

    @property
    def is_empty(self) -> bool:
        return not len(self._rows)

    def open(self, source: Source) -> None:
        self._decoder = source.reader.decoder

    def take(self, events: Events, onward: Onward) -> int:
        """The values are decoded before the keys are asked for: a truncate has none, and must stop the operator."""
        (run,), batch, before = events.runs, events.batch(), len(self._rows)
        digests, ends = self._digests(run), self._decoder.snapshot_ends(run)
        if ends and len(run.values) > 1:
            raise InvalidUpdateError("a snapshot's first and last record are taken alone")  # so the run is halved
        present = np.array(events.is_edge)
        present[present.copy()] = events.counted
        self._host.check_room(0, self._rows.growth_bytes(len(batch)))
        place = place_of(str(run.partition))
        new = NewRows(digests, present, batch, events.times[events.counted], place)
        if self._bare_keys and (bare := self._decoder.bare_row_keys(run)):  # a row under its former name goes first
            former = self._rows.digests(run.partition.topic, bare)
            former = former[(former != digests).any(axis=1)]
            new = new._replace(digests=np.vstack([former, digests]), present=np.pad(present, (len(former), 0)))
        updates, replaced = self._rows.replace(new, lambda changes: onward(Events.as_one([run], changes)))
        # The table knows where each live row came from. The sample also knows it of some keys that have no row.
        earlier = np.concatenate([replaced, self._sample.earlier_places(digests[:, 0], place)])
        if ((earlier != place) & (earlier != 0)).any():
            self._host.doubt(
                "moved",
                f"a key came in {run.partition} that had been in another partition, so the order of its values is "
                "unknown: partitions were added, or producers hash keys differently. Write the table to a new topic",
            )
        self._count(str(run.partition), len(self._rows) - before, len(batch), *(ends[0] if ends else ()))
        return updates

    def drop_before(self, time: int) -> None:
        """Take the rows whose time is earlier out of the table and the sketch."""
        for _, places in self._rows.drop_before(time, self._host.add):
            self._host.revise()
            self._uncount(places)

    def note_refusal(self, record: Records) -> bool:
        try:
            return bool(self._rows.holds(self._digests(record)).any())
        except InvalidUpdateError:
            return False

    def gauges(self) -> Mapping[str, int | None]:
        return {"keyed_rows": len(self._rows)}

    def pieces(self) -> Iterable[Buffer]:
        front = msgspec.msgpack.encode(_Front(self._counts, self._sample.to_bytes(), self._bare_keys))
        yield len(front).to_bytes(4, "big") + front
        yield from self._rows.pieces()

    def _count(self, partition: str, more_rows: int, edges: int, table: str | None = None, last: bool = False) -> None:
        """A `table` says that this record is the first of its snapshot, or else the `last`."""
        count = self._counts.get(partition, RowCount())
        if table and not last:  # another table's rows would not be repeated by it
            count = replace(count, table=table, repeated=0 if table == count.table else None)
        count = count.counted(more_rows, edges)
        if last and count.repeated is not None and count.rows > count.repeated:
            cause = f"a second snapshot of {table} lacks {count.rows - count.repeated} row(s) of which no delete came"
            self._host.doubt("stale", f"{cause}, so their edges stay: capture the table anew into a new topic")
        self._counts[partition] = replace(count, repeated=None) if last else count

    def _uncount(self, places: Words) -> None:
        """Count rows out that have gone although no record removed them."""
        partitions = {place_of(partition): partition for partition in self._counts}
        for place, count in zip(*np.unique(places, return_counts=True), strict=True):
            partition = partitions[int(place)]
            self._counts[partition] = self._counts[partition].counted(-int(count))

    def _digests(self, run: Records) -> Words:
        return self._rows.digests(run.partition.topic, self._decoder.row_keys(run))
