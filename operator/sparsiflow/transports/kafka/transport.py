"""Topics and their offsets, and the door to readers, writers and groups."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from kafka.admin import ConfigResource

from kafka import KafkaAdminClient, OffsetAndMetadata, OffsetSpec, TopicPartition, errors

from ...background import in_background
from ...protocols.transports import Partition, Retention, Span, Topic, UnavailableError
from ...settings.connection import ConnectionSettings
from .clients import Clients
from .group import KafkaMember
from .reader import KafkaReader
from .writer import KafkaWriter

Value = TypeVar("Value")

# Compaction never touches the open segment, so small segments are what bounds the topic.
_COMPACT = {"cleanup.policy": "compact", "segment.bytes": str(64 << 20), "segment.ms": str(3_600_000)}
_TRANSACTION_SECONDS = 900  # the most that a broker allows by default


class KafkaTransport:
    def __init__(self, settings: ConnectionSettings) -> None:
        self._clients = Clients(settings)
        self._lock = threading.Lock()
        self._admin: Any = self._clients.make(KafkaAdminClient)

    def describe(self, topic: str) -> Topic | None:
        return self._ask(f"describing the topic {topic}", lambda admin: _describe(admin, topic))

    def create(self, topic: str, *, compact: bool = False) -> None:
        if self.describe(topic):  # needs no right to create
            return
        layout = {"num_partitions": 1, "configs": _COMPACT} if compact else {}

        def create(admin: Any) -> None:
            with suppress(errors.TopicAlreadyExistsError):
                admin.create_topics({topic: layout})
            admin.wait_for_topics([topic])

        self._ask(f"creating the topic {topic}", create)

    def reader(self, positions: Mapping[Partition, int]) -> KafkaReader:
        return KafkaReader(self._clients, positions)

    def writer(self, name: str | None = None) -> KafkaWriter:
        return KafkaWriter(self._clients, name, _TRANSACTION_SECONDS)

    def join(self, group: str, topics: Sequence[str]) -> KafkaMember:
        return KafkaMember(self._clients, group, topics)

    def retention(self, topic: str) -> Retention | None:
        resource = ConfigResource("TOPIC", topic, ["retention.ms", "cleanup.policy"])
        found = self._ask(
            f"reading the settings of {topic}", lambda admin: admin.describe_configs([resource], config_filter="all")
        )["topic"][topic]
        if not {"retention.ms", "cleanup.policy"} <= set(found):
            return None
        kept, policy = int(found["retention.ms"]["value"]), found["cleanup.policy"]["value"]
        return Retention(kept if kept >= 0 and "delete" in policy else None, "compact" in policy)

    def offsets_at(self, partitions: Iterable[Partition], time: int) -> dict[Partition, int]:
        keys = [TopicPartition(*partition) for partition in partitions]

        def search(admin: Any) -> dict[Partition, int]:
            # The ends come first: a record that arrives between the two questions lies after them.
            ends, found = (
                admin.list_partition_offsets(dict.fromkeys(keys, spec), "read_committed")
                for spec in (OffsetSpec.LATEST, max(int(time), 0))
            )
            return {Partition(*key): (found if found[key].offset >= 0 else ends)[key].offset for key in keys}

        return self._ask("finding offsets by time", search)

    def show_progress(self, group: str, positions: Mapping[Partition, int]) -> None:
        offsets = {TopicPartition(*key): OffsetAndMetadata(offset, "", -1) for key, offset in positions.items()}

        def commit(admin: Any) -> None:
            for error in admin.alter_group_offsets(group, offsets).values():
                if error is not errors.NoError:
                    raise error()

        self._ask(f"committing the offsets of the group {group}", commit)

    def close(self) -> None:
        self._drop(self._admin)

    def _ask(self, doing: str, question: Callable[[Any], Value]) -> Value:
        """The admin client neither retries nor finds a moved coordinator, so each try has a fresh one."""
        deadline = time.monotonic() + self._clients.timeout
        while True:
            admin = self._admin or self._reconnect()
            try:
                return self._clients.call(doing, lambda admin=admin: question(admin))  # type: ignore[misc]
            except (UnavailableError, RuntimeError) as error:  # RuntimeError: another thread has closed this client
                self._drop(admin)
                if time.monotonic() > deadline:
                    raise UnavailableError(str(error)) from error
                time.sleep(0.2)

    def _reconnect(self) -> Any:
        fresh = self._clients.make(KafkaAdminClient)
        with self._lock:
            if self._admin is None:
                self._admin = fresh
            else:
                in_background(fresh.close, "kafka")
            return self._admin

    def _drop(self, admin: Any) -> None:
        with self._lock:
            if admin is not None and self._admin is admin:
                self._admin = None
                in_background(admin.close, "kafka")


def _describe(admin: Any, topic: str) -> Topic | None:
    (found,) = admin.describe_topics([topic])
    error = errors.for_code(found["error_code"])
    if error is errors.UnknownTopicOrPartitionError:
        return None
    if error is not errors.NoError:
        raise error(topic)
    keys = [TopicPartition(topic, partition["partition_index"]) for partition in found["partitions"]]
    # In this order, start <= end <= written holds while the log grows.
    start, end, written = (
        admin.list_partition_offsets(dict.fromkeys(keys, spec), isolation)
        for spec, isolation in (
            (OffsetSpec.EARLIEST, "read_uncommitted"),
            (OffsetSpec.LATEST, "read_committed"),
            (OffsetSpec.LATEST, "read_uncommitted"),
        )
    )
    spans = {Partition(*key): Span(start[key].offset, end[key].offset, written[key].offset) for key in sorted(keys)}
    return Topic(str(found.get("topic_id") or ""), spans)
