"""A graph for each key on a real broker, against counts that the tests keep themselves."""

import json
import re
import threading
import time
from collections import Counter, defaultdict
from contextlib import closing

import numpy as np
import pytest

from kafka import TopicPartition
from sparsiflow.checkpoints.stores.shared_folder import SharedFolder
from sparsiflow.errors import MismatchError, SettingsError, SparsiflowError, StoreOutageError, TooLargeError
from sparsiflow.protocols.transports import Partition
from sparsiflow.topics.graph_index import GraphIndex
from tests.support.many_graphs import ODD_NAMES
from tests.support.pipeline import PATIENCE, at, until
from tests.support.tenants import Tenants, event, pairs_of

HOUR = 3_600_000


@pytest.fixture
def tenants(pipeline):
    return Tenants(pipeline, partitions=2)


def test_each_key_has_its_own_graph_whatever_its_name_and_partition(tenants, client):
    rng, truth = np.random.default_rng(0), defaultdict(Counter)
    for partition in (0, 1):
        events = []
        for name in ODD_NAMES:
            for u, v in rng.integers(12, size=(20, 2)).tolist():
                events.append(event(7 if name == "7" and u % 2 else name, u, v + 12, weight=2))
                truth[name][str(u), str(v + 12)] += 2
        tenants.send(events, partition)
    status = tenants.catch_up(transport=client, communities_topic=f"{tenants.pipeline.output}.members")
    assert (status.graphs, status.results, status.graphs_doubted) == (len(truth), len(truth), 0)
    truth = {
        name: Counter({tuple(sorted(pair)): weight for pair, weight in one.items()}) for name, one in truth.items()
    }
    assert tenants.results() == tenants.edges() == truth
    members = tenants.records(f"{tenants.pipeline.output}.members")
    assert Counter(one["graph"] for one in members) == {
        name: len({end for pair in pairs for end in pair}) for name, pairs in truth.items()
    }
    result = next(tenants.pipeline.subscribe(graph="a/../b", once=True))
    assert result.report["meets_epsilon"]
    assert pairs_of(result.columns()) == truth["a/../b"]
    stored = [
        str(path.relative_to(tenants.pipeline.state)) for path in tenants.pipeline.state.rglob("*") if path.is_file()
    ]
    assert all(
        re.fullmatch(r"graphs\.json|topics/[0-9a-f]+|shard-all/[-0-9a-f]+\.(pack|catalog)", name) for name in stored
    ), stored


def test_only_a_graph_that_changed_is_published_and_its_report_names_what_moved(tenants):
    tenants.send([event(name, u, u + 1) for name in "ab" for u in range(20)])
    tenants.catch_up()
    before, records = tenants.newest(), len(tenants.pipeline.values(tenants.edges_topic))
    tenants.send([event("b", 3, 4, weight=5), event("a", 0, 9), event("a", 0, 9, op="delete")])
    assert tenants.catch_up().results == 1
    after = tenants.newest()
    assert (after["a"].id, after["b"].generation) == (before["a"].id, before["b"].generation + 1)
    assert len(tenants.pipeline.values(tenants.edges_topic)) == records + 1
    assert [{one["source"], one["target"]} for one in after["b"].report["movers"]["pairs"]] == [{3, 4}]
    assert tenants.catch_up().results == 0


def test_an_empty_graph_is_published_once_and_forgotten_and_may_come_back(tenants):
    tenants.send([event("a", 1, 2), event("b", 1, 2)])
    tenants.catch_up(group=tenants.pipeline.group)
    tenants.send([event("a", 1, 2, op="delete")])
    status = tenants.catch_up(group=tenants.pipeline.group)
    assert (status.graphs, status.results, tenants.newest()["a"].rows) == (1, 1, 0)
    assert set(tenants.edges()) == {"b"}
    assert tenants.catch_up(group=tenants.pipeline.group).results == 0
    tenants.send([event("a", 5, 6)])
    tenants.catch_up(group=tenants.pipeline.group)
    assert (tenants.newest()["a"].generation, tenants.edges()["a"]) == (3, {("5", "6"): 1})


