"""The door to readers and writers, and what a transport learns of the broker's limits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

from ...protocols.transports import Message, Partition, Reader
from ...settings.connection import ConnectionSettings
from .admin import Admin, AdminClient
from .errors import TimeoutRefusedError
from .sizes import Sizes
from .writer import BrokerWriter, Producer, Terms

# A client may not read transaction.max.timeout.ms, so it steps down from Kafka's default until the broker agrees.
_TRANSACTION_SECONDS = (900, 600, 300, 120, 60, 30, 20, 10, 5, 2, 1)


class BrokerTransport(Admin, ABC):
    def __init__(self, settings: ConnectionSettings, connect: Callable[[], AdminClient]) -> None:
        super().__init__(settings, connect)
        self.timeout = settings.broker_timeout
        self._sizes = Sizes(self._stated_limit)
        self._longest_transaction = float("inf")

    def reader(self, positions: Mapping[Partition, int]) -> Reader:
        return self.resume(positions, {})

    def resume(self, positions: Mapping[Partition, int], epochs: Mapping[Partition, int]) -> Reader:
        return self._reader(positions, epochs, "read_committed")

    def uncommitted(self, positions: Mapping[Partition, int]) -> Reader:
        return self._reader(positions, {}, "read_uncommitted")

    def writer(self, name: str | None = None, seconds: float = _TRANSACTION_SECONDS[0]) -> BrokerWriter:
        while True:
            terms = Terms(name, min(seconds, self._longest_transaction), self._sizes.batch)
            try:
                return BrokerWriter(self._producer(terms), terms, self._settings, self._sizes)
            except TimeoutRefusedError:
                if terms.transaction_seconds <= _TRANSACTION_SECONDS[-1]:
                    raise
                self._longest_transaction = next(one for one in _TRANSACTION_SECONDS if one < terms.transaction_seconds)

    def brief_writer(self, name: str, seconds: float) -> BrokerWriter:
        writer = self.writer(name, seconds)
        writer.commit_timeout = max(self.timeout, self._settings.max_outage)
        return writer

    def claim(self, name: str, trace: Message) -> BrokerWriter:
        self.message_limit(trace.topic)  # so that its batches fit
        writer = self.writer(name)
        try:
            writer.write_aborted(trace)
        except BaseException:
            writer.close()
            raise
        return writer

    def message_limit(self, topic: str) -> int:
        return self._sizes.limit(topic)

    @abstractmethod
    def _reader(
        self, positions: Mapping[Partition, int], epochs: Mapping[Partition, int], isolation: str
    ) -> Reader: ...

    @abstractmethod
    def _producer(self, terms: Terms) -> Producer:
        """With a name, it has fenced the earlier ones."""
