"""Membership of a consumer group.

The group's consumer only holds the membership: its partitions stay paused, and a KafkaReader reads them. It
polls on a thread of its own, because a join is lost if it ends between two polls.
"""

import threading
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import wait
from dataclasses import dataclass
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, OffsetAndMetadata, TopicPartition

from ...background import in_background
from ...protocols.transports import Commit, FencedError, Message, Partition, UnavailableError
from .clients import Clients
from .reader import CONSUMER
from .writer import KafkaWriter

_SESSION = {"session_timeout_ms": 10_000, "heartbeat_interval_ms": 500, "metadata_max_age_ms": 5_000}


@dataclass(frozen=True, eq=False)
class KafkaShare:
    partitions: frozenset[Partition]
    generation: Any
    """As it was when the partitions were given, so that the broker refuses a commit after any rebalance."""
    member: "KafkaMember"

    def commit(self, messages: Iterable[Message], offsets: Mapping[Partition, Commit]) -> None:
        commits = {TopicPartition(*key): OffsetAndMetadata(*commit, -1) for key, commit in offsets.items()}
        self.member.transact(messages, commits, self.generation)


class KafkaMember(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, clients: Clients, group: str, topics: Sequence[str]) -> None:
        self._clients = clients
        self._name = f"{group}.{uuid.uuid4().hex}"
        self._writer: KafkaWriter | None = None
        self._share: KafkaShare | None = None
        self._leaving = threading.Event()
        # A second consumer, since the first is busy on its thread. This one never joins.
        self._offsets = clients.make(KafkaConsumer, group_id=group, **CONSUMER)
        self._consumer = clients.make(KafkaConsumer, group_id=group, **CONSUMER, **_SESSION)
        self._consumer.subscribe(list(topics), listener=self)
        self._polling = in_background(self._poll, "group")

    def share(self) -> KafkaShare | None:
        if self._polling.done():
            self._polling.result()
        return self._share

    def committed(self, partitions: Iterable[Partition]) -> dict[Partition, Commit]:
        self._open_writer()  # settles this member's own last transaction
        found = {}
        with self._clients.translated("reading the group's offsets"):
            for partition in partitions:
                commit = self._offsets.committed(TopicPartition(*partition), True, self._clients.timeout * 1000)
                if commit is not None:
                    found[partition] = Commit(commit.offset, commit.metadata or "")
        return found

    def transact(self, messages: Iterable[Message], offsets: Mapping[Any, Any], generation: Any) -> None:
        writer = self._open_writer()
        try:
            writer.write(messages, lambda producer: producer.send_offsets_to_transaction(offsets, generation))
        except (UnavailableError, FencedError) as error:  # nobody shares the name: only a timeout can fence it
            self._writer = None
            writer.close()
            raise UnavailableError(str(error)) from error

    def close(self) -> None:
        self._leaving.set()
        in_background(self._offsets.close, "kafka")
        if self._writer:
            self._writer.close()
        wait([self._polling], 5)

    def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        self._consumer.pause(*assigned)
        partitions = frozenset(Partition(*key) for key in assigned)
        self._share = KafkaShare(partitions, self._consumer.group_metadata(), self)

    def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        self._share = None

    def _open_writer(self) -> KafkaWriter:
        # A killed member's transaction holds up its partitions until it times out, so the limit is short.
        self._writer = self._writer or KafkaWriter(self._clients, self._name, min(self._clients.timeout, 900))
        return self._writer

    def _poll(self) -> None:
        try:
            while not self._leaving.is_set():
                try:
                    with self._clients.translated("taking part in the group"):
                        self._consumer.poll(1000)
                except UnavailableError:
                    time.sleep(0.2)
        finally:
            self._consumer.close(autocommit=False, timeout_ms=3000)