def test_a_graph_that_comes_back_while_the_operator_runs_has_a_new_clock(tenants):
    now = int(time.time() * 1000)
    with tenants.pipeline.operator(upsert=True, window="1h", publish_every="100ms") as operator:
        for done, (value, age) in enumerate([(event("a", 1, 2), 0), (None, 0), (event("a", 2, 3), 3 * HOUR)]):
            tenants.send([value], keys="1", timestamps=[now - age])
            until(lambda: operator.status.results == done + 1)  # noqa: B023
    assert tenants.edges() == {"a": {("2", "3"): 1}}


def test_a_null_finds_its_graph_and_a_row_can_move_to_another(tenants):
    tenants.send([event("a", 1, 2), event("a", 2, 3), event("b", 7, 8), event("c", 0, 1)], keys="1234")
    tenants.catch_up(upsert=True)
    tenants.send([None, event("b", 2, 3), None, None], keys="1245")
    assert tenants.catch_up(upsert=True).keyed_rows == 2
    assert tenants.edges() == {"b": {("2", "3"): 1, ("7", "8"): 1}}
    assert [tenants.newest()[name].rows for name in "abc"] == [0, 2, 0]


def test_each_graph_has_a_clock_of_its_own(tenants):
    now = int(time.time() * 1000)
    events = [event("new", 0, 1), event("new", 1, 2), event("old", 0, 1), event("old", [1, 2], [2, 3])]
    tenants.send(events, timestamps=[now - 9 * HOUR, now, now - 8 * HOUR, now - 5 * HOUR])
    tenants.catch_up(window="1h")
    assert tenants.edges() == {"new": {("1", "2"): 1}, "old": {("1", "2"): 1, ("2", "3"): 1}}
    assert tenants.newest()["old"].report["window_end_ms"] == now - 5 * HOUR


def test_the_wall_clock_empties_a_graph_that_is_not_in_memory(tenants):
    sent = time.time()
    tenants.send([event("a", 0, 1)], timestamps=[sent * 1000])
    settings = {"window": "8s", "slide": "1s", "clock": "wall"}
    tenants.catch_up(**settings)
    with tenants.pipeline.operator(publish_every="200ms", **settings) as operator:
        until(lambda: operator.status.graphs == 0 and "a" in tenants.newest())
    assert time.time() > sent + 8
    assert (tenants.newest()["a"].rows, tenants.edges()) == (0, {})


def test_a_refused_record_doubts_its_own_graph_or_else_those_of_its_partition(tenants):
    tenants.pipeline.settings["group"] = tenants.pipeline.group
    tenants.send([event("a", 1, 2), event("b", 1, 2), event("a", 1, 3, weight=-1)])
    tenants.send([event("c", 1, 2)], partition=1)
    assert tenants.catch_up().graphs_doubted == 1
    assert tenants.doubted() == {"a"}
    tenants.send([b'{"source": 1, "target": 2}'])
    assert tenants.catch_up().dead_letters == 2
    assert tenants.doubted() == {"a", "b"}
    assert [letter.offset for letter in tenants.pipeline.letters()] == [2, 3]
    assert tenants.catch_up(clear_doubts=True).graphs_doubted == 0
    assert tenants.doubted() == set()


def test_a_graph_in_two_partitions_is_doubted_until_one_of_them_lets_it_go(tenants):
    tenants.pipeline.settings["group"] = tenants.pipeline.group
    tenants.send([event("a", 1, 2), event("a", 2, 3), event("b", 1, 2)])
    tenants.catch_up()
    tenants.send([event("a", 1, 2)], partition=1)
    tenants.catch_up()
    assert tenants.doubted() == {"a"}
    assert f"has records in {tenants.pipeline.input}[" in tenants.newest()["a"].report["doubts"][0]
    tenants.send([event("a", 1, 2, op="delete")], partition=1)
    tenants.catch_up()
    assert tenants.doubted() == set()
    assert tenants.results()["a"] == tenants.edges()["a"] == {("1", "2"): 1, ("2", "3"): 1}


