"""The format `native`: a msgpack map or a JSON object that holds one update, or columns of them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import msgspec

from sparsiflow_sketches.errors import InvalidUpdateError

from ..protocols import Batch, Field, FormatSettings
from .columns import Values, join, to_batch
from .layout import VALUE_TYPES, Layout, Slot, slots_of
from .packed import Packed
from .parsing import Parser, explain

VERSION_KEY, VERSION = "sparsiflow", 1
MAX_UPDATES = 1 << 22

_SHORT = 64  # a call of NumPy costs as much as dozens of list entries, so shorter batches are pooled first


class NativeFormat:
    def __init__(self, fields: Sequence[Field], settings: FormatSettings) -> None:
        self._fields, self._unit = fields, settings.time_unit
        slots = slots_of(fields) | {"op": Slot(VALUE_TYPES["op"])}
        if "weight" in slots:
            slots["old_weight"] = Slot(VALUE_TYPES["weight"] | None)
        slots = {name: Slot(_one_or_many(slot.type), slot.required) for name, slot in slots.items()}
        self._layout = Layout(slots | {VERSION_KEY: Slot(Literal[1])}, settings)
        self._parser = Parser(self._layout.type, flat=[path[0] for path in self._layout.paths.values() if not path[1:]])

    def decode(self, messages: Sequence[bytes]) -> Batch:
        try:
            values = self._layout.values(self._parser.parse(messages))
        except msgspec.ValidationError as error:
            raise InvalidUpdateError(self._explain(error, messages[0])) from None
        values.pop(VERSION_KEY, None)
        if all({list, Packed}.isdisjoint(map(type, column)) for column in values.values()):
            return to_batch(self._fields, values, len(messages), self._unit)
        return join(self._fields, list(self._batches(values)))

    def _batches(self, values: Mapping[str, list[Any]]) -> Iterator[Batch]:
        """For a poll in which some messages hold columns. It keeps the order of the messages."""
        pool: dict[str, list[Any]] = {name: [] for name in values}
        pooled = 0
        for message in zip(*values.values(), strict=True):
            length, packed = _length(dict(zip(values, message, strict=True)))
            if length <= _SHORT and not packed:
                for column, value in zip(pool.values(), message, strict=True):
                    column += value if type(value) is list else [value] * length
                pooled += length
            elif length:
                if pooled:
                    yield to_batch(self._fields, pool, pooled, self._unit)
                    pool, pooled = {name: [] for name in values}, 0
                columns = {name: _values(name, value) for name, value in zip(values, message, strict=True)}
                yield to_batch(self._fields, columns, length, self._unit)
        if pooled:
            yield to_batch(self._fields, pool, pooled, self._unit)

    def _explain(self, error: msgspec.ValidationError, message: bytes) -> str:
        if b'"before"' in message and b'"after"' in message and b'"ts_ms"' in message:
            return "it looks like a Debezium change event; give --format debezium"
        if str(error).endswith(f"`$.{VERSION_KEY}`"):
            return f"its key {VERSION_KEY} names a version other than {VERSION}; upgrade"
        return explain(error, self._layout)


def _one_or_many(kind: Any) -> Any:
    return kind | list[kind] | Packed


def _values(name: str, value: Any) -> Values:
    return value.array(name) if isinstance(value, Packed) else value if isinstance(value, list) else [value]


def _length(message: Mapping[str, Any]) -> tuple[int, bool]:
    """The number of updates in a message, and whether any column is packed."""
    lengths = {name: len(_values(name, value)) for name, value in message.items() if type(value) in (list, Packed)}
    length = max(lengths.values(), default=1)
    if length != min(lengths.values(), default=1):
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InvalidUpdateError(f"columns differ in length: {listed}")
    if length > MAX_UPDATES:
        raise InvalidUpdateError(f"it holds {length:,} updates, and the limit is {MAX_UPDATES:,}")
    return length, Packed in map(type, message.values())
