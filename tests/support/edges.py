"""What a consumer of the edges topic sees, with plain kafka-python and json."""

import json
from contextlib import closing

import numpy as np

from kafka import KafkaConsumer, TopicPartition
from sparsiflow import Sparsifier


class Follower:
    """Reads from the start, and goes on where it stopped."""

    def __init__(self, pipeline, topic):
        address = pipeline.connection["bootstrap_servers"]
        pipeline.transport.create(topic, compact=True)
        consumer = KafkaConsumer(bootstrap_servers=address, isolation_level="read_committed", fetch_max_wait_ms=50)
        self._consumer, self._pipeline = pipeline.enter_context(closing(consumer)), pipeline
        self._partition = TopicPartition(topic, 0)
        consumer.assign([self._partition])
        consumer.seek(self._partition, 0)
        self.records = {}

    def follow(self):
        """The number of records that were new."""
        end, count = self._pipeline.span(self._partition.topic).end, 0
        while self._consumer.position(self._partition) < end:
            for record in self._consumer.poll(50).get(self._partition, ()):
                count += 1
                if record.value is None:
                    del self.records[record.key]
                else:
                    self.records[record.key] = json.loads(record.value)
        return count

    def column(self, name):
        return np.array([record[name] for record in self.records.values()])

    def graph(self):
        return Sparsifier(*map(self.column, ("source", "target", "weight")), {})


def triples(graph):
    return sorted((*sorted(ends), weight) for *ends, weight in zip(*graph.columns().values(), strict=True))
