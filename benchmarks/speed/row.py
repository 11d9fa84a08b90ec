"""One line of the benchmark table, and the timing that the lines share."""

import importlib
import statistics
import time
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    what: str
    ours: float
    baseline: float
    unit: str
    target: str
    met: bool


def rows_of(module: str, repeats: int) -> list[Row]:
    return list(importlib.import_module(f"benchmarks.speed.{module}").rows(repeats))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(repeats: int, *works: Callable[[], object]) -> list[float]:
    """The median time of each work. They take turns, so that a slow spell of the machine hits all alike."""
    times = [[seconds(work) for work in works] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*times, strict=True)]
