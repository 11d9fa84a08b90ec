"""schemas/ against the code, and against a client that has only plain msgpack and kafka-python."""

import hashlib
import json
import re
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import jsonschema
import msgpack
import msgspec
import numpy as np
import pytest

from kafka import KafkaConsumer, TopicPartition
from sparsiflow.client.subscriber import as_result
from sparsiflow.formats.encoding import encode
from sparsiflow.protocols import InvalidUpdateError
from sparsiflow.wire import messages
from sparsiflow.wire.results import Publication
from sparsiflow.wire.table import Packed
from tests.support.messages import as_json, decode, edges
from tests.support.pipeline import until

SCHEMAS = Path(__file__).parents[2] / "schemas"
EXAMPLES = sorted(path.stem for path in (SCHEMAS / "examples").glob("*.msgpack"))
OUTPUTS = {
    "chunk": messages.Chunk,
    "manifest": messages.Manifest,
    "graph-manifest": messages.GraphManifest,
    "changes": messages.Changes,
    "delta": messages.Delta,
    "dead-letter": messages.DeadLetter,
}


def schema(name):
    return json.loads((SCHEMAS / f"{name}.schema.json").read_text())


def example(name, suffix="msgpack"):
    return (SCHEMAS / "examples" / f"{name}.{suffix}").read_bytes()


def valid(data, name):
    """The message, once it has passed its schema with every `bin` as base64."""
    message = msgpack.unpackb(data)
    jsonschema.validate(json.loads(as_json(message)), schema(name))
    return message


def test_every_schema_has_an_example():
    names = {path.name.removesuffix(".schema.json") for path in SCHEMAS.glob("*.schema.json")}
    assert (
        names - {"record", "member"} == {re.sub("^(edges|rows)-.*", r"\1", name) for name in EXAMPLES} >= OUTPUTS.keys()
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_passes_its_schema_and_equals_its_json_twin(name):
    message = valid(example(name), re.sub("^(edges|rows)-.*", r"\1", name))
    assert json.loads(as_json(message)) == json.loads(example(name, "json"))


@pytest.mark.parametrize("suffix", ["msgpack", "json"])
def test_the_input_examples_mean_what_the_readme_says(suffix):
    graph = decode(*(example(f"edges-{name}", suffix) for name in ("single", "update", "batch", "packed")))
    assert [edge[:4] for edge in edges(graph)] == [
        *[(1, "ada", "bo", 2.5), (-1, "ada", "bo", 2.5), (1, "ada", "bo", 4)],
        *[(1, "ada", "cy", 1), (1, "ada", "7", 1), (-1, "ada", "7", 1)],
        *[(1, "1", "2", 0.5), (1, "2", "70000", 3), (-1, "2", "70000", 3)],
    ]
    rows = decode(*(example(f"rows-{name}", suffix) for name in ("single", "batch", "packed")), kind="rows")
    assert (rows.sign.tolist(), rows.columns["row"].tolist()) == ([1, 1, -1, 1, 1], [3, 4, 3, 0, 300])
    for message in encode(graph):
        valid(message, "edges")
    for message in encode(rows):
        valid(message, "rows")


@pytest.mark.parametrize("key", schema("edges")["properties"])
def test_the_edge_schema_and_the_code_agree_on_each_kind_of_value(key):
    validator = jsonschema.Draft202012Validator(schema("edges"))
    for value in (None, True, 1, -2, 0.5, 1e-200, "", "x" * 5000, "delete", [], [[1]], [None], ["delete"], {}):
        if key == "op" and type(value) is int and value == 1:  # the schema leaves out the other spellings of an op
            continue
        message = {"op": "insert", "source": 1, "target": 2, key: value}
        try:
            read = decode(message) is not None
        except InvalidUpdateError:
            read = False
        assert read == validator.is_valid(message), message


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_schema_has_the_keys_of_the_code_and_its_example_is_what_the_code_writes(name):
    keys = {"type", *(field.name for field in msgspec.structs.fields(OUTPUTS[name]))}
    assert set(schema(name)["required"]) <= keys == schema(name)["properties"].keys()
    assert msgpack.unpackb(messages.encode(messages.decode(example(name)))) == msgpack.unpackb(example(name))


def test_the_example_chunk_and_manifest_add_up_to_the_example_result():
    manifest, payload = messages.decode(example("manifest")), messages.decode(example("chunk")).data
    assert (payload, hashlib.sha256(payload).hexdigest()) == (example("result"), manifest.sha256)
    assert sorted(
        as_result(Publication(manifest, Packed(payload, manifest.columns, manifest.rows).unpacked())).weight
    ) == [0.5, 1, 4]


def read_to(last, servers, topic):
    """The messages of a topic up to one of the type `last`, each checked against its schema."""
    with closing(
        KafkaConsumer(bootstrap_servers=servers, isolation_level="read_committed", auto_offset_reset="earliest")
    ) as consumer:
        consumer.assign([TopicPartition(topic, 0)])
        found = []

        def more():
            for records in consumer.poll(200).values():
                found.extend(valid(record.value, msgpack.unpackb(record.value)["type"]) for record in records)
            return any(message["type"] == last for message in found)

        until(more)
    return found


def test_an_outside_client_writes_updates_and_reads_all_that_comes_out(pipeline, bootstrap_servers):
    names = [f"{number:04000}" for number in range(200)]  # a path, of which every edge is kept, over several chunks
    path = list(pairwise(names))
    pipeline.create_input(1)
    producer = pipeline.producer()
    for message in [*({"source": a, "target": b} for a, b in path), {"source": 1}]:
        sent = producer.send(pipeline.input, msgpack.packb(message))
    sent.get(60)
    topics = {"input_topic": pipeline.input, "delta_topic": pipeline.deltas}
    pipeline.spawn("worker", **topics, group=pipeline.group, seed=1, until_caught_up=True).ends_with(0)
    pipeline.catch_up(input_topic=(), delta_topic=pipeline.deltas, seed=1)

    *chunks, manifest = read_to("manifest", bootstrap_servers, pipeline.output)
    payload = b"".join(chunk["data"] for chunk in chunks if chunk["id"] == manifest["id"])
    assert len(chunks) - manifest["members"]["chunks"] == manifest["chunks"] > 1
    assert (len(payload), hashlib.sha256(payload).hexdigest()) == (manifest["size"], manifest["sha256"])
    table = valid(payload, "result")
    assert sorted(map(tuple, map(sorted, zip(table["source"], table["target"], strict=True)))) == path
    assert np.allclose(table["weight"], 1)
    assert read_to("delta", bootstrap_servers, pipeline.deltas)[-1]["kind"] == "graph"
    (letter,) = read_to("dead-letter", bootstrap_servers, f"{pipeline.deltas}.dead")
    assert (letter["offset"], msgpack.unpackb(letter["value"])) == (len(path), {"source": 1})
