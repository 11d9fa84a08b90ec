"""Sharing work among threads, for kernels that release the GIL.

No thread outlives the call that started it, so the process can fork between any two calls.
"""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

from ..errors import SettingsError

Part = TypeVar("Part")
Outcome = TypeVar("Outcome")

MAX_THREADS = 1024
_CGROUP_QUOTAS = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))


def choose_threads(threads: int | None) -> int:
    """The given number, checked, or that of the cores that this process may use."""
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min(cores, _quota())
    if isinstance(threads, bool) or not isinstance(threads, int) or not 1 <= threads <= MAX_THREADS:
        raise SettingsError(f"threads must be a whole number from 1 to {MAX_THREADS}, not {threads!r}")
    return threads


def shares(length: int, threads: int, least: int) -> list[slice]:
    """Equal runs that cover `length`: one for each thread, but none shorter than `least`, which pays for a thread."""
    count = max(1, min(threads, length // least))
    return [slice(*ends) for ends in pairwise(length * i // count for i in range(count + 1))]


def side_by_side(work: Callable[[Part], Outcome], parts: Sequence[Part]) -> list[Outcome]:
    """Does the first part in this thread, and each other in one of its own."""
    if len(parts) == 1:
        return [work(parts[0])]
    with ThreadPoolExecutor(len(parts) - 1, "sparsiflow-sketch") as pool:
        others = [pool.submit(work, part) for part in parts[1:]]
        return [work(parts[0]), *(other.result() for other in others)]


@cache
def _quota() -> int:
    """The container's limit on processor time, in cores."""
    for names in _CGROUP_QUOTAS:
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names).split())
            if quota > 0:
                return math.ceil(quota / period)
    return MAX_THREADS
