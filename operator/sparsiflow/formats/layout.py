"""Where a message keeps each field, as a msgspec type."""

import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import repeat
from operator import attrgetter
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import UNSET, Meta

from sparsiflow_sketches.errors import SettingsError
from sparsiflow_sketches.updates.columns import MAX_INTEGER_WEIGHT
from sparsiflow_sketches.updates.names import MAX_NAME_BYTES

from ..protocols import Field, FormatSettings
from ..settings.formats import IGNORED, keys_of
from ..settings.formats import Path as Path

_TEXT = Annotated[str, Meta(max_length=MAX_NAME_BYTES)]
VALUE_TYPES: dict[str, Any] = {
    "name": int | float | _TEXT,
    "weight": Annotated[int, Meta(ge=-MAX_INTEGER_WEIGHT, le=MAX_INTEGER_WEIGHT)] | float | _TEXT,
    "index": Annotated[int, Meta(ge=0, le=2**63 - 1)] | float,
    "op": bool | int | _TEXT,
    "time": int | float | _TEXT,
}

# Other keys are ignored. To ignore one of these would turn deletes into inserts, or drop weights, without a word.
_LOOKALIKES = {
    "op": ("op", "Op", "OP", "operation", "Operation", "action", "Action"),
    "weight": ("weight", "Weight", "WEIGHT", "weights"),
}


class Slot(NamedTuple):
    type: Any
    required: bool = False


def slots_of(fields: Sequence[Field]) -> dict[str, Slot]:
    """One value of each field. Null stands for a missing name, but never for a weight: it is how some write NaN."""
    nullable = {field.name for field in fields if field.type == "name" and not field.required}
    return {
        field.name: Slot(
            VALUE_TYPES[field.type] | None if field.name in nullable else VALUE_TYPES[field.type], field.required
        )
        for field in fields
    }


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}-field"


def at(value: Any, path: Path | None) -> Any:
    """What a parsed message holds at `path`, or UNSET."""
    if path is None:
        return UNSET
    for key in path:
        value = value.get(key, UNSET) if type(value) is dict else UNSET
    return value


class Layout:
    """A field whose path was given must be in every message, so that a mistyped path cannot pass for a default."""

    def __init__(self, slots: Mapping[str, Slot], settings: FormatSettings) -> None:
        given = {name: path for name, path in settings.paths.items() if name != "time" or name in slots}
        self.paths = _paths(slots, given)
        leaves = {
            path: Slot(slots[name].type, slots[name].required or (name in given and name != "old_weight"))
            for name, path in self.paths.items()
        }
        self.keys = frozenset(path[0] for path in leaves)
        self.lookalikes = {
            key: name
            for name, keys in _LOOKALIKES.items()
            for key in keys
            if name not in given and key not in self.keys and (name in slots or name == "weight")
        }
        self.type = _struct(leaves | {(key,): Slot(None) for key in self.lookalikes})
        self.exact_type = _struct(dict.fromkeys(leaves, Slot(msgspec.Raw)), exact=True)
        """Takes any values, and no key that is not read."""

    def values(self, messages: Sequence[Any], without: Collection[str] = ()) -> dict[str, list[Any]]:
        """For each field, its value in each message. None where it is missing."""
        values = {}
        for name, path in self.paths.items():
            if name in without:
                continue
            level: Iterable[Any] = map(attrgetter(_attribute(path[0])), messages)
            for key in path[1:]:
                level = map(getattr, level, repeat(_attribute(key)), repeat(None))
            values[name] = list(level)
        return values


def _paths(slots: Mapping[str, Slot], given: Mapping[str, str]) -> dict[str, Path]:
    paths: dict[str, Path] = {}
    for name in (*given, *(name for name in slots if name not in given)):
        required = name in slots and slots[name].required
        if given.get(name) == IGNORED:
            if required:
                raise SettingsError(f"{flag(name)} cannot be {IGNORED}: every update needs its {name}")
            continue
        if name not in slots:
            raise SettingsError(f"{flag(name)} does not apply: these messages have no {name}")
        path = keys_of(given[name]) if name in given else (name,)
        rival = next((other for other, taken in paths.items() if path[: len(taken)] == taken[: len(path)]), None)
        if rival is None:
            paths[name] = path
        elif required or name in given:
            raise SettingsError(f"{flag(rival)} and {flag(name)} both read the key {path[0]}; give each its own path")
    return paths


def _struct(leaves: Mapping[Path, Slot], exact: bool = False) -> Any:
    fields: list[Any] = []
    keys = dict.fromkeys(path[0] for path in leaves)
    for key in keys:
        below = {path[1:]: slot for path, slot in leaves.items() if path[0] == key}
        required = any(slot.required for slot in below.values())
        kind = below[()].type if () in below else _struct(below, exact) if required else _struct(below, exact) | None
        fields.append((_attribute(key), kind) if required else (_attribute(key), kind, None))
    names = {_attribute(key): key for key in keys}
    return msgspec.defstruct("Message", fields, rename=names, kw_only=True, gc=False, forbid_unknown_fields=exact)


def _attribute(key: str) -> str:
    """Any key as a Python name. Interned, since attributes are found fastest by identity."""
    return sys.intern(f"key_{key.encode().hex()}")
