"""Reads committed records from given offsets, outside any consumer group."""

import time
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from sparsiflow_sketches.errors import TooLargeError

from ...background import in_background
from ...protocols.transports import OffsetError, Partition, Records
from ..columns import LazyColumn, schema_id
from . import inflation
from .clients import Clients, cluster_of

CONSUMER = {
    "isolation_level": "read_committed",
    "enable_auto_commit": False,
    "metrics_enabled": False,
}
_FETCHING = {
    "auto_offset_reset": "none",  # any other value silently skips an offset that is out of range
    "fetch_max_wait_ms": 100,
    "fetch_max_bytes": 8 << 20,
    "max_partition_fetch_bytes": 8 << 20,
    "max_poll_records": 10_000,
}
_GAP_SECONDS = 0.25
_offset, _value, _key, _timestamp, _headers = map(attrgetter, ("offset", "value", "key", "timestamp", "headers"))


class KafkaReader:
    def __init__(self, clients: Clients, positions: Mapping[Partition, int]) -> None:
        self._clients = clients
        self._positions = {TopicPartition(*partition): offset for partition, offset in positions.items()}
        self._topic_ids: dict[str, Any] = dict.fromkeys(partition.topic for partition in positions)
        self._gaps_seen = 0.0
        self._consumer = self._open()

    def poll(self, timeout: float) -> list[Records]:
        with self._clients.translated("reading"):
            fetched = self._fetch(timeout)
            self._require_same_topics()
            polled = []
            for key, records in fetched.items():
                self._positions[key] = records[-1].offset + 1
                polled.append(_columns(Partition(*key), records))
            if not polled or time.monotonic() > self._gaps_seen + _GAP_SECONDS:
                polled += self._gaps()
            return polled

    def close(self) -> None:
        in_background(self._consumer.close, "kafka")

    def _open(self) -> Any:
        consumer = self._clients.make(KafkaConsumer, **CONSUMER, **_FETCHING)
        consumer.assign(list(self._positions))
        for key, offset in self._positions.items():
            consumer.seek(key, offset)
        return consumer

    def _fetch(self, timeout: float) -> dict[Any, list[Any]]:
        limit = self._clients.settings.max_decompressed
        try:
            with inflation.limited(limit):
                fetched: dict[Any, list[Any]] = self._consumer.poll(timeout * 1000)
                return fetched
        except inflation.InflatedError as error:
            if error.alone:
                where = " or ".join(f"{Partition(*key)} offset {at}" for key, at in self._positions.items())
                raise TooLargeError(
                    f"the record batch at {where:.300} inflates beyond {limit} bytes; raise --max-decompressed"
                ) from None
            self.close()  # the consumer cannot go on from the middle of a fetch
            self._consumer = self._open()
            return {}

    def _require_same_topics(self) -> None:
        """The client fetches by name, and would read on at the same offsets in a topic that was made again."""
        for topic, known in self._topic_ids.items():
            found = cluster_of(self._consumer).topic_id(topic)
            if known and found and known != found:
                raise OffsetError(f"the topic {topic} was deleted and made again")
            self._topic_ids[topic] = known or found

    def _gaps(self) -> list[Records]:
        """Transaction markers and aborted records move a position although no record comes."""
        self._gaps_seen = time.monotonic()
        gaps = []
        for key, known in self._positions.items():
            position = self._consumer.position(key, timeout_ms=0)
            if position is not None and position > known:
                self._positions[key] = position
                gaps.append(Records(Partition(*key), (), (), position))
        return gaps


def _columns(partition: Partition, records: list[Any]) -> Records:
    ids = [*map(schema_id, map(_headers, records))] if any(map(_headers, records)) else []
    return Records(
        partition,
        [*map(_offset, records)],
        [*map(_value, records)],
        records[-1].offset + 1,
        LazyColumn(_key, records),
        LazyColumn(_timestamp, records),
        ids if any(ids) else None,
    )
