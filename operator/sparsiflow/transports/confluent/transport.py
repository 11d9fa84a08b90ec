"""The parts, put together."""

from collections.abc import Mapping, Sequence

from ...protocols.transports import Partition
from ...settings.connection import ConnectionSettings
from ..brokers.transport import BrokerTransport
from ..brokers.writer import Terms
from .admin import ConfluentAdmin
from .clients import Clients
from .group import ConfluentMember
from .reader import ConfluentReader
from .writer import ConfluentProducer


class ConfluentTransport(BrokerTransport):
    def __init__(self, settings: ConnectionSettings) -> None:
        self._clients = clients = Clients(settings)
        super().__init__(settings, lambda: ConfluentAdmin(clients))

    def join(self, group: str, topics: Sequence[str]) -> ConfluentMember:
        return ConfluentMember(self._clients, group, topics, self.writer)

    def _reader(
        self, positions: Mapping[Partition, int], epochs: Mapping[Partition, int], isolation: str
    ) -> ConfluentReader:
        return ConfluentReader(self._clients, positions, epochs, isolation)

    def _producer(self, terms: Terms) -> ConfluentProducer:
        return ConfluentProducer(self._clients, terms)
