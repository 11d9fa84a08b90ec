"""What a consumer of the edges topic sees, with plain kafka-python and json."""

import hashlib
import json
from contextlib import closing

import msgpack
import numpy as np

from kafka import KafkaConsumer, TopicPartition
from sparsiflow import Sparsifier


class Follower:
    """Reads from the start, and goes on where it stopped."""

    def __init__(self, pipeline, topic):
        address = pipeline.connection["bootstrap_servers"]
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


def as_the_first_release_reads(values):
    """The newest result in an output topic, by version 1 of the messages. Do not bring this up to date."""
    *_, manifest = messages = [msgpack.unpackb(value) for value in values]
    assert {(message["type"], message["version"]) for message in messages} == {("chunk", 1), ("manifest", 1)}
    assert {"kind", "offsets", "lost", "updates", "generation", "state_id", "max_edges", "report"} <= manifest.keys()
    payload = b"".join(chunk["data"] for chunk in messages[-1 - manifest["chunks"] : -1])
    assert (len(payload), hashlib.sha256(payload).hexdigest()) == (manifest["size"], manifest["sha256"])
    table = msgpack.unpackb(payload)
    assert [len(table[name]) for name in manifest["columns"]] == [manifest["rows"]] * 3
    return Sparsifier(*(np.array(table[name]) for name in ("source", "target", "weight")), manifest["report"])
