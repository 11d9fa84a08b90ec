"""How a setting is declared, and how its value is read from text."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any

_SECONDS = {"ms": 0.001, "": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_BYTES = {"": 1, "b": 1} | {
    prefix + suffix: base ** (power + 1)
    for power, prefix in enumerate("kmgt")
    for suffix, base in (("", 1024), ("ib", 1024), ("b", 1000))
}


@dataclasses.dataclass(frozen=True)
class Setting:
    help: str
    parse: Callable[[str], Any]
    """Text to value. It raises ValueError with what it expected."""
    metavar: str | None = None
    short: str | None = None
    many: bool = False
    """The flag may repeat, and the value is a tuple. A variable separates its values with commas."""
    secret: bool = False
    """It has no flag, since any user can list a process's arguments, and its value is never shown."""
    verbatim: bool = False
    """Spaces at the ends of its value are part of it."""
    function: bool = False
    """From Python, its value may be a function."""


def setting(default: Any, help: str, parse: Callable[[str], Any] = str, **options: Any) -> Any:
    """A field of a settings dataclass. With `dataclasses.MISSING` as its default, it is required."""
    declared = Setting(help, parse, **options)
    return dataclasses.field(default=default, repr=not declared.secret, metadata={"setting": declared})


def switch(text: str) -> bool:
    if text.lower() not in ("1", "true", "yes", "on", "0", "false", "no", "off"):
        raise ValueError("true or false")
    return text.lower() in ("1", "true", "yes", "on")


def whole(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,20}", text):
        raise ValueError("a whole number")
    return int(text)


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError("a number such as 0.3") from None


def duration(text: str) -> float:
    """Seconds."""
    return _quantity(text, _SECONDS, "a duration such as 500ms, 30s, 5m or 1h")


def size(text: str) -> int:
    """Bytes."""
    return int(_quantity(text, _BYTES, "a size such as 512MiB or 4GB"))


def encoding(text: str) -> str:
    try:
        "a".encode(text)
    except (LookupError, ValueError):
        raise ValueError("the name of a text encoding, such as utf-8 or cp1252") from None
    return text


def one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        for choice in choices:
            if choice.lower() == text.lower():
                return choice
        raise ValueError(" or ".join(choices))

    return parse


def _quantity(text: str, units: dict[str, Any], expected: str) -> float:
    match = re.fullmatch(r"([0-9]{1,20}(?:\.[0-9]+)?) ?([a-z]*)", text.lower())
    if not match or match[2] not in units:
        raise ValueError(expected)
    return float(float(match[1]) * units[match[2]])
