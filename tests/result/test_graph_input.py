"""Graphs from NetworkX and SciPy."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from sparsiflow import GraphSketch
from sparsiflow_sketches.errors import InvalidUpdateError

SYMMETRIC = np.array([[0, 2, 0], [2, 5, 0.5], [0, 0.5, 0]])


def edges_of(graph):
    sketch = GraphSketch()
    sketch.insert_graph(graph)
    edges = sketch.sparsify().to_networkx().edges(data="weight")
    return {(min(u, v), max(u, v)): weight for u, v, weight in edges}


@pytest.mark.parametrize(
    "graph",
    [
        SYMMETRIC,
        sp.csr_array(SYMMETRIC),
        sp.lil_matrix(SYMMETRIC),
        sp.tril(SYMMETRIC),
        np.array([[0, 1.5, 0], [0.5, 0, 0], [0, 0.5, 0]]),
        sp.coo_array(([1, 1, 2, 0.5, 0.5, 0], ([0, 0, 1, 1, 2, 0], [1, 1, 0, 2, 1, 2]))),
        nx.from_numpy_array(SYMMETRIC),
        nx.MultiGraph([(0, 1), (1, 0), (1, 2, {"weight": 0.5})]),
        nx.DiGraph([(0, 1), (1, 0), (2, 1, {"weight": np.float32(0.5)})]),
    ],
    ids=["dense", "csr", "lil", "triangle", "directed", "repeated entries", "Graph", "MultiGraph", "DiGraph"],
)
def test_every_form_gives_the_same_edges(graph):
    assert edges_of(graph) == {(0, 1): 2, (1, 2): 0.5}


def test_names_booleans_and_nothing():
    assert edges_of(nx.Graph([("ann", 7), (7, "007")])) == {("7", "ann"): 1, ("007", "7"): 1}
    assert edges_of(sp.csr_array(SYMMETRIC > 0)) == {(0, 1): 1, (1, 2): 1}
    assert edges_of(nx.empty_graph(3)) == edges_of(nx.Graph()) == edges_of(sp.csr_array((3, 3))) == {}


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (nx.grid_2d_graph(2, 2), "convert_node_labels_to_integers"),
        (nx.Graph([(7, "7")]), "would be one vertex"),
        (nx.Graph([(0, 1, {"weight": -1})]), r"edge \(0, 1\): weight -1.0 is negative"),
        (nx.Graph([(0, 1, {"weight": "2"})]), "must be a number"),
        (nx.laplacian_matrix(nx.path_graph(3)), "not the Laplacian"),
        (np.array([[0, np.nan], [1, 0]]), r"entry \(0, 1\): weight is NaN"),
        (np.ones((5, 2)), "square"),
        (np.eye(2, dtype=complex), "real numbers"),
        ([(0, 1)], "not a list"),
    ],
)
def test_what_is_no_graph_is_refused_by_name(graph, cause):
    with pytest.raises(InvalidUpdateError, match=cause):
        GraphSketch().insert_graph(graph)
