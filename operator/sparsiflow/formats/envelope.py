"""What the built-in formats share. Each is an envelope, and reads its messages in any encoding."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import islice
from typing import Any

import msgspec

from sparsiflow_sketches.errors import SparsiflowError
from sparsiflow_sketches.updates.names import as_names

from ..protocols import Field, FormatSettings
from ..protocols.batch import GRAPH_FIELD
from ..protocols.formats import Notice
from ..protocols.transports import Headers
from ..settings.formats import HEADER, KEY, Mark, Path, keys_of
from ..updates.guessing.keys import Unread
from ..updates.ops import words
from .layout import Layout, at
from .schemas import Encodings
from .schemas.connect import ConnectValues
from .unwrapping import Unwrapper, inner_json, wrapper_of

MARKED_LATER = Notice(
    "redelivery",
    "marked later",
    "a row that is marked as deleted is left out, but the edge of an earlier record of that row would stay; "
    "give run --upsert if records replace rows",
)

NAMES = list[int | float | str]
"""The type of what `as_names` may be given to check."""

_NO_END: tuple[Any, ...] = (msgspec.UNSET, None, "", [])


def wanted_keys(fields: Sequence[Field], settings: FormatSettings) -> set[str]:
    """Every key that may lead to a value that is read."""
    given = (key for path in settings.paths.values() for key in keys_of(path))
    marks = (key for mark in settings.deletion_marks for key in mark.path)
    return {*(field.name for field in fields), "op", "old_weight", *given, *marks}


def optional_keys(settings: FormatSettings) -> list[str]:
    """A schema's record cannot leave a field out, so there a null in one of these keys stands for the default."""
    return [name for name in ("op", "weight") if name not in settings.paths and settings.format == "native"]


class Envelope(ABC):
    """The base of `native` and `debezium`, with the hooks that do not depend on which of the two it is."""

    def __init__(self, fields: Sequence[Field], settings: FormatSettings, layout: Layout) -> None:
        self._fields, self._settings, self._layout = fields, settings, layout
        self._encodings = Encodings(settings, wanted_keys(fields, settings))
        self._connect = ConnectValues(layout, settings)
        self.reads_framing = settings.schema_registry is not None
        self._marks = settings.deletion_marks
        self._words = words(settings)
        meanings = {*self._words, *(mark.value for mark in self._marks if mark.value)}
        paths = [*layout.paths.values(), *(mark.path for mark in self._marks)]
        self._unwrapper = Unwrapper(paths, meanings, self.row_key, self._connect.decode)
        self.reads_labels = self._unwrapper.reads_labels or bool(self._marks)
        self._graph = layout.paths[GRAPH_FIELD.name] if settings.graph_field else None
        """The path of the graph's name."""
        self._graph_is_label = self._graph is not None and self._graph[0] in (KEY, HEADER)
        self._numbers_messages = bool(settings.graph_field) and not settings.time_field
        """Whether `decode` adds the column of MESSAGE_FIELD."""
        self._edge_fields = [field for field in fields if not (self._graph and field == GRAPH_FIELD)]
        ends = [field.name for field in self._edge_fields if field.required and field.type != "time"]
        self._unread = Unread(layout.paths, ends, settings)

    def row_key(self, key: bytes) -> bytes:
        wrapper = wrapper_of(key := self._encodings.key(key))
        return bytes(wrapper.payload) if wrapper else key

    def names_ends(self, message: bytes) -> bool:
        row, ends = self._refused_row(message), self._unread.ends
        # Of malformed JSON only the keys are left, each on the top level, and with a text for its value.
        shreds = type(row) is dict and all(row.get(key) == "" for end in ends for key in end[:-1])
        return _holds(row, ends) or (shreds and _holds(row, [end[-1:] for end in ends], 0))

    def graphs_of(self, message: bytes) -> list[str]:
        """The graphs that a refused message names. If any of its updates names none, it could be any graph."""
        try:
            values = msgspec.convert(self._graph_values(message), NAMES)
            return list(dict.fromkeys(map(str, as_names(values, GRAPH_FIELD.name).tolist())))
        except (SparsiflowError, msgspec.ValidationError):
            return []

    def header_notices(self, messages: Sequence[bytes], headers: Sequence[Headers | None]) -> list[Notice]:
        return []

    @abstractmethod
    def _graph_values(self, message: bytes) -> list[Any]:
        """What a refused message has for its graphs' names, unchecked. It may raise any SparsiflowError."""

    def _labelled_graph(self, message: bytes) -> Any:
        """The graph's name as far as the record's key or headers give it, whatever its value is."""
        return at(self._unwrapper.row(b"{}", message), self._graph)

    def _refused_row(self, message: bytes) -> Any:
        """What can be made out of a message that may be malformed, or UNSET."""
        try:
            return self._unwrapper.row(self._encodings.plain([message])[0], message, loose=True)
        except SparsiflowError:
            return msgspec.UNSET

    def _is_deleted(self, row: Any) -> bool:
        """Whether --deleted-when says that a row is no edge."""
        return is_marked(row, self._marks)


def is_marked(row: Any, marks: Sequence[Mark]) -> bool:
    """Whether a row meets a condition of --deleted-when."""
    for mark in marks if type(row) is dict else ():
        if mark.holds(None if (value := at(row, mark.path)) is msgspec.UNSET else value):
            return True
    return False


def _holds(value: Any, ends: Sequence[Path], depth: int = 4) -> bool:
    """Whether an object, or any within it, has all the ends. A delete may keep them elsewhere than an insert does."""
    if type(value := inner_json(value)) is dict and all(at(value, end) not in _NO_END for end in ends):
        return True
    inside = value.values() if type(value) is dict else value if type(value) is list else ()
    return depth > 0 and any(_holds(one, ends, depth - 1) for one in islice(inside, 100))
