"""Packed batches through Kafka with checkpoints on, against the same updates from arrays."""

from collections.abc import Iterator

from sparsiflow import GraphSketch

from .graphs import half_of_all_pairs, warm_up
from .kafka_rig import consume, packed, rig
from .row import Row, medians

VERTICES = 16_384


def rows(repeats: int) -> Iterator[Row]:
    source, target = half_of_all_pairs(VERTICES)

    def in_memory() -> None:
        GraphSketch(storage="sketch").insert(source, target)

    with rig() as pipeline:
        pipeline.send(packed(source, target))
        warm_up()
        times = medians(repeats, lambda: consume(pipeline, len(source)), in_memory)
    ours, baseline = (len(source) / seconds / 1e6 for seconds in times)
    what = f"Kafka, packed batches of G({VERTICES}, 1/2), a checkpoint every 2 s, against arrays in memory"
    yield Row(what, ours, baseline, "M updates/s", "at least half", ours >= baseline / 2)
