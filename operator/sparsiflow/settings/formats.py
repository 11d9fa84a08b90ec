"""Settings that say how messages are read."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from .declare import one_of, setting
from .registry import RegistrySettings
from .window import time_pattern

Path: TypeAlias = tuple[str, ...]
"""The keys that lead to a value in a message."""

IGNORED = "-"
KEY, HEADER, TYPE = "@key", "@header", "@type"
"""A path that starts with one of these leads to the record's key, to its headers, or to its type."""

# A column that may not be NULL holds the first or the last of all dates in its place.
_UNSET = re.compile(r"|0|f|false|n|no|null|none|nan|nat|na|\\n|\[\]|(?:0000-|0001-|1970-01-01|9999-).*")


def keys_of(path: str) -> Path:
    r"""`payer.id` is the key `id` inside `payer`. A dot that belongs to a key is written `\.`."""
    if path.startswith(f"{HEADER}."):  # a header has no parts, and its name often has dots
        return HEADER, path.removeprefix(f"{HEADER}.").replace("\\.", ".")
    return tuple(key.replace("\\.", ".") for key in re.split(r"(?<!\\)\.", path))


def path_of(keys: Iterable[str]) -> str:
    return ".".join(key.replace(".", "\\.") for key in keys)


def _path(text: str) -> str:
    if text == HEADER:
        raise ValueError(f"the name of a header after {HEADER}, such as {HEADER}.ce_type")
    if not all(keys_of(text)) or not all(key.isprintable() and not {'"', "\\"} & set(key) for key in keys_of(text)):
        raise ValueError("keys joined by dots, such as payer.id")
    return text


def own_ops(text: str) -> dict[str, str]:
    """`PAID=insert,UNDONE=delete` as a mapping, in lower case."""
    ops: dict[str, str] = {}
    for pair in text.lower().split(","):
        word, _, op = (part.strip() for part in pair.rpartition("="))
        if not word or op not in ("insert", "delete", "update") or ops.setdefault(word, op) != op:
            raise ValueError("words that each mean insert, delete or update, such as PAID=insert,UNDONE=delete")
    return ops


def _op_words(text: str) -> str:
    return ",".join(map("=".join, sorted(own_ops(text).items())))


def spelt(value: object) -> str:
    """A cell or a message's scalar as a text in lower case, with 1.0 as 1."""
    text = str(value).strip().lower()
    return re.sub(r"(?<=[0-9])[.,]0+$", "", text) if text.endswith("0") else text


def is_set(value: object) -> bool:
    """Whether a value is neither null nor false, in any of the ways in which producers and exports spell those."""
    return not _UNSET.fullmatch(spelt(value))


class Mark(NamedTuple):
    """One condition of `--deleted-when`."""

    path: Path
    value: str | None
    """None stands for any value that is set."""

    def holds(self, value: object) -> bool:
        """Whether a row with this value at `path` is deleted. A missing value is given as None."""
        return is_set(value) if self.value is None else self.value == ("null" if value is None else spelt(value))


def _mark(text: str) -> Mark:
    path, equals, value = text.partition("=")
    if equals and not value.strip():
        raise ValueError("PATH or PATH=VALUE, such as deleted_at or status=cancelled")
    return Mark(keys_of(_path(path.strip())), spelt(value) if equals else None)


def _deleted_when(text: str) -> str:
    _mark(text)
    return text


def _field(help: str) -> Any:
    return setting(None, help, _path, metavar="PATH")


@dataclass(frozen=True, kw_only=True)
class FormatSettings(RegistrySettings):
    format: str = setting("native", "native (msgpack or JSON), debezium, or a format from a plugin", metavar="NAME")
    source_field: str | None = _field(
        "where a message holds the source, such as payer.id, @key or @header.NAME (default: source)"
    )
    target_field: str | None = _field("where a message holds the target (default: target)")
    weight_field: str | None = _field("where a message holds the weight; - for none (default: weight, where present)")
    old_weight_field: str | None = _field("where a message holds the weight before an update (default: old_weight)")
    op_field: str | None = _field(
        "where a message says insert, delete or update, such as @type; - for none (default: op, where present)"
    )
    op_words: str | None = setting(
        None, "the input's own words for ops, such as PAID=insert,UNDONE=delete", _op_words, metavar="PAIRS"
    )
    deleted_when: tuple[str, ...] = setting(
        (),
        "a row is no edge if PATH is neither null nor false, or if it has this VALUE; - if nothing marks deleted rows",
        _deleted_when,
        metavar="PATH[=VALUE]",
        many=True,
    )
    id_field: str | None = _field(
        "where a message holds the id of a parallel edge; - for none (default: id, where present)"
    )
    row_field: str | None = _field("where a message holds the number of a dictionary's row (default: row)")
    graph_field: str | None = _field(
        "keep a graph for each value at this path, such as tenant or @key; for run and preview (default: one graph)"
    )
    time_field: str | None = _field(
        "where a message holds the event's time, for --window and --since (default: the record's)"
    )
    time_unit: str | None = setting(
        None,
        "what a time that is a number counts: s, ms, us, ns or days since 1970, or serial for the dates of a "
        "spreadsheet (default: told by its size)",
        one_of("s", "ms", "us", "ns", "days", "serial"),
        metavar="UNIT",
    )
    time_format: str | None = setting(
        None,
        "how times are written where the text alone does not show it, as a strptime pattern such as %d/%m/%Y",
        time_pattern,
        metavar="PATTERN",
    )

    @property
    def deletion_marks(self) -> tuple[Mark, ...]:
        """The conditions of `--deleted-when`. A row that meets any of them is no edge."""
        return tuple(_mark(text) for text in self.deleted_when if text != IGNORED)

    @property
    def paths(self) -> dict[str, str]:
        """The paths that were given, by the name of their field."""
        given = {name: path for name, path in vars(self).items() if name.endswith("_field") and path is not None}
        return {name.removesuffix("_field"): path for name, path in given.items()}
