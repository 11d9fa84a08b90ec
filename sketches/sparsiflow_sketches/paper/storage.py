"""Room for the paper's sketches, which are large and mostly zero: in memory, and compressed when stored."""

import os
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..arrays import Array, Bytes
from ..errors import CorruptDataError, TooLargeError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """A quarter of the machine's or the container's memory, since checkpoints and recovery take copies."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 8 << 30]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes) // 4


def require_room(needed: int, what: str) -> None:
    if needed > memory_limit():
        raise TooLargeError(
            f"the paper engine needs {needed / 1e9:,.1f} GB for {what}, and may use {memory_limit() / 1e9:,.1f} GB "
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