def test_a_state_beyond_the_limit_runs_and_a_graph_beyond_its_own_is_doubted_alone(tenants):
    rng, truth = np.random.default_rng(1), defaultdict(Counter)
    for _ in range(2):
        events = []
        for name in map(str, range(150)):
            source = rng.integers(10**6, size=100)
            events.append(event(name, source.tolist(), (source + 10**6).tolist()))
            truth[name].update(tuple(sorted((str(u), str(u + 10**6)))) for u in source)
        tenants.send([*events, event("large", list(range(20_000)), list(range(1, 20_001)))])
        status = tenants.catch_up(max_state="512KiB", no_communities=True, edges_topic=None)
    assert status.graphs_in_memory < 50
    assert tenants.doubted() == {"large"}
    assert "half of --max-state" in tenants.newest()["large"].report["doubts"][0]
    assert {name: pairs for name, pairs in tenants.results().items() if name != "large"} == truth


def test_too_many_graphs_stop_it_and_nothing_is_lost(tenants):
    tenants.send([event(name, 1, 2) for name in range(5)])
    with pytest.raises(TooLargeError, match="there are 5 graphs in all partitions, and --max-graphs is 4"):
        tenants.catch_up(max_graphs=4)
    assert tenants.catch_up(max_graphs=5).graphs == 5


def test_a_topic_that_is_added_or_made_again_is_filled(tenants):
    tenants.send([event("a", 1, 2)])
    tenants.catch_up(edges_topic=None)
    tenants.catch_up()
    assert tenants.edges() == {"a": {("1", "2"): 1}}
    with tenants.pipeline.admin() as admin:
        admin.delete_topics([tenants.pipeline.output])
    until(lambda: tenants.pipeline.transport.describe(tenants.pipeline.output) is None)
    tenants.catch_up()
    assert GraphIndex(tenants.pipeline.transport, tenants.pipeline.output, PATIENCE).read("a").manifest.rows == 1


def test_a_topic_of_records_that_has_missed_results_or_is_anothers_is_refused(tenants):
    tenants.send([event("a", 1, 2), event("a", 2, 3)])
    tenants.catch_up()
    tenants.send([event("a", 1, 2, op="delete")])
    tenants.catch_up(edges_topic=None)
    with pytest.raises(SettingsError, match="has missed results while an operator ran without it"):
        tenants.catch_up()
    tenants.pipeline.send([b"{}"], topic=(used := f"{tenants.edges_topic}2"))
    with pytest.raises(SettingsError, match="did not write; name a new topic"):
        tenants.catch_up(edges_topic=used)


def test_it_goes_on_from_the_checkpoints_topic_once_the_groups_offsets_are_gone(tenants):
    pipeline = tenants.pipeline
    pipeline.settings["group"] = pipeline.group
    tenants.send([event("a", 1, 2)])
    tenants.catch_up()
    with pipeline.admin() as admin:
        until(lambda: admin.delete_groups([pipeline.group]) and pipeline.group not in str(admin.list_groups()))
    assert tenants.catch_up().results == 0  # it ends, although no record gives it cause to commit
    with closing(pipeline.transport.join(pipeline.group, [pipeline.input])) as member:
        assert member.committed([partition := Partition(pipeline.input, 0)])[partition].offset == 1
    tenants.send([event("a", 1, 2)])
    assert tenants.catch_up().updates == 2
    assert (tenants.edges(), tenants.newest()["a"].generation) == ({"a": {("1", "2"): 2}}, 2)


def test_a_start_that_would_count_otherwise_or_mix_states_is_refused(tenants, tmp_path):
    tenants.send([event("a", 1, 2)])
    tenants.catch_up()
    for settings, cause in [
        ({"graph_field": "region"}, "--graph-field was tenant, and is region"),
        ({"group": "g"}, "--group was not given, and is g"),
        ({"epsilon": 0.5}, "epsilon is 0.3, not 0.5"),
        ({"seed": 1}, "the seeds differ"),
        ({"window": "1h"}, "--window was not given"),
        ({"graph_field": None}, "holds the state of many graphs"),
    ]:
        with pytest.raises(MismatchError, match=cause):
            tenants.catch_up(**settings)
    with pytest.raises(SettingsError, match=r"has no state of many graphs, but .* have records already"):
        tenants.catch_up(state_dir=tmp_path / "other")
    assert not (tmp_path / "other" / "graphs.json").exists()
    assert tenants.catch_up(seed=None).results == 0


