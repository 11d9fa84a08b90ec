"""What every transport promises."""

import time
from contextlib import closing

import pytest

from sparsiflow.protocols.transports import History, Message, Partition, Retention
from tests.support.pipeline import Pipeline, until

pytestmark = pytest.mark.kafka


@pytest.fixture(params=["file", "kafka", "confluent"])
def each(request, topic, tmp_path):
    address = tmp_path / "topics" if request.param == "file" else request.getfixturevalue("bootstrap_servers")
    with Pipeline(topic, tmp_path, transport=request.param, bootstrap_servers=str(address)) as pipeline:
        yield pipeline


def polled(pipeline, topic, start=0):
    """Everything from `start` to the end."""
    end, found = pipeline.span(topic).end, []
    with closing(pipeline.transport.reader({Partition(topic, 0): start})) as reader:
        until(lambda: found.extend(reader.poll(0.1)) or (found and found[-1].end >= end))
    return found


def column(found, name):
    return [item for records in found if records.offsets for item in getattr(records, name)]


def test_keys_timestamps_and_tombstones_come_back(each):
    now = int(time.time() * 1000)
    each.send([b"a", None, b""], keys=[None, b"k", b""], timestamps=[now, now - 5, now + 7])
    found = polled(each, each.input)
    assert column(found, "values") == [b"a", None, b""]
    assert column(found, "keys") == [None, b"k", b""]
    assert column(found, "timestamps") == [now, now - 5, now + 7]


def test_offsets_are_found_by_time(each):
    now, partition = int(time.time() * 1000), Partition(each.input, 0)
    each.send([b"x"] * 4, timestamps=[now, now + 20, now + 10, now + 30])
    assert isinstance(each.transport, History)
    found = [each.transport.offsets_at([partition], now + later)[partition] for later in (-1, 10, 21, 31)]
    assert found == [0, 1, 3, 4]


def test_a_compact_topic_keeps_the_newest_message_of_each_key(each):
    each.transport.create(each.output, compact=True)
    assert each.transport.retention(each.output) == Retention(None, True)
    with closing(each.transport.writer(each.output)) as writer:
        writer.write([Message(each.output, b"once", b"still"), Message(each.output, b"soon", b"gone")])
        writer.write([Message(each.output, None, b"gone")])
        for count in range(6):
            writer.write([Message(each.output, b"%d" % count, b"busy")])
    found = polled(each, each.output)
    newest = dict(zip(column(found, "keys"), column(found, "values"), strict=True))
    assert newest == {b"still": b"once", b"gone": None, b"busy": b"5"}
