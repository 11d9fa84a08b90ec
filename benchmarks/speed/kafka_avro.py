"""One edge a message, as Avro behind a schema registry, against the same edges as JSON, on each transport."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial

from sparsiflow.garbage import rare_collections
from sparsiflow.protocols.transports import Message
from tests.support.registry import Registry, avro, record

from .graphs import half_of_all_pairs, warm_up
from .kafka_rig import consume, rig
from .row import Row, medians

VERTICES = 1300  # 420,000 messages
TARGET = 0.4


def rows(repeats: int) -> Iterator[Row]:
    pairs = list(zip(*(ends.tolist() for ends in half_of_all_pairs(VERTICES)), strict=True))
    warm_up()
    with rig() as pipeline, Registry() as registry:
        frame = registry.add(record("Edge", source="long", target="long"))
        longs = [avro("long", vertex) for vertex in range(VERTICES)]  # a record is its fields, one after the other
        topics = {
            f"{pipeline.input}-avro": (frame + longs[source] + longs[target] for source, target in pairs),
            pipeline.input: (b'{"source": %d, "target": %d}' % pair for pair in pairs),
        }
        with closing(pipeline.transport.writer()) as writer:
            for topic, values in topics.items():
                pipeline.transport.create(topic)
                writer.write(Message(topic, value) for value in values)
        for transport in ("kafka", "confluent"):
            as_json = partial(consume, pipeline, len(pairs), transport=transport)
            as_avro = partial(as_json, input_topic=f"{pipeline.input}-avro", schema_registry=registry.url)
            with rare_collections():
                ours, json = (len(pairs) / seconds / 1e3 for seconds in medians(repeats, as_avro, as_json))
            what = f"Kafka with --transport {transport}, one Avro edge a message, against one JSON edge a message"
            yield Row(what, ours, json, "k updates/s", f"at least {TARGET} times", ours >= TARGET * json)
