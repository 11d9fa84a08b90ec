"""Room for the paper's sketches, which are large and mostly zero: in memory, and compressed when stored."""

import zlib

import numpy as np

from ..base.arrays import Array, Bytes
from ..base.memory import available
from ..errors import CorruptDataError, TooLargeError


def require_room(needed: int, what: str) -> None:
    limit = available() // 4  # checkpoints and recovery take copies
    if needed > limit:
        raise TooLargeError(
            f"the paper engine needs {needed / 1e9:,.1f} GB for {what}, and may use {limit / 1e9:,.1f} GB "
            "(a quarter of the memory); use the default engine, or a larger epsilon"
        )


def compressed(array: Array) -> Bytes:
    return np.frombuffer(zlib.compress(array.astype(array.dtype.newbyteorder("<"), copy=False).data, 1), np.uint8)


def expand(stored: Array | None, into: Array, name: str) -> None:
    """Undo `compressed`. It never gives more bytes than `into` holds."""
    try:
        data = zlib.decompressobj().decompress(b"" if stored is None else stored.tobytes(), into.nbytes + 1)
        into[...] = np.frombuffer(data, into.dtype.newbyteorder("<")).reshape(into.shape)
    except (zlib.error, ValueError) as error:
        raise CorruptDataError(f"the {name} is malformed: an array does not fit its settings") from error
