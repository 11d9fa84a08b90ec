"""A column of numbers as little-endian bytes."""

from typing import Literal, Self

import msgspec
import numpy as np

from sparsiflow_sketches.base.arrays import Array
from sparsiflow_sketches.errors import InvalidUpdateError

from .times import TIME

_INTEGERS = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "int64")


class Packed(msgspec.Struct, gc=False):
    type: Literal[
        "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64", "float32", "float64", "time_ms"
    ]
    """`time_ms` is an int64 that counts milliseconds since 1970."""
    data: memoryview

    @classmethod
    def of(cls, values: Array) -> Self:
        """Integers take the narrowest type that holds them."""
        if values.dtype.kind == "M":
            return cls("time_ms", values.astype(TIME).astype("<i8").data.cast("B"))
        name = values.dtype.name
        if values.dtype.kind == "i":
            low, high = values.min(initial=0), values.max(initial=0)
            name = next(name for name in _INTEGERS if np.iinfo(name).min <= low and high <= np.iinfo(name).max)
        little = np.ascontiguousarray(values, np.dtype(name).newbyteorder("<"))
        return cls(name, little.data.cast("B"))  # type: ignore[arg-type]

    def array(self, field: str) -> Array:
        """A view of the message's own bytes."""
        if self.type == "time_ms" and field != "time":
            raise InvalidUpdateError(f"{field} is packed as time_ms, which only a time can be")
        dtype = np.dtype(TIME if self.type == "time_ms" else self.type).newbyteorder("<")
        if len(self.data) % dtype.itemsize:
            raise InvalidUpdateError(f"{field} has {len(self.data)} bytes, which is no whole number of {self.type}")
        return np.frombuffer(self.data, dtype)
