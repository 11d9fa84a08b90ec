"""One edge a message on both transports, against a kafka-python loop that only polls and a Quix Streams app."""

import os
import statistics
import subprocess
from collections.abc import Iterator
from contextlib import closing

from kafka import KafkaConsumer, TopicPartition
from sparsiflow.garbage import rare_collections
from sparsiflow.protocols.transports import Message

from .graphs import half_of_all_pairs, warm_up
from .kafka_rig import consume, rig
from .row import Row, medians

VERTICES = 2800  # two million messages


def rows(repeats: int) -> Iterator[Row]:
    source, target = half_of_all_pairs(VERTICES)
    count = len(source)
    warm_up()
    with rig() as pipeline:
        servers, topic = pipeline.connection["bootstrap_servers"], pipeline.input
        pipeline.transport.create(topic)
        with closing(pipeline.transport.writer()) as writer:
            pairs = zip(source.tolist(), target.tolist(), strict=True)
            writer.write(Message(topic, b'{"source": %d, "target": %d}' % pair, b"%d" % pair[0]) for pair in pairs)
        with rare_collections():  # as the command runs, and so for the bare loop too
            default, confluent, bare = medians(
                repeats,
                lambda: consume(pipeline, count, transport="kafka"),
                lambda: consume(pipeline, count, transport="confluent"),
                lambda: only_poll(servers, topic, count),
            )
        app = [os.environ["QUIX_PYTHON"], "-m", "benchmarks.speed.kafka_quix", servers, topic, str(count)]
        quix = statistics.median(float(subprocess.check_output(app)) for _ in range(repeats))
    for transport, ours, name, seconds, factor in (
        ("kafka", default, "a kafka-python loop that only polls", bare, 0.75),
        ("kafka", default, "Quix Streams", quix, 2),
        ("confluent", confluent, "a kafka-python loop that only polls", bare, 3),
    ):
        rates = count / ours / 1e3, count / seconds / 1e3
        what = f"Kafka, one JSON edge a message, `--transport {transport}`, against {name}"
        yield Row(what, *rates, "k updates/s", f"at least {factor} times", rates[0] >= factor * rates[1])


def only_poll(servers: str, topic: str, count: int) -> None:
    """With kafka-python's defaults."""
    with closing(KafkaConsumer(bootstrap_servers=servers, auto_offset_reset="earliest")) as consumer:
        consumer.assign([TopicPartition(topic, 0)])
        while count:
            count -= sum(map(len, consumer.poll(100).values()))
