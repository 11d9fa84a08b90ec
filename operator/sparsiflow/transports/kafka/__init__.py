"""The transport `kafka`, on kafka-python 3, and its consumer as a member of a group."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, TopicPartition

from ...background import in_background
from ...protocols.transports import Commit, Partition
from ..brokers.clients import SESSION
from ..brokers.member import BrokerMember, BrokerShare
from ..brokers.transport import BrokerTransport, Library
from ..brokers.writer import BrokerWriter
from .admin import KafkaAdmin
from .clients import Clients
from .reader import CONSUMER, KafkaReader
from .writer import KafkaWriter

__all__ = ["KafkaTransport"]

_SESSION = {name.replace(".", "_"): value for name, value in SESSION.items()} | {"metadata_max_age_ms": 5_000}


class KafkaMember(BrokerMember, ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self, clients: Clients, group: str, topics: Sequence[str], open_writer: Callable[[str, float], BrokerWriter]
    ) -> None:
        self._clients = clients
        # A second consumer, since the first is busy on its thread. This one never joins.
        self._offsets = clients.make(KafkaConsumer, CONSUMER | {"group_id": group})
        self._consumer = clients.make(KafkaConsumer, CONSUMER | _SESSION | {"group_id": group})
        self._consumer.subscribe(list(topics), listener=self)
        # A leader that does not know the partitions yet assigns none, until the next rebalance.
        clients.call("joining the group", lambda: [self._consumer.partitions_for_topic(topic) for topic in topics])
        super().__init__(group, open_writer, clients.timeout)

    def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        self._consumer.pause(*assigned)
        partitions = frozenset(Partition(*key) for key in assigned)
        self._share = BrokerShare(partitions, self._consumer.group_metadata(), self)

    def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        self._share = None

    def _committed(self, partitions: list[Partition]) -> dict[Partition, Commit]:
        found = {}
        with self._clients.translated("reading the group's offsets"):
            for partition in partitions:
                commit = self._offsets.committed(TopicPartition(*partition), True, self._clients.timeout * 1000)
                if commit is not None:
                    note = (commit.metadata or "").removesuffix("\0")  # which confluent-kafka writes after it
                    found[partition] = Commit(commit.offset, note, commit.leader_epoch)
        return found

    def _poll(self) -> None:
        with self._clients.translated("taking part in the group"):
            self._consumer.poll(1000)

    def _leave(self) -> None:
        in_background(self._offsets.close, "kafka")
        self._consumer.close(autocommit=False, timeout_ms=3000)


class KafkaTransport(BrokerTransport):
    LIBRARY = Library(Clients, KafkaAdmin, KafkaReader, KafkaWriter, KafkaMember)
