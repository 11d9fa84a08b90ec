"""Takes the row out of a message that does not hold it plainly, and adds what its record says beside the value.

A row may lie in Kafka Connect's wrapper, and any object on the way to a field may be JSON inside a string. The paths
@key, @header.NAME and @type become ordinary keys of the row, unless the message has such keys of its own.
"""

import base64
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import repeat
from typing import Any
from uuid import UUID

import msgspec

from sparsiflow_sketches.errors import InvalidUpdateError, SparsiflowError

from ..protocols.formats import LabelledMessage
from ..settings.formats import HEADER, KEY, TYPE, Path
from ..updates.guessing.clues import names_type, unversioned
from .layout import at
from .parsing import loosely, loosely_all, parse_any


class Wrapper(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """What Kafka Connect's JSON converter puts around a key or a value."""

    schema: msgspec.Raw
    payload: msgspec.Raw


_wrapper = msgspec.json.Decoder(Wrapper).decode


def wrapper_of(message: bytes) -> Wrapper | None:
    try:
        return _wrapper(message) if b'"payload"' in message else None
    except (msgspec.MsgspecError, UnicodeError, RecursionError):
        return None


class Unwrapper:
    """Gives rows in which the `paths` can be followed. The bare path @header stands for all headers."""

    def __init__(
        self,
        paths: Collection[Path],
        words: Collection[str],
        plain_key: Callable[[bytes], bytes],
        apply_schema: Callable[[dict[str, Any], bytes], None] = lambda row, schema: None,
    ) -> None:
        """`words` are the names of types that have a meaning. `apply_schema` decodes the values of a wrapped row."""
        self._words, self._plain_key, self._apply_schema = words, plain_key, apply_schema
        self._labels = {path[0] for path in paths} & {KEY, HEADER, TYPE}
        self._headers = {name for path in paths if path[0] == HEADER for name in path[1:]}
        self._objects = sorted({path[:size] for path in paths for size in range(1, len(path))})
        self._keeps_wrapper = any(path[0] == "payload" for path in paths)
        self.reads_labels = bool(self._labels)

    def rows(self, messages: Sequence[bytes], raw: Sequence[bytes], loose: bool = False) -> list[Any]:
        """`messages` are the `raw` ones as JSON or msgpack. Unless it is `loose`, it raises InvalidUpdateError."""
        if not (messages and wrapper_of(messages[0])):
            rows = loosely_all(messages) if loose else parse_any(messages)
            if self._are_plain(rows):
                try:
                    for row, one in zip(rows, raw, strict=True) if self._labels else ():
                        self._label(row, one)
                    return rows
                except SparsiflowError:  # a key's schema cannot be had, which `row` may be told to overlook
                    pass
        return list(map(self.row, messages, raw, repeat(loose)))

    def labels(self, path: Path, messages: Sequence[bytes]) -> list[Any]:
        """What each record's key or header holds at `path`, or UNSET. Equal keys or headers are read once."""
        if path[0] == KEY:
            labels = list(map(getattr, messages, repeat("key"), repeat(None)))
        else:
            labels = [dict(getattr(one, "headers", None) or ()).get(path[1]) for one in messages]
        inner, plain = (path[1:], self._plain_key) if path[0] == KEY else (None, bytes)
        read = {label: _readable(plain(label)) for label in set(labels) if label is not None}
        if inner:
            read = {label: at(value, inner) for label, value in read.items()}
        return list(map(read.get, labels, repeat(msgspec.UNSET)))

    def row(self, message: bytes, raw: bytes, loose: bool = False) -> Any:
        wrapper = wrapper_of(message)
        if wrapper and not self._keeps_wrapper:
            message = bytes(wrapper.payload)
        row = inner_json(loosely(message) if loose else parse_any([message])[0])
        schema = bytes(wrapper.schema) if wrapper else b""
        if not (wrapper or self._keeps_wrapper) and type(row) is dict and row.keys() == {"schema", "payload"}:
            with suppress(TypeError):  # the wrapper was itself in a string, or holds a NaN
                row, schema = inner_json(row["payload"]), msgspec.json.encode(row["schema"])
        if type(row) is not dict:
            return row
        if schema:
            if name := _schema_name(schema):
                row.setdefault(TYPE, name)
            with suppress(*[InvalidUpdateError] * loose):
                self._apply_schema(row, schema)
        with suppress(*[SparsiflowError] * loose):
            self.complete(row, raw)
        return row

    def complete(self, row: dict[str, Any], raw: bytes) -> None:
        """Parses each string that stands where a path needs an object, and adds the labels that paths ask for."""
        for path in self._objects:
            if type(holder := at(row, path[:-1])) is dict and type(text := holder.get(path[-1])) in (str, bytes):
                holder[path[-1]] = inner_json(text)
        if self._labels:
            self._label(row, raw)

    def _label(self, row: dict[str, Any], raw: bytes) -> None:
        key, headers = (raw.key, dict(raw.headers or ())) if isinstance(raw, LabelledMessage) else (None, {})
        if KEY in self._labels and key is not None:
            row.setdefault(KEY, _readable(self._plain_key(key)))
        if HEADER in self._labels:
            names: Iterable[str] = self._headers & headers.keys() if self._headers else headers
            row.setdefault(HEADER, {name: _readable(headers[name]) for name in names})
        if TYPE in self._labels:
            name = row.get(TYPE, row.get("type") if "specversion" in row else None)
            if name is None:
                name = next((_readable(headers[name]) for name in sorted(headers) if names_type(name)), None)
            if name is not None:
                row[TYPE] = self._with_meaning(name) if type(name) is str else name

    def _with_meaning(self, name: str) -> str:
        return next((short for short in _short_names(name[:1000]) if short.lower() in self._words), name)

    def _are_plain(self, rows: list[Any]) -> bool:
        if not set(map(type, rows)) <= {dict} or any(map(dict.__contains__, rows, repeat("schema"))):
            return False
        levels: dict[Path, list[Any]] = {(): rows}
        for path in self._objects:
            level: list[Any] = list(map(dict.get, levels[path[:-1]], repeat(path[-1])))
            if not (types := set(map(type, level))).isdisjoint((str, bytes)):
                return False
            levels[path] = level if types == {dict} else [one for one in level if type(one) is dict]
        return True


def inner_json(value: Any) -> Any:
    """The object that a string or bytes hold as JSON, also in base64. Any other value stays as it is."""
    if type(value) in (str, bytes):
        with suppress(InvalidUpdateError, ValueError):
            text = value.encode() if type(value) is str else value
            text = base64.b64decode(text, validate=True) if text.startswith((b"eyJ", b"ewo")) else text
            if text.lstrip().startswith(b"{"):
                return parse_any([text])[0]
    return value


def _readable(data: bytes | None) -> Any:
    """A key or a header: JSON, a text, or a number or a UUID in the bytes that Kafka's own serializers write."""
    if data is None:
        return None
    try:
        if (text := data.decode()).startswith(("{", '"')):
            with suppress(InvalidUpdateError):
                return inner_json(parse_any([data])[0])
        if text.isprintable():
            return text
    except UnicodeError:
        pass
    if len(data) == 16:
        return str(UUID(bytes=data))
    return int.from_bytes(data, signed=True) if len(data) in (1, 2, 4, 8) else data


@lru_cache(256)
def _short_names(name: str) -> list[str]:
    """The ways to call a type, longest first: without its version, and without any part of its namespace."""
    whole, *choices = name.split("+")
    names = [whole, unversioned(whole, keep_namespace=True), *choices]
    return [name, *(one[start.end() :] for one in names for start in re.finditer(r"^|[./:]", one))]


@lru_cache(64)  # every message repeats its schema
def _schema_name(schema: bytes) -> str | None:
    return name if type(name := at(loosely(schema), ("name",))) is str else None
