"""Writes messages, in one transaction a call if the writer has a name."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import wait
from typing import Any

from kafka import KafkaProducer, errors

from ... import faults
from ...background import in_background
from ...protocols.transports import FencedError, Message, TransportError, UnavailableError
from .clients import Clients

_WINDOW_BYTES = 16 << 20  # kafka-python buffers without limit


class KafkaWriter:
    """Never used again after an error: offsets of an aborted transaction would leak into the next one."""

    def __init__(self, clients: Clients, name: str | None, transaction_seconds: float) -> None:
        self._clients = clients
        self._transactional = name is not None
        self._transaction_seconds = transaction_seconds
        self._failed = False
        self._producer = clients.make(
            KafkaProducer,
            transactional_id=name,
            transaction_timeout_ms=int(transaction_seconds * 1000),
            enable_idempotence=True,
            metrics_enabled=False,
            batch_size=1 << 18,
            max_block_ms=int(clients.timeout * 1000),
            delivery_timeout_ms=int(clients.timeout * 2000),
        )
        if self._transactional:
            try:
                clients.call(f"starting transactions as {name}", self._producer.init_transactions)
            except TransportError:
                self.close()
                raise

    def write(self, messages: Iterable[Message], also: Callable[[Any], object] | None = None) -> None:
        """`also` is given the producer inside the transaction."""
        if self._failed:
            raise UnavailableError("this writer has failed; make a new one")
        self._failed = True
        if self._transactional:
            self._transact(messages, also)
        else:
            self._send(messages)
        self._failed = False

    def close(self) -> None:
        try:
            self._producer.close(timeout=0)
        except errors.KafkaTimeoutError:  # it refuses to close until its unsent batches have expired
            in_background(lambda: self._producer.close(timeout=3 * self._clients.timeout), "kafka")

    def _transact(self, messages: Iterable[Message], also: Callable[[Any], object] | None) -> None:
        began = time.monotonic()
        with self._clients.translated("beginning a transaction"):
            self._producer.begin_transaction()
        try:
            self._send(messages)
            faults.reach("transaction-written")
            if also:
                self._clients.call("committing offsets", lambda: also(self._producer))
            self._clients.call("committing a transaction", self._producer.commit_transaction)
        except BaseException as error:
            # Left open, the transaction would hold back the topic's readers until it timed out.
            wait([in_background(self._producer.abort_transaction, "kafka")], min(self._clients.timeout, 3))
            if isinstance(error, FencedError) and time.monotonic() - began > self._transaction_seconds:
                raise UnavailableError("a transaction took too long, and the broker aborted it") from error
            raise

    def _send(self, messages: Iterable[Message]) -> None:
        window: deque[tuple[Any, Message]] = deque()
        unconfirmed = 0
        for message in messages:
            with self._clients.translated(f"writing to {message.topic}"):
                sent = self._producer.send(message.topic, message.value, message.key, partition=message.partition)
            window.append((sent, message))
            unconfirmed += _cost(message)
            while unconfirmed > _WINDOW_BYTES:
                unconfirmed -= self._confirm(*window.popleft())
        while window:
            self._confirm(*window.popleft())

    def _confirm(self, sent: Any, message: Message) -> int:
        with self._clients.translated(f"writing to {message.topic}"):
            sent.get(timeout=self._clients.timeout)
        return _cost(message)


def _cost(message: Message) -> int:
    return len(message.value or b"") + 500  # its future and its place in the window
