"""The edges topic on a real broker, as a consumer sees it that knows only JSON."""

import json

import jsonschema
import msgpack
import numpy as np
import pytest

from sparsiflow_sketches.errors import SettingsError
from tests.support.edges import Follower, as_the_first_release_reads, triples
from tests.support.shell import ROOT
from tests.support.updates import Updates, true_error


@pytest.fixture
def edges(pipeline, topic):
    pipeline.settings |= {"edges_topic": topic("edges"), "epsilon": 0.5}
    return topic("edges")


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
    assert triples(follower.graph()) == triples(as_the_first_release_reads(pipeline.values(pipeline.output)))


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


@pytest.mark.parametrize("policy", ["delete", "compact,delete"])
def test_a_topic_that_would_let_edges_expire_is_refused(pipeline, edges, policy):
    with pipeline.admin() as admin:
        admin.create_topics({edges: {"num_partitions": 1, "configs": {"cleanup.policy": policy}}})
        admin.wait_for_topics([edges])
    pipeline.send([])
    with pytest.raises(SettingsError, match=f"{edges} must be compacted.*cleanup.policy=compact"):
        pipeline.catch_up()
