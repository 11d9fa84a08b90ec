"""Damaged messages of every encoding are read or refused, and never end in another exception."""

import copy
import random

import msgpack
import pytest

from tests.support.messages import as_json, decoder, event, packed, read_every_way
from tests.support.registry import Registry
from tests.support.serializers import FLAGS, writer

ROW = {"source": 1, "target": "bo", "weight": 2.5, "id": 3, "time": 1_772_366_400}
SCHEMA = {"name": "a.Value", "fields": [{"field": "weight", "name": "org.apache.kafka.connect.data.Decimal"}]}
MESSAGES = [
    ROW | {"op": "update", "old_weight": 1},
    {"source": 1, "target": 2, "time": 1_772_366_400, "meta": {"type": "remove", "weight": 2}, "__deleted": "false"},
    {"schema": SCHEMA, "payload": ROW | {"weight": "AQ=="}},
    event("u", ROW, dict(ROW), sequence='["1","2"]'),
    {"schema": SCHEMA, "payload": event("r", None, ROW | {"weight": {"scale": 1, "value": "AQ=="}}, snapshot="first")},
]
ODD = [None, True, 0, -1, 2**64 - 1, float("nan"), "", "d", b"\xff", [], [None, [1]], {}, {1: 2}, packed([1], "int8")]


def paths(value, under=()):
    for key, inner in value.items():
        yield (*under, key)
        yield from paths(inner, (*under, key)) if type(inner) is dict else ()


@pytest.mark.parametrize("name", ["native", "debezium"])
def test_any_value_in_any_place(name):
    format = decoder(format=name, timed=True)
    for message in MESSAGES:
        for *parents, key in paths(message):
            holder = damaged = copy.deepcopy(message)
            for parent in parents:
                holder = holder[parent]
            for holder[key] in ODD:
                for encode in (as_json, msgpack.packb):
                    read_every_way(format, encode(damaged))


@pytest.mark.parametrize("encoding", ["avro", "protobuf"])
def test_any_byte_in_a_framed_body(tmp_path, encoding):
    chance = random.Random(0)
    with Registry() as registry:
        message, _ = writer(encoding, registry.url, tmp_path)("ada", "bo", 2.5, "PAID")
        format = decoder(schema_registry=registry.url, timed=True, **FLAGS)
        for _ in range(1000):
            at = chance.randrange(5, len(message))
            read_every_way(format, message[:at] + chance.randbytes(chance.randrange(4)) + message[at + 1 :])
