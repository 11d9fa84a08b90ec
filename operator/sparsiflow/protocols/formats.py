"""The contract of a message format."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol, runtime_checkable

from sparsiflow_sketches.base.arrays import Bools

from ..settings.formats import FormatSettings
from .batch import Batch, Field


class Format(Protocol):
    """Turns message values into updates. Registered in the entry point group `sparsiflow.formats`.

    A format may add the methods of `KeyedFormat`, and those of `WatchfulFormat`. If it has a true attribute
    `reads_framing`, a record's header `__value_schema_id` is put in front of its value.
    """

    def __init__(self, fields: Sequence[Field], settings: FormatSettings) -> None: ...

    def decode(self, messages: Sequence[bytes]) -> Batch:
        """All the updates in `messages`, which never holds a null value.

        Raise InvalidUpdateError if any message is bad. The operator then halves the sequence until it has
        found the bad ones, so keep no state between calls. After an UnavailableError it tries the same messages
        again. Any other SparsiflowError stops the operator.
        """


@runtime_checkable
class KeyedFormat(Protocol):
    """What a format adds to serve `--upsert`. Both methods raise as `decode` does."""

    def decode_rows(self, messages: Sequence[bytes]) -> tuple[Batch, Bools]:
        """Each message is the newest value of one row. The mask says for each whether that row is an edge.

        The batch has one insert for each true entry, in order.
        """

    def row_key(self, key: bytes) -> bytes:
        """A record's key, in a form that does not change with the version of its schema."""


class Notice(NamedTuple):
    """Something that accepted messages show, and that their updates do not.

    | kind | meaning |
    |---|---|
    | doubt | a field that was not read looks like a weight, or like the mark of a delete |
    | unkeyed | a row was removed in a way that only `--upsert` follows |
    | redelivery | a row may count more than once, which is harmless with `--upsert` |
    | snapshot | a copy of a whole table begins; a second notice with the same key is a redelivery |
    | position | `span` has the first and last place in the source's log; one below an earlier one is a redelivery |
    | warning | something was left out that is no edge |
    """

    kind: Literal["doubt", "unkeyed", "redelivery", "snapshot", "position", "warning"]
    key: str
    """The same whenever the cause is the same."""
    text: str
    """What is wrong, and the flag that settles it."""
    span: tuple[int, int] | None = None


@runtime_checkable
class WatchfulFormat(Protocol):
    """What a format adds so that the report can doubt its input."""

    def takes_away(self, message: bytes) -> bool:
        """Whether a refused message can be seen to be a delete or an update. It never raises."""

    def notices(self, messages: Sequence[bytes]) -> list[Notice]:
        """`messages` have just been decoded, and are consecutive records of one partition."""
