"""Encodings that need a schema. Their records are turned into msgpack, so that no envelope has to know of them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

from sparsiflow_sketches.base.extras import require_extra
from sparsiflow_sketches.errors import InvalidUpdateError, SettingsError

from ...settings.formats import FormatSettings
from ..layout import at
from ..parsing import loosely, parse_any
from .registry import Registry, Schema, shown_frame

Reader: TypeAlias = Callable[[Sequence[bytes]], list[Any]]
"""From bodies to values of the kinds that msgpack has. It raises InvalidUpdateError."""

_FRAME_BYTES = {b"\0": 5, b"\1": 17}  # then comes a schema's id, or its GUID
_encode = msgspec.msgpack.Encoder().encode


class Encodings:
    """Only the fields named in `wanted` are sure to have their logical types applied; None names all."""

    def __init__(self, settings: FormatSettings, wanted: Collection[str] | None) -> None:
        if settings.schema_registry or settings.schema:
            for module in ("fastavro", "google.protobuf", "grpc_tools"):
                require_extra(module, "registry")
        self._wanted = wanted
        self._registry = Registry(settings) if settings.schema_registry else None
        self._bare = _from_file(Path(settings.schema), settings.schema_message, wanted) if settings.schema else None
        self._readers: dict[tuple[bytes, bool], Reader | str | None] = {}
        self._last: dict[bytes, bytes] = {}
        self.row_frames: tuple[bytes, ...] = ()
        """The frames met so far whose schema is one that Debezium makes for a table's row."""

    def plain(self, messages: Sequence[bytes], optional: Collection[str] = ()) -> Sequence[bytes]:
        """Each message as JSON or msgpack. A schema's null in one of the `optional` keys is a key left out."""
        if self._bare:
            plain = as_plain(self._bare(messages), optional)
        elif self._registry:
            plain = self._by_frame(messages, optional)
        else:
            return messages
        self._last = dict(zip(messages, plain, strict=True))
        return plain

    def again(self, messages: Sequence[bytes]) -> Sequence[bytes]:
        """As `plain`, and without the work for messages that its last call had."""
        try:
            return list(map(self._last.__getitem__, messages)) if self._last else self.plain(messages)
        except KeyError:
            return self.plain(messages)

    def key(self, key: bytes) -> bytes:
        """A framed key as JSON. Any other stays as it is, and a plain integer starts with a zero byte too."""
        size = _FRAME_BYTES.get(key[:1])
        if not self._registry or not size or len(key) <= size:
            return key
        try:
            reader = self._reader(key[:size], of_keys=True) or parse_any
            return msgspec.json.encode(reader([key[size:]])[0])
        except (InvalidUpdateError, TypeError):
            return key

    def _by_frame(self, messages: Sequence[bytes], optional: Collection[str]) -> list[bytes]:
        places = defaultdict(list)
        for place, message in enumerate(messages):
            places[message[: _FRAME_BYTES.get(message[:1], 0)]].append(place)
        places.pop(b"", None)
        plain = list(messages)
        for frame, group in places.items():
            if (size := len(frame)) < _FRAME_BYTES[frame[:1]]:
                raise InvalidUpdateError("it is cut off within the id of its schema")
            reader, bodies = self._reader(frame), [messages[place][size:] for place in group]
            for place, body in zip(group, as_plain(reader(bodies), optional) if reader else bodies, strict=True):
                plain[place] = body
        return plain

    def _reader(self, frame: bytes, of_keys: bool = False) -> Reader | None:
        """None for JSON. A key's form must not depend on the flags, since it is stored."""
        assert self._registry
        if (frame, of_keys) not in self._readers:
            schema = self._registry.schema(frame)
            if str(at(loosely(schema.text.encode()), ("connect.name",))).endswith(".Value"):
                self.row_frames += (frame,)
            try:
                self._readers[frame, of_keys] = _compiled(schema, None if of_keys else self._wanted)
            except InvalidUpdateError as error:
                self._readers[frame, of_keys] = f"the schema {shown_frame(frame)} cannot be used: {error}"
        if isinstance(reader := self._readers[frame, of_keys], str):
            raise InvalidUpdateError(reader)
        return reader


def as_plain(records: list[Any], optional: Collection[str], encode: Callable[[Any], bytes] = _encode) -> list[bytes]:
    if not set(map(type, records)) <= {dict}:
        if any(record is not None and type(record) is not dict for record in records):
            raise InvalidUpdateError("its schema is that of a single value, and not of a record with fields")
        return [b"null" if record is None else as_plain([record], optional, encode)[0] for record in records]
    for key in optional:
        for record in records:
            if record.get(key, 0) is None:
                del record[key]
    return list(map(encode, records))


def _compiled(schema: Schema, wanted: Collection[str] | None) -> Reader | None:
    if schema.type == "AVRO":
        from .avro import AvroReader

        return AvroReader(schema.text, schema.references.values(), wanted)
    if schema.type == "PROTOBUF":
        from .descriptors import registered
        from .protobuf import IndexedReader

        return IndexedReader(*registered(schema.text, schema.references))
    if schema.type != "JSON":
        raise InvalidUpdateError(f"its type is {schema.type!r:.60}, not AVRO, PROTOBUF or JSON")
    return None


def _from_file(path: Path, message: str | None, wanted: Collection[str] | None) -> Reader:
    from .avro import AvroReader
    from .descriptors import chosen_message, in_file
    from .protobuf import MessageReader

    try:
        content = path.read_bytes()
        if path.suffix == ".avsc" or content.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in (b"{", b"["):
            if message:
                raise InvalidUpdateError("it is an Avro schema, and --schema-message is for Protobuf")
            return AvroReader(content.decode("utf-8-sig", "replace"), (), wanted)
        return MessageReader(chosen_message(in_file(path, content), message))
    except (OSError, InvalidUpdateError) as error:
        raise SettingsError(f"cannot use --schema {path}: {getattr(error, 'strerror', error)}") from None
