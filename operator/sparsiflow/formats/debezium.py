"""The format `debezium`: change events of a table with an edge in each row."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import msgspec
import numpy as np

from sparsiflow_sketches.base.arrays import Bools
from sparsiflow_sketches.errors import InvalidUpdateError, SettingsError

from ..protocols import Batch, Field, FormatSettings
from ..protocols.batch import MESSAGE_FIELD, TIME_FIELD
from ..protocols.formats import Notice
from ..settings.formats import HEADER, keys_of
from ..updates.batches import NotANumberError, join, to_batch, without_zeros
from .envelope import Envelope, is_marked
from .events import Event, parse_events, repeats, snapshot_ends, takes_away
from .layout import Layout, at, slots_of
from .mongodb import document, shows_later_update
from .parsing import explain

_UNAVAILABLE = "__debezium_unavailable_value"
_FULL_ROWS = "run ALTER TABLE ... REPLICA IDENTITY FULL (in MySQL, set binlog_row_image to FULL)"
_FULL_DOCUMENTS = (
    "set capture.mode=change_streams_update_full_with_pre_image and capture.mode.full.update.type=post_image, "
    "and enable the collection's changeStreamPreAndPostImages"
)
_BOUNDED = "give the column a length in place of (max)"
_NULL_WEIGHT = "a NULL weight"
_ORIGINS = ("source.db", "source.schema", "source.table", "source.collection")
"""These paths name a graph by where its rows come from, as when each tenant has a schema of its own."""
_ORIGIN = "@origin"
"""The key under which a row is given that name, since its own key `source` may hold an end."""


class _Change(NamedTuple):
    sign: int
    row: Any
    time: Any


class DebeziumFormat(Envelope):
    """Reads an event as a delete of its old row and an insert of its new one."""

    def __init__(self, fields: Sequence[Field], settings: FormatSettings) -> None:
        if settings.op_words:
            raise SettingsError("--op-words does not apply to --format debezium, whose events have their own ops")
        columns = slots_of([field for field in fields if field != TIME_FIELD])
        self._origin = keys_of(settings.graph_field) if settings.graph_field in _ORIGINS else None
        layout = Layout(columns, replace(settings, graph_field=_ORIGIN) if self._origin else settings)
        super().__init__(fields, settings, layout)
        self._time = keys_of(settings.time_field or "time") if TIME_FIELD in fields else None
        self._ends = [layout.paths[one.name] for one in self._edge_fields if one.type == "name" and one.required]
        self._weight = self._layout.paths.get("weight")
        self._read = [*self._layout.paths.values(), *filter(None, [self._time])]
        self._row_marks = [mark for mark in self._marks if mark.path[0] != HEADER]  # a header speaks of the new row
        self._keys = self._layout.keys | {mark.path[0] for mark in self._marks}

    def decode(self, messages: Sequence[bytes]) -> Batch:
        events = self._events(self._encodings.plain(messages), messages)
        if not self._numbers_messages:
            return self._batch([change for event in events for change in (*self._old(event), *self._new(event))])
        changes = [(*self._old(event), *self._new(event)) for event in events]
        batch = self._batch(list(chain.from_iterable(changes)))
        places = np.repeat(np.arange(len(changes)), list(map(len, changes)))
        return Batch(batch.sign, {**batch.columns, MESSAGE_FIELD.name: places})

    def decode_rows(self, messages: Sequence[bytes]) -> tuple[Batch, Bools]:
        rows = [list(self._new(event)) for event in self._events(self._encodings.plain(messages), messages)]
        return without_zeros(self._batch([change for row in rows for change in row]), list(map(bool, rows)))

    def snapshot_ends(self, messages: Sequence[bytes]) -> list[tuple[str, bool]]:
        return list(snapshot_ends(parse_events(self._encodings.again(messages))))

    def takes_away(self, message: bytes) -> bool:
        return takes_away(self._refused_row(message))

    def notices(self, messages: Sequence[bytes]) -> list[Notice]:
        events = self._events(self._encodings.again(messages), messages)
        faults = {self._fault(self._row("after", event)) for event in events if event.op == "u"} - {None, _NULL_WEIGHT}
        text = "an update left a row with {}; its old edge is deleted, and the row is no edge"
        warnings = (Notice("warning", str(fault), text.format(fault)) for fault in faults)
        return [*repeats(events), *warnings, *self._unread.of_rows(self._live_rows(events))]

    def _graph_values(self, message: bytes) -> list[Any]:
        with suppress(InvalidUpdateError):
            (event,) = self._events(self._encodings.plain([message]), [message])
            if self._origin and not (event.before or event.after):
                return [at(event.source, self._origin[1:])]
            rows = [self._row("after", event)] if event.op != "d" else []
            if event.op in ("u", "d") and not (rows and (self._origin or self._graph_is_label) and not event.before):
                rows.insert(0, old := self._row("before", event))
                if self._may_lack_graph(old, event):
                    return []
            return [at(row, self._graph) for row in rows]
        return [self._labelled_graph(message)]

    def _events(self, plain: Sequence[bytes], messages: Sequence[bytes]) -> list[Event]:
        events = parse_events(plain)
        for event, message in zip(events, messages, strict=True) if self.reads_labels else ():
            event.message = message
        return events

    def _live_rows(self, events: Sequence[Event]) -> list[Any]:
        """The new rows, but for those that --deleted-when leaves out."""
        events = [event for event in events if event.op in ("c", "r", "u")]
        if not self._marks:
            return [event.after if type(event.after) is dict else self._row("after", event) for event in events]
        return [row for event in events if not self._is_deleted(row := self._row("after", event))]

    def _batch(self, changes: list[_Change]) -> Batch:
        if not changes:
            return join(self._fields, [])
        signs, rows, times = map(list, zip(*changes, strict=True))
        values = self._layout.values(rows) | {"op": signs, "time": times}
        try:
            return to_batch(self._fields, values, len(rows), self._settings)
        except NotANumberError as error:
            cure = "for a NUMERIC column, set decimal.handling.mode to double or string, or send the schema"
            raise InvalidUpdateError(f"{error}; {cure}") from None

    def _new(self, event: Event) -> Iterator[_Change]:
        """The insert of the new row. An update to a row that is no edge is not refused, or its old edge would stay."""
        if event.op in ("c", "r", "u"):
            fault = self._fault(row := self._row("after", event))
            if fault != _NULL_WEIGHT and not (fault and event.op == "u") and not self._is_deleted(row):
                yield _Change(1, self._checked("after", row), self._time_of(row, event))

    def _old(self, event: Event) -> Iterator[_Change]:
        """The delete of the old row, which is refused unless the event surely has all of it."""
        if event.op not in ("u", "d"):
            return
        try:
            row = self._row("before", event)
            if fault := self._why_partial(row, event):
                raise InvalidUpdateError(fault)
            checked = None if self._fault(row) or is_marked(row, self._row_marks) else self._checked("before", row)
        except InvalidUpdateError as error:
            what = "a delete" if event.op == "d" else "an update"
            cure = "give --upsert" + (f", or {logging}" if (logging := _full_logging(event)) else "")
            raise InvalidUpdateError(f"{what} needs the whole old row: {cure}. {error}") from None
        if checked is not None:
            yield _Change(-1, checked, self._time_of(row, event))

    def _why_partial(self, row: dict[str, Any], event: Event) -> str | None:
        """Why the old `row` and the new one may not be the two sides of this change."""
        if isinstance(event.before, str):  # a document is whole, and may well lack a key
            after = self._row("after", event) if event.op == "u" else row
            is_late = shows_later_update(row, after, event.update_description, self._read)
            return "after shows a later update too" if is_late else None
        after = event.after if isinstance(event.after, dict) else {}
        if lacking := self._keys & after.keys() - row.keys():
            return f"before lacks {min(lacking)}"
        if event.connector == "sqlserver":
            for path in self._read:
                if path != self._weight and at(row, path) is None and type(at(after, path)) is str:
                    return f"before.{path[0]} is NULL, which SQL Server also logs for a varchar(max) that is unchanged"
        is_key = self._may_be_only_a_key(row, event) or self._may_lack_graph(row, event)
        return "before holds nulls, zeros or empty texts in place of values" if is_key else None

    def _may_be_only_a_key(self, row: dict[str, Any], event: Event) -> bool:
        """Whether only the key may have been logged. Other columns are then NULL or, if NOT NULL, 0 or ""."""
        ends, weight = [at(row, path) for path in self._ends], at(row, self._weight)
        weightless = weight is None or str(weight).strip("0.") == ""
        if "" in ends or (ends and ends.count(None) == len(ends) and (weightless or weight is msgspec.UNSET)):
            return True
        if event.op == "d":
            return weightless or None in ends or (len(ends) > 1 and ends.count(0) == len(ends))
        # An update logs a key alone only when that key changes.
        return weight is None and self._is_bare(row) and ends != [at(event.after, path) for path in self._ends]

    def _may_lack_graph(self, row: dict[str, Any], event: Event) -> bool:
        """Whether the old row's graph may be a stand-in for one that was not logged, beside a key that has the ends."""
        if self._graph is None or self._graph_is_label or isinstance(event.before, str):
            return False
        if (graph := at(row, self._graph)) == 0:
            return self._is_bare(row) and at(event.after, self._graph) != 0
        return graph == "" or (graph is None and (event.op == "d" or self._is_bare(row)))

    def _is_bare(self, row: dict[str, Any]) -> bool:
        """Whether a row has no value but its ends and its graph, which may well make up its key."""
        named = {path[0] for path in (*self._ends, self._graph) if path}
        return not any(row[key] for key in row.keys() - named)

    def _fault(self, row: dict[str, Any]) -> str | None:
        """Why a row that a table may well hold is no edge."""
        if (weight := at(row, self._weight)) is None:
            return _NULL_WEIGHT
        if any(at(row, path) is None for path in self._ends):
            return "a NULL end"
        if self._graph and at(row, self._graph) is None:
            return "a NULL for its graph"
        try:
            return (
                None
                if weight is msgspec.UNSET or 0 <= float(weight) < math.inf
                else "a negative, NaN or infinite weight"
            )
        except (TypeError, ValueError, OverflowError):
            return None  # no number at all, which is refused by name

    def _row(self, name: str, event: Event) -> dict[str, Any]:
        """The row that an event has `before` or `after` its change, with plain values in the columns that are read."""
        if (logged := getattr(event, name)) is None:
            is_diff = name == "after" and event.connector == "mongodb"
            cure = "; set capture.mode=change_streams_update_full, or the document is gone" if is_diff else ""
            raise InvalidUpdateError(f"{name} is null{cure}")
        if isinstance(logged, str):
            row = document(name, logged, {*self._keys, *(path[0] for path in self._read)})
        else:
            for key in self._keys & logged.keys():
                if logged[key] == _UNAVAILABLE:
                    raise InvalidUpdateError(f"{name}.{key} was not logged: {_full_logging(event) or _BOUNDED}")
            self._connect.decode(row := dict(logged), bytes(event.schema))
        self._unwrapper.complete(row, event.message)
        if self._origin:
            own = at(row, self._origin)
            row[_ORIGIN] = at(event.source, self._origin[1:]) if own is msgspec.UNSET else own
            if row[_ORIGIN] in (msgspec.UNSET, None):
                raise InvalidUpdateError(f"neither the row nor the event has a graph at {'.'.join(self._origin)}")
        return row

    def _checked(self, name: str, row: dict[str, Any]) -> Any:
        try:
            return msgspec.convert(row, self._layout.type)
        except msgspec.ValidationError as error:
            raise InvalidUpdateError(f"in {name}, {explain(error, self._layout)}") from None

    def _time_of(self, row: dict[str, Any], event: Event) -> Any:
        if self._time is None:
            return None
        for holder in (row, msgspec.structs.asdict(event)):
            if type(time := at(holder, self._time)) in (int, float, str, list):
                return time
        raise InvalidUpdateError(f"neither the row nor the event has a time at {'.'.join(self._time)}")


def _full_logging(event: Event) -> str | None:
    """What makes the event's database log whole rows, if anything does."""
    if event.connector == "mongodb" or str in (type(event.before), type(event.after)):
        return _FULL_DOCUMENTS
    return None if event.connector == "sqlserver" else _FULL_ROWS
