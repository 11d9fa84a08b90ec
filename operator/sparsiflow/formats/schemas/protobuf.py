"""Protobuf messages as plain values."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from operator import attrgetter
from typing import Any, TypeAlias

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from sparsiflow_sketches.errors import InvalidUpdateError

from .logical import decimal, moment

Convert: TypeAlias = Callable[[Any], Any]

_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_WELL_KNOWN: dict[str, Convert] = {
    **{f"google.protobuf.{name}Value": attrgetter("value") for name in _WRAPPED},
    **{f"google.protobuf.{name}": MessageToDict for name in ("Struct", "Value", "ListValue")},
    "google.protobuf.Timestamp": lambda time: moment(time.seconds * 10**6 + time.nanos // 1000, "us"),
    "google.protobuf.Duration": lambda time: time.seconds + time.nanos / 1e9,
    "google.type.Date": lambda date: f"{date.year:04}-{date.month:02}-{date.day:02}",
    "google.type.Decimal": attrgetter("value"),
    "google.type.Money": lambda money: float(Decimal(money.units * 10**9 + money.nanos).scaleb(-9)),
    "confluent.type.Decimal": lambda number: decimal(number.value, number.scale),
}


class MessageReader:
    """Reads bodies of one type. A field that can be unset is None then; any other has its default."""

    def __init__(self, descriptor: Any) -> None:
        self._name, self._parse = descriptor.full_name, GetMessageClass(descriptor).FromString
        self._converters = dict(_WELL_KNOWN)
        self._convert = self._of_message(descriptor)

    def __call__(self, bodies: Sequence[bytes]) -> list[Any]:
        try:
            return list(map(self._convert, map(self._parse, bodies)))
        except DecodeError:
            raise InvalidUpdateError(f"its Protobuf message is cut off, or is no {self._name}") from None
        except (ValueError, OverflowError) as error:
            raise InvalidUpdateError(f"a value in its {self._name} is out of range: {error!s:.200}") from None

    def _of_message(self, descriptor: Any) -> Convert:
        plan: list[tuple[str, bool, Convert | None]] = []

        def convert(message: Any) -> dict[str, Any]:
            record: dict[str, Any] = {}
            for name, may_be_unset, inner in plan:
                if may_be_unset and not message.HasField(name):
                    record[name] = None
                else:
                    record[name] = inner(getattr(message, name)) if inner else getattr(message, name)
            return record

        if descriptor.full_name not in self._converters:
            self._converters[descriptor.full_name] = convert  # before its fields, which may be of its own type
            for field in descriptor.fields:
                plan.append((field.name, field.has_presence and not field.has_default_value, self._of_field(field)))
        return self._converters[descriptor.full_name]

    def _of_field(self, field: Any) -> Convert | None:
        if field.message_type and field.message_type.GetOptions().map_entry:
            value = self._of_item(field.message_type.fields_by_name["value"])
            return lambda entries: {str(key): value(entries[key]) if value else entries[key] for key in sorted(entries)}
        item = self._of_item(field)
        if not (field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED):
            return item
        return lambda items: list(map(item, items) if item else items)

    def _of_item(self, field: Any) -> Convert | None:
        if enum := field.enum_type:
            names = {value.number: value.name for value in reversed(enum.values)}
            return lambda number: names.get(number) or f"{enum.name}({number})"  # a bare 1 would pass for an insert
        return self._of_message(field.message_type) if field.message_type else None


class IndexedReader:
    """Reads bodies that start, as a registry's do, with the place of their type in the schema's file."""

    def __init__(self, file: Any, from_text: bool) -> None:
        self._file, self._from_text = file, from_text
        self._readers: dict[tuple[int, ...], MessageReader] = {}

    def __call__(self, bodies: Sequence[bytes]) -> list[Any]:
        if all(body[:1] == b"\0" for body in bodies):
            return self._reader((0,))([body[1:] for body in bodies])
        return [self._reader(indexes)([rest])[0] for indexes, rest in map(_split, bodies)]

    def _reader(self, indexes: tuple[int, ...]) -> MessageReader:
        if indexes not in self._readers:
            level = list(self._file.message_types_by_name.values())
            for index in indexes:
                if not 0 <= index < len(level):
                    raise InvalidUpdateError(f"its Protobuf schema has no message at {list(indexes)}")
                found = level[index]
                # protoc adds a type for each map, which the text does not have.
                level = [one for one in found.nested_types if not (self._from_text and one.GetOptions().map_entry)]
            self._readers[indexes] = MessageReader(found)
        return self._readers[indexes]


def _split(body: bytes) -> tuple[tuple[int, ...], bytes]:
    """The indexes are zigzag varints that follow their count. A count of 0 stands for the first message."""
    numbers: list[int] = []
    number = shift = 0
    for at, byte in enumerate(body[:100], 1):
        number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            numbers.append(number >> 1 ^ -(number & 1))
            number = shift = 0
            if len(numbers) == numbers[0] + 1:
                return tuple(numbers[1:]) or (0,), body[at:]
    raise InvalidUpdateError("it is cut off or broken where the indexes of its Protobuf message should be")
