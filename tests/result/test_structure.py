"""`Sparsifier.structure`, against dense eigenvectors and a sweep done cut by cut."""

import json

import networkx as nx
import numpy as np
import pytest
import scipy.linalg as la

from sparsiflow import GraphSketch, RowSparsifier, Sparsifier
from sparsiflow_sketches.linalg.fiedler import fiedler_vector
from sparsiflow_sketches.linalg.laplacian import Edges
from sparsiflow_sketches.result.sparsifier import add_structure


def of(graph):
    source, target, weight = zip(*graph.edges(data="weight", default=1), strict=True)
    return Sparsifier(np.array(source), np.array(target), np.array(weight, float), {})


def weighted(graph, spread):
    for (u, v), weight in zip(
        graph.edges, np.random.default_rng(0).lognormal(0, spread, len(graph.edges)), strict=True
    ):
        graph[u][v]["weight"] = weight
    return graph


@pytest.mark.parametrize(
    "graph",
    [
        nx.karate_club_graph(),
        nx.lollipop_graph(10, 60),
        weighted(nx.gnp_random_graph(200, 0.1, seed=1), 0.1),
        weighted(nx.path_graph(300), 2),
        weighted(nx.random_geometric_graph(300, 0.12, seed=1), 3),
        nx.disjoint_union_all([nx.path_graph(2), nx.barbell_graph(9, 0), nx.complete_graph(12)]),
    ],
)
def test_it_agrees_with_dense_eigenvectors(graph):
    found, side = of(graph).structure(), of(graph).weakest_side().tolist()
    largest = graph.subgraph(max(nx.connected_components(graph), key=len)).copy()
    laplacian, names = nx.laplacian_matrix(largest).toarray(), np.array(largest)
    values, vectors = la.eigh(laplacian, np.diag(np.diag(laplacian)))
    inside = np.tril(np.ones((len(names) - 1, len(names))))[:, np.argsort(np.argsort(vectors[:, 1]))]
    volumes = inside @ np.diag(laplacian)
    best = (((inside @ laplacian) * inside).sum(axis=1) / np.minimum(volumes, np.trace(laplacian) - volumes)).min()
    cut = found["weakest_cut"]
    assert found["components"] == sum(len(part) > 1 for part in nx.connected_components(graph))
    assert found["fiedler"] == pytest.approx(values[1], rel=1e-4)
    assert cut["conductance"] == pytest.approx(best, rel=0.01)
    assert cut["conductance"] == pytest.approx(nx.conductance(largest, side, weight="weight"))
    assert cut["vertices"] == len(side) <= len(names) / 2
    assert cut["names"] == side[:20]
    assert np.diff([graph.degree(name, "weight") for name in side]).max(initial=0) <= 1e-9


def test_the_smallest_graphs():
    assert GraphSketch().sparsify().structure() == {"components": 0, "fiedler": None, "weakest_cut": None}
    assert of(nx.path_graph(2)).structure()["fiedler"] == pytest.approx(2)
    assert of(nx.complete_graph(5)).structure()["fiedler"] == pytest.approx(5 / 4)


def test_a_long_path_needs_the_factor():
    found = of(nx.path_graph(10_000)).structure()
    assert found["fiedler"] == pytest.approx(1 - np.cos(np.pi / 9999), rel=1e-4)
    assert found["weakest_cut"]["vertices"] == 5000


@pytest.mark.parametrize("bridge", [1e-3, 1e-9, 1e-13, 1e-18, 1e-60])
def test_a_very_light_bridge_is_found_or_null_and_never_guessed(bridge):
    graph = nx.barbell_graph(10, 0)
    graph[9][10]["weight"] = bridge
    found = of(graph).structure()
    if bridge >= 1e-9 or found["fiedler"] is not None:
        assert found["fiedler"] == pytest.approx(2 * bridge / 90, rel=0.01, abs=0)
        assert found["weakest_cut"]["conductance"] == pytest.approx(bridge / 90, rel=0.01, abs=0)


def test_what_does_not_converge_within_its_work_is_null():
    path = Edges(500, np.arange(499), np.arange(1, 500), np.ones(499))
    assert fiedler_vector(path, 50) is None
    long = Sparsifier(np.arange(200_000), np.arange(1, 200_001), np.ones(200_000), {})
    assert long.structure() == {"components": 1, "fiedler": None, "weakest_cut": None}
    assert not len(long.weakest_side())


def test_it_goes_into_the_report_of_a_graph_as_plain_json():
    sketch = GraphSketch()
    sketch.insert(["ann", "bo", "cy", "cy", "di"], ["bo", "cy", "ann", "di", "<ed>"], [5, 5, 5, 1, 2])
    result, rows = sketch.sparsify(), RowSparsifier(np.arange(2), np.ones(2), {})
    add_structure(result)
    add_structure(rows)
    cut = json.loads(json.dumps(result.report))["structure"]["weakest_cut"]
    assert cut == {"conductance": pytest.approx(1 / 5), "vertices": 2, "names": ["di", "<ed>"]}
    assert rows.report == {}
