"""The one place where records meet a format. It fills in the defaults of the hooks that a format may lack."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, compress, repeat
from operator import not_
from typing import cast

import numpy as np

from sparsiflow_sketches.base.arrays import Bools
from sparsiflow_sketches.errors import InvalidUpdateError, SettingsError, SparsiflowError, TooLargeError

from .. import plugins
from ..protocols import Batch, Field, Format, FormatSettings, SketchKind
from ..protocols.batch import GRAPH_FIELD, TIME_FIELD
from ..protocols.formats import (
    EndsFormat,
    FramedFormat,
    KeyedFormat,
    LabelledFormat,
    LabelledMessage,
    Notice,
    SnapshotFormat,
    WatchfulFormat,
)
from ..protocols.transports import Headers, Records
from ..settings.formats import HEADER, KEY
from .envelope import MARKED_LATER, Envelope, is_marked
from .unwrapping import Unwrapper

NO_UPDATES = Batch(np.zeros(0, np.int8), {})
_BATCH_BYTES = 16 << 20
_KEY_SCHEMA_ID = "__key_schema_id"
_BUILT_IN = ("native", "debezium")


class Decoder:
    """Each method is all or nothing, and raises as `Format.decode` does. Null values give no updates."""

    def __init__(self, kind: SketchKind, settings: FormatSettings) -> None:
        self.settings, self.format = settings, open_format(kind, settings)
        self.reads_rows = isinstance(self.format, KeyedFormat)
        """Whether `rows` and `row_keys` may be called."""
        format = self.format
        self.plain_key: Callable[[bytes], bytes] = format.row_key if isinstance(format, KeyedFormat) else bytes
        """A key that has its framing, in a form that does not change with the version of its schema."""
        self._watchful = format if isinstance(format, WatchfulFormat) else None
        self._labelled = format if isinstance(format, LabelledFormat) else None
        self._names_ends = format.names_ends if isinstance(format, EndsFormat) else lambda message: False
        self._snapshot_ends = format.snapshot_ends if isinstance(format, SnapshotFormat) else lambda messages: []
        self._reads_framing = isinstance(format, FramedFormat) and format.reads_framing
        self._marks = () if self._labelled else settings.deletion_marks
        """The conditions of --deleted-when that are applied here, for a format that does not know them."""
        self._unwrapper = Unwrapper([mark.path for mark in self._marks], (), self.plain_key)
        self._reads_labels = self._labelled.reads_labels if self._labelled else bool(self._marks)

    def batch(self, runs: Sequence[Records], chosen: Bools | None = None) -> Batch:
        """The updates in some runs of records. `chosen` has an entry for each value that is not null."""
        messages = self._messages(runs)
        if chosen is not None:
            messages = list(compress(messages, chosen))
        if self._marks:
            messages = list(filter(self._is_live, messages))
        return self.format.decode(_bounded(messages)) if messages else NO_UPDATES

    def rows(self, run: Records) -> tuple[Batch, Bools]:
        """The records as rows: an insert for each that is an edge, and for each record whether it is one."""
        batch, is_edge = NO_UPDATES, np.array([value is not None for value in run.values])
        messages = self._messages([run])
        if self._marks:
            is_edge[is_edge.copy()] = live = list(map(self._is_live, messages))
            messages = list(compress(messages, live))
        if messages:
            batch, is_edge[is_edge.copy()] = cast(KeyedFormat, self.format).decode_rows(_bounded(messages))
        return batch, is_edge

    def row_keys(self, run: Records) -> list[bytes]:
        """The name of each record's row."""
        if run.keys is None:
            raise SparsiflowError("--upsert needs the records' keys, and this transport gives none")
        if None in (keys := list(self.framed_keys(run))):
            raise InvalidUpdateError("it has no key, which --upsert needs; a captured table needs a primary key")
        return list(map(self.plain_key, cast(list[bytes], keys)))

    def bare_row_keys(self, run: Records) -> list[bytes] | None:
        """The rows' names in checkpoints that knew no header `__key_schema_id`. None if no record has that header."""
        if not (self._reads_framing and _header(run, _KEY_SCHEMA_ID)):
            return None
        return self.row_keys(replace(run, headers=None))

    def framed_keys(self, run: Records) -> Sequence[bytes | None]:
        """Each record's key, after the id of its schema if that travels in a header."""
        if run.keys is None:
            return [None] * len(run.offsets)
        return _framed(_header(run, _KEY_SCHEMA_ID), run.keys) if self._reads_framing else run.keys

    def snapshot_ends(self, run: Records) -> list[tuple[str, bool]]:
        """For each record that begins or ends a table's snapshot: the table, and whether it is the end."""
        return self._snapshot_ends(messages) if (messages := self._messages([run])) else []

    def notices(self, run: Records) -> list[Notice]:
        """What accepted records show beside their updates."""
        messages, notices = self._messages([run]), []
        if self._marks:
            live = list(map(self._is_live, messages))
            keyed = (one.key is not None for one in cast(Sequence[LabelledMessage], messages))
            notices += [MARKED_LATER] * any(compress(keyed, map(not_, live)))
            messages = list(compress(messages, live))
        if messages and self._watchful:
            notices += self._watchful.notices(messages)
        if messages and self._labelled and (headers := run.headers):
            if len(messages) < len(headers):
                headers = [some for some, value in zip(headers, run.values, strict=True) if value is not None]
            notices += self._labelled.header_notices(messages, headers)
        return notices

    def takes_away(self, record: Records) -> bool:
        """Whether one refused record, or a null value, can be seen to be a delete or an update. It never raises."""
        return bool(self._watchful and self._watchful.takes_away(next(iter(self._messages([record])), b"") or b"null"))

    def names_ends(self, record: Records) -> bool:
        """Whether one refused record names both ends of an edge, and so would have changed the graph. Never raises."""
        return any(map(self._names_ends, self._messages([record])))

    def graphs_of(self, record: Records) -> list[str]:
        """The names of the graphs that one refused record speaks of, or none unless it shows them all. Never raises.

        Under `--upsert` it would also have changed the graph that holds its key's row, which only the caller knows.
        """
        if not (self.settings.graph_field and isinstance(self.format, Envelope)):
            return []
        return self.format.graphs_of(next(iter(self._messages([record])), b"null"))

    def message(self, record: Records) -> bytes:
        """One record's value as the format is given it, for a dead letter."""
        return b"".join(self._messages([record]))

    def _messages(self, runs: Sequence[Records]) -> Sequence[bytes]:
        values = self._values(runs[0]) if len(runs) == 1 else list(chain.from_iterable(map(self._values, runs)))
        return cast(Sequence[bytes], values if all(values) else [value for value in values if value is not None])

    def _values(self, run: Records) -> Sequence[bytes | None]:
        values = _framed(schema_ids(run), run.values) if self._reads_framing else run.values
        if not self._reads_labels:
            return values
        records = zip(values, self.framed_keys(run), run.headers or repeat(None), strict=False)
        return [None if value is None else labelled(value, key, headers) for value, key, headers in records]

    def _is_live(self, message: bytes) -> bool:
        """Whether a plugin's message meets no condition of --deleted-when. Only JSON and msgpack can be looked into."""
        if all(mark.path[0] in (KEY, HEADER) for mark in self._marks):
            return not is_marked(self._unwrapper.row(b"{}", message), self._marks)
        with suppress(InvalidUpdateError):
            if type(row := self._unwrapper.row(message, message)) is dict:
                return not is_marked(row, self._marks)
        raise InvalidUpdateError(
            f"it is no JSON object or msgpack map, so with --format {self.settings.format} the path of --deleted-when "
            f"has to be {KEY} or {HEADER}.NAME"
        )


