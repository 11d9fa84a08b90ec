"""The input of all rounds, written by librdkafka in transactions, of which some are aborted."""

import json
import time
from collections import deque
from itertools import count
from typing import NamedTuple

import confluent_kafka
import msgpack
import numpy as np

from sparsiflow.background import in_background

PARTITIONS = 3
VERTICES = 200
HUB = VERTICES
"""Each message has a tracer: an edge from the hub to a vertex of its own, numbered above it. A tracer is a bridge, so
a sparsifier must keep it, and one message lost or counted twice shows in every result."""
BAD = b"not an update"

TICK_SECONDS = 0.7
EDGES = 400
LIVE_MESSAGES = 35
ROWS = 12_000
TRACER_ROWS = 600
_PATIENCE = 600


class Record(NamedTuple):
    partition: int
    value: bytes | None
    key: bytes | None = None
    time: int = 0


class Stream:
    """`next` gives a transaction's records. `committed` is called only when it is sure that they were."""

    def __init__(self, rng):
        self._rng, self._tracers = rng, count(HUB + 1)

    def committed(self):
        pass

    def _edges(self, size):
        source, step = self._rng.integers([0, 1], VERTICES, (size, 2)).T
        return source.tolist(), ((source + step) % VERTICES).tolist()

    def _traced(self):
        source, target = self._edges(EDGES)
        return {"source": [HUB, *source], "target": [next(self._tracers), *target]}


class Churn(Stream):
    """Inserts, each deleted later in the same partition, so that any offsets stand for a graph."""

    def __init__(self, rng):
        super().__init__(rng)
        self._live, self._newest = deque(), None

    def next(self, partition):
        self._newest = partition, self._traced()
        records = [Record(partition, msgpack.packb(self._newest[1]))]
        if len(self._live) > LIVE_MESSAGES:
            partition, old = self._live.popleft()
            delete = {"op": "delete", "source": old["target"], "target": old["source"]}
            records.append(Record(partition, msgpack.packb(delete)))
        return records

    def committed(self):
        self._live.append(self._newest)


class Events(Stream):
    """Inserts with a time, in the record and in the message. They are out of order, and some come too late."""

    def next(self, partition):
        behind = self._rng.integers(3000 if self._rng.random() < 0.9 else 60_000)
        when = int(time.time() * 1000 - behind)
        return [Record(partition, msgpack.packb(self._traced() | {"at": when}), time=when)]


class Table(Stream):
    """Keyed rows: a snapshot, and then rows that are replaced, removed or delivered twice."""

    def __init__(self, rng):
        super().__init__(rng)
        self._begun = False

    def next(self, partition):
        tracer_rows = self._rng.integers(TRACER_ROWS // PARTITIONS, size=3) * PARTITIONS + partition
        others = self._rng.integers(TRACER_ROWS, ROWS, 9) if self._begun else np.arange(TRACER_ROWS, ROWS)
        edges = [(HUB, next(self._tracers)) for _ in tracer_rows] + list(zip(*self._edges(len(others)), strict=True))
        records = []
        for row, (source, target) in zip([*tracer_rows.tolist(), *others.tolist()], edges, strict=True):
            value = None if self._rng.random() < 0.1 else json.dumps({"source": source, "target": target}).encode()
            records += [Record(row % PARTITIONS, value, b"row-%d" % row)] * (2 if self._rng.random() < 0.05 else 1)
        return records

    def committed(self):
        self._begun = True


class Load:
    """Feeds a stream to each topic, on a thread, until `finish`."""

    def __init__(self, servers, streams, rng):
        self._streams, self._rng, self._finishing = streams, rng, False
        self._config = {"bootstrap.servers": servers, "transactional.id": f"{min(streams)}-load", "log_level": 0}
        self._last = {topic: {} for topic in streams}
        self._producer = None
        self._thread = in_background(self._run, "load")

    def finish(self):
        """For each topic and partition, the offset of the last record, which is committed."""
        self._finishing = True
        self._thread.result(_PATIENCE)
        return self._last

    def _run(self):
        while not self._finishing:
            self._transact(int(self._rng.integers(PARTITIONS)), *(self._rng.random(2) < 0.04))
            time.sleep(TICK_SECONDS)
        for partition in range(PARTITIONS):
            while not self._transact(partition, bad=False, abort=False):
                pass

    def _transact(self, partition, bad, abort):
        """A transaction of unknown fate does no harm: the truth is what the topic holds in the end."""
        try:
            producer = self._producer or self._connect()
            producer.begin_transaction()
            for topic, stream in self._streams.items():
                for record in [Record(partition, BAD, b"bad")] * int(bad) + stream.next(partition):
                    where = {"partition": record.partition, "timestamp": record.time}
                    producer.produce(topic, record.value, record.key, on_delivery=self._delivered, **where)
            if abort:
                producer.flush(_PATIENCE)
                producer.abort_transaction(_PATIENCE)
                return False
            producer.commit_transaction(_PATIENCE)
        except confluent_kafka.KafkaException:
            self._producer = None
            time.sleep(1)
            return False
        for stream in self._streams.values():
            stream.committed()
        return True

    def _connect(self):
        producer = confluent_kafka.Producer(self._config)
        producer.init_transactions(_PATIENCE)
        self._producer = producer
        return producer

    def _delivered(self, error, message):
        if error is None:
            self._last[message.topic()][message.partition()] = message.offset()
