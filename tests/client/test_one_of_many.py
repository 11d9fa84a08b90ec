"""A subscriber follows one graph in a topic of many."""

import json
from pathlib import Path

import msgpack
import pytest

from sparsiflow import SparsiflowError
from sparsiflow.errors import SettingsError
from sparsiflow.protocols.transports import Message
from sparsiflow.transports.file import FileReader
from sparsiflow_sketches.updates.names import MAX_NAME_BYTES
from tests.client.test_subscriber import result as only_result
from tests.support.many_graphs import ODD_NAMES, interleaved, result, write

FIXTURE = Path(__file__).parents[1] / "fixtures" / "published" / "many-graphs.v1.msgpack"


def figures(found):
    return found.report["graph"], found.report["generation"], len(found)


def at_first_empty_poll(monkeypatch, action):
    """Calls `action` once the subscriber has read all that is there, and waits for more."""
    poll = FileReader.poll

    def acting(reader, timeout):
        if not (polled := poll(reader, timeout)):
            monkeypatch.undo()
            action()
        return polled

    monkeypatch.setattr(FileReader, "poll", acting)


def test_each_name_gives_its_own_newest_result_among_interleaved_ones(pipeline):
    sizes = {name: 3000 + at for at, name in enumerate(ODD_NAMES)}
    write(pipeline, *(result(name, 1, 2) for name in sizes))
    write(pipeline, interleaved(*(result(name, 4, size, limit=26_000) for name, size in sizes.items())))
    write(pipeline, *(result(f"other {at}", 1, 1) for at in range(100)))
    for name, size in sizes.items():
        assert figures(next(pipeline.subscribe(graph=name, once=True))) == (name, 4, size)
    assert figures(next(pipeline.subscribe(graph=7)))[0] == "7"


def test_it_follows_through_gaps_and_emptiness_and_skips_the_others(pipeline):
    write(pipeline, result("a", 1, 5), result("b", 9, 1))
    results = pipeline.subscribe(graph="a")
    assert figures(next(results)) == ("a", 1, 5)
    tombstone = Message("out", None, b'"a":chunk-1', 0)
    write(pipeline, interleaved(result("b", 10, 2), result("a", 3, 0)), [tombstone], result("a", 8, 2))
    assert [figures(next(results)) for _ in range(2)] == [("a", 3, 0), ("a", 8, 2)]


def test_both_publishers_of_a_doubted_graph_are_heard(pipeline):
    write(pipeline, result("a", 5, 1))
    results, doubt = pipeline.subscribe(graph="a"), ["in two partitions"]
    next(results)
    write(pipeline, interleaved(result("a", 5, 200, doubt, 1000), result("a", 2, 400, doubt, 1000)))
    assert [figures(next(results)) for _ in range(2)] == [("a", 5, 200), ("a", 2, 400)]


def test_a_result_whose_chunks_came_before_the_start_is_given(pipeline):
    *chunks, manifest = result("a", 2, 7)
    write(pipeline, result("a", 1, 1), chunks)
    results = pipeline.subscribe(graph="a")
    assert len(next(results)) == 1
    write(pipeline, [manifest])
    assert len(next(results)) == 7


def test_a_result_that_lacks_a_chunk_is_not_replaced_by_an_older_one(pipeline):
    write(pipeline, result("a", 1, 1), result("a", 2, 3, ["in two partitions"])[-1:])
    with pytest.raises(SparsiflowError, match="lacks a part of its generation 2; in two partitions"):
        next(pipeline.subscribe(graph="a", wait=0.1))


def test_without_a_name_some_are_listed_safely_and_none_that_is_empty(pipeline):
    write(pipeline, result("gone", 1, 1), *(result(name, 1, 1) for name in ODD_NAMES[4:]), result("gone", 2, 0))
    with pytest.raises(SettingsError, match="choose one with --graph; its graphs include") as caught:
        next(pipeline.subscribe())
    text = str(caught.value)
    assert (text.isprintable(), len(text) < 500, "gone" in text) == (True, True, False)
    assert r"'7', '<b>&amp;</b>', 'line\nbreak\x1b[2J\x00'" in text


@pytest.mark.parametrize("later", [False, True])
@pytest.mark.parametrize(("graph", "advice"), [(None, "choose one with --graph.*'b'"), ("a", "leave out --graph")])
def test_a_result_of_the_wrong_sort_is_an_error(pipeline, monkeypatch, graph, advice, later):
    def publish():
        write(pipeline, [Message("out", one, b"manifest", 0) for one in only_result(1)] if graph else result("b", 1, 1))

    pipeline.transport.create("out")
    at_first_empty_poll(monkeypatch, publish) if later else publish()
    with pytest.raises(SettingsError, match=advice):
        next(pipeline.subscribe(graph=graph))


def test_the_wait_for_an_unknown_name_ends_although_other_graphs_keep_coming(pipeline, monkeypatch):
    poll = FileReader.poll

    def never_idle(reader, timeout):
        write(pipeline, result("b", 1, 1))
        return poll(reader, timeout)

    write(pipeline, result("b", 1, 1))
    monkeypatch.setattr(FileReader, "poll", never_idle)
    with pytest.raises(SparsiflowError, match=r"no sparsifier of the graph 'a' came on out in 0\.2s.*include 'b'"):
        next(pipeline.subscribe(graph="a", wait=0.2))


@pytest.mark.parametrize("name", ["", "\udcff", "x" * (MAX_NAME_BYTES + 1)], ids=["empty", "not UTF-8", "too long"])
def test_what_cannot_be_a_name_is_refused_at_once(pipeline, name):
    with pytest.raises(SettingsError, match=f"--graph must be a graph's name: 1 to {MAX_NAME_BYTES} bytes"):
        pipeline.subscribe(graph=name)


def test_the_command_writes_one_graph_and_its_report(pipeline, tmp_path):
    write(pipeline, result(" a/é", 3, 2), result("a/é", 1, 1))
    output, report = tmp_path / "sparse.csv", tmp_path / "report.json"
    pipeline.spawn("subscribe", topic="out", graph=" a/é", once=True, output=output, report=report).ends_with(0)
    assert len(output.read_text().splitlines()) == 3
    assert json.loads(report.read_text())["graph"] == " a/é"


def test_the_stored_results_of_version_1_are_read(pipeline):
    """The fixture has each record's key and value. It is never made again."""
    write(pipeline, [Message("out", value, key, 0) for key, value in msgpack.unpackb(FIXTURE.read_bytes())])
    expected = [('shop "7"/é', 3, 200), ("7", 2, 0), ("b", 1, 300)]
    assert [figures(next(pipeline.subscribe(graph=name))) for name, *_ in expected] == expected
