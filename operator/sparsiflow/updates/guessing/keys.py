"""Finds what a report should doubt in the parts of messages that are not read: keys, headers and the records' types."""

import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, repeat
from operator import countOf, itemgetter
from typing import Any

from ...protocols.formats import Notice
from ...protocols.transports import Headers
from ...settings.formats import HEADER, IGNORED, KEY, TYPE, FormatSettings, Path, path_of, spelt
from ..ops import OP_WORDS, UPDATE
from .clues import (
    MOST_WORDS,
    deleted_when,
    guessed_words,
    holds_weights,
    is_delete_flag,
    marks_deletes,
    names_type,
    type_says_delete,
    unversioned,
)

FLATTENED = ("__deleted", "__op")
"""Debezium adds these to the rows that it has taken out of their change events."""

TABLE_ROWS = Notice(
    "redelivery",
    "rows of a table",
    "their schema shows the records to be a table's rows, whose updates add to their old weight; "
    "give run --upsert, or --op-field - if rows never change",
)

_OLD_ROWS = ("before", "old", "previous")
_DEPTH, _MOST_KEYS = 3, 1000
_AT_ONCE = 256  # the headers of so many records stay in the processor's cache from one pass over them to the next
_SCALARS = (str, int, float, bool)


class Unread:
    """Looks at parsed messages, of which the `paths` are read. `ends` names the fields that every update has."""

    def __init__(self, paths: Mapping[str, Path], ends: Sequence[str], settings: FormatSettings) -> None:
        self._paths, self._given = paths, settings.paths
        self._marks = {mark.path for mark in settings.deletion_marks}
        self._seeks_marks = IGNORED not in (*settings.deleted_when, settings.op_field)
        parents = [{paths[end][:size] for size in range(len(paths[end]))} for end in ends]
        self._around = set.intersection(*parents) | {()} if parents else {()}
        """The objects that hold the whole edge."""
        self.ends = [paths[end][max(map(len, self._around)) :] for end in ends]
        """The paths of the ends, from the innermost of those objects."""
        self.flattened = [(*path, key) for path in self._around for key in FLATTENED]
        # What stands beside one end alone, as payer.status does, speaks of that vertex.
        self._skipped = {*paths.values(), *self._marks, (KEY,), (HEADER,)} | set().union(*parents) - self._around
        self._data_headers: set[str] = set()

    def of_messages(self, messages: Sequence[Any]) -> Iterator[Notice]:
        """A message that has its op or its weight needs no other, and a flag settles the question."""
        without_op, without_weight = self._lacking("op", messages), self._lacking("weight", messages)
        columns = dict(self._columns(without_op))
        for path, values in columns.items():
            if path[-1] == TYPE and path[:-1] in self._around:
                yield from self.of_types(values, path)
            elif path == ("type",) and ("specversion",) in columns:  # CloudEvents
                yield from self.of_types(values)
            else:
                yield from self._as_op(path, values)
        for path, values in columns.items() if without_weight is without_op else self._columns(without_weight):
            if self._holds_weights(path, values):
                key = _shown(path)
                cure = f"give --weight-field {key} to read it, or --weight-field - to do without"
                yield Notice("doubt", f"weight in {key}", f"the key {key} looks like a weight, and is not read; {cure}")

    def of_rows(self, rows: Sequence[Any]) -> Iterator[Notice]:
        """For the rows of change events. Those have an op, and a row may still be marked as deleted."""
        for path, values in self._columns(rows if self._seeks_marks else []):
            path = tuple(key for key in path if not key.startswith("$"))  # MongoDB's wrappers, such as $date
            if path and (conditions := deleted_when(path, islice(values, MOST_WORDS + 1))):
                key = _shown(path)
                cure = f"give {_flags(conditions)} to leave them out, or --deleted-when - to keep them"
                yield Notice("doubt", f"op in {key}", f"the column {key} seems to mark deleted rows; {cure}")

    def of_types(self, types: Collection[Any], path: Path = (TYPE,)) -> Iterator[Notice]:
        """For the types of records that are all read as inserts. After a + come choices within a record."""
        if "op" in self._given or (TYPE,) in self._marks or self._paths.get("graph") == (TYPE,):
            return
        names = sorted(name[:200] for name in islice(types, MOST_WORDS + 1) if type(name) is str and name.isprintable())
        cure = (
            f"give --op-field {_shown(path)} --op-words TYPE=insert,TYPE=delete to say what each type means, "
            "or --op-field - if all are inserts"
        )
        for name in names:
            whole, *choices = name.split("+")
            if delete := next(filter(type_says_delete, [whole, *choices]), None):
                cause = f"records of the type {delete} look like deletes, and are read as inserts"
                yield Notice("doubt", "type", f"{cause}; {cure}")
            yield Notice("type", unversioned(whole), cure)

    def of_headers(self, headers: Sequence[Headers | None]) -> Iterator[Notice]:
        """For the headers of records without an op. One that has shown many values holds data, and is passed over."""
        if "op" in self._given:
            return
        columns: dict[str, set[str]] = {}
        pieces = (headers[start : start + _AT_ONCE] for start in range(0, len(headers), _AT_ONCE))
        for name, value in set(chain.from_iterable(map(self._distinct_headers, pieces))):
            if value is not None and name not in self._data_headers:
                columns.setdefault(name, set()).add(value[:200].decode(errors="replace").strip('"'))
        for name, values in sorted(columns.items())[:_MOST_KEYS]:
            if (path := (HEADER, name)) in self._skipped:
                continue
            if names_type(name):
                yield from self.of_types(values, path)
            elif len(values) <= MOST_WORDS or is_delete_flag(name):
                yield from self._as_op(path, values)
            elif len(self._data_headers) < _MOST_KEYS:
                self._data_headers.add(name)

    def has_mark(self, message: Any) -> bool:
        """Whether an unread key says that this message is a delete or an update."""
        looked_at = type(message) is dict and self._given.get("op") != IGNORED
        for path, values in self._columns([message] if looked_at else []):
            updates = path[-1].lower().strip("_") in ("op", "operation", "action")
            if marks_deletes(path[-1], values) or (updates and UPDATE in map(OP_WORDS.get, map(spelt, values))):
                return True
        return False

    def _distinct_headers(self, headers: Sequence[Headers | None]) -> Iterator[tuple[str, bytes | None]]:
        """Records mostly have the same headers in the same order, and comparing those is far cheaper than hashing."""
        pairs = list(chain.from_iterable(filter(None, headers)))
        for start in range(step := len(next(filter(None, headers), ()))):
            column = pairs[start::step]
            name = (first := column[0])[0]
            if name in self._data_headers and countOf(map(itemgetter(0), column), name) == len(column):
                continue
            yield from [first] if column.count(first) == len(column) else set(column)

    def _lacking(self, name: str, messages: Sequence[Any]) -> Sequence[Any]:
        if name in self._given or name not in self._paths:
            return ()
        present = sum(map(dict.__contains__, messages, repeat(name)))
        return [message for message in messages if name not in message] if present else messages

    def _columns(self, objects: Sequence[Mapping[str, Any]], under: Path = ()) -> Iterator[tuple[Path, set[Any]]]:
        """Each unread key with its distinct values."""
        for key in sorted(map(str, islice(set().union(*objects), _MOST_KEYS))):
            if (path := (*under, key)) in self._skipped:
                continue
            values: list[Any] = list(map(dict.get, objects, repeat(key)))  # type: ignore[arg-type]
            try:
                yield path, set(values)
            except TypeError:  # some are objects, or the columns of a batch
                items = (item for one in values for item in (one if type(one) is list else [one]))
                yield path, {item for item in items if type(item) in _SCALARS}
                if len(under) < _DEPTH or path in self._around:
                    yield from self._columns([one for one in values if type(one) is dict], path)

    def _holds_weights(self, path: Path, values: set[Any]) -> bool:
        """In an object of its own, as in meta.count, only a weight by that name is taken for one."""
        near = path[:-1] in self._around or ("weight" in path[-1].lower() and path[0] not in _OLD_ROWS)
        return near and holds_weights(path[-1], islice(values, MOST_WORDS)) == "sure"

    def _as_op(self, path: Path, values: set[Any]) -> Iterator[Notice]:
        name, key, few = path[-1], _shown(path), list(islice(values, MOST_WORDS + 1))
        if path[0].lower() in _OLD_ROWS and path[1:] in self.ends[:1]:
            cure = "give run --upsert, or --format debezium for before and after, or --op-field - to do without"
            yield Notice("redelivery", "old rows", f"the key {key} is of a changed row, whose old edge stays; {cure}")
        marks = (len(few) <= MOST_WORDS or is_delete_flag(name)) and marks_deletes(name, few)
        flattened = name in FLATTENED and values != {None}
        if not (flattened or (marks and self._seeks_marks)):
            return
        own = f" --op-words {guess}" if (guess := guessed_words(name, set(few) - {None})) else ""
        if flattened:
            what = "marks deletes, which count as inserts" if marks else "shows rows whose updates add to their weight"
            cure = f"for a table's rows give run --upsert; else --op-field {key}{own}, or --op-field -"
            yield Notice("unkeyed" if marks else "redelivery", f"op in {key}", f"the key {key} {what}; {cure}")
            return
        cure = f"give --op-field {key}{own} to read it, or --op-field - to do without"
        if conditions := deleted_when(path, few):
            cure = f"for a table's rows give {_flags(conditions)}; for events {cure}"
        yield Notice("doubt", f"op in {key}", f"the key {key} looks like the mark of a delete, and is not read; {cure}")


def is_change_event(message: Any) -> bool:
    """Whether a message holds a row as it was before a change and after it, as Debezium's do."""
    if type(message) is not dict or not message.keys() >= {"before", "after"}:
        return False
    return "op" in message or {type(message["before"]), type(message["after"])} - {type(None)} == {dict}


def _flags(conditions: Iterable[str]) -> str:
    return " ".join(f"--deleted-when {_quoted(condition)}" for condition in conditions)


def _shown(path: Path) -> str:
    return _quoted(path_of(path))


def _quoted(text: str) -> str:
    return shlex.quote("".join(filter(str.isprintable, text[:200])))
