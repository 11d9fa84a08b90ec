"""The rates of one worker and of the merger, each alone on the machine, against one operator that does both."""

import uuid
from collections.abc import Iterator

from sparsiflow.service.worker import Worker
from tests.support.pipeline import SEED

from .graphs import half_of_all_pairs, warm_up
from .kafka_rig import consume, packed, rig
from .row import Row, medians

VERTICES = 8192
PASSES = 4


def rows(repeats: int) -> Iterator[Row]:
    source, target = half_of_all_pairs(VERTICES)
    warm_up()
    count, runs = PASSES * len(source), []
    with rig() as pipeline:
        pipeline.send(list(packed(source, target)) * PASSES)

        def work() -> None:
            runs.append(f"{pipeline.deltas}-{uuid.uuid4().hex[:8]}")
            names = {"input_topic": pipeline.input, "delta_topic": runs[-1], "group": runs[-1]}
            Worker(**pipeline.connection, **names, seed=SEED, storage="sketch", until_caught_up=True).run()

        def merge() -> None:
            consume(pipeline, count, delta_topic=runs[-1])

        times = medians(repeats, work, merge, lambda: consume(pipeline, count))
        pipeline.deltas = runs[-1]
        size = sum(delta.size for delta in pipeline.delta_seals()) / count
    worker, merger, alone = (count / seconds / 1e6 for seconds in times)
    for who, rate in (("a worker", worker), ("the merger", merger)):
        what = f"{who}, packed batches on {VERTICES} vertices, {size:.1f} bytes of delta an update, against `run` alone"
        yield Row(what, rate, alone, "M updates/s", "", True)
