"""Reads native messages that hold many updates, as columns that are lists or packed numbers."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any, Literal, NamedTuple, Self

import msgspec
import numpy as np

from sparsiflow_sketches.base.arrays import Array
from sparsiflow_sketches.errors import InvalidUpdateError

from ..protocols import Batch, Field, FormatSettings
from ..updates.batches import Values, join, repeated, to_batch
from ..updates.times import TIME, from_parts

MAX_UPDATES = 1 << 22

_SHORT = 64  # a call of NumPy costs as much as dozens of list entries, so shorter batches are pooled first
_SHORT_PACKED = 4096  # up to here, one more copy costs less than the calls that pooling saves
_INTEGERS = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "int64")
_DTYPES = {
    name: np.dtype(TIME if name == "time_ms" else name).newbyteorder("<")
    for name in (*_INTEGERS, "uint64", "float32", "float64", "time_ms")
}
_KINDS = {dtype: "integer" if name in _INTEGERS else name for name, dtype in _DTYPES.items()}
"""Arrays of one kind are concatenated without a change of any value."""
_COLUMNS, _LISTS = (list, np.ndarray), "lists"


class Packed(msgspec.Struct, gc=False):
    """A column of numbers as little-endian bytes."""

    type: Literal[
        "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64", "float32", "float64", "time_ms"
    ]
    """`time_ms` is an int64 that counts milliseconds since 1970."""
    data: memoryview

    @classmethod
    def of(cls, values: Array) -> Self:
        """Integers take the narrowest type that holds them."""
        if values.dtype.kind == "M":
            return cls("time_ms", values.astype(TIME).astype("<i8").data.cast("B"))
        name = values.dtype.name
        if values.dtype.kind == "i":
            low, high = values.min(initial=0), values.max(initial=0)
            name = next(name for name in _INTEGERS if np.iinfo(name).min <= low and high <= np.iinfo(name).max)
        little = np.ascontiguousarray(values, np.dtype(name).newbyteorder("<"))
        return cls(name, little.data.cast("B"))  # type: ignore[arg-type]

    def array(self, field: str) -> Array:
        """A view of the message's own bytes."""
        if self.type == "time_ms" and field != "time":
            raise InvalidUpdateError(f"{field} is packed as time_ms, which only a time can be")
        dtype = _DTYPES[self.type]
        if len(self.data) % dtype.itemsize:
            raise InvalidUpdateError(f"{field} has {len(self.data)} bytes, which is no whole number of {self.type}")
        return np.frombuffer(self.data, dtype)


def holds_columns(values: Mapping[str, list[Any]]) -> bool:
    """Whether any message holds more than one update. A time that is Jackson's array is one value."""
    return any(
        not {list, Packed}.isdisjoint(map(type, _without_arrays(column) if name == "time" else column))
        for name, column in values.items()
    )


def as_batch(fields: Sequence[Field], values: Mapping[str, list[Any]], settings: FormatSettings) -> Batch:
    """Takes each field's value in each message, and keeps the order of the messages."""
    if "time" in values:
        values = {**values, "time": _single_times(values, settings)}
    return join(fields, [to_batch(fields, columns, length, settings) for columns, length in _runs(fields, values)])


def _without_arrays(times: list[Any]) -> list[Any]:
    return [from_parts(time) or time for time in times]


def _single_times(values: Mapping[str, list[Any]], settings: FormatSettings) -> list[Any]:
    """[2026, 12, 24] is one date, unless --time-unit makes it a column of three times beside other columns."""
    times = _without_arrays(values["time"])
    for name in values.keys() - {"time"} if settings.time_unit else ():
        for at, value in enumerate(values[name]):
            times[at] = values["time"][at] if type(value) in (list, Packed) else times[at]
    return times


class _Message(NamedTuple):
    length: int
    """The number of its updates."""
    values: Sequence[Any]
    """For each field a list, an array, or one value for all its updates."""


def _runs(fields: Sequence[Field], values: Mapping[str, list[Any]]) -> Iterator[tuple[Mapping[str, Values], int]]:
    """The columns and the length of each run of short messages that are alike, and of each long message."""
    names = list(values)
    repeatable = {field.name: field for field in fields if field.required and field.type in ("name", "index")}
    messages = (_opened(names, message) for message in zip(*values.values(), strict=True))
    shape = partial(_shape, [name in repeatable for name in names])
    for form, alike in groupby((message for message in messages if message.length), shape):
        if form is None:
            for length, own in alike:
                yield (
                    {name: one if type(one) in _COLUMNS else [one] for name, one in zip(names, own, strict=True)},
                    length,
                )
            continue
        lengths, rows = zip(*alike, strict=True)
        columns = zip(names, zip(*rows, strict=True), strict=True)
        if form == _LISTS:
            yield {name: _listed(parts, lengths) for name, parts in columns}, sum(lengths)
        else:
            yield {name: _packed(parts, lengths, repeatable.get(name)) for name, parts in columns}, sum(lengths)


def _opened(names: Sequence[str], message: Sequence[Any]) -> _Message:
    values = [value.array(name) if type(value) is Packed else value for name, value in zip(names, message, strict=True)]
    lengths = {len(value) for value in values if type(value) in _COLUMNS}
    if len(lengths) > 1:
        columns = ((name, value) for name, value in zip(names, values, strict=True) if type(value) in _COLUMNS)
        listed = ", ".join(f"{name} has {len(column)}" for name, column in columns)
        raise InvalidUpdateError(f"columns differ in length: {listed}")
    if (length := lengths.pop() if lengths else 1) > MAX_UPDATES:
        raise InvalidUpdateError(f"it holds {length:,} updates, and the limit is {MAX_UPDATES:,}")
    return _Message(length, values)


def _shape(repeatable: Sequence[bool], message: _Message) -> object:
    """What is equal for messages whose columns can be put together before they are checked. None for one that is not.

    Packed messages must agree in the kinds of their numbers, and in each single value that is not `repeatable`.
    """
    types = set(map(type, message.values))
    if np.ndarray not in types:
        return _LISTS if message.length <= _SHORT else None
    if list in types or message.length > _SHORT_PACKED:
        return None
    return [
        _KINDS[value.dtype] if type(value) is np.ndarray else repeats or (type(value), value)
        for repeats, value in zip(repeatable, message.values, strict=True)
    ]


def _listed(parts: Sequence[Any], lengths: Sequence[int]) -> list[Any]:
    column: list[Any] = []
    for part, length in zip(parts, lengths, strict=True):
        column += part if type(part) is list else [part] * length
    return column


def _packed(parts: Sequence[Any], lengths: Sequence[int], repeatable: Field | None) -> Values:
    if type(parts[0]) is np.ndarray:
        return np.concatenate(parts)
    return repeated(repeatable, list(parts), lengths) if repeatable else [parts[0]]
