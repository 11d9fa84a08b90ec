"""confluent-kafka's producer."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from ...background import in_background
from ...protocols.transports import Commit, Message, Partition, TransportError
from ..brokers.clients import REQUEST_BYTES
from ..brokers.writer import Terms
from .clients import Clients

_SECOND_HAND = (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT, KafkaError._FATAL, KafkaError._STATE)


class ConfluentProducer:
    def __init__(self, clients: Clients, terms: Terms) -> None:
        self._clients, self._transactional = clients, terms.name is not None
        config: dict[str, Any] = {
            "enable.idempotence": True,
            "partitioner": "murmur2_random",  # as Java's client and kafka-python place a key
            "batch.size": terms.batch_bytes,
            "message.max.bytes": REQUEST_BYTES,
            "linger.ms": 1,
            "message.timeout.ms": 0,  # the writer gives up when confirmations stop
            "queue.buffering.max.messages": 0,  # and bounds what is under way
        }
        if self._transactional:
            milliseconds = max(int(terms.transaction_seconds * 1000), 1000)
            config["transactional.id"], config["transaction.timeout.ms"] = terms.name, milliseconds
            config["message.timeout.ms"] = milliseconds
            config["socket.timeout.ms"] = min(clients.request_ms, milliseconds)
        self._producer = clients.make(Producer, config)
        if self._transactional:
            try:
                with clients.translated(f"starting transactions as {terms.name}"):
                    self._producer.init_transactions(clients.timeout)
            except BaseException:
                self.close()
                raise

    def begin(self) -> None:
        with self._clients.translated("beginning a transaction"):
            self._producer.begin_transaction()

    def send(self, message: Message) -> list[Any]:
        """Sends a message, and returns a receipt that will get the error, or None."""
        receipt: list[Any] = []
        partition = -1 if message.partition is None else message.partition
        try:
            self._producer.produce(
                message.topic, message.value, message.key, partition, lambda error, _: receipt.append(error)
            )
        except KafkaException as error:
            raise self._cause(error.args[0], f"writing to {message.topic}") from error
        return receipt

    def stored(self, receipt: list[Any], timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        try:
            while not receipt and time.monotonic() < deadline:
                self._producer.poll(0.1)
        except KafkaException as error:  # a fatal one
            raise self._cause(error.args[0], "writing") from error
        if receipt and receipt[0] is not None:
            raise self._cause(receipt[0], "writing")
        return bool(receipt)

    def send_offsets(self, offsets: Mapping[Partition, Commit], generation: Any) -> None:
        """Adds offsets to the transaction. librdkafka ignores the timeout if the group's coordinator has left."""
        commits = [  # it ends each note with a NUL itself
            TopicPartition(*key, commit.offset, commit.note.removesuffix("\0"), commit.epoch)
            for key, commit in offsets.items()
        ]
        send = self._producer.send_offsets_to_transaction
        self._clients.call("committing offsets", lambda: send(commits, generation, self._clients.timeout))

    def commit(self, timeout: float) -> None:
        self._finish("committing a transaction", self._producer.commit_transaction, timeout)

    def abort(self, timeout: float) -> None:
        self._finish("aborting a transaction", self._producer.abort_transaction, timeout)

    def close(self) -> None:
        """Drops the client in the background, as it ends with the last reference and waits for its threads then."""
        if held := [self._producer] if self._producer is not None else []:
            self._producer = None
            with suppress(KafkaException):
                held[0].purge(blocking=False)
            in_background(held.clear, "kafka")

    def _finish(self, doing: str, end: Any, timeout: float) -> None:
        """Ends a transaction in short calls, each of which takes up the last, so that a signal is served."""
        deadline = time.monotonic() + timeout
        with self._clients.translated(doing):
            while True:
                try:
                    end(1.0)
                except KafkaException as error:
                    if not error.args[0].retriable() or time.monotonic() > deadline:
                        raise
                else:
                    return

    def _cause(self, error: Any, doing: str) -> TransportError:
        """Finds why a message failed. Those of a failed transaction only say they were dropped; a call says why."""
        if self._transactional and error.code() in _SECOND_HAND:
            try:
                self._producer.begin_transaction()
            except KafkaException as first:
                error = first.args[0]
        return self._clients.ours(error, doing)
