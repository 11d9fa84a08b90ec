"""A field of a client's records as a column, read only if it is asked for."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

Value = TypeVar("Value")

SCHEMA_ID = "__value_schema_id"


class LazyColumn(Sequence[Value]):
    def __init__(self, field: Callable[[Any], Value], records: Sequence[Any]) -> None:
        self._field, self._records = field, records

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, index: Any) -> Any:
        return self._values[index]

    def __iter__(self) -> Iterator[Value]:
        return iter(self._values)

    @cached_property
    def _values(self) -> list[Value]:
        return [*map(self._field, self._records)]


def schema_ids(headers: Sequence[Sequence[tuple[str, bytes | None]] | None]) -> list[bytes | None] | None:
    """From each record's headers. Of several with that name, the last counts."""
    ids = [dict(some).get(SCHEMA_ID) if some else None for some in headers] if any(headers) else []
    return ids if any(ids) else None
