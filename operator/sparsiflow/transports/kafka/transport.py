"""The parts, put together."""

from collections.abc import Mapping, Sequence

from ...protocols.transports import Partition
from ...settings.connection import ConnectionSettings
from ..brokers.transport import BrokerTransport
from ..brokers.writer import Terms
from .admin import KafkaAdmin
from .clients import Clients
from .group import KafkaMember
from .reader import KafkaReader
from .writer import KafkaWriter


class KafkaTransport(BrokerTransport):
    def __init__(self, settings: ConnectionSettings) -> None:
        self._clients = clients = Clients(settings)
        super().__init__(settings, lambda: KafkaAdmin(clients))

    def join(self, group: str, topics: Sequence[str]) -> KafkaMember:
        return KafkaMember(self._clients, group, topics, self.writer)

    def _reader(
        self, positions: Mapping[Partition, int], epochs: Mapping[Partition, int], isolation: str
    ) -> KafkaReader:
        return KafkaReader(self._clients, positions, epochs, isolation)

    def _producer(self, terms: Terms) -> KafkaWriter:
        return KafkaWriter(self._clients, terms)
