"""The edges topic on a real broker, as a consumer sees it that knows only JSON."""

import hashlib
import json
import re
import shutil
import signal

import jsonschema
import msgpack
import numpy as np
import pytest

from sparsiflow import Sparsifier
from sparsiflow_sketches.errors import SettingsError
from tests.support.edges import Follower, triples
from tests.support.shell import ROOT
from tests.support.updates import Updates, true_error

KILLS = {3: ("transaction-written", 1), 5: ("published", 1), 8: ("chunk-sent", 1)}
LOST_STATE = 6


@pytest.fixture
def edges(pipeline, topic):
    pipeline.settings |= {"edges_topic": topic("edges"), "epsilon": 0.5}
    return topic("edges")


def as_the_first_release_reads(values):
    """The newest result in an output topic, by version 1 of the messages. Do not bring this up to date."""
    *_, manifest = messages = [msgpack.unpackb(value) for value in values]
    assert {(message["type"], message["version"]) for message in messages} == {("chunk", 1), ("manifest", 1)}
    assert {"kind", "offsets", "lost", "updates", "generation", "state_id", "max_edges", "report"} <= manifest.keys()
    payload = b"".join(chunk["data"] for chunk in messages[-1 - manifest["chunks"] : -1])
    assert (len(payload), hashlib.sha256(payload).hexdigest()) == (manifest["size"], manifest["sha256"])
    table = msgpack.unpackb(payload)
    assert [len(table[name]) for name in manifest["columns"]] == [manifest["rows"]] * 3
    return Sparsifier(*(np.array(table[name]) for name in ("source", "target", "weight")), manifest["report"])


def test_a_json_consumer_is_within_epsilon_over_ten_generations_with_kills(pipeline, edges):
    updates = Updates.random(vertices=130, chance=0.9, heaviest=4)
    ends = np.linspace(0.6 * len(updates), len(updates), 10).astype(int)  # the last four are deletes
    follower, sent = Follower(pipeline, edges), 0
    for generation, end in enumerate(ends, 1):
        pipeline.send([updates[sent:end].message()])
        if generation in KILLS:
            pipeline.spawn(crash_at=KILLS[generation], until_caught_up=True).ends_with(-signal.SIGKILL)
        if generation == LOST_STATE:
            shutil.rmtree(pipeline.state)
            pipeline.settings["seed"] = None
        assert pipeline.catch_up().generation == generation
        follower.follow()
        sent, error = end, updates[:end].error_of(follower.graph())
        published = as_the_first_release_reads(pipeline.values(pipeline.output))
        assert triples(follower.graph()) == triples(published)
        assert 0 < error <= 0.5
        assert published.report["error"] == pytest.approx(error, rel=0.03)


def test_a_small_change_rewrites_little_across_a_restart(pipeline, edges):
    updates = Updates.random(vertices=300, chance=0.7)
    change = (len(updates) - 2 * np.count_nonzero(updates.sign < 0)) // 100
    follower = Follower(pipeline, edges)
    for part in (updates[:-change], updates[-change:]):
        pipeline.send([part.message()])
        pipeline.catch_up()
        written = follower.follow()
    assert 0 < written <= 0.15 * len(follower.records)
    assert updates.error_of(follower.graph()) <= 0.5


def test_rows_are_kept_likewise(pipeline, edges, tmp_path):
    matrix = np.random.default_rng(1).standard_t(3, (3000, 6))
    np.save(tmp_path / "matrix.npy", matrix)
    follower = Follower(pipeline, edges)
    for update in ({"row": list(range(3000))}, {"op": "delete", "row": list(range(30))}):
        pipeline.send([msgpack.packb(update)])
        report = pipeline.catch_up(dictionary=tmp_path / "matrix.npy").newest.report
        written = follower.follow()
    chosen, live = matrix[follower.column("row")], matrix[30:]
    error = true_error(live.T @ live, chosen.T * follower.column("weight") @ chosen)
    assert follower.column("row").min() >= 30
    assert report["error"] == pytest.approx(error, rel=0.03)
    assert error <= 0.5
    assert written <= 0.15 * len(follower.records) < 300
    schema = json.loads((ROOT / "schemas" / "record.schema.json").read_text())
    jsonschema.validate(next(iter(follower.records.values())), schema)


def test_the_consumer_in_the_manual_reads_the_graph(pipeline, edges, bootstrap_servers):
    pipeline.send([b'{"source": ["bo", "cy"], "target": "ada", "weight": 2.5}'])
    pipeline.catch_up()
    page, names = (ROOT / "docs" / "edges-topic.md").read_text(), {}
    (program,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(program.replace("localhost:9092", bootstrap_servers).replace("sparse-edges", edges), names)
    names["consumer"].close()
    assert names["edges"] == {
        b'{"source":"ada","target":"bo"}': {"source": "ada", "target": "bo", "weight": 2.5},
        b'{"source":"ada","target":"cy"}': {"source": "ada", "target": "cy", "weight": 2.5},
    }


@pytest.mark.parametrize("policy", ["delete", "compact,delete"])
def test_a_topic_that_would_let_edges_expire_is_refused(pipeline, edges, policy):
    with pipeline.admin() as admin:
        admin.create_topics({edges: {"num_partitions": 1, "configs": {"cleanup.policy": policy}}})
        admin.wait_for_topics([edges])
    pipeline.send([])
    with pytest.raises(SettingsError, match=f"{edges} must be compacted.*cleanup.policy=compact"):
        pipeline.catch_up()
