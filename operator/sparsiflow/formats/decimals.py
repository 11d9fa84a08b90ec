"""Kafka Connect's decimals, which is how Debezium sends NUMERIC columns unless told otherwise."""

import base64
from functools import lru_cache
from typing import Any

import msgspec

from sparsiflow_sketches.errors import InvalidUpdateError

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_MAX_SCALE = 16383  # PostgreSQL's


class _Schema(msgspec.Struct):
    field: str = ""
    name: str = ""
    parameters: dict[str, str] = {}
    fields: list["_Schema"] = []


@lru_cache(64)  # every event repeats its table's schema
def scales(schema: bytes) -> dict[str, str]:
    """For each column that the schema of a change event calls a decimal, its digits after the point."""
    try:
        envelope = msgspec.json.decode(schema, type=_Schema | None) if schema else None
    except (msgspec.MsgspecError, UnicodeError) as error:
        raise InvalidUpdateError(f"its schema is not Kafka Connect's: {error}") from None
    rows = [part for part in envelope.fields if part.field in ("before", "after")] if envelope else []
    decimals = (column for row in rows for column in row.fields if column.name == _DECIMAL)
    return {column.field: column.parameters.get("scale", "0") for column in decimals}


def decoded(column: str, value: Any, scale: Any) -> Any:
    """The number, if `value` is a decimal. Its scale is in the schema or, for an unconstrained NUMERIC, beside it."""
    if isinstance(value, dict) and value.keys() == {"scale", "value"}:
        value, scale = value["value"], value["scale"]
    if scale is None or not isinstance(value, str):
        return value
    try:
        unscaled = int.from_bytes(base64.b64decode(value, validate=True), signed=True)
        if abs(digits := int(scale)) > _MAX_SCALE:
            raise ValueError
        return unscaled / 10**digits if digits > 0 else int(str(unscaled * 10**-digits))  # str() has a limit
    except (ValueError, TypeError, OverflowError):
        raise InvalidUpdateError(f"{column} is not a decimal of a usable size: {value!r:.60}") from None
