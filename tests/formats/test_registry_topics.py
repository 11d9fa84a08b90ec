"""Framed records on a real broker, with the operator's other features."""

import pytest
from confluent_kafka.schema_registry import header_schema_id_serializer

from sparsiflow.service.worker import Worker
from tests.support.pipeline import SEED, until
from tests.support.registry import Registry, avro, record
from tests.support.serializers import FLAGS, writer

EDGE = record("Edge", source="long", target="long", weight="double")
FIELDS = FLAGS | {"time_field": None}


@pytest.fixture
def registry(pipeline):
    with Registry() as registry:
        pipeline.settings["schema_registry"] = registry.url
        yield registry


def edge(frame, source, weight):
    return frame + avro(EDGE, {"source": source, "target": 0, "weight": weight})


def weights(pipeline):
    return sorted(pipeline.newest().weight.tolist())


def test_a_registry_that_is_down_is_waited_for(pipeline, registry):
    frame = registry.add(EDGE)
    pipeline.send([b'{"source": 1, "target": 0}', edge(frame, 2, 2), edge(frame, 3, 3)[:-1], edge(frame, 4, 4)])
    registry.fault = 503, b""
    with pipeline.operator() as operator:
        until(lambda: len(registry.requests) > 3)
        assert operator.status.dead_letters == 0
        registry.fault = None
        until(lambda: operator.status.updates == 3)
    pipeline.catch_up()
    assert weights(pipeline) == [1, 2, 4]
    assert [letter.offset for letter in pipeline.letters()] == [2]


@pytest.mark.parametrize("transport", ["kafka", "confluent"])
def test_the_schemas_id_in_a_header(pipeline, registry, tmp_path, transport):
    write = writer("avro", registry.url, tmp_path, **{"schema.id.serializer": header_schema_id_serializer})
    value, headers = write("ada", "bo", 2, "PAID")
    pipeline.transport.create(pipeline.input)
    pipeline.producer().send(pipeline.input, value, headers=list(headers.items())).get(60)
    pipeline.catch_up(transport=transport, **FIELDS)
    assert weights(pipeline) == [2]


def test_a_window_reads_framed_records_again_to_expire_them(pipeline, registry):
    frame, noon = registry.add(EDGE), 1_772_366_400_000
    for source, hours in ((1, 0), (2, 2)):
        pipeline.send([edge(frame, source, source)], timestamps=[noon + hours * 3_600_000])
        pipeline.catch_up(window="1h")
        assert weights(pipeline) == [source]


def test_a_worker_reads_framed_records(pipeline, registry):
    pipeline.send([edge(registry.add(EDGE), 1, 5)])
    topics = {"input_topic": pipeline.input, "delta_topic": pipeline.deltas, "group": pipeline.group}
    Worker(**pipeline.connection, **topics, seed=SEED, schema_registry=registry.url, until_caught_up=True).run()
    pipeline.catch_up(delta_topic=pipeline.deltas)
    assert weights(pipeline) == [5]
