"""How much memory there is, and how it is paged."""

import ctypes
import mmap
import os
from contextlib import suppress
from pathlib import Path

from .arrays import Array

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> int:
    """The machine's memory, or the container's limit if that is lower."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 8 << 30]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def prefer_huge_pages(array: Array) -> None:
    """NumPy asks Linux for them for a large new array, but not for one that has grown in place.

    The advice covers the array's first page too: a mapping that is split in two cannot be grown without a copy.
    """
    if array.nbytes >= 4 << 20 and hasattr(mmap, "MADV_HUGEPAGE"):
        before = array.ctypes.data % mmap.PAGESIZE
        start, length = ctypes.c_void_p(array.ctypes.data - before), ctypes.c_size_t(before + array.nbytes)
        ctypes.CDLL(None).madvise(start, length, mmap.MADV_HUGEPAGE)
