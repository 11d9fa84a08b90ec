"""The updates of native messages of which some hold columns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sparsiflow_sketches.errors import InvalidUpdateError

from ..protocols import Batch, Field, FormatSettings
from .columns import Values, join, to_batch
from .packed import Packed

MAX_UPDATES = 1 << 22

_SHORT = 64  # a call of NumPy costs as much as dozens of list entries, so shorter batches are pooled first


def holds_columns(values: Mapping[str, list[Any]]) -> bool:
    return not all({list, Packed}.isdisjoint(map(type, column)) for column in values.values())


def as_batch(fields: Sequence[Field], values: Mapping[str, list[Any]], settings: FormatSettings) -> Batch:
    """`values` has each field's value in each message. The order of the messages is kept."""
    return join(fields, [to_batch(fields, columns, length, settings) for columns, length in _runs(values)])


def _runs(values: Mapping[str, list[Any]]) -> Iterator[tuple[Mapping[str, Values], int]]:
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
                yield pool, pooled
                pool, pooled = {name: [] for name in values}, 0
            yield {name: _values(name, value) for name, value in zip(values, message, strict=True)}, length
    if pooled:
        yield pool, pooled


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