def labelled(value: bytes, key: bytes | None, headers: Headers | None) -> LabelledMessage:
    message = LabelledMessage(value)
    message.key, message.headers = key, headers
    return message


def schema_ids(run: Records) -> Sequence[bytes | None]:
    """The ids of the values' schemas, where those travel in headers. Empty if none does."""
    return _header(run, "__value_schema_id") or (run.schema_ids if run.schema_ids and any(run.schema_ids) else ())


def _header(run: Records, name: str) -> Sequence[bytes | None]:
    """Each record's header of that name. Empty if none has it."""
    values = [dict(headers).get(name) if headers else None for headers in run.headers or ()]
    return values if any(values) else ()


def _framed(ids: Sequence[bytes | None], parts: Sequence[bytes | None]) -> Sequence[bytes | None]:
    """A schema's id that travels in a header goes where other producers put it."""
    if not ids:
        return parts
    return [id + part if id and part is not None else part for id, part in zip(ids, parts, strict=True)]


def open_format(kind: SketchKind, settings: FormatSettings) -> Format:
    """The format that the settings choose, for the kind's fields."""
    fields = fields_read(kind, settings)
    format: Format = plugins.find("formats", settings.format)(fields, settings)
    return format


def fields_read(kind: SketchKind, settings: FormatSettings) -> Sequence[Field]:
    """The kind's own fields, and then those that --graph-field and --time-field add."""
    fields = kind.fields
    if settings.graph_field:
        if settings.format not in _BUILT_IN:
            raise SettingsError(f"--graph-field does not work with --format {settings.format}, only native or debezium")
        if any(field.name == GRAPH_FIELD.name for field in fields):
            raise SettingsError("--graph-field does not work with a --kind that has a field named graph of its own")
        fields = (*fields, GRAPH_FIELD)
    if settings.time_field:
        if settings.format not in _BUILT_IN:
            raise SettingsError(f"--time-field does not work with --format {settings.format}; record timestamps do")
        if any(field.name == TIME_FIELD.name for field in fields):
            raise SettingsError("--time-field does not work with a --kind that has a field named time of its own")
        fields = (*fields, TIME_FIELD)
    return fields


def _bounded(messages: Sequence[bytes]) -> Sequence[bytes]:
    """Too many bytes at once are halved like any other refusal, which bounds the memory that decoding takes."""
    if len(messages) > 1 and sum(map(len, messages)) > _BATCH_BYTES:
        raise TooLargeError("too many bytes to decode at once")
    return messages
