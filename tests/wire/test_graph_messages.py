"""The messages and the records of one graph among many."""

import json

import jsonschema
import numpy as np
import pytest

from sparsiflow.wire.messages import decode, key_prefix
from sparsiflow.wire.records import record_changes
from sparsiflow.wire.results import ResultAssembler, leftover_tombstones
from sparsiflow.wire.table import KEYS, MEMBERS
from sparsiflow_sketches.errors import SettingsError
from tests.support.many_graphs import ODD_NAMES, path, published, result, write
from tests.support.offline import pipeline  # noqa: F401
from tests.support.pipeline import ROOT


def test_a_key_belongs_to_one_graph_and_begins_with_its_name_in_json():
    for name in ODD_NAMES:
        for message in result(name, 1, 3):
            assert json.JSONDecoder().raw_decode(message.key.decode())[0] == name
            assert [other for other in ODD_NAMES if message.key.startswith(key_prefix(other).encode())] == [name]


def test_a_long_name_leaves_the_chunks_within_the_limit():
    manifest, messages = published(ODD_NAMES[-1], 1, 3000, limit=30_000)
    assert max(len(message.key) + len(message.value) for message in messages[:-1]) <= 30_000
    assembler = ResultAssembler()
    assert [assembler.take(decode(message.value)) for message in messages][-2:] == [False, True]
    assert (assembler.manifest, len(assembler.publication().members["vertex"])) == (manifest, 3001)
    with pytest.raises(SettingsError, match=r"raise max\.message\.bytes"):
        published(ODD_NAMES[-1], 1, 3, limit=20_000)


def test_compaction_leaves_only_the_messages_of_a_smaller_result():
    (large, before), (small, after) = published("a", 1, 900, limit=1000), published("a", 2, 70, limit=1000)
    tombstones = leftover_tombstones("out", small, large.chunks, large.members.chunks)
    kept = {message.key: message for message in before + after + tombstones}
    assert {message for message in kept.values() if message.value} == set(after)
    assert leftover_tombstones("out", large, small.chunks, small.members.chunks) == []


def test_records_tell_what_changed_and_tombstones_come_last():
    def told(before, after, graph="7", **keywords):
        return [one[1:3] for one in record_changes("edges", KEYS["graph"], graph, before, after, **keywords)]

    after = {"source": np.array([2, 5]), "target": np.array([1, 4]), "weight": np.array([1.0, 2.5])}
    kept = (b'{"graph":"7","source":1,"target":2,"weight":1.0}', b'{"graph":"7","source":1,"target":2}')
    new = (b'{"graph":"7","source":4,"target":5,"weight":2.5}', b'{"graph":"7","source":4,"target":5}')
    gone = (None, b'{"graph":"7","source":0,"target":1}')
    assert told(path(2), after) == [new, gone]
    assert told(path(2), after, rewrite_all=True) == [kept, new, gone]
    assert told(None, after) == [kept, new]
    assert told(path(1), None) == told(path(1), path(0)) == [gone]
    assert told(None, path(1), None) == [(b'{"source":0,"target":1,"weight":1.0}', b'{"source":0,"target":1}')]


@pytest.mark.parametrize("name", ODD_NAMES, ids=range(len(ODD_NAMES)))
def test_any_name_comes_back_from_a_record(name):
    members = {"vertex": np.array(["ada"], object), "community": np.array([0])}
    (message,) = record_changes("members", MEMBERS, name, None, members)
    assert list(json.loads(message.value).items()) == [("graph", name), ("vertex", "ada"), ("community", 0)]
    assert json.loads(message.key) == {"graph": name, "vertex": "ada"}


@pytest.mark.parametrize(("name", "shape"), [("record", KEYS["graph"]), ("member", MEMBERS)])
def test_the_example_of_a_record_is_what_is_written_and_passes_its_schema(name, shape):
    example = (ROOT / "schemas" / "examples" / f"graph-{name}.json").read_bytes().strip()
    jsonschema.validate(row := json.loads(example), json.loads((ROOT / "schemas" / f"{name}.schema.json").read_text()))
    table = {column: np.array([value]) for column, value in row.items()}
    assert [message.value for message in record_changes("out", shape, row["graph"], None, table)] == [example]


def test_an_operator_of_one_graph_refuses_the_topics_of_many(pipeline):  # noqa: F811
    pipeline.send([b'{"source": 1, "target": 2}'])
    pipeline.transport.create("edges", compact=True)
    write(pipeline, record_changes("edges", KEYS["graph"], "a", None, path(1)))
    with pytest.raises(SettingsError, match="the edges topic has records of many graphs"):
        pipeline.catch_up(edges_topic="edges")
    write(pipeline, result("a", 1, 1))
    with pytest.raises(SettingsError, match="the topic out holds the results of many graphs"):
        pipeline.catch_up()
