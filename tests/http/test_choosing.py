"""The API, the page's routes and the metrics of an operator with many graphs."""

import json
import shutil
from urllib.parse import urlencode

import pytest
from msgspec.structs import replace

from sparsiflow.http import queries
from sparsiflow.topics import graph_index
from sparsiflow.wire.messages import encode
from tests.support.many_graphs import ODD_NAMES, interleaved, published, result, served, write


@pytest.fixture(autouse=True)
def _no_rest(monkeypatch):
    monkeypatch.setattr(graph_index, "_REST", 0)
    monkeypatch.setattr(queries, "_REST", 0)


def refusal(client, route, **parameters):
    answer = client.request(f"/api/v1/{route}?{urlencode(parameters)}")
    return answer.code, json.loads(answer.text)["message"]


def names(client, **parameters):
    return [one["name"] for one in client.json("/api/v1/graphs", **parameters)["graphs"]]


def test_graphs_are_listed_in_pages_without_the_empty_ones(pipeline, client):
    with served(pipeline):
        assert client.json("/api/v1/graphs") == {"graphs": [], "total": 0, "next": None}
        write(pipeline, *(result(name, 1, 2) for name in [*ODD_NAMES, "gone"]))
        assert "gone" in names(client)
        write(pipeline, result("gone", 2, 0), result("7", 5, 3, ["a doubt"]))
        found, paging = [], {}
        while paging.get("after", "") is not None:
            page = client.json("/api/v1/graphs", limit=2, **paging)
            found, paging = found + [one["name"] for one in page["graphs"]], {"after": page["next"]}
        assert (found, page["total"]) == (sorted(ODD_NAMES), len(ODD_NAMES))
        assert names(client, prefix="a") == ["a", 'a":', "a/../b"]
        assert names(client, prefix="a", after='a":') == ["a/../b"]
        assert client.json("/api/v1/graphs", doubted="true")["graphs"] == [
            {"name": "7", "generation": 5, "rows": 3, "vertices": 4, "meets_epsilon": False}
        ]
        assert client.json("/api/v1/report", graph="gone")["report"]["vertices"] == 0
        assert client.json("/api/v1/communities", graph="gone")["total"] == 0


def test_a_result_of_another_kind_is_listed_without_vertices(pipeline, client):
    manifest, messages = published("a", 1, 2)
    write(pipeline, [messages[-1]._replace(value=encode(replace(manifest, kind="rows")))])
    with served(pipeline):
        assert client.json("/api/v1/graphs")["graphs"][0]["vertices"] is None


def test_every_route_answers_for_the_graph_that_is_named(pipeline, client):
    sizes = {name: 2 + at for at, name in enumerate(ODD_NAMES)}
    write(pipeline, interleaved(*(result(name, 1, size) for name, size in sizes.items())))
    with served(pipeline):
        for graph, size in [*sizes.items()] * 2:  # more than are held at once
            assert client.json("/api/v1/report", graph=graph)["graph"] == graph
            answer = client.json("/api/v1/communities/0/members", graph=graph)
            assert (answer["graph"], answer["total"]) == (graph, size + 1)
        assert client.json("/api/v1/resistance", graph="a", source=0, target=2)["resistance"] == pytest.approx(2)
        assert client.json("/api/v1/cut", {"vertices": [1]}, graph="a")["weight"] == 2
        assert client.json("/api/v1/vertex", graph="a", name=2)["degree"] == 1
        write(pipeline, result("a", 1, 9, ["in two partitions"]))  # the same generation, of another publisher
        answer = client.json("/api/v1/vertex", graph="a", name=2)
        assert (answer["degree"], answer["meets_epsilon"]) == (2, False)


def test_a_graph_that_is_missing_or_unknown_is_refused(pipeline, client):
    write(pipeline, result("a", 1, 1))
    with served(pipeline):
        for route in ("report", "communities"):
            assert refusal(client, route)[0] == 400
            assert "graph is required" in refusal(client, route)[1]
            assert refusal(client, route, graph="b\n") == (404, r"no graph 'b\n' has been published")
        assert refusal(client, "graphs", doubted="yes")[0] == 400
        assert client.json("/page/status.json", graph="b")["absent"] == "no graph 'b' has been published"


def test_an_operator_of_one_graph_takes_no_name(pipeline, client):
    pipeline.send([])
    with pipeline.operator(api=True):
        assert refusal(client, "graphs") == (404, "there is only one graph, without --graph-field")
        for route in ("report", "communities"):
            code, message = refusal(client, route, graph="a")
            assert (code, "leave out the parameter graph" in message) == (400, True)


def test_the_index_follows_compaction_and_a_topic_that_is_made_again(pipeline, client, tmp_path):
    pipeline.transport.create("out", compact=True)
    write(pipeline, result("a", 1, 1))
    with served(pipeline) as status:
        assert names(client) == ["a"]
        status.graph_index._rest_until = float("inf")
        for generation in range(2, 8):
            write(pipeline, result("a", generation, 1))
        assert client.json("/api/v1/report", graph="a")["generation"] == 7
        shutil.rmtree(tmp_path / "topics" / "out")
        write(pipeline, *(result("b", generation, 1) for generation in range(1, 20)))
        assert names(client) == ["b"]


def test_no_answer_comes_from_a_topic_that_is_half_read(pipeline, client, monkeypatch):
    monkeypatch.setattr(graph_index, "_READ_SECONDS", 0)
    write(pipeline, result("a", 1, 1))
    write(pipeline, result("a", 2, 1))
    with served(pipeline):
        code, message = refusal(client, "report", graph="a")
        assert (code, "3 offsets of out are yet to be read" in message) == (503, True)
        assert client.json("/api/v1/report", graph="a")["generation"] == 2


def test_a_standby_is_ready_and_its_metrics_are_of_no_single_result(pipeline, client):
    with served(pipeline):
        values = client.metrics()
        assert client.codes("/readyz") == [200]
    assert (values["partitions"], values["graphs_doubted"], values["results_total"]) == (0, 0, 0)
    assert not {"generation", "error", "meets_epsilon", "communities", "window_end_ms"} & values.keys()
