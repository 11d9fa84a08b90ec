"""How time and memory grow with ten times the updates, and with ten times the vertices at the same degree."""

import statistics
from collections.abc import Iterator

from .row import Row
from .stream import run_alone

VERTICES, UPDATES = 8000, 8_000_000
ABOUT_TENFOLD = 12


def rows(repeats: int) -> Iterator[Row]:
    def measure(vertices: int, updates: int) -> tuple[float, float]:
        runs = [run_alone(vertices, updates) for _ in range(repeats)]
        return statistics.median(run.ingest + run.recovery for run in runs), runs[0].state / 1e6

    base = measure(VERTICES, UPDATES)
    for what, vertices in (("the updates", VERTICES), ("the vertices and updates", 10 * VERTICES)):
        figures = zip(("ingest and recovery", "state"), measure(vertices, 10 * UPDATES), base, ("s", "MB"), strict=True)
        for figure, ours, small, unit in figures:
            name = f"{figure} at ten times {what}, against {UPDATES:,} updates on {VERTICES:,} vertices"
            yield Row(name, ours, small, unit, f"at most {ABOUT_TENFOLD} times", ours <= ABOUT_TENFOLD * small)