def test_a_store_that_is_away_delays_checkpoints_and_results_and_loses_nothing(tenants, monkeypatch, caplog):
    def away(*_):
        raise StoreOutageError("the store is away")

    tenants.send([event("a", 1, 2)])
    tenants.catch_up()
    with tenants.pipeline.operator(publish_every="100ms", checkpoint_every="100ms") as operator:
        for done, method in enumerate(("get_ranges", "put")):
            with monkeypatch.context() as patched:
                patched.setattr(SharedFolder, method, away)
                failures = operator.status.checkpoint_failures
                tenants.send([event("a", 1, 2), event("b", 1, 2)])
                until(lambda: operator.status.checkpoint_failures > failures + 1)  # noqa: B023
                assert operator.status.results == 2 * done
            until(lambda: operator.status.results == 2 * done + 2)  # noqa: B023
    assert tenants.edges() == {"a": {("1", "2"): 3}, "b": {("1", "2"): 2}}
    assert "the store is away; checkpoints and results wait" in caplog.text


def test_a_slow_store_is_named_while_reading_goes_on(tenants, monkeypatch, caplog):
    monkeypatch.setattr("sparsiflow.service.group.rounds.SLOW_SECONDS", 0)
    reached, quick = threading.Event(), threading.Event()
    slow = at("catalog-written", lambda: reached.set() or quick.wait(PATIENCE))
    with slow, tenants.pipeline.operator(checkpoint_every="100ms") as operator:
        until(lambda: reached.is_set() and "is slow" in caplog.text)
        tenants.send([event("a", 1, 2)])
        until(lambda: operator.status.updates == 1)
        assert operator.status.checkpoints == 0
        quick.set()
    assert tenants.catch_up().updates == 1
    assert tenants.edges() == {"a": {("1", "2"): 1}}


def test_a_partition_that_was_added_owes_the_group_every_record(tenants):
    pipeline = tenants.pipeline
    pipeline.settings["group"] = pipeline.group
    tenants.catch_up()
    with pipeline.admin() as admin:
        admin.create_partitions({pipeline.input: 3})
        until(lambda: len(pipeline.transport.describe(pipeline.input).spans) == 3)
        tenants.send([event("a", 1, 2), event("a", 2, 3)], partition=2)
        admin.delete_records({TopicPartition(pipeline.input, 2): 1})
    with pytest.raises(SparsiflowError, match=r"\[2\] offsets 0 to 0 expired before they were read"):
        tenants.catch_up()
    tenants.catch_up(accept_loss=True)
    assert (tenants.edges(), tenants.doubted()) == ({"a": {("2", "3"): 1}}, {"a"})


def test_a_group_serves_one_state(tenants, tmp_path):
    tenants.send([event("a", 1, 2)])
    tenants.catch_up(group=tenants.pipeline.group)
    other = {"state_dir": tmp_path / "other", "output_topic": f"{tenants.pipeline.output}2", "edges_topic": None}
    with pytest.raises(MismatchError, match="has offsets of another state"):
        tenants.catch_up(group=tenants.pipeline.group, **other)


def test_a_lost_object_is_an_error_and_not_an_empty_graph(tenants):
    tenants.send([event("a", 1, 2)])
    tenants.catch_up()
    for pack in tenants.pipeline.state.rglob("*.pack"):
        pack.unlink()
    tenants.send([event("a", 2, 3)])
    with pytest.raises(SparsiflowError, match="although the committed checkpoint needs it"):
        tenants.catch_up()


def test_rows_of_a_dictionary_and_a_row_that_it_lacks(tenants, tmp_path):
    np.save(tmp_path / "rows.npy", np.eye(3))
    tenants.send([json.dumps({"tenant": name, "row": row}).encode() for name, row in ("a0", "a1", "b2", "b7")])
    tenants.send([json.dumps({"tenant": name, "row": int(row)}).encode() for name, row in ("c0", "c1", "d2", "d7")])
    status = tenants.catch_up(dictionary=str(tmp_path / "rows.npy"))
    rows = {(one["graph"], one["row"]) for one in tenants.records(tenants.edges_topic)}
    assert rows == {("c", 0), ("c", 1), ("d", 2)}
    assert status.dead_letters == 5
    assert "c" not in tenants.doubted()
