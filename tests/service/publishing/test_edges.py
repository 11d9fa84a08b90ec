"""The edges topic ends up right whatever it held, and no other topic is taken for it."""

import json
import shutil
from contextlib import closing

import numpy as np
import pytest

from sparsiflow.protocols.transports import Partition, UnavailableError
from sparsiflow.settings.service import RunSettings
from sparsiflow.transports.file import FileWriter
from sparsiflow.wire.records import RecordForm
from sparsiflow.wire.table import KEYS
from sparsiflow_sketches.errors import SettingsError
from tests.support.pipeline import until


def held(pipeline):
    span, table = pipeline.span("edges"), {}
    with closing(pipeline.transport.reader({Partition("edges", 0): span.start})) as reader:
        while polled := reader.poll(0):
            table.update(zip(polled[0].keys, polled[0].values, strict=True))
    return sorted((*json.loads(value).values(),) for value in table.values() if value)


def edge(source, target, op="insert"):
    return json.dumps({"op": op, "source": source, "target": target}).encode()


def test_a_topic_that_is_new_or_behind_is_brought_up_without_new_input(pipeline):
    pipeline.send([edge(2, 1), edge(9, 10)])
    pipeline.catch_up()
    assert pipeline.catch_up(edges_topic="edges").generation == 2
    assert held(pipeline) == [(1, 2, 1), (9, 10, 1)]
    assert pipeline.catch_up(edges_topic="edges").generation == 2

    pipeline.send([edge(1, 2, "delete"), edge("ada", 1)])  # all names are texts from here on
    pipeline.catch_up()
    pipeline.catch_up(edges_topic="edges")
    assert held(pipeline) == [("1", "ada", 1), ("10", "9", 1)]


def test_a_commit_in_doubt_and_a_deleted_topic_leave_nothing_wrong(pipeline, monkeypatch, tmp_path):
    write = FileWriter.write

    def unconfirmed(writer, messages):
        monkeypatch.undo()
        write(writer, messages)
        raise UnavailableError("no answer")

    pipeline.send([edge(1, 2)])
    monkeypatch.setattr(FileWriter, "write", unconfirmed)
    with pipeline.operator(edges_topic="edges", publish_every="0s") as operator:
        until(lambda: operator.status.generation == 1)
        assert operator.status.publish_failures == 1
        pipeline.send([json.dumps({"op": ["delete", "insert"], "source": [1, 3], "target": 2}).encode()])
        until(lambda: operator.status.generation == 2)
        assert held(pipeline) == [(2, 3, 1)]
        shutil.rmtree(tmp_path / "topics" / "edges")
        pipeline.send([edge(3, 4)])
        until(lambda: operator.status.generation == 3)
    assert held(pipeline) == [(2, 3, 1), (3, 4, 1)]


@pytest.mark.parametrize(
    ("key", "value"),
    [(b"17", b'{"source":1,"target":2,"weight":1.0}'), (b'{"row":1}', b'{"row":1,"weight":1.0}'), (b"\xff", b"")],
)
def test_a_topic_with_other_records_is_refused_and_left_alone(pipeline, key, value):
    pipeline.send([edge(1, 2)])
    pipeline.transport.create("edges", compact=True)
    pipeline.send([value], topic="edges", keys=[key])
    with pytest.raises(SettingsError, match=r"a record at edges\[0\] offset 0 that is not one of a graph result"):
        pipeline.catch_up(edges_topic="edges")
    assert pipeline.values("edges") == [value]


@pytest.mark.parametrize("topic", ["in", "out", "out.dead"])
def test_a_topic_with_two_roles_is_refused(pipeline, topic):
    with pytest.raises(SettingsError, match=f"the topic {topic} has two roles"):
        pipeline.operator(edges_topic=topic)


def test_the_kind_of_a_plugin_is_refused_by_name():
    run = RunSettings(output_topic="out", state_dir="state", edges_topic="edges")
    with pytest.raises(SettingsError, match=r"--edges-topic .* not of --kind degrees"):
        run.require_records("degrees")


@pytest.mark.parametrize("names", [np.array([-(2**63), 2**63 - 1, 0]), np.array(['"}:\\', "\n\u202e😀", "7"], object)])
def test_any_name_and_weight_comes_back_from_its_record(names):
    columns = {"source": names, "target": np.roll(names, 1), "weight": np.array([5e-324, 0.1 + 0.2, 1.7e308])}
    form = RecordForm(KEYS["graph"])
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    for (key, weight), (*ends, _) in zip(form.by_key(columns).items(), rows, strict=True):
        record = form.record(key, weight)
        assert json.loads(record) == {"source": min(ends), "target": max(ends), "weight": weight}
        assert form.value_in(key, record) == weight
