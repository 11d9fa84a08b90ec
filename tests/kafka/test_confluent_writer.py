import threading
from unittest.mock import Mock

import pytest

from sparsiflow.protocols.transports import Commit, Partition, UnavailableError
from sparsiflow.settings.connection import ConnectionSettings
from sparsiflow.transports.brokers.writer import Terms
from sparsiflow.transports.confluent.clients import Clients
from sparsiflow.transports.confluent.writer import ConfluentProducer


def test_offsets_that_the_client_never_sends_end_as_an_outage(monkeypatch):
    """tests/live/test_rolling_restart.py meets this in the real client, when it stops the group's coordinator."""
    ended = threading.Event()
    stuck = Mock(**{"send_offsets_to_transaction.side_effect": lambda *_: ended.wait()})
    clients = Clients(ConnectionSettings(bootstrap_servers="127.0.0.1:1", broker_timeout=1))
    monkeypatch.setattr(clients, "make", lambda *_: stuck)
    producer = ConfluentProducer(clients, Terms("name", 10, 1000))
    with pytest.raises(UnavailableError, match="no answer in 1s while committing offsets"):
        producer.send_offsets({Partition("edges", 0): Commit(5, "", 0)}, None)
    ended.set()
