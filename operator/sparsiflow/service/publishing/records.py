"""The records of the edges topic. schemas/ describes them for any language.

A key is `{"source":"ada","target":"bo"}`, with the lesser name first, or `{"row":7}`. Its value adds `"weight"`.
"""

import math
from collections.abc import Mapping
from typing import Annotated, TypeAlias

import msgspec
import numpy as np

from sparsiflow_sketches.base.arrays import Array

Weights: TypeAlias = dict[bytes, float]
"""A result, by the keys of its records."""

_Integer: TypeAlias = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]


class _Pair(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    source: _Integer | str
    target: _Integer | str


class _Row(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    row: _Integer


KEYS: Mapping[str, type[msgspec.Struct]] = {"graph": _Pair, "rows": _Row}
"""By the kinds whose results can be kept as records."""

_encode = msgspec.json.Encoder().encode


def weights_of(kind: str, columns: Mapping[str, Array]) -> Weights:
    key = KEYS[kind]
    names = zip(*(columns[field].tolist() for field in key.__struct_fields__), strict=True)
    return dict(zip((_encode(key(*sorted(ends))) for ends in names), columns["weight"].tolist(), strict=True))


def columns_of(kind: str, weights: Weights) -> dict[str, Array]:
    fields = KEYS[kind].__struct_fields__
    decode = msgspec.json.Decoder(KEYS[kind]).decode
    names = [name for key in weights for name in msgspec.structs.astuple(decode(key))]
    texts = any(isinstance(name, str) for name in names)
    table = np.array(list(map(str, names)), object) if texts else np.array(names, np.int64)
    columns = dict(zip(fields, table.reshape(-1, len(fields)).T, strict=True))
    return columns | {"weight": np.fromiter(weights.values(), np.float64, len(weights))}


def value_of(key: bytes, weight: float) -> bytes:
    return b'%b,"weight":%b}' % (key[:-1], _encode(weight))


def weight_in(kind: str, key: bytes, value: bytes) -> float | None:
    """None unless `value_of` made the record, for a result of this kind."""
    try:
        msgspec.json.decode(key, type=KEYS[kind])
        weight = float(value.rpartition(b":")[2][:-1])
    except (msgspec.MsgspecError, ValueError):
        return None
    return weight if 0 < weight < math.inf and value == value_of(key, weight) else None
