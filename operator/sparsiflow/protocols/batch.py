"""Updates as columns: what formats and file readers give, and sketches take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from sparsiflow_sketches.base.arrays import Array, Ints
from sparsiflow_sketches.updates.names import Texts

Column: TypeAlias = Array | Texts


@dataclass(frozen=True)
class Field:
    """One column of the updates that a sketch kind takes.

    | type | column | where an update leaves an optional field out |
    |---|---|---|
    | name | int64 array, or Texts | the empty text |
    | weight | float64 array, finite and not negative | 1 |
    | index | int64 array, not negative | never optional |
    | time | datetime64[ms] array | never optional |
    """

    name: str
    type: Literal["name", "weight", "index", "time"]
    required: bool = True


TIME_FIELD = Field("time", "time")
"""Follows a kind's own fields where events are chosen by their time. No sketch is given this column."""

GRAPH_FIELD = Field("graph", "name")
"""Follows a kind's own fields under `--graph-field`, and names each update's graph. No sketch is given this column."""

MESSAGE_FIELD = Field("@message", "index")
"""For each update, the place of its message among those that were decoded together, which leads to its timestamp.

The built-in formats add it in `decode`, under `--graph-field` without `--time-field`. No sketch is given this column.
"""


@dataclass(frozen=True)
class Batch:
    """Columns of one length. A change of weight is two entries: a delete and an insert."""

    sign: Ints
    """int8: 1 for an insert, -1 for a delete."""
    columns: Mapping[str, Column]
    """By field name. An optional field that no update gave is absent."""

    def __len__(self) -> int:
        return len(self.sign)
