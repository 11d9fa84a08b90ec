"""Avro's binary encoding, read by fastavro."""

import json
from collections.abc import Collection, Iterable, Sequence
from io import BytesIO
from typing import Any
from uuid import UUID

import fastavro
from fastavro import _read_py
from fastavro.read import LOGICAL_READERS

from sparsiflow_sketches.errors import InvalidUpdateError

from .logical import decimal, moment

_OURS = "sparsiflow-"  # fastavro's table of logical types is shared with the rest of the process
_UNITS = {"millis": "ms", "micros": "us", "nanos": "ns"}
_LOGICAL: dict[tuple[str, str], Any] = {
    ("bytes", "decimal"): lambda data, schema, _: decimal(data, schema.get("scale", 0)),
    ("fixed", "decimal"): lambda data, schema, _: decimal(data, schema.get("scale", 0)),
    ("fixed", "uuid"): lambda data, *_: str(UUID(bytes=data)),
    ("string", "uuid"): lambda text, *_: text.lower(),
    ("int", "date"): lambda days, *_: moment(days, "D"),
    **{
        ("long", f"{local}timestamp-{name}"): lambda count, *_, unit=unit: moment(count, unit)
        for local in ("", "local-")
        for name, unit in _UNITS.items()
    },
}
LOGICAL_READERS.update({f"{base}-{_OURS}{name}": read for (base, name), read in _LOGICAL.items()})


class AvroReader:
    def __init__(self, text: str, references: Iterable[str], wanted: Collection[str] | None) -> None:
        """`references` define the names that `text` uses, each before its first use."""
        self._wanted = wanted
        self._read: Any = fastavro.schemaless_reader
        named: dict[str, Any] = {}
        try:
            for reference in references:
                fastavro.parse_schema(self._adapted(json.loads(reference)), named)
            schema = self._adapted(json.loads(text))
            # fastavro keeps the named types only with a record.
            self._boxed = not (isinstance(schema, dict) and schema["type"] == "record")
            box = {"type": "record", "name": "sparsiflow_box", "fields": [{"name": "value", "type": schema}]}
            self._schema = fastavro.parse_schema(box if self._boxed else schema, named)
        except Exception as error:  # fastavro raises whatever a malformed schema runs into
            raise InvalidUpdateError(f"it is no Avro schema that can be read ({_shown(error)})") from None

    def __call__(self, bodies: Sequence[bytes]) -> list[Any]:
        streams = list(map(BytesIO, bodies))
        records = self.next_of(streams)
        if any(map(BytesIO.read, streams)):
            raise InvalidUpdateError("bytes are left after its Avro record, so it was written with another schema")
        return records

    def next_of(self, streams: Iterable[Any]) -> list[Any]:
        """A record from each stream."""
        read, schema = self._read, self._schema
        try:
            records = [read(stream, schema) for stream in streams]
        except RecursionError:
            raise InvalidUpdateError("its Avro record nests too deeply") from None
        except Exception as error:  # likewise for a malformed record
            raise InvalidUpdateError(f"its Avro record is cut off or not of its schema ({_shown(error)})") from None
        return [record["value"] for record in records] if self._boxed else records

    def _adapted(self, schema: Any, field: str = "", around: tuple[str, ...] = ()) -> Any:
        """Only what reading needs, with our logical types. `around` names the records that enclose `schema`."""
        if isinstance(schema, list):
            return [self._adapted(branch, field, around) for branch in schema]
        if isinstance(schema, str):
            if schema.rpartition(".")[2] in around:
                self._read = _read_py.schemaless_reader  # on deep nesting, the compiled reader overflows the stack
            return schema
        adapted = {key: schema[key] for key in ("type", "name", "namespace", "size", "symbols") if key in schema}
        if not isinstance(kind := schema["type"], str):
            return self._adapted(kind, field, around)
        wanted = self._wanted is None or field in self._wanted or kind == "fixed"  # others may use that by its name
        if kind in ("record", "error"):
            inside = (*around, schema["name"].rpartition(".")[2])
            adapted["fields"] = [
                {"name": part["name"], "type": self._adapted(part["type"], part["name"], inside)}
                for part in schema["fields"]
            ]
        elif inner := {"array": "items", "map": "values"}.get(kind):
            adapted[inner] = self._adapted(schema[inner], field, around)
            if kind == "array" and adapted[inner] == "null":
                raise ValueError("with an array of nulls, a few bytes can stand for billions of values")
        elif wanted and (kind, schema.get("logicalType")) in _LOGICAL:
            return adapted | {"logicalType": _OURS + schema["logicalType"], "scale": schema.get("scale", 0)}
        return adapted if len(adapted) > 1 else self._adapted(kind, field, around)


def _shown(error: Exception) -> str:
    return f"{type(error).__name__}: {error!s:.200}".removesuffix(": ").partition(" from <")[0]
