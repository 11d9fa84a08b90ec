"""A billion updates on 131,072 vertices. It takes minutes, so it runs once whatever the repeats."""

from collections.abc import Iterator

from .row import Row
from .stream import run_alone

VERTICES, UPDATES = 131_072, 1_000_000_000
GRAPHZEPPELIN_BYTES = 13_072


def rows(repeats: int) -> Iterator[Row]:
    run = run_alone(VERTICES, UPDATES)
    what, size = f"state of a billion updates on {VERTICES:,} vertices, against GraphZeppelin's", run.state / VERTICES
    yield Row(what, size, GRAPHZEPPELIN_BYTES, "bytes/vertex", "at most that", size <= GRAPHZEPPELIN_BYTES)
    peak, state = run.peak / 1e6, run.state / 1e6
    what = "peak memory of a billion updates and their recovery, against the state"
    yield Row(what, peak, state, "MB", "under 3 times + 500", peak < 3 * state + 500)
    met = run.recovery <= run.ingest and run.vouched
    yield Row(
        "recovery after a billion updates, against their ingest", run.recovery, run.ingest, "s", "at most that", met
    )
