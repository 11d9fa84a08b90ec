"""The format `native`: a msgpack map or a JSON object that holds one update, or columns of them."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress, repeat
from operator import not_
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from sparsiflow_sketches.base.arrays import Bools
from sparsiflow_sketches.errors import InvalidUpdateError

from ..protocols import Batch, Field, FormatSettings
from ..protocols.batch import GRAPH_FIELD, MESSAGE_FIELD
from ..protocols.formats import LabelledMessage, Notice
from ..protocols.transports import Headers
from ..settings.formats import HEADER, KEY, TYPE, path_of
from ..updates.batches import to_batch, without_zeros
from ..updates.guessing import marks_deletes, spelt
from ..updates.guessing.keys import TABLE_ROWS, is_change_event
from ..updates.ops import UPDATE, signs
from .batches import MAX_UPDATES as MAX_UPDATES
from .batches import Packed, as_batch, holds_columns
from .envelope import MARKED_LATER, NAMES, Envelope, optional_keys
from .layout import VALUE_TYPES, Layout, Slot, at, slots_of
from .parsing import Parser, explain

VERSION_KEY, VERSION = "sparsiflow", 1

_COLUMNS = (list, dict)
_NOTHING = Annotated[int, msgspec.Meta(gt=0, lt=0)]
_NO_FIELDS = (VERSION_KEY, KEY, HEADER)
_OP_KEY = re.compile(rb'op(?:(?<="op)"|(?<=\xa2op))')  # in JSON or msgpack


class NativeFormat(Envelope):
    """Plain single updates are parsed straight into their type. Anything else is unwrapped first, which is slower."""

    def __init__(self, fields: Sequence[Field], settings: FormatSettings) -> None:
        slots = slots_of(fields) | {"op": Slot(VALUE_TYPES["op"])}
        if "weight" in slots:
            slots["old_weight"] = Slot(VALUE_TYPES["weight"] | None)
        version = {VERSION_KEY: Slot(Literal[1])}
        many = {name: Slot(_one_or_many(slot.type), slot.required) for name, slot in slots.items()}
        super().__init__(fields, settings, layout := Layout(many | version, settings))
        flat = [path[0] for path in layout.paths.values() if not path[1:]]
        self._parser, self._exact = Parser(layout.type, flat), Parser(layout.exact_type)
        labelled = [name for name, path in layout.paths.items() if path[0] in (KEY, HEADER, TYPE)]
        self._label = self._graph if self._graph_is_label and len(labelled) == 1 and not self._marks else None
        """The graph's path, if it alone leads out of the value. It is then read apart, once for each key or header."""
        if self._label:
            del slots[GRAPH_FIELD.name]
            slots[self._label[0]] = Slot(_NOTHING)  # a value with such a key of its own has to be unwrapped
        self._single = Layout(slots | version, replace(settings, graph_field=None) if self._label else settings)
        self._singles = Parser(self._single.type, flat)
        self._update_fields = (*fields, MESSAGE_FIELD) if self._numbers_messages else fields
        self._optional = optional_keys(settings)
        self._identity = [
            path for field in fields if field.type in ("name", "index") if (path := layout.paths.get(field.name))
        ]

    def decode(self, messages: Sequence[bytes]) -> Batch:
        plain, fields = self._encodings.plain(messages, self._optional), self._update_fields
        if self._label or not self.reads_labels:
            with suppress(msgspec.ValidationError):
                return to_batch(fields, self._single_values(plain, messages), len(plain), self._settings)
        if self.reads_labels:
            counts = list(map(self._counts, rows := self._unwrapper.rows(plain, messages)))
            values = self._values(map(self._checked, compress(rows, counts)))
        else:
            counts, values = [True] * len(plain), self._values(self._parsed(plain))
        if self._numbers_messages:
            values[MESSAGE_FIELD.name] = np.flatnonzero(counts).tolist()
        if (length := sum(counts)) and not holds_columns(values):
            return to_batch(fields, values, length, self._settings)
        return as_batch(fields, values, self._settings)

    def decode_rows(self, messages: Sequence[bytes]) -> tuple[Batch, Bools]:
        rows = self._unwrapper.rows(self._encodings.plain(messages, set(self._optional) - {"weight"}), messages)
        kept = list(map(self._keeps_row, rows))
        values = self._values(map(self._checked, compress(rows, kept)))
        if holds_columns(values):
            raise InvalidUpdateError("it holds a batch of updates, and with --upsert a record is one row")
        signs(values.pop("op", [None]), self._settings)  # an unknown word is refused
        values.pop("old_weight", None)
        return without_zeros(to_batch(self._fields, values, sum(kept), self._settings), kept)

    def takes_away(self, message: bytes) -> bool:
        row = self._refused_row(message)
        op = at(row, self._layout.paths.get("op"))
        ops = op if type(op) is list else _unpacked(op) if type(op) is dict else [op]
        if self._removes_row(row) or any(self._words.get(spelt(one), 1) != 1 for one in ops):
            return True
        if at(row, self._layout.paths.get("old_weight")) not in (None, msgspec.UNSET, 0):
            return True
        return self._unread.has_mark(row) if op is msgspec.UNSET else marks_deletes("op", ops)

    def notices(self, messages: Sequence[bytes]) -> list[Notice]:
        plain, frames = self._encodings.again(messages), self._encodings.row_frames
        rows, notices = [], []
        if messages and (self._marks or not self._exact.fits(plain)):
            rows = self._unwrapper.rows(plain, messages, loose=True)
            if self._marks:
                deleted = list(map(self._is_deleted, rows))
                notices += self._marked_later(rows, deleted, messages)
                rows = list(compress(rows, map(not_, deleted)))
            rows = rows if set(map(type, rows)) == {dict} else [row for row in rows if type(row) is dict]
            notices += [*self._unread.of_messages(rows), *self._unread.of_rows(self._updated(rows))]
        if not self._settings.op_field:
            if types := self._encodings.types(messages):
                bare = self._without_op(messages)
                notices += self._unread.of_types(self._encodings.types([*compress(messages, bare)]) if bare else types)
            of_table = bool(frames) and any(message.startswith(frames) for message in messages)
            names = filter(None, map(dict.get, rows, repeat(TYPE)))
            notices += [TABLE_ROWS] * (of_table or any(str(name).endswith(".Value") for name in names))
        return notices

    def header_notices(self, messages: Sequence[bytes], headers: Sequence[Headers | None]) -> list[Notice]:
        notices = list(self._unread.of_headers(headers))
        if notices and (bare := self._without_op(messages)) is not None:
            return list(self._unread.of_headers(list(compress(headers, bare))))
        return notices

    def _graph_values(self, message: bytes) -> list[Any]:
        try:  # strictly, since what is left of a malformed message may be just the start of a name
            value = at(self._unwrapper.row(self._encodings.plain([message])[0], message), self._graph)
        except InvalidUpdateError:
            value = msgspec.UNSET
        if value is msgspec.UNSET:
            value = self._labelled_graph(message)
        return value if type(value) is list else _unpacked(value) if type(value) is dict else [value]

    def _updated(self, rows: list[Any]) -> list[Any]:
        """The rows whose op is an update. Such an update may be one that marks its row as deleted."""
        if not (path := self._layout.paths.get("op")):
            return []
        ops = list(map(at, rows, repeat(path)) if path[1:] else map(dict.get, rows, repeat(path[0])))
        words = {op for op in ops if type(op) is str}
        updates = {op for op in words if self._words.get(spelt(op)) == UPDATE}
        return [row for row, op in zip(rows, ops, strict=True) if type(op) is str and op in updates] if updates else []

    def _without_op(self, messages: Sequence[bytes]) -> list[bool] | None:
        """Which messages count as inserts for want of anything that says otherwise. None if a glance shows all to."""
        plain = self._encodings.again(messages)
        if not (self._marks or _OP_KEY.search(b"".join(plain))):
            return None
        rows = self._unwrapper.rows(plain, messages, loose=True)
        return [type(row) is dict and "op" not in row and not self._is_deleted(row) for row in rows]

    def _marked_later(self, rows: list[Any], deleted: list[bool], messages: Sequence[bytes]) -> list[Notice]:
        """Leaving a deleted row out is not enough if an earlier record has brought its edge."""
        counted = set()
        for row, is_deleted, message in zip(rows, deleted, messages, strict=True):
            if at(row, self._layout.paths.get("op")) is msgspec.UNSET:
                edge = str([at(row, path) for path in self._identity])
                if not is_deleted:
                    counted.add(edge)
                elif edge in counted or (isinstance(message, LabelledMessage) and message.key is not None):
                    return [MARKED_LATER]
        return []

    def _counts(self, row: Any) -> bool:
        """Whether --deleted-when lets a message through."""
        for mark in self._marks:  # an array in a single row is a time, as Jackson writes them
            if type(at(row, mark.path)) in _COLUMNS and any(type(at(row, path)) in _COLUMNS for path in self._identity):
                raise InvalidUpdateError(f"{path_of(mark.path)} is a column, and --deleted-when takes single rows")
        if not self._is_deleted(row):
            return True
        if self._words.get(spelt(at(row, self._layout.paths.get("op")))) == UPDATE:
            raise InvalidUpdateError("it updates a row that is marked as deleted, which only --upsert can follow")
        return False

    def _removes_row(self, message: Any) -> bool:
        for path in self._unread.flattened:
            if (mark := at(message, path)) is not msgspec.UNSET and str(mark).lower() in ("true", "1", "d"):
                return True
        return message is None

    def _keeps_row(self, parsed: Any) -> bool:
        paths = self._layout.paths
        deleted = (op := at(parsed, paths.get("op"))) is not msgspec.UNSET and self._words.get(spelt(op)) == -1
        gone = deleted or self._removes_row(parsed) or at(parsed, paths.get("weight")) is None
        gone = gone or (bool(self._marks) and self._is_deleted(parsed))
        return not gone or is_change_event(parsed)  # which is then refused, like the other events of its topic

    def _single_values(self, plain: Sequence[bytes], messages: Sequence[bytes]) -> dict[str, Any]:
        """The columns of plain single updates. It raises msgspec.ValidationError if any message is something else."""
        values: dict[str, Any] = self._single.values(self._singles.parse(plain), without=_NO_FIELDS)
        if self._label:
            values[GRAPH_FIELD.name] = msgspec.convert(self._unwrapper.labels(self._label, messages), NAMES)
        if self._numbers_messages:
            values[MESSAGE_FIELD.name] = np.arange(len(plain))
        return values

    def _values(self, parsed: Iterable[Any]) -> dict[str, list[Any]]:
        return self._layout.values(parsed if type(parsed) is list else list(parsed), without=_NO_FIELDS)

    def _parsed(self, messages: Sequence[bytes]) -> list[Any]:
        """Each message is unwrapped only if it cannot be read as it is, so its company makes no difference."""
        try:
            return self._parser.parse(messages)
        except msgspec.ValidationError as error:
            if len(messages) > 1:
                return [self._parsed([message])[0] for message in messages]
            if "out of range" in str(error):  # no value can be made of it, and only this error says where
                raise InvalidUpdateError(explain(error, self._layout)) from None
        return [self._checked(self._unwrapper.row(messages[0], messages[0]))]

    def _checked(self, row: Any) -> Any:
        with suppress(msgspec.ValidationError):
            return msgspec.convert(row, self._layout.type)
        if type(row) is dict:
            self._connect.decode(row)  # a decimal may carry its own scale
        try:
            return msgspec.convert(row, self._layout.type)
        except msgspec.ValidationError as error:
            raise InvalidUpdateError(self._explain(error, row)) from None

    def _explain(self, error: msgspec.ValidationError, row: Any) -> str:
        if row is None:
            return "it is the text null, as a removed row is in a table's topic; give --upsert"
        if is_change_event(row) or is_change_event(at(row, ("payload",))):
            return "it looks like a Debezium change event; give --format debezium"
        if str(error).endswith(f"`$.{VERSION_KEY}`"):
            return f"its key {VERSION_KEY} names a version other than {VERSION}; upgrade"
        return explain(error, self._layout)


def _unpacked(column: dict[str, Any]) -> list[Any]:
    try:
        return list(set(msgspec.convert(column, Packed).array("op").tolist()))
    except (msgspec.ValidationError, InvalidUpdateError):
        return []


def _one_or_many(kind: Any) -> Any:
    return kind | list[kind] | Packed
