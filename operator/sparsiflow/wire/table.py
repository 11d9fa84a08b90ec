"""The payload of a result: a msgpack map from column names to arrays of plain values."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgpack
import msgspec
import numpy as np

from sparsiflow_sketches.base.arrays import Array
from sparsiflow_sketches.errors import CorruptDataError, SparsiflowError

from .messages import MALFORMED, ColumnType

_SLICE = 1 << 16  # Python objects for a whole column would take four times its memory
_TYPES: dict[str, ColumnType] = {"i": "int64", "u": "int64", "f": "float64", "O": "text", "U": "text", "T": "text"}
_READ: dict[ColumnType, tuple[Any, Any]] = {
    "int64": (list[int], np.int64),
    "float64": (list[float], np.float64),
    "text": (list[str], object),
}


def layout(columns: Mapping[str, Array]) -> tuple[dict[str, ColumnType], int]:
    """The types of the columns, and their length."""
    shapes = {column.shape for column in columns.values()} or {(0,)}
    if len(shapes) > 1 or len(min(shapes)) != 1 or any(column.dtype.kind not in _TYPES for column in columns.values()):
        raise SparsiflowError("a result's columns must be flat arrays of one length: int64, float64 or str")
    return {name: _TYPES[column.dtype.kind] for name, column in columns.items()}, min(shapes)[0]


def pieces(columns: Mapping[str, Array]) -> Iterator[bytes]:
    packer = msgpack.Packer()
    yield packer.pack_map_header(len(columns))
    for name, column in columns.items():
        yield packer.pack(name) + packer.pack_array_header(len(column))
        for start in range(0, len(column), _SLICE):
            values = column[start : start + _SLICE].tolist()
            yield packer.pack(values)[len(packer.pack_array_header(len(values))) :]


def decode(payload: bytes, columns: Mapping[str, ColumnType], rows: int) -> dict[str, Array]:
    try:
        raw = msgspec.msgpack.decode(payload, type=dict[str, msgspec.Raw])
        table = {
            name: np.array(msgspec.msgpack.decode(raw[name], type=_READ[kind][0]), _READ[kind][1])
            for name, kind in columns.items()
        }
    except (*MALFORMED, KeyError) as error:
        raise CorruptDataError(f"a result's columns are not what its manifest says: {error}") from error
    if any(len(column) != rows for column in table.values()):
        raise CorruptDataError("a result's columns are not as long as its manifest says")
    return table
