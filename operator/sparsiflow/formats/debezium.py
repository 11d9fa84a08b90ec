"""The format `debezium`: change events of a table with an edge in each row, as Kafka Connect's JSON."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from sparsiflow_sketches.errors import InvalidUpdateError, SparsiflowError

from ..protocols import Batch, Field, FormatSettings
from ..protocols.batch import TIME_FIELD
from ..settings.formats import keys_of
from . import decimals
from .columns import NotANumberError, join, to_batch
from .layout import Layout, slots_of
from .parsing import Parser, explain

_UNAVAILABLE = "__debezium_unavailable_value"
_FULL_ROWS = "run ALTER TABLE ... REPLICA IDENTITY FULL (in MySQL, set binlog_row_image to FULL)"


class _Event(msgspec.Struct, gc=False):
    op: str | None = None
    before: dict[str, Any] | None = None
    after: dict[str, Any] | None = None
    source: Any = None
    ts_ms: Any = None
    ts_us: Any = None
    ts_ns: Any = None


class _Value(_Event, gc=False):
    """An event, bare or wrapped with its schema."""

    schema: msgspec.Raw = msgspec.Raw()
    payload: _Event | msgspec.UnsetType | None = msgspec.UNSET


class DebeziumFormat:
    def __init__(self, fields: Sequence[Field], settings: FormatSettings) -> None:
        self._fields, self._unit = fields, settings.time_unit
        self._time = keys_of(settings.time_field or "time") if TIME_FIELD in fields else None
        self._layout = Layout(slots_of([field for field in fields if field != TIME_FIELD]), settings)
        self._parser = Parser(_Value | None)
        self._ends = [field.name for field in fields if field.type == "name" and field.required]

    def decode(self, messages: Sequence[bytes]) -> Batch:
        try:
            changes = [change for value in self._parser.parse(messages) for change in self._changes(value)]
        except msgspec.ValidationError as error:
            raise InvalidUpdateError(f"it is not a Debezium change event: {error}") from None
        if not changes:
            return join(self._fields, [])
        ops, rows, times = map(list, zip(*changes, strict=True))
        values = self._layout.values(rows) | {"op": ops, "time": times}
        try:
            return to_batch(self._fields, values, len(rows), self._unit)
        except NotANumberError as error:
            cure = "for a NUMERIC column, set decimal.handling.mode to double or string, or send the schema"
            raise InvalidUpdateError(f"{error}; {cure}") from None

    def _changes(self, value: _Value | None) -> Iterator[tuple[str, Any, Any]]:
        event = value if value is None or value.payload is msgspec.UNSET else value.payload
        if value is None or event is None or event.op == "m":  # a tombstone, or a logical decoding message
            return
        if event.op == "t":
            raise SparsiflowError(
                "the table was truncated, and a sketch cannot delete edges that are not named; "
                "start a new --state-dir on a new snapshot of the table"
            )
        if event.op not in ("c", "r", "u", "d"):
            raise InvalidUpdateError(
                f"its op is {event.op!r:.60}, not c, r, u or d; --format debezium needs whole change events, "
                "without the ExtractNewRecordState transformation"
            )
        scales = decimals.scales(bytes(value.schema))
        if event.op in ("u", "d"):
            yield "delete", self._old_row(event, scales), self._time_of(event.before, event)
        if event.op != "d":
            yield "insert", self._row("after", event.after, scales), self._time_of(event.after, event)

    def _time_of(self, row: dict[str, Any] | None, event: _Event) -> Any:
        if self._time is None:
            return None
        for value in (row, msgspec.structs.asdict(event)):
            for key in self._time:
                value = value.get(key) if isinstance(value, dict) else None
            if type(value) in (int, float, str):
                return value
        raise InvalidUpdateError(f"neither the row nor the event has a time at {'.'.join(self._time)}")

    def _old_row(self, event: _Event, scales: dict[str, str]) -> Any:
        try:
            row = self._row("before", event.before, scales)
            if lacking := self._layout.keys & (event.after or {}).keys() - (event.before or {}).keys():
                raise InvalidUpdateError(f"before lacks {min(lacking)}")
            # Where only the key was logged, the other NOT NULL columns may arrive as 0 or "". Such a delete
            # would pass for a self-loop or a zero weight, and be ignored.
            values = {name: value for name, (value,) in self._layout.values([row]).items()}
            ends = {values[name] for name in self._ends}
            weightless = event.op == "d" and str(values.get("weight")).strip("0.") == ""
            if "" in ends or (ends == {0} and len(self._ends) > 1 and event.op == "d") or weightless:
                raise InvalidUpdateError("before holds only zeros or empty texts in place of values")
        except InvalidUpdateError as error:
            what = "a delete" if event.op == "d" else "an update"
            raise InvalidUpdateError(f"{what} needs the whole old row: {_FULL_ROWS}. {error}") from None
        return row

    def _row(self, name: str, row: dict[str, Any] | None, scales: dict[str, str]) -> Any:
        if row is None:
            raise InvalidUpdateError(f"{name} is null")
        for key in self._layout.keys & row.keys():
            if row[key] == _UNAVAILABLE:
                raise InvalidUpdateError(f"{name}.{key} was not logged: {_FULL_ROWS}")
            row[key] = decimals.decoded(key, row[key], scales.get(key))
        try:
            return msgspec.convert(row, self._layout.type)
        except msgspec.ValidationError as error:
            raise InvalidUpdateError(f"in {name}, {explain(error, self._layout)}") from None
