"""Settings that say how messages are read."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .declare import one_of, setting
from .registry import RegistrySettings

IGNORED = "-"


def keys_of(path: str) -> tuple[str, ...]:
    r"""`payer.id` is the key `id` inside `payer`. A dot that belongs to a key is written `\.`."""
    return tuple(key.replace("\\.", ".") for key in re.split(r"(?<!\\)\.", path))


def path_of(keys: Iterable[str]) -> str:
    return ".".join(key.replace(".", "\\.") for key in keys)


def _path(text: str) -> str:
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


def _field(help: str) -> Any:
    return setting(None, help, _path, metavar="PATH")


@dataclass(frozen=True, kw_only=True)
class FormatSettings(RegistrySettings):
    format: str = setting("native", "native (msgpack or JSON), debezium, or a format from a plugin", metavar="NAME")
    source_field: str | None = _field("where a message holds the source, such as payer.id (default: source)")
    target_field: str | None = _field("likewise the target (default: target)")
    weight_field: str | None = _field("likewise the weight; - for none (default: weight, where present)")
    old_weight_field: str | None = _field("likewise the weight before an update (default: old_weight)")
    op_field: str | None = _field("likewise insert, delete or update; - for none (default: op, where present)")
    op_words: str | None = setting(
        None, "the input's own words for ops, such as PAID=insert,UNDONE=delete", _op_words, metavar="PAIRS"
    )
    id_field: str | None = _field("likewise the id of a parallel edge; - for none (default: id, where present)")
    row_field: str | None = _field("likewise the number of a dictionary's row (default: row)")
    time_field: str | None = _field("likewise the event's time, for --window and --since (default: the record's)")
    time_unit: str | None = setting(
        None,
        "what a time that is a number counts (default: told by its size)",
        one_of("s", "ms", "us", "ns"),
        metavar="s|ms|us|ns",
    )

    @property
    def paths(self) -> dict[str, str]:
        """The paths that were given, by the name of their field."""
        given = {name: path for name, path in vars(self).items() if name.endswith("_field") and path is not None}
        return {name.removesuffix("_field"): path for name, path in given.items()}
