"""What the built-in formats share. Each is an envelope, and reads its messages in any encoding."""

from collections.abc import Sequence
from typing import Any

import msgspec

from ..protocols import Field, FormatSettings
from ..settings.formats import keys_of
from .decimals import decoded
from .layout import Layout
from .schemas import Encodings


class Wrapper(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """What Kafka Connect's JSON converter puts around a key or a value."""

    schema: msgspec.Raw
    payload: msgspec.Raw


_wrapper = msgspec.json.Decoder(Wrapper).decode


def wrapper_of(message: bytes) -> Wrapper | None:
    try:
        return _wrapper(message) if b'"payload"' in message else None
    except (msgspec.MsgspecError, UnicodeError, RecursionError):
        return None


def wanted_keys(fields: Sequence[Field], settings: FormatSettings) -> set[str]:
    """Every key that may lead to a value that is read."""
    given = (key for path in settings.paths.values() for key in keys_of(path))
    return {*(field.name for field in fields), "op", "old_weight", *given}


def optional_keys(settings: FormatSettings) -> list[str]:
    """A schema's record cannot leave a field out, so there a null in one of these keys stands for the default."""
    return [name for name in ("op", "weight") if name not in settings.paths and settings.format == "native"]


class Envelope:
    def __init__(self, fields: Sequence[Field], settings: FormatSettings, layout: Layout) -> None:
        self._fields, self._settings, self._layout = fields, settings, layout
        self._encodings = Encodings(settings, wanted_keys(fields, settings))
        self._weight_keys = {path[0] for name, path in layout.paths.items() if name in ("weight", "old_weight")}
        self.reads_framing = settings.schema_registry is not None

    def row_key(self, key: bytes) -> bytes:
        wrapper = wrapper_of(key := self._encodings.key(key))
        return bytes(wrapper.payload) if wrapper else key

    def _decode_decimals(self, row: dict[str, Any], scales: dict[str, str]) -> None:
        for key in self._layout.keys & row.keys():
            row[key] = decoded(key, row[key], scales.get(key), key in self._weight_keys)
