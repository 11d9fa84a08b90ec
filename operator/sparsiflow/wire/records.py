"""The records of the edges topic and the communities topic: a table as compacted JSON, of which changes are written.

A key is `{"source":"ada","target":"bo"}` with the lesser name first, `{"row":7}` or `{"vertex":"ada"}`. Its value
adds the `weight` or the `community`. With many graphs, both begin with a member `graph`, which is always a string.
schemas/ describes them for any language.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Annotated, NamedTuple, TypeAlias

import msgspec

from ..protocols.transports import Message
from .table import Shape, Table

GRAPH_MEMBER = b'{"graph":'
"""What the key and the value of a record begin with if there are many graphs."""

_Integer: TypeAlias = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
_encode = msgspec.json.Encoder().encode


class RecordUpdate(NamedTuple):
    """What has to be written to a topic, by the records' keys."""

    written: dict[bytes, float]
    removed: list[bytes]


class RecordForm:
    """How the rows of one shape of table are written as records, for the only graph or for a named one."""

    def __init__(self, shape: Shape, graph: str | None = None) -> None:
        self._key, self._graph = _key_type(shape, graph is not None), () if graph is None else (graph,)
        self._shape, self._value_name = shape, shape.value.encode()

    def by_key(self, table: Table) -> dict[bytes, float]:
        """The value of each row, by its record's key."""
        names = zip(*(table[name].tolist() for name in self._shape.keys), strict=True)
        key, graph = self._key, self._graph
        keys = (_encode(key(*graph, *sorted(ends))) for ends in names)
        return dict(zip(keys, table[self._shape.value].tolist(), strict=True))

    def record(self, key: bytes, value: float) -> bytes:
        return b'%b,"%b":%b}' % (key[:-1], self._value_name, _encode(value))

    def value_in(self, key: bytes, record: bytes) -> float | None:
        """None unless `record` made the record."""
        try:
            msgspec.json.decode(key, type=self._key)
            value: float = msgspec.json.decode(record.rpartition(b":")[2][:-1], type=int | float)
        except (msgspec.MsgspecError, ValueError):
            return None
        return value if self._shape.absent < value < math.inf and record == self.record(key, value) else None

    def update(self, held: Mapping[bytes, float], wanted: Mapping[bytes, float], rewrite: bool = False) -> RecordUpdate:
        """The step from what a topic holds to what is wanted, where the shape's absent value removes a row.

        A row that the topic has already is left out, unless all are to be rewritten.
        """
        absent = self._shape.absent
        return RecordUpdate(
            {key: value for key, value in wanted.items() if value != absent and (rewrite or value != held.get(key))},
            [key for key, value in wanted.items() if value == absent and key in held],
        )

    def messages(self, topic: str, update: RecordUpdate) -> Iterator[Message]:
        """Tombstones come last, so that a consumer who is halfway through sees no cut that the graph lacks."""
        yield from (Message(topic, self.record(key, value), key, 0) for key, value in update.written.items())
        yield from (Message(topic, None, key, 0) for key in update.removed)


def record_changes(
    topic: str, shape: Shape, graph: str | None, before: Table | None, after: Table | None, rewrite_all: bool = False
) -> Iterator[Message]:
    """The messages that turn a graph's records from one table into another. None stands for a table without rows."""
    form = RecordForm(shape, graph)
    held = form.by_key(before) if before else {}
    wanted = dict.fromkeys(held, shape.absent) | (form.by_key(after) if after else {})
    return form.messages(topic, form.update(held, wanted, rewrite_all))


@cache
def _key_type(shape: Shape, named: bool) -> type[msgspec.Struct]:
    fields = [(name, _Integer if name == "row" else _Integer | str) for name in shape.keys]
    return msgspec.defstruct("Key", [("graph", str)] * named + fields, forbid_unknown_fields=True, gc=False)
