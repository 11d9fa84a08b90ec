"""The subscriber and the API on what a real operator of many graphs publishes."""

from tests.support.pipeline import until
from tests.support.tenants import Tenants, event
from tests.support.web import Client


def test_they_follow_a_graph_that_empties_and_comes_back(pipeline):
    tenants, client, name = Tenants(pipeline, 1), Client(pipeline), 'shop "7"/é'

    def listed():
        return {one["name"]: one["rows"] for one in client.json("/api/v1/graphs")["graphs"]}

    tenants.send([event(name, 1, 2), event(7, 1, 2), event("7", 2, 3)])
    with pipeline.operator(api=True, publish_every="0s"):
        results = pipeline.subscribe(graph=name)
        seen = [next(results)]
        until(lambda: listed() == {name: 1, "7": 2})
        assert client.json("/api/v1/vertex", graph=7, name=2)["degree"] == 2
        tenants.send([event(name, 1, 2, op="delete")])
        seen.append(next(results))
        until(lambda: listed() == {"7": 2})
        tenants.send([event(name, 3, 4, weight=5)])
        seen.append(next(results))
    assert [one.weight.tolist() for one in seen] == [[1], [], [5]]
    assert seen[0].report["generation"] < seen[1].report["generation"] < seen[2].report["generation"]
