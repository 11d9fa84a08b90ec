"""Each fault of kafka-python that transports/kafka/workarounds.py mends, shown in the plain library.

When a test here fails after an upgrade, the library has mended that fault, and our mend can go. The empty control
batch needs a log cleaner, and is in test_strict_broker.py.
"""

import time
from contextlib import closing
from unittest.mock import Mock

import pytest
from kafka.consumer.fetcher import Fetcher
from kafka.future import Future
from kafka.net.connection import KafkaConnection
from kafka.producer.sender import Sender
from kafka.producer.transaction_manager import EndTxnHandler, TransactionManager
from kafka.record import MemoryRecords, MemoryRecordsBuilder

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition, errors
from sparsiflow.transports.kafka.workarounds import mend_fetcher
from tests.support.pipeline import NotUtf8

KEY = TopicPartition("edges", 0)


def test_the_sender_drops_a_request_whose_coordinator_is_down():
    client, manager = Mock(), Mock(**{"is_completing.return_value": False})
    client.await_ready.side_effect = errors.KafkaConnectionError()
    Sender(client, Mock(), Mock(), transaction_manager=manager)._maybe_send_pending_request()
    assert manager.lookup_coordinator_for_request.called
    assert not manager.retry.called


def test_a_request_that_times_out_is_fatal_to_its_transaction():
    manager = TransactionManager("name")
    request = manager.next_in_flight_request_correlation_id()
    EndTxnHandler(manager, True).on_complete(request, errors.RequestTimedOutError())
    assert manager.has_fatal_error()


def test_a_request_times_out_while_its_answer_is_coming():
    connection = KafkaConnection(Mock())
    connection.transport = Mock(last_read=time.monotonic())
    connection._request_timed_out(Future(), time.monotonic() - 30, time.monotonic())
    assert connection.transport.abort.called


def test_a_key_of_a_header_must_be_utf8():
    builder = MemoryRecordsBuilder(2, 0, 1000)
    builder.append(0, None, b"value", [(NotUtf8(), b"")])
    builder.close()
    with pytest.raises(errors.CorruptRecordError):
        list(MemoryRecords(builder.buffer()).next_batch())


def test_an_answer_without_records_has_no_epoch_to_leave_in_the_position():
    position = Mock(position=OffsetAndMetadata(5, "", 3))
    subscriptions = Mock(assignment={KEY: position}, **{"is_fetchable.return_value": True})
    fetcher = Fetcher(Mock(), subscriptions)
    fetcher._append({}, fetcher.PartitionRecords(5, KEY, MemoryRecords(b"")), 10, True)
    assert position.position.leader_epoch == -1


def test_a_longer_log_passes_for_the_same_though_it_never_had_the_epoch():
    position = OffsetAndMetadata(20, "", 5)
    consumer = Mock(_fetcher=Fetcher(Mock(), Mock(assignment={KEY: Mock(position=position)})))
    found = Mock(partition=0, error_code=0, leader_epoch=4, end_offset=25)
    answer = Mock(topics=[Mock(topic=KEY.topic, partitions=[found])])
    assert not consumer._fetcher._handle_offset_for_leader_epoch_response(answer, {KEY: position})
    mend_fetcher(consumer)
    assert KEY in consumer._fetcher._handle_offset_for_leader_epoch_response(answer, {KEY: position})


def test_a_consumer_lets_the_broker_make_topics_whatever_it_is_told(bootstrap_servers):
    with closing(KafkaConsumer(bootstrap_servers=bootstrap_servers, allow_auto_create_topics=False)) as consumer:
        assert consumer._cluster.config["allow_auto_create_topics"]
