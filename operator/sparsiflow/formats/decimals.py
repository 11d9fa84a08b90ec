"""Kafka Connect's decimals, which is how Debezium sends NUMERIC columns unless told otherwise."""

import base64
from functools import lru_cache
from typing import Any

import msgspec

from sparsiflow_sketches.errors import InvalidUpdateError
from sparsiflow_sketches.updates.columns import MAX_INTEGER_WEIGHT

from .schemas.logical import decimal

_DECIMAL = "org.apache.kafka.connect.data.Decimal"


class _Schema(msgspec.Struct):
    field: str = ""
    name: str = ""
    parameters: dict[str, str] = {}
    fields: list["_Schema"] = []


@lru_cache(64)  # every event repeats its table's schema
def scales(schema: bytes) -> dict[str, str]:
    """For each column that the schema of a row or a change event calls a decimal, its digits after the point."""
    try:
        whole = msgspec.json.decode(schema, type=_Schema | None) if schema else None
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise InvalidUpdateError(f"its schema is not Kafka Connect's: {error}") from None
    rows = [whole, *(part for part in whole.fields if part.field in ("before", "after"))] if whole else []
    decimals = (column for row in rows for column in row.fields if column.name == _DECIMAL)
    return {column.field: column.parameters.get("scale", "0") for column in decimals}


def decoded(column: str, value: Any, scale: Any, is_weight: bool = False) -> Any:
    """The number, if `value` is a decimal. Its scale is in the schema or, for an unconstrained NUMERIC, beside it."""
    if isinstance(value, dict) and value.keys() == {"scale", "value"}:
        value, scale = value["value"], value["scale"]
    if scale is None or not isinstance(value, str | bytes):
        return value
    try:
        number = decimal(base64.b64decode(value, validate=True) if isinstance(value, str) else value, int(scale))
    except (ValueError, TypeError, OverflowError):
        raise InvalidUpdateError(f"{column} is not a decimal of a usable size: {value!r:.60}") from None
    # An amount with a fraction may be rounded, also where that fraction is 0.
    return float(number) if is_weight and int(scale) > 0 and float(number) >= MAX_INTEGER_WEIGHT else number
