"""Sparsifiers of graphs that came back whole: the error is measured, and a size can be asked for."""

import numpy as np
import pytest

from benchmarks.honesty import families
from benchmarks.honesty.oracle import laplacian
from benchmarks.honesty.trial import trial
from sparsiflow_sketches.errors import SettingsError
from sparsiflow_sketches.graph.thinning.embedding import Embedding
from sparsiflow_sketches.graph.thinning.sampler import _pivot
from sparsiflow_sketches.linalg.laplacian import Edges
from tests.support.graphs import edges_of, random_graph, sketch_of, true_error


@pytest.mark.parametrize(
    "family", ["uniform", "power law", "bipartite", "sparse fringe", "two levels", "band", "Pareto weights"]
)
def test_the_measured_error_is_the_true_one(family):
    one = trial(family, 0.5, seed=0, storage="auto")
    assert (one.report["basis"], one.report["meets_epsilon"], one.invented) == ("measured", True, 0)
    assert one.report["error"] == pytest.approx(one.error, abs=0.01)
    assert one.error <= 0.5
    assert one.report["edges"] <= 3 * one.report["vertices"] / 0.5**2


def test_a_graph_that_is_sparse_already_comes_back_as_it_is():
    pairs = random_graph(500, 0.02)
    result = sketch_of(pairs).sparsify()
    assert edges_of(result) == {frozenset(pair): 1 for pair in pairs.tolist()}
    assert result.report["error"] == 0


@pytest.mark.parametrize("storage", ["auto", "sketch"])
def test_max_edges_is_kept_and_more_edges_give_less_error(storage):
    rng = np.random.default_rng(0)
    pairs = np.vstack([families.clusters(rng, 2, 200), [[0, 200]]])
    sketch, errors = sketch_of(pairs, storage=storage), []
    for size in (399, 1200, 3000, 9000):
        result = sketch.sparsify(max_edges=size)
        errors.append(true_error(result, pairs))
        assert len(result) == size
        assert result.report["error"] == pytest.approx(errors[-1], abs=0.02 if storage == "auto" else 0.12)
        assert result.report["meets_epsilon"] == (size == 9000 or result.report["error"] <= 0.5)
        assert result.report["meets_epsilon"] or "raise max_edges" in result.report["doubts"][0]
    assert errors == sorted(errors, reverse=True)
    assert errors[1] < 1


def test_too_few_edges_to_connect_the_graph_have_error_one():
    result = sketch_of(random_graph(50, 1)).sparsify(max_edges=10)
    assert (len(result), result.report["meets_epsilon"]) == (10, False)
    assert result.report["error"] == pytest.approx(1)


def test_a_budget_above_the_graph_gives_the_graph():
    pairs = random_graph(100, 1)
    assert len(sketch_of(pairs, storage="auto").sparsify(max_edges=len(pairs))) == len(pairs)


@pytest.mark.parametrize("size", [0, -1, 2.5, True])
def test_a_bad_budget_is_refused(size):
    with pytest.raises(SettingsError, match="max_edges"):
        sketch_of([(1, 2)]).sparsify(size)


def test_small_random_graphs_at_any_budget():
    rng = np.random.default_rng(0)
    for seed in range(60):
        pairs = random_graph(rng.integers(4, 14), rng.uniform(0.5, 1), seed)
        weights, size = rng.choice([1, 1, 5, 1000], len(pairs)), int(rng.integers(1, len(pairs) + 1))
        result = sketch_of(pairs, weights, seed=seed).sparsify(size)
        assert len(result) == size
        assert result.report["error"] == pytest.approx(true_error(result, pairs, weights), abs=0.02)


def test_leverages_are_right_on_average():
    rng = np.random.default_rng(0)
    u, v = np.vstack([random_graph(30, 0.3), [[29, 30], [30, 31], [31, 0]]]).T.astype(np.int32, order="C")
    weight = rng.uniform(1, 3, len(u))
    inverse = np.linalg.pinv(laplacian(32, u, v, weight).toarray())
    exact = weight * (inverse[u, u] + inverse[v, v] - 2 * inverse[u, v])
    estimates = [Embedding(Edges(32, u, v, weight), rng).leverages() for _ in range(100)]
    assert np.mean(estimates, axis=0) == pytest.approx(exact, rel=0.06)


def test_pivotal_sampling_keeps_each_chance_and_the_total():
    rng, chance = np.random.default_rng(0), np.array([0.1, 1, 0.9, 0.5, 0, 0.3, 0.7, 1, 0.25, 0.25])
    taken = np.zeros((4000, len(chance)), bool)
    for row in taken:
        _pivot(chance, rng.random(len(chance)), row)
    assert (taken.sum(axis=1) == 5).all()
    assert taken.mean(axis=0) == pytest.approx(chance, abs=0.03)
