"""Sharing work among threads, for kernels that release the GIL.

Between calls the threads only wait for work and hold no lock, so the process can fork. A child starts its own.
"""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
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


def runs(length: int, least: int) -> list[slice]:
    """Equal runs that cover `length`. Each is at least `least` long, unless there is just one, and under twice that."""
    count = max(1, length // least)
    return [slice(*ends) for ends in pairwise(length * i // count for i in range(count + 1))]


def each(work: Callable[[Part], Outcome], parts: Sequence[Part], threads: int) -> list[Outcome]:
    """The outcome of each part. This thread and the others take the next one that is free until none is left."""
    outcomes: dict[int, Outcome] = {}
    free = iter(range(len(parts)))  # its `next` is atomic

    def take() -> None:
        outcomes.update([(i, work(parts[i])) for i in free])

    if threads == 1 or len(parts) == 1:
        return [work(part) for part in parts]
    helpers: list[Future[None]] = []
    with suppress(RuntimeError):  # no thread can be started, as when the interpreter is ending
        for _ in range(min(threads, len(parts)) - 1):
            helpers.append(_pool(threads - 1).submit(take))
    try:
        take()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]  # one that found no free core is not awaited
        wait(started)
    for helper in started:
        helper.result()
    return [outcomes[i] for i in range(len(parts))]


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "sparsiflow-sketch")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@cache
def _quota() -> int:
    """The container's limit on processor time, in cores."""
    for names in _CGROUP_QUOTAS:
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names).split())
            if quota > 0:
                return math.ceil(quota / period)
    return MAX_THREADS
