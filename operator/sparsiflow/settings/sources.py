"""Gathers settings from flags, variables and a TOML file, in that order of precedence, or from Python keywords."""

import codecs
import dataclasses
import difflib
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from sparsiflow_sketches.errors import SettingsError

from .declare import Setting

PREFIX = "SPARSIFLOW_"
Group = TypeVar("Group")


def declared(group: type[Any]) -> Iterator[tuple[dataclasses.Field[Any], Setting]]:
    for field in dataclasses.fields(group):
        yield field, field.metadata["setting"]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


class Sources:
    """All that the user has set. One file or environment may serve every command, so `known` spans them all."""

    def __init__(self, known: Iterable[type[Any]], flags: Mapping[str, Any], environ: Mapping[str, str]) -> None:
        self._known = {field.name for group in known for field, _ in declared(group)}
        self._given: dict[str, tuple[Any, str]] = {}  # by name: the raw value, and where it was set
        config = flags.get("config") or environ.get(PREFIX + "CONFIG")
        for key, value in _read_toml(Path(config)).items() if config else ():
            self._add(key, value, f"{key} in {config}")
        for key, value in environ.items():
            if key.startswith(PREFIX) and key != PREFIX + "CONFIG" and value != "":
                self._add(key.removeprefix(PREFIX), value, key)
        for key, value in flags.items():
            if key in self._known and value is not None:
                self._add(key, value, flag(key))

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def is_flag(self, name: str) -> bool:
        """Whether a setting was given to this very command, and not in a file or environment that others share."""
        return name in self._given and self._given[name][1] == flag(name)

    def load(self, group: type[Group]) -> Group:
        values = {}
        for field, setting in declared(group):
            if field.name in self._given:
                values[field.name] = _parse(setting, *self._given[field.name])
            elif field.default is dataclasses.MISSING:
                raise SettingsError(f"{flag(field.name)} is required (or set {PREFIX}{field.name.upper()})")
        return group(**values)

    def _add(self, key: str, value: Any, origin: str) -> None:
        name = _name(key)
        if name not in self._known:
            close = difflib.get_close_matches(name, self._known, 1)
            raise SettingsError(f"unknown setting {origin}" + (f"; did you mean {close[0]}?" if close else ""))
        self._given[name] = value, origin


def _parse(setting: Setting, value: Any, origin: str) -> Any:
    if not setting.many:
        return _parse_one(setting, value, origin)
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    values = value if isinstance(value, list) else str(value).split(",")
    return tuple(_parse_one(setting, one, origin) for one in values)


def _parse_one(setting: Setting, value: Any, origin: str) -> Any:
    if setting.function and callable(value):
        return value
    if isinstance(value, list | dict):
        raise SettingsError(f"{origin} must be a single value")
    try:
        return setting.parse(str(value) if setting.secret or setting.verbatim else str(value).strip(" "))
    except ValueError as error:
        shown = "" if setting.secret else f", not {value!r}"
        raise SettingsError(f"{origin} must be {error}{shown}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{path}, line {line}: this is not {error.encoding}; save the file as UTF-8") from error
    try:
        table = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        hint = "; it holds a no-break space" if "\u00a0" in text else ""
        raise SettingsError(f"{path} is not valid TOML: {error}{hint}") from error
    for key, value in table.items():
        if isinstance(value, dict):
            raise SettingsError(f"unknown setting [{key}] in {path}; settings stand at the top, in no table")
        if sum(_name(other) == _name(key) for other in table) > 1:
            raise SettingsError(f"{path} sets {_name(key)} twice")
    return table


def _name(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def from_keywords(groups: Sequence[type[Any]], keywords: Mapping[str, Any]) -> Sources:
    """The environment is left out: it belongs to the program that embeds us."""
    known = [field.name for group in groups for field, _ in declared(group)]
    for name in keywords:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            raise SettingsError(f"unknown setting {name}" + (f"; did you mean {close[0]}?" if close else ""))
    flags = {name: list(value) if isinstance(value, tuple) else value for name, value in keywords.items()}
    return Sources(groups, flags, {})
