"""Settings that say how messages are read."""

from dataclasses import dataclass

from .declare import setting


@dataclass(frozen=True, kw_only=True)
class FormatSettings:
    format: str = setting("native", "native (msgpack or JSON), debezium, or a format from a plugin")
